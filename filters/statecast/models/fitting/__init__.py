"""Estimating a model's parameters from a whole series."""
