"""Maximum likelihood from several starts, with standard errors.

L-BFGS-B climbs from the best of some scattered points. Newton's method then polishes the highest
summit with the Hessian that the standard errors need anyway, and shows whether it is one.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from statecast.filters.arrays import Floats
from statecast.models.fitting.coordinates import Coordinates, Scales
from statecast.models.priors import parse_prior
from statecast.models.unknowns import Free

Heights = Callable[[Floats], Floats]  # a height for each row; minus infinity where there is none

_NEGLIGIBLE = 1e-7  # a change in the log likelihood
_SAME_SUMMIT = 0.3  # a distance in coordinates


class Optimum(NamedTuple):
    parameters: Floats
    standard_errors: Floats
    log_likelihood: float
    converged: bool
    warnings: tuple[str, ...]


def maximise(
    free: Sequence[Free],
    log_likelihoods: Heights,
    scales: Scales,
    *,
    starts: int = 3,
    iterations: int = 500,
    seed: int = 0,
) -> Optimum:
    """Find the parameters with the highest likelihood, times their priors where they have any."""
    if starts < 1 or iterations < 1:
        raise ValueError("a fit needs at least 1 start and 1 iteration")
    space = Coordinates(free, scales)
    heights = _posterior(space, log_likelihoods)
    points = space.scatter(2 * (len(free) + starts), seed)
    scores = heights(points)
    if not np.isfinite(scores).any():
        raise ValueError(
            "the model is not valid at any starting point; give its parameters `start` values"
        )
    summits: list[tuple[float, Floats]] = []
    for row in np.argsort(-scores)[: min(starts, np.isfinite(scores).sum())]:
        summits.append(_climb(space, heights, points[row], iterations, summits))
    height, point = max(summits, key=lambda summit: summit[0])
    if (revived := _revive(space, heights, point, height)) is not None:
        point = _climb(space, heights, revived, iterations, [])[1]
    return assess(space, log_likelihoods, point, polish=min(iterations - 1, 10))


def _posterior(space: Coordinates, log_likelihoods: Heights) -> Heights:
    priors = {
        place: parse_prior(one.given.prior).distribution()
        for place, one in enumerate(space.free)
        if one.given.prior
    }

    def heights(points: Floats) -> Floats:
        parameters = space.parameters(points)
        totals = log_likelihoods(parameters)
        for place, prior in priors.items():
            totals += prior.logpdf(parameters[:, place])
        return np.where(np.isfinite(totals), totals, -np.inf)

    return heights


def _climb(
    space: Coordinates,
    heights: Heights,
    start: Floats,
    iterations: int,
    known: list[tuple[float, Floats]],
) -> tuple[float, Floats]:
    nudges = np.vstack([np.zeros(len(start)), np.eye(len(start))])
    last = [0.0]

    def depth_and_slope(point: Floats) -> tuple[float, Floats]:
        step = np.where(point + 1e-6 > space.upper, -1e-6, 1e-6)
        found = heights(point + nudges * step)
        if found[0] == -np.inf:  # A finite wall, from which the line search can back off.
            return last[0] + 1 + abs(last[0]), np.zeros(len(point))
        last[0] = -found[0]
        return -found[0], np.where(found[1:] > -np.inf, (found[0] - found[1:]) / step, 0.0)

    def stop_near_a_known_summit(point: Floats) -> None:
        for height, summit in known:
            apart = np.where(space.is_variance, abs(point) - abs(summit), point - summit)
            if -last[0] <= height and abs(apart).max() < _SAME_SUMMIT:
                raise StopIteration

    minimize: Any = optimize.minimize  # whose stubs know no such callback
    result = minimize(
        depth_and_slope,
        start,
        jac=True,
        method="L-BFGS-B",
        # With every coordinate bounded, the first step is the whole slope, which is far too long.
        bounds=optimize.Bounds(
            space.lower, np.where(space.is_spread & (space.upper >= 40), np.inf, space.upper)
        ),
        callback=stop_near_a_known_summit,
        options={"maxiter": iterations, "ftol": 1e-10, "gtol": 2e-3, "maxcor": 20},
    )
    return -float(result.fun), result.x


def _revive(space: Coordinates, heights: Heights, point: Floats, height: float) -> Floats | None:
    """A variance's zero has no slope, and can trap a climb. Look for a higher point beside it."""
    trials = []
    for place in np.flatnonzero(space.is_variance & (abs(point) < 1)):
        for coordinate in (0.01, 0.1, 1.0, 2.5, 4.0):
            trials.append(point.copy())
            trials[-1][place] = np.clip(coordinate, space.lower[place], space.upper[place])
    scores = heights(np.array(trials)) if trials else np.empty(0)
    return trials[scores.argmax()] if scores.max(initial=-np.inf) > height + 1e-4 else None


def _settle_at_zero(space: Coordinates, heights: Heights, point: Floats) -> Floats:
    for place in np.flatnonzero(space.is_variance & (abs(point) < 1) & (space.lower <= 0)):
        both = np.array([point, point])
        both[1, place] = 0.0
        before, after = heights(both)
        point = both[1] if after > before - _NEGLIGIBLE else point
    return point


def _differences(heights: Heights, point: Floats, steps: Floats) -> tuple[float, Floats, Floats]:
    """The height, slope and curvature along the rows of `steps`, by central differences."""
    count = len(steps)
    first, second = np.triu_indices(count, 1)
    offsets = np.vstack([steps, steps[first] + steps[second]])
    found = heights(point + np.vstack([np.zeros_like(point), offsets, -offsets]))
    up, down = np.split(found[1:], 2)
    with np.errstate(invalid="ignore"):
        bends = 2 * found[0] - up - down
        curvature = np.diag(bends[:count])
        crossed = (bends[count:] - bends[first] - bends[second]) / 2
        curvature[first, second] = curvature[second, first] = crossed
        return found[0], (up - down)[:count] / 2, curvature


def assess(space: Coordinates, log_likelihoods: Heights, point: Floats, polish: int) -> Optimum:
    """Take up to `polish` Newton steps from a point, and judge where they end."""
    heights = _posterior(space, log_likelihoods)
    for remaining in range(polish, -1, -1):
        point = _settle_at_zero(space, heights, point)
        sizes = 1e-3 * np.where(space.is_variance, abs(point).clip(1e-3, 1), 1)
        at_zero = space.is_variance & (point == 0)
        at_bound = (point - sizes < space.lower) | (point + sizes > space.upper)
        steps = np.diag(sizes)[~(at_zero | at_bound)]
        height, slope, curvature = _differences(heights, point, steps)
        if not np.isfinite(curvature).all():
            gain, bends, axes = np.inf, np.zeros(len(steps)), np.eye(len(steps))
            break
        bends, axes = np.linalg.eigh(curvature)
        noise = 1e-14 * max(abs(height), 100)
        newton = axes @ (axes.T @ slope / np.maximum(abs(bends), 10 * noise))
        gain = float(slope @ newton) / 2
        if not remaining or not len(steps):
            break
        shares = np.array([1.0] if gain < 1e-3 else [2.0, 1.0, 0.5, 0.1, 0.01])
        trials = (point + np.outer(shares, newton @ steps)).clip(space.lower, space.upper)
        scores = heights(trials)
        if scores.max() > height:
            point = trials[scores.argmax()]
        if gain < 1e-5 or scores.max() <= height:
            break
    flat = bends < 1e-13 * max(abs(height), 100)
    parameters = space.parameters(point[np.newaxis])[0]
    moves = axes.T @ (space.parameters(point + steps) - space.parameters(point - steps)) / 2
    errors = np.sqrt((np.square(moves[~flat]) / bends[~flat, np.newaxis]).sum(axis=0))
    loose = (abs(moves[flat]) > 0.05 * abs(moves).max(axis=0, initial=0)).any(axis=0)
    errors[at_zero | at_bound | loose] = np.nan
    converged = bool(gain < 1e-3)
    names = np.array([one.name for one in space.free])
    warnings = _warnings(names[at_zero], names[at_bound & ~at_zero], names[loose], converged)
    log_likelihood = float(log_likelihoods(parameters[np.newaxis])[0])
    return Optimum(parameters, errors, log_likelihood, converged, warnings)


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
