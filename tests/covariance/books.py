"""Simulated returns, and filters that have seen them."""

import numpy as np

from statecast.analysis import Filter


def names(count):
    return [f"s{number}" for number in range(count)]


def model(count, **keys):
    return {"kind": "covariance", "observed": names(count), **keys}


def fed(values, **keys):
    live = Filter(model(values.shape[1], **keys))
    live.observe_many(values)
    return live


def normal_returns(correlation, days, seed=0):
    zeros = np.zeros(len(correlation))
    return 0.01 * np.random.default_rng(seed).multivariate_normal(zeros, correlation, days)


def even(count, correlation):
    return np.full((count, count), correlation) + (1 - correlation) * np.eye(count)


def correlation_of(covariance):
    return covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))


def prices_of(returns):
    return 100 * np.exp(returns.cumsum(axis=0))
