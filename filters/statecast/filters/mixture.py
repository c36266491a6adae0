"""A mixture of normals, in the forms that an answer needs.

A mixture is three rows of one length: weights that sum to 1, means, and standard deviations above
0. A component of weight 0 is ignored, whatever its other figures.
"""

import math

import numpy as np

from statecast.filters import normal
from statecast.filters.arrays import Floats
from statecast.filters.compiling import kernel
from statecast.filters.report import MEAN, QUANTILES, STDDEV

_ROOT_HALF = math.sqrt(0.5)
_LOG_TWO = math.log(2.0)
_PEAK = 1 / math.sqrt(2 * math.pi)


@kernel
def log_add(first: float, second: float) -> float:
    """log(exp(first) + exp(second))."""
    larger, smaller = max(first, second), min(first, second)
    return larger if smaller == -np.inf else larger + math.log1p(math.exp(smaller - larger))


@kernel
def largest_at(numbers: Floats) -> int:
    best = 0
    for i in range(len(numbers)):
        best = i if numbers[i] > numbers[best] else best
    return best


@kernel
def softmax(log_weights: Floats, weights: Floats) -> tuple[float, float]:
    """Fill `weights`, which may be the same array, so that they sum to 1.

    Returns the log of what they summed to, in two parts: the largest log weight, and the rest.
    """
    largest, total = -np.inf, 0.0
    for i in range(len(log_weights)):
        largest = max(largest, log_weights[i])
    for i in range(len(log_weights)):
        weights[i] = math.exp(log_weights[i] - largest)
        total += weights[i]
    for i in range(len(log_weights)):
        weights[i] /= total
    return largest, math.log(total)


@kernel
def moments(weights: Floats, means: Floats, stddevs: Floats) -> tuple[float, float]:
    """The mean and the standard deviation, which includes the spread between components."""
    # Summing about one of the means keeps a large level out of the rounding.
    centre, shift, variance = means[largest_at(weights)], 0.0, 0.0
    for i in range(len(weights)):
        if weights[i] > 0:
            shift += weights[i] * (means[i] - centre)
    for i in range(len(weights)):
        if weights[i] > 0:
            gap = means[i] - centre - shift
            variance += weights[i] * (stddevs[i] * stddevs[i] + gap * gap)
    return centre + shift, math.sqrt(variance)


@kernel
def log_two_sided_tail(weights: Floats, means: Floats, stddevs: Floats, value: float) -> float:
    """log of twice the smaller of P(Y < value) and P(Y > value). Finite, however far out."""
    below, above = 0.0, 0.0
    for i in range(len(weights)):
        if weights[i] > 0:
            score = (value - means[i]) / stddevs[i]
            outer = 0.5 * weights[i] * math.erfc(abs(score) * _ROOT_HALF)
            below += outer if score < 0 else weights[i] - outer
            above += weights[i] - outer if score < 0 else outer
    if min(below, above) > 1e-250:
        return min(0.0, math.log(2 * min(below, above)))
    total = -np.inf
    for i in range(len(weights)):
        if weights[i] > 0:
            score = (value - means[i]) / stddevs[i]
            beyond = (score < 0) == (below < above)
            log_tail = normal.log_two_sided_tail(score) if beyond else _LOG_TWO
            total = log_add(total, math.log(weights[i]) + log_tail)
    return total


@kernel
def quantile(
    weights: Floats, means: Floats, stddevs: Floats, level: float, normal_score: float
) -> float:
    """The quantile at `level`, whose standard normal quantile is `normal_score`.

    It lies between the components' own quantiles. Newton's method on the log of the nearer tail
    finds it, with bisection wherever that leaves the bracket.
    """
    side, tail = (1.0, level) if level <= 0.5 else (-1.0, 1 - level)
    low, high, point = np.inf, -np.inf, 0.0
    for i in range(len(weights)):
        if weights[i] > 0:
            own = side * (means[i] + stddevs[i] * normal_score)
            low, high, point = min(low, own), max(high, own), point + weights[i] * own
    point = min(max(point, low), high)
    for _ in range(400):
        mass, density = 0.0, 0.0
        for i in range(len(weights)):
            if weights[i] > 0:
                score = (point - side * means[i]) / stddevs[i]
                mass += 0.5 * weights[i] * math.erfc(-score * _ROOT_HALF)
                density += _PEAK * weights[i] * math.exp(-0.5 * score * score) / stddevs[i]
        low, high = (point, high) if mass < tail else (low, point)
        miss = math.log(mass / tail) if mass > 0 else -np.inf
        newton = point - miss * mass / density if density > 0 else np.nan
        if low <= newton <= high and (abs(miss) < 1e-7 or newton == point):
            return side * newton
        point = newton if low < newton < high else 0.5 * (low + high)
        if not low < point < high:
            break
    return side * point


@kernel
def write_mixture(
    distribution: Floats,
    weights: Floats,
    means: Floats,
    stddevs: Floats,
    levels: Floats,
    normal_scores: Floats,
) -> None:
    distribution[MEAN], distribution[STDDEV] = moments(weights, means, stddevs)
    for i in range(len(levels)):
        distribution[QUANTILES + i] = quantile(weights, means, stddevs, levels[i], normal_scores[i])
