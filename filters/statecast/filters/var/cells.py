"""The values that are missing, given those that are not: Kalman's smoother on the VAR itself.

Its vector holds the lags (the latest first), each value's sum since it was last present, and
perhaps the standardised errors of the coefficients. The smoother is Durbin and Koopman's (2012),
section 4.4, which inverts only the covariance of the values that are present.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from statecast.filters.arrays import Floats, Integers
from statecast.filters.ticks import Series
from statecast.filters.var.layout import Belief, System


class Equations(NamedTuple):
    """One step's regressions, in the triangular form of `layout`, with a row for each value."""

    means: Floats  # of the coefficients; 0 from the value's own entry on
    covariances: Floats
    variances: Floats  # of the shocks


class _Step(NamedTuple):
    """What the backward pass needs of a step. Its vector is the one predicted for it."""

    means: Floats  # of the values
    variances: Floats
    covariances: Floats  # of the values with the vector
    score: Floats  # the slope, in the vector, of the log density of the values present
    information: Floats  # and its curvature
    transition: Floats  # from the vector of the step before, once that has been corrected
    correction: Floats


def _root(covariance: Floats) -> Floats:
    """A square root that changes smoothly with the covariance, in any units."""
    units = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1).clip(0))[..., np.newaxis]
    divisors = np.where(units > 0, units, np.inf)
    values, vectors = np.linalg.eigh(covariance / divisors / divisors.mT)
    root: Floats = units * (vectors * np.sqrt(values.clip(0))[..., np.newaxis, :]) @ vectors.mT
    return root


class CellSmoother:
    """Smooths consecutive steps, from the `mean` and `covariance` of the lags and sums before.

    The lags are measured from `origin`, which has a number for each value. If the errors of the
    coefficients are `lasting`, one draw of them holds for every step, as it does in a forecast.
    Otherwise they only add to each step's shocks.
    """

    def __init__(self, origin: Floats, mean: Floats, covariance: Floats, lasting: bool) -> None:
        self._origin, self._values, self._lasting = origin, len(origin), lasting
        self._lags = len(mean) - self._values
        errors = lasting * self._values * (1 + len(mean))
        self._mean = np.pad(mean, (0, errors))
        self._covariance = np.eye(len(self._mean))
        self._covariance[: len(mean), : len(mean)] = covariance

    def smooth(self, series: Series, equations: Sequence[Equations], lag: int | None) -> Floats:
        """As `Smoothed.values`, for a series with no gaps."""
        steps = [
            self._filter(*row)
            for row in zip(equations, series.values, series.carried > 0, strict=True)
        ]
        if lag is None:
            return np.array([*_backwards(steps)][::-1])
        return np.array(
            [[*_backwards(steps[row : row + lag + 1])][-1] for row in range(len(steps))]
        )

    def _filter(self, equations: Equations, values: Floats, carries: np.ndarray) -> _Step:
        transition = self._predict(equations, carries)
        mean, covariance = self._mean, self._covariance
        sums: Integers = self._lags + np.arange(self._values)
        present = sums[~np.isnan(values)]
        weights = np.linalg.inv(covariance[np.ix_(present, present)])
        score, information = np.zeros_like(mean), np.zeros_like(covariance)
        score[present] = weights @ (values[present - self._lags] - mean[present])
        information[np.ix_(present, present)] = weights
        correction = np.eye(len(mean))
        correction[:, present] -= covariance[:, present] @ weights
        self._mean = mean + covariance @ score
        self._covariance = correction @ covariance @ correction.T
        return _Step(
            mean[sums],
            covariance[sums, sums],
            covariance[sums],
            score,
            information,
            transition,
            correction,
        )

    def _predict(self, equations: Equations, carries: np.ndarray) -> Floats:
        """Move the vector on by a step, linearly about its mean. Returns the transition."""
        values, lags, size = self._values, self._lags, len(self._mean)
        spread = np.linalg.inv(np.eye(values) - equations.means[:, 1 + lags :])
        regressors = np.hstack([1.0, self._mean[:lags]])
        now = spread @ equations.means[:, : 1 + lags] @ regressors
        regressors = np.hstack([regressors, now])
        effects = np.zeros((values, size))
        effects[:, :lags] = equations.means[:, 1 : 1 + lags]
        doubts = (
            equations.covariances[:, 1 : 1 + lags, 1 : 1 + lags] * self._covariance[:lags, :lags]
        )
        variances = equations.variances + doubts.sum(axis=(1, 2)).clip(0)
        if self._lasting:
            loadings = np.eye(values)[:, :, np.newaxis] * (
                regressors @ _root(equations.covariances)
            )
            effects[:, lags + values :] = loadings = loadings.reshape(values, -1)
            now = now + spread @ loadings @ self._mean[lags + values :]
        else:
            variances = variances + (equations.covariances @ regressors @ regressors).clip(0)
        placing, transition = np.zeros((size, values)), np.eye(size)  # of the new values
        placing[:values] = placing[lags : lags + values] = np.eye(values)
        transition[:lags, :lags] = np.eye(lags, k=-values)
        transition[lags : lags + values] *= carries[:, np.newaxis]
        self._mean = transition @ self._mean + placing @ now
        self._mean[lags : lags + values] += self._origin
        impact = placing @ spread
        transition += impact @ effects
        self._covariance = (
            transition @ self._covariance @ transition.T + impact * variances @ impact.T
        )
        return transition


def _backwards(steps: Sequence[_Step]) -> Iterator[Floats]:
    """From the last step to the first, the values' means and standard deviations given them all."""
    score, information = np.zeros_like(steps[0].score), np.zeros_like(steps[0].information)
    for step in reversed(steps):
        score = step.score + step.correction.T @ score
        information = step.information + step.correction.T @ information @ step.correction
        explained = (step.covariances @ information * step.covariances).sum(axis=1)
        spreads = np.sqrt((step.variances - explained).clip(0))
        yield np.column_stack([step.means + step.covariances @ score, spreads])
        score = step.transition.T @ score
        information = step.transition.T @ information @ step.transition


def start_of(system: System, belief: Belief, origin: Floats) -> tuple[Floats, Floats]:
    """The mean and the covariance of the lags and the sums, from the filter's belief."""
    entries = np.r_[1 : system.first, system.first + system.values : len(belief.mean)]
    mean = belief.mean[entries]
    mean[: system.first - 1] -= origin[1 : system.first]
    return mean, belief.covariance[np.ix_(entries, entries)]
