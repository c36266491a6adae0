"""What the Kalman kinds share."""
