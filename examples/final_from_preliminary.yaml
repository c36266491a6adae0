# Tanizaki (1993), section 1.2.4: what a figure will be once it has been revised.
#
#   first = gamma * final + error
#   final = theta1 * final[-1] + theta2 * x + shock,    with x = 1 here
#
# `latest` is the final figure, seen without error. Leave it blank in the rows that are still to be
# revised, and `state.final` estimates it. The older rows are what identifies gamma.
kind: linear
observed: [first, latest]
states: [final]
parameters:
  gamma: {start: 1}
  theta1: {lower: -1, upper: 1}
  theta2: {}
transition: theta1
state_intercept: [theta2]
state_covariance: {}
design: [[gamma], [1]]
observation_covariance: [[{}, 0], [0, 0]]
start: stationary
