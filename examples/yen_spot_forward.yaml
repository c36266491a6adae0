# Hiradate's model of the yen's spot and one-month forward rates:
#
#   spot    = level + adjustment           + noise
#   forward = level + adjustment + premium + noise
#
# The paper prints its structure and its probabilities, but not its variances. These reproduce the
# episodes that it reports.
kind: switching
observed: [spot, forward]
states: [level, adjustment, premium]
design:
  - [1, 1, 0]
  - [1, 1, 1]
observation_covariance: [[0.5, 0.25], [0.25, 0.5]]
regimes:
  - name: steady
  - name: level_shift
    state_covariance: [16, 0, 0]
  - name: slope_change
    state_covariance: [0, 4, 4]
  - name: outlier
    observation_covariance: [[4.5, 2.25], [2.25, 4.5]]
transition: [0.7, 0.009, 0.009, 0.282]
initial_mean: [286.6, 0, 4.15]
initial_covariance: [1, 1, 1]
