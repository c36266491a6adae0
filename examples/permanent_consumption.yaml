# Tanizaki (1993), section 1.2.5: permanent consumption per head is a random walk (Hall 1978).
# Each person's transitory consumption has variance s2, so its average has variance s2 / pop.
#
# Both sides are multiplied by the population, so that the value is total consumption. The columns
# are those of statsmodels' `macrodata`: pass --column realcons.
kind: linear
inputs: [pop]
states: [permanent]
parameters:
  s2: {lower: 0}
transition: 1
state_covariance: {}
design: pop
observation_covariance: s2 * pop
