"""The Kalman filter for many values with independent noises, which it takes one at a time."""
