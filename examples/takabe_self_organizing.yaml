# Takabe's second estimator: all ten parameters are random walks. Smooth it with --lag 15.
#
# The paper does not print the size of their steps, so that is our choice.
kind: nairu
drift: 0.04
beta: {drift: 0.1}
disruptions: false
particles: 10000
