"""The linear engine: a square-root Kalman filter with an exact diffuse start."""
