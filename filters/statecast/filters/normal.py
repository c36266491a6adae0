"""The normal distribution, in the forms that an answer needs."""

import math

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined
from statecast.filters.report import MEAN, QUANTILES, STDDEV

LOG_TWO_PI = math.log(2 * math.pi)

# Beyond this many standard deviations a tick scores no worse, so that its square stays finite.
FARTHEST = 1e150

# The log tail is tabulated at this many scores a unit, which leaves its series exact to rounding.
_KNOTS, _TABULATED, _TERMS = 16, 8, 8


def _tail_series(score: float) -> list[float]:
    """Taylor coefficients of the log tail. Its slope is minus the hazard h; h' = h (h - z)."""
    tail = math.erfc(score / math.sqrt(2))
    hazard = [math.sqrt(2 / math.pi) * math.exp(-score * score / 2) / tail]
    for power in range(1, _TERMS - 1):
        square = sum(left * right for left, right in zip(hazard, hazard[::-1], strict=True))
        hazard.append((square - score * hazard[-1] - sum(hazard[-2:-1])) / power)
    return [math.log(tail), *(-term / power for power, term in enumerate(hazard, 1))]


_TAIL_SERIES = np.array([_tail_series(knot / _KNOTS) for knot in range(_KNOTS * _TABULATED + 1)])


@inlined
def log_two_sided_tail(score: float) -> float:
    """log P(|Z| > |score|), which stays finite where the probability underflows."""
    score = min(abs(score), FARTHEST)
    if score < _TABULATED:  # erfc and log would take a third of a small filter's tick
        knot = int(score * _KNOTS + 0.5)
        offset, even, odd = score - knot / _KNOTS, 0.0, 0.0
        for power in range(_TERMS - 2, -1, -2):  # two sums, which the CPU works on at once
            even = even * (offset * offset) + _TAIL_SERIES[knot, power]
            odd = odd * (offset * offset) + _TAIL_SERIES[knot, power + 1]
        return even + offset * odd
    if score < 35:
        return math.log(math.erfc(score / math.sqrt(2.0)))
    inverse = 1 / (score * score)  # the asymptotic series, Abramowitz and Stegun 26.2.12
    series = 1 - inverse * (1 - 3 * inverse * (1 - 5 * inverse * (1 - 7 * inverse)))
    return -0.5 * score * score + math.log(series * math.sqrt(2 / math.pi) / score)


@inlined
def write_normal(distribution: Floats, mean: float, stddev: float, normal_scores: Floats) -> None:
    distribution[MEAN], distribution[STDDEV] = mean, stddev
    for level in range(len(normal_scores)):
        distribution[QUANTILES + level] = mean + stddev * normal_scores[level]
