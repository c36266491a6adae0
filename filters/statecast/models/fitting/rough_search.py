"""Finding the maximum of a function that is only known with noise, and its width there."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from statecast.filters.arrays import Floats
from statecast.models.beliefs import Belief
from statecast.models.fitting.simulated import impossible

Noisy = Callable[[Floats, int], float]  # of a point, and of which random numbers to use

_WIDEST = 3.0  # of a bounded parameter, on its unbounded scale
_ROUNDS = 5


class Mode(NamedTuple):
    point: Floats
    factor: Floats  # of the covariance: the inverse of the curvature
    settled: bool


def simplex_search(
    function: Noisy, start: Floats, steps: Floats, iterations: int | None
) -> tuple[Floats, float, bool]:
    """Nelder-Mead under one set of random numbers. Returns the point, its value, and success."""
    simplex = np.vstack([np.zeros(len(start)), np.eye(len(start))])
    options: Any = {
        "initial_simplex": simplex,
        "xatol": 0.02,
        "fatol": math.inf,  # the noise never lets the values agree
        "maxiter": iterations or 150 * len(start),
        "adaptive": len(start) > 2,
    }

    def loss(shift: Floats) -> float:
        return min(-function(start + shift * steps, 0), 1e300)

    found = optimize.minimize(loss, np.zeros(len(start)), method="Nelder-Mead", options=options)
    return start + found.x * steps, -float(found.fun), bool(found.success)


def _starting_points(function: Noisy, beliefs: Sequence[Belief], starts: int) -> Floats:
    """The best of the priors' centre and of draws from them."""
    levels = np.random.default_rng(0).uniform(0.01, 0.99, (8 * len(beliefs) + starts, len(beliefs)))
    levels[0] = 0.5
    points = np.column_stack([it.quantiles(levels[:, k]) for k, it in enumerate(beliefs)])
    for k, belief in enumerate(beliefs):
        if belief.start is not None:
            points[:, k] = belief.unbounded(belief.start)
    scores = np.array([function(point, 0) for point in points])
    if not np.isfinite(scores).any():
        raise impossible()
    return np.asarray(points[np.argsort(-scores)[: min(starts, np.isfinite(scores).sum())]])


def _widths(function: Noisy, point: Floats, steps: Floats, widest: Floats) -> Floats:
    """Along each axis, roughly the distance over which the function falls by a half."""
    highest, widths = np.mean([function(point, run) for run in range(1, 4)]), steps / 4
    for axis, unit in enumerate(np.eye(len(point))):
        for run in range(4, 12):
            ends = [function(point + sign * 3 * widths * unit, run) for sign in (-1, 1)]
            fall = highest - np.mean(ends)
            change = float(np.clip(math.sqrt(4.5 / fall), 0.1, 3)) if fall > 0 else 3.0
            widths[axis] = min(widths[axis] * change, widest[axis])
            if 0.6 < change < 1.6 or widths[axis] == widest[axis]:
                break
    return widths


def _refine(function: Noisy, mode: Mode, widest: Floats, radius: float, iteration: int) -> Mode:
    """Fit a quadratic to a cloud of points, each with its own random numbers, and maximise it."""
    size, generator = len(mode.point), np.random.default_rng(iteration)
    pairs = np.triu_indices(size)
    shifts = generator.normal(size=(12 + 2 * len(pairs[0]), size))
    shifts *= (
        radius
        * generator.uniform(0.1, 1, (len(shifts), 1))
        / np.hypot.reduce(shifts, 1, keepdims=True, initial=0.0)
    )
    shifts = np.vstack([shifts, -shifts])
    first_run = 100 + iteration * len(shifts)
    points = mode.point + shifts @ mode.factor.T
    scores = np.array([function(point, run) for run, point in enumerate(points, first_run)])
    near = scores > np.quantile(scores, 0.75) - 10
    design = np.column_stack(
        [np.ones(len(shifts)), shifts, shifts[:, pairs[0]] * shifts[:, pairs[1]]]
    )
    if near.sum() < 1.5 * design.shape[1]:
        return Mode(mode.point, mode.factor / 3, False)
    fitted, halves = np.linalg.lstsq(design[near], scores[near])[0], np.zeros((size, size))
    halves[pairs] = fitted[1 + size :]
    curvatures, axes = np.linalg.eigh(-(halves + halves.T))
    stretch = axes / np.sqrt(np.maximum(curvatures, 0.15))
    step = stretch.T @ fitted[1 : 1 + size]  # to the maximum, in standard errors
    length, factor = float(np.linalg.norm(step)), mode.factor @ stretch
    point = mode.point + factor @ step * min(1.0, 2 / max(length, 1e-9))
    factor *= np.minimum(1.0, widest / np.linalg.norm(factor, axis=1))[:, np.newaxis]
    return Mode(point, factor, length < 1)


def find_mode(
    function: Noisy, beliefs: Sequence[Belief], starts: int, iterations: int | None
) -> Mode:
    """Nelder-Mead gets near, and then stalls on the noise, which quadratic fits average away."""
    steps = np.array([belief.centre_and_spread[1] for belief in beliefs])
    searches = [
        simplex_search(function, start, steps, iterations)
        for start in _starting_points(function, beliefs, starts)
    ]
    point = max(searches, key=lambda search: search[1])[0]
    reaches = np.array([belief.reach for belief in beliefs])
    widest = np.where(np.isfinite(reaches), _WIDEST, 1e6 * steps)
    widths = _widths(function, np.clip(point, -reaches, reaches), steps, widest)
    point, _, finished = simplex_search(function, point, np.minimum(5 * widths, widest), iterations)
    point = np.clip(point, -reaches, reaches)
    mode = Mode(point, np.diag(_widths(function, point, 4 * widths, widest)), False)
    # Wide enough to rise above the noise, and no wider, since the mode is not quite quadratic.
    noise = np.nan_to_num(np.std([function(point, run) for run in range(12, 18)]), nan=1.0)
    radius = float(np.clip(4 * math.sqrt(noise), 0.3, 2.4))
    for iteration in range(_ROUNDS):
        refined = _refine(function, mode, widest, radius, iteration)
        gain = np.mean(
            [function(refined.point, run) - function(mode.point, run) for run in range(20, 24)]
        )
        # Where a ridge curvatures, the quadratic points off it.
        mode = refined if gain > -0.1 - 1.5 * noise else Mode(mode.point, mode.factor / 1.5, False)
        if mode.settled and iteration:
            break
    return mode._replace(settled=mode.settled and finished)
