"""A weighted mixture of Student's t or normal distributions: its density, tails and quantiles.

A t is described by its heaviness, 1 / nu, which lies between 0 (normal) and 1 (Cauchy).
"""

import math
from typing import NamedTuple

import numpy as np

from statecast.filters.compiling import inlined, outlined, reordered
from statecast.filters.particle.elementary import (
    HALF,
    ONE,
    TWO,
    ZERO,
    Column,
    Single,
    clip,
    log1p32,
    polynomial,
    single,
)
from statecast.filters.particle.search import TRIES, Search, narrowed, settled
from statecast.filters.particle.weights import tilt

LEAST_HEAVINESS = single(1e-7)
_FARTHEST = single(1e15)

# Least-squares fits at Chebyshev nodes. The log density at 0, in the heaviness k, is good to 1e-6.
_LOG_PEAK = (
    *(-0.91893925, -0.249919973, -0.00150408983, 0.0526199692),
    *(-0.0386357093, 0.0134080872, -0.00175863078),
)
# Mills' ratio, tail / density, of the normal is s P(s) with s = 3 / (3 + z), to 1e-6.
_NORMAL_MILLS = (
    *(0.333333104, 0.333375473, 0.295052811, 0.235996236, 0.0494194964),
    *(0.237266017, -0.367673336, 0.155021877, -0.018476858),
)
# That of a t is (1 + k z^2) s (P0(s) + k P1(s) + ...) with s = 2 / (2 + z), to 3e-4.
_MILLS = (
    (0.4999994, 0.5000509, 0.3763942, 0.101199, 0.1181781, -1.454336, 2.13635, -1.36946, 0.3448313),
    (7.48e-5, -0.0119918, 0.50612, -1.932351, 10.48428, -13.93918, -0.245519, 9.978231, -4.522572),
    (-3.462e-4, 0.058537, -1.772586, 14.4396, -68.94585, 155.1425, -169.0592, 86.54498, -16.3892),
    (2.392e-4, -0.041438, 1.224146, -11.16648, 54.63672, -133.3883, 165.5932, -100.9127, 24.0369),
)


class Mixture(NamedTuple):
    """The components, in a unit that keeps them within the range of float32, and scratch space."""

    locations: Column
    inverse_scales: Column
    log_peaks: Column  # each component's log density at its location
    heaviness: Column  # unread if every component is normal
    scores: Column  # after `evaluate`: (point - location) / scale
    log_densities: Column  # after `evaluate`
    products: Column  # after `evaluate`: proportional to weight x density
    ratios: Column

    @classmethod
    def empty(cls, particles: int) -> "Mixture":
        return cls(*np.zeros((len(cls._fields), particles), np.float32))


class Evaluation(NamedTuple):
    log_density: float
    log_below: float  # the log probability of less than the point
    log_above: float
    mass: float  # the sum of `Mixture.products`


@inlined
def log_peak(heaviness: Single) -> Single:
    """The log density at 0 of a t of scale 1."""
    return polynomial(heaviness, _LOG_PEAK)


@inlined
def _mills(distance: Single, heaviness: Single) -> Single:
    s = TWO / (TWO + distance)
    in_heaviness = (
        polynomial(s, _MILLS[0]),
        polynomial(s, _MILLS[1]),
        polynomial(s, _MILLS[2]),
        polynomial(s, _MILLS[3]),
    )
    return (ONE + heaviness * distance * distance) * s * polynomial(heaviness, in_heaviness)


@inlined
def _score_normal(mixture: Mixture) -> None:
    scores, log_peaks, inverse_scales = mixture.scores, mixture.log_peaks, mixture.inverse_scales
    for i in range(len(scores)):
        mixture.log_densities[i] = log_peaks[i] - HALF * scores[i] * scores[i]
    for i in range(len(scores)):
        ratio = single(3) / ((single(3) + abs(scores[i])) * inverse_scales[i])
        mixture.ratios[i] = ratio * polynomial(ratio * inverse_scales[i], _NORMAL_MILLS)


@inlined
def _score_student(mixture: Mixture) -> None:
    scores, heaviness = mixture.scores, mixture.heaviness
    for i in range(len(scores)):
        fall = (HALF + HALF / heaviness[i]) * log1p32(heaviness[i] * scores[i] * scores[i])
        mixture.log_densities[i] = mixture.log_peaks[i] - fall
    for i in range(len(scores)):
        mixture.ratios[i] = _mills(abs(scores[i]), heaviness[i]) / mixture.inverse_scales[i]


@reordered
def _sums(weights: Column, scores: Column, products: Column, ratios: Column) -> tuple[float, ...]:
    """The products; then the tails and the weights of the components below the point, and above.

    Only the first enters the likelihood, so only that is summed in float64.
    """
    mass, upper_tails, lower_tails, below, above = 0.0, ZERO, ZERO, ZERO, ZERO
    for i in range(len(weights)):
        mass += products[i]
    for i in range(len(weights)):
        tail, weight, is_below = products[i] * ratios[i], weights[i], scores[i] > ZERO
        upper_tails += tail if is_below else ZERO
        lower_tails += ZERO if is_below else tail
        below += weight if is_below else ZERO
        above += ZERO if is_below else weight
    return mass, np.float64(upper_tails), np.float64(lower_tails), below + 0.0, above + 0.0


@inlined
def _log_side(weight: float, top: float, tails: float) -> float:
    """log(weight + exp(top) tails), where exp(top) may underflow."""
    if weight > 0:
        return math.log(max(weight + math.exp(top) * tails, 0.25 * weight))
    return top + math.log(max(tails, 1e-300))


@outlined
def evaluate(mixture: Mixture, weights: Column, normal: bool, point: float) -> Evaluation:
    """The tails are densities times Mills' ratios, so they stay finite however far out."""
    place = single(clip(point, -1e30, 1e30))
    for i in range(len(weights)):
        score = (place - mixture.locations[i]) * mixture.inverse_scales[i]
        mixture.scores[i] = clip(score, -_FARTHEST, _FARTHEST)
    if normal:
        _score_normal(mixture)
    else:
        _score_student(mixture)
    top = tilt(weights, mixture.log_densities, mixture.products)
    mass, upper, lower, below, above = _sums(
        weights, mixture.scores, mixture.products, mixture.ratios
    )
    log_below, log_above = (
        _log_side(below, top, lower - upper),
        _log_side(above, top, upper - lower),
    )
    return Evaluation(top + math.log(mass), log_below, log_above, mass)


@inlined
def log_two_sided(log_below: float, log_above: float) -> float:
    return min(0.0, math.log(2.0) + min(log_below, log_above))


@outlined
def quantile(
    mixture: Mixture, weights: Column, normal: bool, level: float, guess: float, spread: float
) -> float:
    """Newton's method on the log of the nearer tail. `spread` is the size of a bold step."""
    search = Search(guess, -np.inf, np.inf, spread)
    for _ in range(TRIES):
        found = evaluate(mixture, weights, normal, search.point)
        log_tail = found.log_below if level < 0.5 else found.log_above
        excess = log_tail - math.log(level) if level < 0.5 else math.log1p(-level) - log_tail
        search = narrowed(search, excess, math.exp(found.log_density - log_tail))
        if settled(search, excess):
            break
    return search.point
