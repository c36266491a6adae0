# The model of the glue in rivals.py.
rules:
  - match: "*"
    model: {kind: local_trend, level_variance: 0.5, slope_variance: 0.01, noise_variance: 2.0}
