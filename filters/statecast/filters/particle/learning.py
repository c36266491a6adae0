"""Parameters that the particles carry, and the moves that keep them spread out.

A parameter is carried on its unbounded scale: itself, the log of its distance from one bound, or
its logit between two. Its column may have either precision.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from statecast.filters.arrays import Floats, Integers
from statecast.filters.compiling import inlined, outlined, reordered
from statecast.filters.particle.draws import fill_normal, subkey, uniform_at
from statecast.filters.particle.elementary import Column, clip
from statecast.filters.particle.weights import weighted_moments

TAILS = ("normal", "student_t", "cauchy")
NORMAL_TAILS, STUDENT_TAILS, CAUCHY_TAILS = range(len(TAILS))


class Learned(NamedTuple):
    """The parameters that are learned online, each with an entry or a row."""

    lower: Floats
    upper: Floats
    start: Floats  # (parameters, particles): draws from the prior, on the unbounded scale
    prior_spread: Floats
    least_spread: Floats  # shrinkage never leaves a parameter narrower than this
    drift: Floats
    drift_tails: Integers
    shrinkage: float  # Liu and West's a; 1 turns the move off


class Moments(NamedTuple):
    """Scratch space for `measure`, which `shrink` reads."""

    means: Floats
    factor: Floats  # lower triangular, of the covariance of the noise that `shrink` adds

    @classmethod
    def empty(cls, parameters: int) -> "Moments":
        return cls(np.zeros(parameters), np.zeros((parameters, parameters)))


@inlined
def bounded(unbounded: float, lower: float, upper: float) -> float:
    """A parameter's value. This is for one particle: it does not vectorise."""
    if lower > -np.inf and upper < np.inf:
        return lower + (upper - lower) / (1 + math.exp(-unbounded))
    if lower > -np.inf:
        return lower + math.exp(unbounded)
    return upper - math.exp(unbounded) if upper < np.inf else unbounded


def to_values(unbounded: Any, lower: float, upper: float) -> Floats:
    """`bounded` for a whole column, outside compiled code."""
    unbounded = np.asarray(unbounded, np.float64)
    if np.isfinite(lower) and np.isfinite(upper):
        return np.asarray(lower + (upper - lower) * special.expit(unbounded))
    if np.isfinite(lower) or np.isfinite(upper):
        distance = np.exp(np.minimum(unbounded, 300))
        return np.asarray(lower + distance if np.isfinite(lower) else upper - distance)
    return np.asarray(unbounded)


@inlined
def _reach(learned: Learned, row: int) -> float:
    """How far an unbounded value may go, for the value to stay finite and off its bounds."""
    bounds = int(learned.lower[row] > -np.inf) + int(learned.upper[row] < np.inf)
    return 14.0 if bounds == 2 else 600.0 if bounds == 1 else np.inf


@reordered
def _covariance(weights: Column, first: Any, second: Any, means: tuple[float, float]) -> float:
    result = 0.0
    for i in range(len(weights)):
        result += weights[i] * (first[i] - means[0]) * (second[i] - means[1])
    return result


@reordered
def _mean_square(column: Any, origin: float) -> float:
    result = 0.0
    for i in range(len(column)):
        result += (column[i] - origin) * (column[i] - origin)
    return result / len(column)


@outlined
def measure(
    learned: Learned, columns: Any, weights: Column, size: float, ticks: int, moments: Moments
) -> None:
    """Plan a shrinkage move, from the weighted particles before they are resampled.

    Two things are added to Liu and West's noise. If one particle has taken nearly all the weight
    (an effective `size` near 1), half of the spread that the cloud had is kept. And the spread
    does not fall below its floor, nor far faster than `ticks` observations could bring it down.
    """
    means, factor = moments
    share = 1 - learned.shrinkage**2
    for row in range(len(means)):
        means[row], spread = weighted_moments(weights, columns[row])
        floor = max(
            learned.least_spread[row], 0.01 * learned.prior_spread[row] / (ticks + 1) ** 0.5
        )
        rescue = 0.25 * _mean_square(columns[row], means[row]) / size**3
        diagonal = share * spread**2 + rescue + max(0.0, floor**2 - spread**2)
        for other in range(row):
            pair = (means[row], means[other])
            entry = share * _covariance(weights, columns[row], columns[other], pair)
            for k in range(other):
                entry -= factor[row, k] * factor[other, k]
            factor[row, other] = entry / factor[other, other] if factor[other, other] > 0 else 0.0
            diagonal -= factor[row, other] ** 2
        factor[row, row] = math.sqrt(max(diagonal, 0.0)) if share > 0 else 0.0


@outlined
def _add(column: Any, scale: float, noise: Any, reach: float) -> None:
    for i in range(len(column)):
        column[i] = clip(column[i] + scale * noise[i], -reach, reach)


@outlined
def shrink(learned: Learned, columns: Any, moments: Moments, key: int, noise: Any) -> None:
    """Liu and West's (2001) move, after resampling: it keeps the mean and the covariance."""
    means, factor = moments
    for row in range(len(means)):
        column, mean = columns[row], means[row]
        for i in range(len(column)):
            column[i] = mean + learned.shrinkage * (column[i] - mean)
    for source in range(len(means)):
        fill_normal(subkey(key, source), noise)
        for row in range(source, len(means)):
            _add(columns[row], factor[row, source], noise, _reach(learned, row))


@inlined
def _fill_fat(key: int, cauchy: bool, noise: Any) -> None:
    """Standard Cauchy draws, or a t with 4 degrees of freedom and unit variance."""
    for i in range(len(noise)):
        uniform = uniform_at(key, i)
        if cauchy:
            noise[i] = math.tan(math.pi * (uniform - 0.5))
        else:  # the closed form of Shaw (2006)
            root = 2 * math.sqrt(uniform * (1 - uniform))
            square = 2 * (math.cos(math.acos(min(root, 1.0)) / 3) / root - 1)
            noise[i] = math.copysign(math.sqrt(abs(square)), uniform - 0.5)


@outlined
def drift(learned: Learned, columns: Any, elapsed: float, key: int, noise: Any) -> None:
    """Take each drifting parameter on its random walk. No gap spreads it more than its prior."""
    for row in range(len(learned.drift)):
        step, tails = learned.drift[row], learned.drift_tails[row]
        if step > 0:
            if tails == NORMAL_TAILS:
                fill_normal(subkey(key, row), noise)
            else:
                _fill_fat(subkey(key, row), tails == CAUCHY_TAILS, noise)
            scale = step * (elapsed if tails == CAUCHY_TAILS else math.sqrt(elapsed))
            scale = min(scale, max(step, learned.prior_spread[row]))
            _add(columns[row], scale, noise, _reach(learned, row))
