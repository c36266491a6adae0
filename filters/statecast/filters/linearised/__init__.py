"""The extended and unscented Kalman filters, for a model that is given as a program."""
