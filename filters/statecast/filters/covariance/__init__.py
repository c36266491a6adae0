"""The covariance engine: volatilities and correlations of many assets, with nothing to fit."""
