"""The engine of linear rational-expectations models with a floor: particles of Kalman filters."""
