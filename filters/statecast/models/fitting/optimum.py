"""Newton's method at the end of a search: it polishes an optimum, and shows whether it is one.

Its Hessian also gives the standard errors.
"""

from collections.abc import Callable, Mapping
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from statecast.filters.arrays import Floats
from statecast.models.fitting.coordinates import MARGIN, Coordinates
from statecast.models.priors import parse_prior

LogDensities = Callable[[Floats], Floats]  # one for each row; minus infinity where there is none

_NEGLIGIBLE = 1e-7  # a change in the log likelihood
_VANISHING = 1e-4  # a variance's coordinate, within reach of the search's finite differences
_SMALL_GAIN = 1e-3  # the most that may be left to gain at what is called a maximum
_ON_BOUND = 1e-6  # a distance in coordinates
_DISTANCES = np.array([1e-3, 0.01, 0.1, 1.0, 2.5, 4.0])

_STILL_RISING = (
    "The fit did not converge. Try more starts or iterations, `start` values, fewer open "
    "parameters, or priors."
)
_AT_THE_LIMIT = (
    "The fit did not converge: it ended where the model stops being valid, as at a unit root. "
    "Try bounds or priors that keep it away, or a model that allows for a trend."
)
_UNBOUNDED = (
    "The likelihood has no maximum: with no variance, the model predicts some values exactly. "
    "Give each variance a lower bound or a prior."
)
_NO_LIMIT = (
    "The likelihood has no maximum: it rises without limit as {} nears its bound, as it does when "
    "a diffuse state drops out of a model. Give a prior, or a bound that stops short of there."
)


class Optimum(NamedTuple):
    parameters: Floats
    standard_errors: Floats
    log_likelihood: float
    converged: bool
    warnings: tuple[str, ...]
    covariance: Floats = np.empty((0, 0))  # nothing in the directions that are held or flat
    diagnostics: Mapping[str, float] = {}
    intervals: Mapping[str, tuple[float, float]] = {}
    draws: Floats = np.empty((0, 0))  # some of a posterior's, a row each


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
        totals[~np.isfinite(totals)] = -np.inf
        return totals

    return log_densities


def _fits_exactly(space: Coordinates, log_densities: LogDensities, point: Floats) -> bool:
    """Whether every variance is vanishing, and the density grows without limit as they do.

    Rounding then decides where a search stops. The density at zero itself is no guide, since a
    filter scores by a floor there, which can be wider than the variance that the search reached.
    """
    spreads = space.is_scale
    if not spreads.any() or abs(point[spreads]).max() > _VANISHING or any(space.lower[spreads] > 0):
        return False
    here, nearer, zero = log_densities(point * np.where(spreads, [[1.0], [0.1], [0.0]], 1.0))
    return bool(nearer > here + 1 and zero > -np.inf)


def _settle_on_edges(space: Coordinates, log_densities: LogDensities, point: Floats) -> Floats:
    """Put on its bound, or at zero, whatever is near there and loses nothing by the move."""
    if _fits_exactly(space, log_densities, point):
        return np.where(space.is_scale, 0.0, point)
    edges = np.where(point - space.lower < space.upper - point, space.lower, space.upper)
    vanishes = space.is_scale & (space.lower <= 0) & (abs(point) < 1)
    edges[vanishes] = 0.0
    near = vanishes | (abs(point - edges) < np.where(space.is_lag, 4.0, 0.01))
    for place in np.flatnonzero(near & (point != edges)):
        both = np.array([point, point])
        both[1, place] = edges[place]
        before, after = log_densities(both)
        point = both[1] if after > before - _NEGLIGIBLE else point
    return point


def off_the_edges(space: Coordinates, point: Floats) -> Floats:
    """Points that each move one coordinate inwards from a bound, or from a scale near zero.

    A scale's zero has no gradient, and nor has a root near 1, so either can trap a search.
    """
    inwards = 1.0 * (point < space.lower + _ON_BOUND) - (point > space.upper - _ON_BOUND)
    inwards = np.where(space.is_lag & (abs(point) > 3), -np.sign(point), inwards)
    small = space.is_scale & (abs(point) < 1) & (inwards == 0)
    inwards = np.where(small, np.copysign(1.0, point), inwards)
    if not inwards.any():
        return np.empty((0, len(point)))
    moves = np.multiply.outer(_DISTANCES, np.diag(inwards)[inwards != 0]).reshape(-1, len(point))
    trials: Floats = (point + moves).clip(space.lower, space.upper)
    return trials


class _Quadratic(NamedTuple):
    """The log density about a point, along the axes of its Hessian."""

    log_density: float
    steps: Floats  # of the differences, a row for each coordinate that is not held
    axes: Floats  # a column for each axis, in steps
    gradient: Floats
    curvatures: Floats  # above 0 at a maximum


def differences(
    log_densities: LogDensities, point: Floats, steps: Floats
) -> tuple[float, Floats, Floats]:
    """The log density, its gradient and its negated Hessian along the rows of `steps`."""
    count = len(steps)
    first, second = np.array(list(combinations(range(count), 2)), int).reshape(-1, 2).T
    offsets = np.concatenate([steps, steps[first] + steps[second]])
    found = log_densities(np.concatenate([[point], point + offsets, point - offsets]))
    up, down = found[1:].reshape(2, -1)
    with np.errstate(invalid="ignore"):
        falls = 2 * found[0] - up - down
        hessian = np.diag(falls[:count])
        crossed = (falls[count:] - falls[first] - falls[second]) / 2
        hessian[first, second] = hessian[second, first] = crossed
        return found[0], (up - down)[:count] / 2, hessian


def _reaches(space: Coordinates, point: Floats) -> Floats:
    """How far is far, along each coordinate."""
    return np.where(space.is_number, np.maximum(abs(point), 1), 1.0)


def _quadratic(
    space: Coordinates, log_densities: LogDensities, point: Floats, held: Any
) -> _Quadratic | None:
    """Steps shrink until the density is quadratic over them. None if the model ends right here."""
    sizes = 1e-3 * np.where(space.is_scale, abs(point).clip(1e-3, 1), _reaches(space, point))
    sizes = np.minimum(sizes, np.minimum(point - space.lower, space.upper - point))
    for _ in range(5):
        steps = np.diag(sizes)[~held]
        log_density, gradient, hessian = differences(log_densities, point, steps)
        wanted, falls = max(2e-5, 1e-9 * abs(log_density)), abs(hessian.diagonal())
        valid = np.isfinite(hessian).all(axis=0)
        if valid.all() and (falls < 10 * wanted).all():
            break
        shares = np.sqrt(wanted / np.nan_to_num(falls, posinf=0.0).clip(wanted))
        sizes[~held] *= np.where(valid, shares, shares.clip(max=0.1))
    if not valid.all():
        return None
    curvatures, axes = np.linalg.eigh(hessian)
    return _Quadratic(log_density, steps, axes, axes.T @ gradient, curvatures)


def _newton(space: Coordinates, point: Floats, local: _Quadratic) -> tuple[float, Floats]:
    """The gain that Newton's step promises, and moves to try. Along no axis does it go far."""
    directions = local.axes.T @ local.steps
    lengths = abs(directions / _reaches(space, point)).max(axis=1, initial=0)
    least = np.maximum(abs(local.gradient) * lengths, _noise(local.log_density))
    curvatures = np.maximum(abs(local.curvatures), least)
    gain = float(local.gradient @ (local.gradient / curvatures)) / 2
    dampings = [0.0] if gain < _SMALL_GAIN / 100 else [0.0, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 1.0]
    damped = np.add.outer(np.multiply(dampings, curvatures.max(initial=0)), curvatures)
    moves = (local.gradient / damped) @ directions
    if len(moves) > 1:
        moves = np.vstack([moves, np.outer([2.0, 0.5, 0.1], moves[0])])
    # At a saddle there is no gradient to follow, and yet the density rises to both sides.
    rising = (directions / lengths[:, np.newaxis])[local.curvatures < -_noise(local.log_density)]
    aside = np.multiply.outer(_DISTANCES[:4], rising).reshape(-1, len(point))
    return gain, np.vstack([moves, aside, -aside])


def _noise(log_density: float) -> float:
    return 1e-13 * max(abs(log_density), 100)


def _is_unbounded(log_densities: LogDensities, point: Floats, at_zero: Any) -> bool:
    """Whether the scales at zero let the model predict some value exactly."""
    if not at_zero.any():
        return False
    at, beside = log_densities(np.array([point, point + 1e-7 * at_zero]))
    return bool(at > beside + 1 > -np.inf)


def _at_bound(space: Coordinates, point: Floats) -> Any:
    return (point < space.lower + _ON_BOUND) | (point > space.upper - _ON_BOUND)


def find_poles(space: Coordinates, log_densities: LogDensities, point: Floats) -> Any:
    """Which numbers are at a bound towards which the density grows as a power of the distance.

    It then falls alike over each tenfold distance, where a slope would fall ten times as far.
    """
    found = _at_bound(space, point) & space.is_number
    for place in np.flatnonzero(found):
        lower, upper = space.lower[place], space.upper[place]
        edge, side = (lower, 1) if point[place] - lower < upper - point[place] else (upper, -1)
        points = np.tile(point, (3, 1))
        points[:, place] = (edge + side * MARGIN * np.array([0, 9, 99])).clip(lower, upper)
        nearest, near, far = log_densities(points).tolist()
        found[place] = near > -np.inf and nearest - near > max(0.1, (near - far) / 2)
    return found


def assess(
    space: Coordinates, log_likelihoods: LogDensities, point: Floats, polish: int
) -> Optimum:
    """Take up to `polish` Newton steps from a point, and judge whether they end at a maximum.

    They do if Newton's step promises nothing, and no move off a bound or a saddle gains anything.
    """
    log_densities = posterior(space, log_likelihoods)
    for remaining in range(polish, -1, -1):
        point = _settle_on_edges(space, log_densities, point)
        at_zero = space.is_scale & (point == 0)
        at_bound = _at_bound(space, point)
        if (local := _quadratic(space, log_densities, point, at_zero | at_bound)) is None:
            break
        gain, moves = _newton(space, point, local)
        trials = np.vstack([point + moves, off_the_edges(space, point)])
        trials = trials.clip(space.lower, space.upper)
        rises = log_densities(trials) - local.log_density
        gain = max(gain, rises.max())
        if not remaining or rises.max() <= 0:
            break
        if gain > _SMALL_GAIN / 100 or rises.argmax() == 0:
            point = trials[rises.argmax()]
        if gain < _SMALL_GAIN / 100 or rises.max() < _NEGLIGIBLE:
            break
    parameters = space.parameters(point[np.newaxis])[0]
    covariance, loose = _covariance(space, point, local)
    errors = np.where(at_zero | at_bound | loose, np.nan, np.sqrt(covariance.diagonal()))
    names = np.array([one.name for one in space.free])
    if (poles := find_poles(space, log_densities, point)).any():
        failure = _NO_LIMIT.format(" or ".join(names[poles]))
    elif local is None:
        failure = _AT_THE_LIMIT
    elif _is_unbounded(log_densities, point, at_zero):
        failure = _UNBOUNDED
    else:
        failure = "" if max(gain, _noise(local.log_density)) < _SMALL_GAIN else _STILL_RISING
    bounded = names[at_bound & ~at_zero & ~poles & ~space.is_lag]
    roots = names[at_bound & space.is_lag]
    warnings = _warnings(names[at_zero], bounded, roots, names[loose], failure)
    log_likelihood = float(log_likelihoods(parameters[np.newaxis])[0])
    diagnostics = {}
    if any(one.given.prior for one in space.free):
        diagnostics["log_prior"] = float(log_densities(point[np.newaxis])[0]) - log_likelihood
    return Optimum(
        parameters, errors, log_likelihood, not failure, warnings, covariance, diagnostics
    )


def _covariance(space: Coordinates, point: Floats, local: _Quadratic | None) -> tuple[Floats, Any]:
    """That of the parameters, and which of them move along an axis that is flat."""
    if local is None:
        return np.zeros((len(point), len(point))), np.ones(len(point), bool)
    flat = local.curvatures < _noise(local.log_density)
    changes = space.parameters(point + local.steps) - space.parameters(point - local.steps)
    moves = local.axes.T @ changes / 2
    loose = (abs(moves[flat]) > 0.05 * abs(moves).max(axis=0, initial=0)).any(axis=0)
    return moves[~flat].T @ (moves[~flat] / local.curvatures[~flat, np.newaxis]), loose


def _warnings(
    zero: np.ndarray, bounded: np.ndarray, roots: np.ndarray, loose: np.ndarray, failure: str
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
    found += [
        f"{name} is at the edge of its range: its polynomial has a unit root. Try fewer lags, or "
        "one difference more for an autoregression and one less for a moving average."
        for name in roots
    ]
    if failure:
        found.append(failure)
    elif len(loose):
        found.append(f"The data do not determine {', '.join(loose)}. Fix one, or give it a prior.")
    return tuple(found)
