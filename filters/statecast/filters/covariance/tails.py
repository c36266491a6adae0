"""Student's t with unit variance, in the forms that the engine needs, and its choices of tails."""

import math
from itertools import product

import numpy as np
from scipy import special

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, outlined
from statecast.filters.covariance.layout import OWN_SIZE, OWN_SQUARE, Memory, System

JOINT_DEGREES = (4.0, 6.0, 8.0, 12.0, 20.0, 50.0)
# The columns of `System.market_tails`. A shock u has the score (STRETCH u + SHIFT) / (1 -+ SKEW).
DEGREES, SKEW, SHIFT, STRETCH, LOG_PEAK, LOG_MIDDLE = range(6)

_SCORE_MEMORY = 0.9995
_SKEWS = (-0.3, -0.15, 0.0, 0.15)
_MIDDLE = 1.5  # where the market's tails begin, in standard deviations


def _log_peak(degrees: float) -> float:
    ratio = math.lgamma((degrees + 1) / 2) - math.lgamma(degrees / 2)
    return ratio - 0.5 * math.log(math.pi * (degrees - 2))


def _mean_size(degrees: float) -> float:
    return 2 * math.exp(_log_peak(degrees)) * (degrees - 2) / (degrees - 1)


def own_table() -> Floats:
    return np.array([(degrees, _mean_size(degrees)) for degrees in (4, 6, 8, 12, 30)])


def skewed_table() -> Floats:
    """Hansen's (1994) skewed t distributions with mean 0, of variance 1 and a little more.

    The wider ones allow for tails that are further out than a t of the right variance has them.
    """
    rows = []
    for degrees, skew, width in product((4.0, 6.0, 12.0, 40.0), _SKEWS, (1.0, 1.1)):
        shift, sides = 2 * skew * _mean_size(degrees), np.array([1 - skew, 1 + skew])
        stretch = math.sqrt(1 + 3 * skew**2 - shift**2) / width
        edges = (stretch * _MIDDLE + np.array([-shift, shift])) / sides
        middle = 1 - sides @ special.stdtr(degrees, -edges / math.sqrt(1 - 2 / degrees))
        peak = _log_peak(degrees) + math.log(stretch)
        rows.append((degrees, skew, shift, stretch, peak, math.log(middle)))
    return np.array(rows)


@outlined
def score_market(system: System, memory: Memory, shock: float) -> None:
    """The likelihood is censored in the middle, so that the choices are judged by their tails."""
    for k in range(len(memory.market_scores)):
        row = system.market_tails[k]
        memory.market_scores[k] *= _SCORE_MEMORY
        if abs(shock) < _MIDDLE:
            memory.market_scores[k] += row[LOG_MIDDLE]
            continue
        score = row[STRETCH] * shock + row[SHIFT]
        score /= 1 + math.copysign(1.0, score) * row[SKEW]
        fall = 0.5 * (row[DEGREES] + 1) * math.log(1 + score * score / (row[DEGREES] - 2))
        memory.market_scores[k] += row[LOG_PEAK] - fall


@outlined
def score_jointly(system: System, memory: Memory, count: int, distance: float) -> float:
    """The log density of `count` values of unit covariance, whose squares sum to `distance`.

    It is a mixture of t distributions, each weighted by how well it has done.
    """
    scores, best, before, after, first = memory.joint_scores, -np.inf, 0.0, 0.0, 0.0
    for score in scores:
        best = max(best, score)
    for k in range(len(scores)):
        degrees = system.joint_degrees[k]
        density = math.lgamma(0.5 * (degrees + count)) - math.lgamma(0.5 * degrees)
        density -= 0.5 * count * math.log(math.pi * (degrees - 2))
        density -= 0.5 * (degrees + count) * math.log1p(distance / (degrees - 2))
        first = density if k == 0 else first
        weight = math.exp(max(scores[k] - best, -50.0))
        before, after = before + weight, after + weight * math.exp(density - first)
        scores[k] = _SCORE_MEMORY * (scores[k] - best) + max(density - first, -10.0)
    return first + math.log(after / before)


@inlined
def own_degrees(system: System, memory: Memory) -> int:
    """The degrees whose mean size is nearest to that of the assets' shocks."""
    table, size = system.own_tails, memory.shared[OWN_SIZE] / math.sqrt(memory.shared[OWN_SQUARE])
    best = 0
    for k in range(len(table)):
        best = k if abs(table[k, 1] - size) < abs(table[best, 1] - size) else best
    return int(table[best, 0])


@inlined
def log_two_sided_tail(degrees: int, score: float) -> float:
    """For 2n degrees, one tail is the chance of n or more successes in 2n - 1 tries."""
    size, half = min(abs(score), 1e60), degrees // 2
    root = math.sqrt(degrees - 2 + size * size)
    chance = 0.5 * (degrees - 2) / (root * (root + size))
    # The negative binomial form of that chance: p^n times the sum of C(n - 1 + k, k) (1 - p)^k.
    total, term, power = 0.0, 2.0, 1.0
    for k in range(half):
        total, power = total + term, power * chance
        term *= (1 - chance) * ((half + k) / (k + 1))
    if power > 1e-290:
        return min(math.log(power * total), 0.0)
    return half * math.log(chance) + math.log(total)


@outlined
def quantile(degrees: int, level: float, normal_score: float) -> float:
    """Newton's method on the log of the tail, in the inverse hyperbolic sine of the score."""
    if level == 0.5:
        return 0.0
    target = math.log(2 * min(level, 1 - level))
    log_peak = math.lgamma(0.5 * degrees + 0.5) - math.lgamma(0.5 * degrees)
    log_peak -= 0.5 * math.log(math.pi)
    unit = math.sqrt(degrees - 2)
    angle = math.asinh(abs(normal_score) / unit)
    for _ in range(50):
        found = log_two_sided_tail(degrees, unit * math.sinh(angle))
        slope = 2 * math.exp(log_peak - degrees * math.log(math.cosh(angle)) - found)
        angle = min(max(angle + (found - target) / slope, 0.0), 130.0)
        if abs(found - target) < 1e-7:
            break
    return math.copysign(unit * math.sinh(angle), level - 0.5)
