"""The ways in which a series may move: fixed-gain filters with a level, a slope and a deviation.

    forecast(h) = level + (phi + ... + phi^h) slope + rho^h deviation

An error e adds alpha e to the level, beta e to the slope and kappa (1 - alpha) e to the deviation.
This is the innovations form of Hyndman, Koehler, Ord and Snyder, with an autoregression added.
"""

import functools

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.ensemble.layout import VIEWS

_TABLE = np.array(
    [  # alpha, beta, phi, kappa, rho
        (0.002, 0, 0, 0, 0),  # noise about a mean
        (0.05, 0, 0, 0, 0),  # levels that wander in noise
        (0.4, 0, 0, 0, 0),
        (1, 0, 0, 0, 0),  # a random walk
        (0.01, 0, 0, 0.3, 0.85),  # deviations that fade, ever more slowly
        (0.02, 0, 0, 0.9, 0.6),
        (0.005, 0, 0, 1, 0.96),
        (1, 0.02, 0.999, 0, 0),  # a random walk with a drift
        (1, 0.6, 0.65, 0, 0),  # momentum
        (1, 0.4, 0.96, 0, 0),  # a smooth trend
        (0.25, 0.025, 0.999, 0, 0),  # a trend in noise
        (0.4, 0.01, 0.999, 1, 0.7),  # a trend with deviations
    ]
)
ALPHA, BETA, PHI, KAPPA, RHO = (np.tile(column, VIEWS) for column in _TABLE.T)

# The share of an error that is still there a step later.
PERSISTENCE = np.minimum(ALPHA + PHI * BETA + RHO * KAPPA * (1 - ALPHA), 1.0)

_HORIZONS = 2048


@functools.cache
def log_variance_growth(sums: bool) -> Floats:
    """Row h - 1: the variance of the value, or of the sum, h steps ahead, over that at one step."""
    alpha, beta, phi, kappa, rho = _TABLE.T
    lags = np.arange(1, _HORIZONS)[:, np.newaxis]
    response = alpha + beta * np.cumsum(phi**lags, axis=0) + kappa * (1 - alpha) * rho**lags
    response = np.vstack([np.ones_like(alpha), response])
    if sums:
        response = np.cumsum(response, axis=0)
    return np.asarray(np.log(np.cumsum(response**2, axis=0)))
