"""Maximum likelihood: L-BFGS-B climbs from the best of some scattered points."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from statecast.filters.arrays import Floats
from statecast.models.fitting.coordinates import Coordinates, Scales
from statecast.models.fitting.optimum import LogDensities, Optimum, assess, posterior
from statecast.models.unknowns import Free

_NUDGE = 1e-6  # of a coordinate, for its slope
_SAME_SUMMIT = 0.3  # a distance in coordinates
_LEAST_RISE = 1e-10 / np.finfo(float).eps  # a share of the log_density, in scipy's unit


class _Summit(NamedTuple):
    log_density: float
    point: Floats


def maximise(
    free: Sequence[Free],
    log_likelihoods: LogDensities,
    scales: Scales,
    quick: LogDensities | None = None,
    /,
    *,
    starts: int = 3,
    iterations: int = 500,
    seed: int = 0,
) -> Optimum:
    """Find the parameters with the highest likelihood, times their priors where they have any.

    `quick` is the likelihood with larger rounding errors. The search goes by it, unless at the end
    of some climb those turn out to be large enough to have spoilt a slope.
    """
    if starts < 1 or iterations < 1:
        raise ValueError("a fit needs at least 1 start and 1 iteration")
    if not free:
        return Optimum(np.empty(0), np.empty(0), log_likelihoods(np.empty((1, 0)))[0], True, ())
    space = Coordinates(free, scales)
    exact, points = posterior(space, log_likelihoods), space.scatter(2 * (len(free) + starts), seed)
    summits = _search(space, posterior(space, quick), points, starts, iterations) if quick else []
    if not (summits and _are_confirmed(summits, exact)):
        summits = _search(space, exact, points, starts, iterations)
    if not summits:
        raise ValueError(
            "the model is not valid at any starting point; give its parameters `start` values"
        )
    return assess(space, log_likelihoods, _highest(summits).point, polish=min(iterations - 1, 10))


def _highest(summits: Sequence[_Summit]) -> _Summit:
    return max(summits, key=lambda summit: summit.log_density)


def _are_confirmed(summits: Sequence[_Summit], exact: LogDensities) -> bool:
    log_densities, points = map(np.array, zip(*summits, strict=True))
    return bool(
        (abs(exact(points) - log_densities) < 1e-3 * _NUDGE + 1e-14 * abs(log_densities)).all()
    )


def _search(
    space: Coordinates, log_densities: LogDensities, points: Floats, starts: int, iterations: int
) -> list[_Summit]:
    """Where each climb ends."""
    scores = log_densities(points)
    summits: list[_Summit] = []
    for row in np.argsort(-scores)[: min(starts, np.isfinite(scores).sum())]:
        summits.append(_climb(space, log_densities, points[row], iterations, summits))
    if summits and (revived := _revive(space, log_densities, _highest(summits))) is not None:
        summits.append(_climb(space, log_densities, revived, iterations, []))
    return summits


def _climb(
    space: Coordinates,
    log_densities: LogDensities,
    start: Floats,
    iterations: int,
    known: Sequence[_Summit],
) -> _Summit:
    nudges, edge = np.eye(len(start) + 1, len(start), -1), space.upper - _NUDGE
    depth = 0.0

    def depth_and_slope(point: Floats) -> tuple[float, Floats]:
        nonlocal depth
        step = np.where(point > edge, -_NUDGE, _NUDGE)
        found = log_densities(point + nudges * step)
        if found[0] == -np.inf:  # A finite wall, from which the line search can back off.
            return depth + 1 + abs(depth), np.zeros(len(point))
        depth, slope = -float(found[0]), (found[0] - found[1:]) / step
        slope[np.isinf(slope)] = 0.0
        return depth, slope

    def stop_near_a_known_summit(point: Floats) -> None:
        for log_density, summit in known:
            apart = np.where(space.is_variance, abs(point) - abs(summit), point - summit)
            if -depth <= log_density and abs(apart).max() < _SAME_SUMMIT:
                raise StopIteration

    # With every coordinate bounded, the first step is the whole slope, which is far too long.
    upper = np.where(space.is_spread & (space.upper >= 40), np.inf, space.upper)
    minimise: Any = optimize.fmin_l_bfgs_b  # `minimize` costs more to call than a short climb
    point, least, _ = minimise(
        depth_and_slope,
        start,
        bounds=list(zip(space.lower.tolist(), upper.tolist(), strict=True)),
        m=20,
        factr=_LEAST_RISE,
        pgtol=2e-3,
        maxiter=iterations,
        callback=stop_near_a_known_summit if known else None,
    )
    return _Summit(-float(least), point)


def _revive(space: Coordinates, log_densities: LogDensities, summit: _Summit) -> Floats | None:
    """A variance's zero has no slope, and can trap a climb. Look for a higher point beside it."""
    trials = []
    for place in np.flatnonzero(space.is_variance & (abs(summit.point) < 1)):
        for coordinate in (0.01, 0.1, 1.0, 2.5, 4.0):
            trials.append(summit.point.copy())
            trials[-1][place] = min(max(coordinate, space.lower[place]), space.upper[place])
    scores = log_densities(np.array(trials)) if trials else np.empty(0)
    return (
        trials[scores.argmax()] if scores.max(initial=-np.inf) > summit.log_density + 1e-4 else None
    )
