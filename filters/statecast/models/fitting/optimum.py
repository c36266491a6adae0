"""Newton's method at the end of a search: it polishes an optimum, and shows whether it is one.

Its Hessian also gives the standard errors.
"""

from collections.abc import Callable, Mapping
from itertools import combinations
from typing import NamedTuple

import numpy as np

from statecast.filters.arrays import Floats
from statecast.models.fitting.coordinates import Coordinates
from statecast.models.priors import parse_prior

LogDensities = Callable[
    [Floats], Floats
]  # a log_density for each row; minus infinity where there is none

_NEGLIGIBLE = 1e-7  # a change in the log likelihood
_VANISHING = 1e-4  # a variance's coordinate, within reach of the search's finite differences


class Optimum(NamedTuple):
    parameters: Floats
    standard_errors: Floats
    log_likelihood: float
    converged: bool
    warnings: tuple[str, ...]
    covariance: Floats = np.empty((0, 0))  # nothing in the directions that are held or flat
    diagnostics: Mapping[str, float] = {}
    intervals: Mapping[str, tuple[float, float]] = {}


def posterior(space: Coordinates, log_likelihoods: LogDensities) -> LogDensities:
    """From the log likelihood of parameters to the log posterior of coordinates."""
    priors = {
        place: parse_prior(one.given.prior).distribution()
        for place, one in enumerate(space.free)
        if one.given.prior
    }

    def log_densities(points: Floats) -> Floats:
        parameters = space.parameters(points)
        totals = log_likelihoods(parameters)
        for place, prior in priors.items():
            totals += prior.logpdf(parameters[:, place])
        return np.where(np.isfinite(totals), totals, -np.inf)

    return log_densities


def _fits_exactly(space: Coordinates, log_densities: LogDensities, point: Floats) -> bool:
    """Whether every variance is vanishing, and the density grows without limit as they do.

    Rounding then decides where a search stops. The density at zero itself is no guide, since a
    filter scores by a floor there, which can be wider than the variance that the search reached.
    """
    spreads = space.is_variance
    if not spreads.any() or abs(point[spreads]).max() > _VANISHING or any(space.lower[spreads] > 0):
        return False
    here, nearer, zero = log_densities(point * np.where(spreads, [[1.0], [0.1], [0.0]], 1.0))
    return bool(nearer > here + 1 and zero > -np.inf)


def _settle_at_zero(space: Coordinates, log_densities: LogDensities, point: Floats) -> Floats:
    if _fits_exactly(space, log_densities, point):
        return np.where(space.is_variance, 0.0, point)
    for place in np.flatnonzero(space.is_variance & (abs(point) < 1) & (space.lower <= 0)):
        both = np.array([point, point])
        both[1, place] = 0.0
        before, after = log_densities(both)
        point = both[1] if after > before - _NEGLIGIBLE else point
    return point


def _differences(
    log_densities: LogDensities, point: Floats, steps: Floats
) -> tuple[float, Floats, Floats]:
    """The log_density, slope and curvature along the rows of `steps`, by central differences."""
    count = len(steps)
    first, second = np.array(list(combinations(range(count), 2)), int).reshape(-1, 2).T
    offsets = np.concatenate([steps, steps[first] + steps[second]])
    found = log_densities(np.concatenate([[point], point + offsets, point - offsets]))
    up, down = found[1:].reshape(2, -1)
    with np.errstate(invalid="ignore"):
        bends = 2 * found[0] - up - down
        curvature = np.diag(bends[:count])
        crossed = (bends[count:] - bends[first] - bends[second]) / 2
        curvature[first, second] = curvature[second, first] = crossed
        return found[0], (up - down)[:count] / 2, curvature


def assess(
    space: Coordinates, log_likelihoods: LogDensities, point: Floats, polish: int
) -> Optimum:
    """Take up to `polish` Newton steps from a point, and judge where they end."""
    log_densities = posterior(space, log_likelihoods)
    for remaining in range(polish, -1, -1):
        point = _settle_at_zero(space, log_densities, point)
        sizes = 1e-3 * np.where(space.is_variance, abs(point).clip(1e-3, 1), 1)
        at_zero = space.is_variance & (point == 0)
        at_bound = (point - sizes < space.lower) | (point + sizes > space.upper)
        steps = np.diag(sizes)[~(at_zero | at_bound)]
        log_density, slope, curvature = _differences(log_densities, point, steps)
        if not np.isfinite(curvature).all():
            gain, bends, axes = np.inf, np.zeros(len(steps)), np.eye(len(steps))
            break
        bends, axes = np.linalg.eigh(curvature)
        noise = 1e-14 * max(abs(log_density), 100)
        newton = axes @ (axes.T @ slope / np.maximum(abs(bends), 10 * noise))
        gain = float(slope @ newton) / 2
        if not remaining or not len(steps):
            break
        shares = np.array([1.0] if gain < 1e-3 else [2.0, 1.0, 0.5, 0.1, 0.01])
        trials = (point + np.outer(shares, newton @ steps)).clip(space.lower, space.upper)
        scores = log_densities(trials)
        if scores.max() > log_density:
            point = trials[scores.argmax()]
        if gain < 1e-5 or scores.max() <= log_density:
            break
    flat = bends < 1e-13 * max(abs(log_density), 100)
    parameters = space.parameters(point[np.newaxis])[0]
    moves = axes.T @ (space.parameters(point + steps) - space.parameters(point - steps)) / 2
    covariance = moves[~flat].T @ (moves[~flat] / bends[~flat, np.newaxis])
    errors = np.sqrt(covariance.diagonal())
    loose = (abs(moves[flat]) > 0.05 * abs(moves).max(axis=0, initial=0)).any(axis=0)
    errors[at_zero | at_bound | loose] = np.nan
    converged = bool(gain < 1e-3)
    names = np.array([one.name for one in space.free])
    warnings = _warnings(names[at_zero], names[at_bound & ~at_zero], names[loose], converged)
    log_likelihood = float(log_likelihoods(parameters[np.newaxis])[0])
    return Optimum(parameters, errors, log_likelihood, converged, warnings, covariance)


def _warnings(
    zero: np.ndarray, bounded: np.ndarray, loose: np.ndarray, converged: bool
) -> tuple[str, ...]:
    found = [
        f"{name} is estimated at zero: the data show no such variation. Fix it at 0, or give it a "
        "prior or a lower bound if you know that there is some."
        for name in zero
    ]
    found += [
        f"{name} is at the edge of its range, so it has no standard error. Widen its bounds, or "
        "try a simpler model."
        for name in bounded
    ]
    if not converged:
        found.append(
            "The fit did not converge. Try more starts or iterations, `start` values, fewer open "
            "parameters, or priors."
        )
    elif len(loose):
        found.append(f"The data do not determine {', '.join(loose)}. Fix one, or give it a prior.")
    return tuple(found)
