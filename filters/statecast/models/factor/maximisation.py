"""EM's maximisation, one group of parameters after another (Meng and Rubin, 1993).

The unknowns are the factors and the blank cells, as in Banbura and Modugno (2014). They are not the
idiosyncratic terms: with those, no loading could ever move. The stationary start counts too, so
the rounds end at a maximum of the exact likelihood.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from statecast.filters.arrays import Floats, Integers
from statecast.models.factor.expectation import Moments, stationary_covariance
from statecast.models.factor.parameters import Parameters, companion, is_stationary

LEAST_VARIANCE, LARGEST_AR = 1e-6, 0.9999


class Structure(NamedTuple):
    loads: NDArray[np.bool_]  # whether each value loads on each factor
    groups: Sequence[Integers]  # of factors, each independent of the others
    order: int
    held: Collection[str]  # the parameters that are not estimated

    def lags_of(self, group: Integers) -> Integers:
        """Its columns of `factor_ar`."""
        return np.ravel(self.loads.shape[1] * np.arange(self.order)[:, np.newaxis] + group)


def maximise(structure: Structure, old: Parameters, moments: Moments) -> Parameters:
    loadings, _, _, ar, variance = old
    cross, inner = moments.cross + moments.cross.mT, moments.before - moments.first
    outer = moments.now + moments.first
    if "loadings" not in structure.held:
        products = outer - ar[:, None, None] * cross + (ar * ar)[:, None, None] * inner
        loads = structure.loads
        normal = np.where(
            loads[:, None] & loads[..., None], products[:, 1:, 1:], np.eye(len(loads.T))
        )
        solved = np.linalg.solve(normal, products[:, 1:, :1] * loads[..., None])
        loadings = solved[..., 0].astype(np.float64)
    errors = np.column_stack([np.ones(len(ar)), -loadings])
    whole, shared, lagged = (
        np.vecdot(errors, np.matvec(it, errors)) for it in (outer, cross, inner)
    )
    if "idiosyncratic_ar" not in structure.held:
        ar = _best_ar(shared / (2 * variance), lagged / variance)
    if "idiosyncratic_variance" not in structure.held:
        variance = ((whole - ar * shared + ar * ar * lagged) / moments.rows).clip(LEAST_VARIANCE)
    return Parameters(loadings, *_best_dynamics(structure, old, moments), ar, variance)


def _best_ar(shared: Floats, lagged: Floats) -> Floats:
    """The r at which shared - r lagged - r / (1 - r^2) is zero, by halving."""
    ar, step = np.zeros(len(shared)), LARGEST_AR
    for _ in range(36):
        step /= 2
        ar += np.copysign(step, (shared - ar * lagged) * (1 - ar * ar) - ar)
    return ar


def _best_dynamics(
    structure: Structure, old: Parameters, moments: Moments
) -> tuple[Floats, Floats]:
    """Least squares, with the gradient of the start's density at the old values as a pull."""
    ar, covariance, count = old.factor_ar.copy(), old.factor_covariance.copy(), len(old.factor_ar)
    moves, start = companion(ar), stationary_covariance(ar, covariance)
    inverse = np.linalg.inv(start)
    slope = (inverse @ moments.first_factors @ inverse - inverse) / 2
    adjoint = linalg.solve_discrete_lyapunov(moves.T, slope)
    targets = moments.factors[:count, count:] + 2 * covariance @ (adjoint @ moves @ start)[:count]
    pull = 2 * covariance @ adjoint[:count, :count] @ covariance
    for group in structure.groups if "factor_ar" not in structure.held else ():
        lags = structure.lags_of(group)
        normal = moments.factors[np.ix_(count + lags, count + lags)]
        ar[np.ix_(group, lags)] = np.linalg.solve(normal, targets[np.ix_(group, lags)].T).T
    expected = (_shock_products(ar, moments) + pull) / moments.steps
    for group in structure.groups if "factor_covariance" not in structure.held else ():
        covariance[np.ix_(group, group)] = ((expected + expected.T) / 2)[np.ix_(group, group)]
    least = _log_density(old.factor_ar, old.factor_covariance, moments) - 1e-9
    for _ in range(20):
        if _log_density(ar, covariance, moments) >= least:
            return ar, covariance
        ar, covariance = (ar + old.factor_ar) / 2, (covariance + old.factor_covariance) / 2
    return old.factor_ar, old.factor_covariance


def _shock_products(ar: Floats, moments: Moments) -> Floats:
    shocks = np.hstack([np.eye(len(ar)), -ar])
    products: Floats = shocks @ moments.factors @ shocks.T
    return products


def _log_density(ar: Floats, covariance: Floats, moments: Moments) -> float:
    """Twice that which is expected of the factors, but for a constant."""
    if not is_stationary(ar) or np.linalg.eigvalsh(covariance)[0] <= 0:
        return -np.inf
    total = 0.0
    for spread, products, count in (
        (covariance, _shock_products(ar, moments), moments.steps),
        (stationary_covariance(ar, covariance), moments.first_factors, 1),
    ):
        total -= count * np.linalg.slogdet(spread)[1] + np.linalg.solve(spread, products).trace()
    return total
