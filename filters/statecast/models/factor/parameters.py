"""A factor model's numbers, as arrays.

    (value - mean) / scale = loadings @ factors + idiosyncratic
    factors = factor_ar @ (factors[-1], factors[-2], ...) + shocks
    idiosyncratic = idiosyncratic_ar * idiosyncratic[-1] + shock

A quarterly value is the sum of five such months with the weights `QUARTER`, which makes it the
growth of a quarter's total if they are monthly growth (Mariano and Murasawa, 2003).
"""

from typing import NamedTuple

import numpy as np

from statecast.filters.arrays import Floats

QUARTER = (1.0, 2.0, 3.0, 2.0, 1.0)


class Parameters(NamedTuple):
    """For the standardised values. The fields are keys of the kind."""

    loadings: Floats
    factor_ar: Floats
    factor_covariance: Floats
    idiosyncratic_ar: Floats
    idiosyncratic_variance: Floats


def companion(factor_ar: Floats) -> Floats:
    """The transition of the factors stacked with their lags."""
    count, size = factor_ar.shape
    return np.vstack([factor_ar, np.eye(size - count, size)])


def is_stationary(factor_ar: Floats) -> bool:
    return bool(abs(np.linalg.eigvals(companion(factor_ar))).max() < 1 - 1e-9)
