# Hiradate's model of the yen's spot and one-month forward rates:
#
#   spot    = level + adjustment           + noise
#   forward = level + adjustment + premium + noise
#
# The paper does not print its variances. These, and the frequencies, are those that reproduce its
# printed forecasts.
kind: switching
observed: [spot, forward]
states: [level, adjustment, premium]
design:
  - [1, 1, 0]
  - [1, 1, 1]
observation_covariance: [[1, 1.3], [1.3, 2]]
regimes:
  - name: steady
  - name: level_shift
    state_covariance: [25, 0, 0]
  - name: slope_change
    state_covariance: [0, 1, 2]
  - name: outlier
    observation_covariance: [[10, 13], [13, 20]]
transition: [0.8, 0.01, 0.01, 0.18]
initial_mean: [286.6, 0, 4.15]
initial_covariance: [2, 1, 0]
