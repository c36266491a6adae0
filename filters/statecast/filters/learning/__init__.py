"""The Rao-Blackwellised engine: particles of a linear model's parameters, a Kalman filter each."""
