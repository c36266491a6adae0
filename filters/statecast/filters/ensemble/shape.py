"""The shape of the errors, learned as nine quantiles and two Pareto tails.

Between its knots, an error is a straight-line function of a standard normal score. Each knot
moves until it is crossed as often as it should be, which is what calibrates the bands.
"""

import math
from statistics import NormalDist

import numpy as np

from statecast.filters.compiling import inlined, kernel, outlined
from statecast.filters.ensemble.layout import SHAPE_KNOTS, State, Work
from statecast.filters.normal import LOG_TWO_PI

_LEVELS = np.array([0.01, 0.05, 0.16, 0.33, 0.5, 0.67, 0.84, 0.95, 0.99])
SCORES = np.array([NormalDist().inv_cdf(level) for level in _LEVELS])
_DENSITIES = np.array([NormalDist().pdf(score) for score in SCORES])
FIRST_SHAPE = SCORES * (0.9 + 0.05 * SCORES**2)
MIDDLE, LAST = SHAPE_KNOTS // 2, SHAPE_KNOTS - 1
_TAIL = float(_LEVELS[0])

_PRIOR_TICKS, _LEAST_GAIN = 120.0, 0.0005
_YOUNG_TAILS = 3.0  # while the scale is little known, the shape is more like Student's t
_LEAST_GAP = 0.004
_NORMAL_TAIL = 0.13  # the Pareto exponent that is closest to a normal's, beyond its 99th percentile


@outlined
def blend_shape(state: State, work: Work, share: float) -> None:
    """The shape of an error of which one step makes `share`; the rest adds up to a normal."""
    stddev = math.sqrt(max(state.shape_square - state.shape_mean**2, 0.01))
    young = _YOUNG_TAILS / (state.seen + 10)
    for j in range(SHAPE_KNOTS):
        work.quantiles[j] = share * state.quantiles[j] + (1 - share) * SCORES[j]
        work.quantiles[j] *= 1 + young * (min(SCORES[j] * SCORES[j], 3.0) - 2)
    work.shape_mean = share * state.shape_mean
    work.shape_stddev = share * stddev + (1 - share)
    for side in range(2):
        work.tails[side] = (state.tail_sum[side] + 4 * 0.22) / (state.tail_count[side] + 4)


@inlined
def _tail_length(work: Work, side: int) -> float:
    """From the median to the outermost knot, but never next to nothing."""
    return float(max(abs(work.quantiles[side * LAST] - work.quantiles[MIDDLE]), 0.1))


@kernel
def shape_quantile(work: Work, level: float, score: float) -> float:
    if level < _TAIL or level > 1 - _TAIL:
        side = int(level > 0.5)
        beyond = (_TAIL / min(level, 1 - level)) ** work.tails[side] - 1
        return float(
            work.quantiles[side * LAST] + (2 * side - 1) * _tail_length(work, side) * beyond
        )
    j = 0
    while j < LAST - 1 and score > SCORES[j + 1]:
        j += 1
    part = (score - SCORES[j]) / (SCORES[j + 1] - SCORES[j])
    return float(work.quantiles[j] + part * (work.quantiles[j + 1] - work.quantiles[j]))


@inlined
def _is_in_a_tail(work: Work, error: float) -> bool:
    return bool(error < work.quantiles[0] or error > work.quantiles[LAST])


@inlined
def _log_excess(work: Work, error: float, side: int, largest: float) -> float:
    """How far beyond the outermost knot an error lies, on the scale where a tail is exponential."""
    excess = abs(error - work.quantiles[side * LAST]) / _tail_length(work, side)
    return math.log1p(min(excess, largest))


@inlined
def _normal_score(work: Work, error: float) -> tuple[float, float]:
    """The score of an error between the outermost knots, and its slope there."""
    j = 0
    while j < LAST - 1 and error > work.quantiles[j + 1]:
        j += 1
    slope = (SCORES[j + 1] - SCORES[j]) / (work.quantiles[j + 1] - work.quantiles[j])
    return SCORES[j] + slope * (error - work.quantiles[j]), slope


@inlined
def _normal_tail(score: float) -> float:
    return 0.5 * math.erfc(abs(score) / math.sqrt(2.0))


@outlined
def shape_at(work: Work, error: float) -> tuple[float, float, bool]:
    """The log density at an error, the log of its smaller tail, and whether that is the upper."""
    upper = error > work.quantiles[MIDDLE]
    if _is_in_a_tail(work, error):
        side = int(upper)
        length, exponent = _tail_length(work, side), work.tails[side]
        log_ratio = _log_excess(work, error, side, 1e300)
        log_tail = math.log(_TAIL) - log_ratio / exponent
        return log_tail - log_ratio - math.log(exponent * length), log_tail, upper
    score, slope = _normal_score(work, error)
    log_density = math.log(slope) - 0.5 * (score * score + LOG_TWO_PI)
    return log_density, math.log(_normal_tail(score)), upper


@inlined
def shape_below(work: Work, error: float) -> float:
    """The probability of a lower error, at a fraction of the cost of `shape_at`."""
    side = int(error > work.quantiles[MIDDLE])
    if _is_in_a_tail(work, error):
        tail = _TAIL * math.exp(-_log_excess(work, error, side, 1e300) / work.tails[side])
    else:
        tail = _normal_tail(_normal_score(work, error)[0])
    return 1 - tail if side else tail


@kernel
def _learn_tail(state: State, work: Work, error: float) -> None:
    """Hill's estimate. An excess counts in full only if one like it has been seen before."""
    side = int(error > work.quantiles[MIDDLE])
    excess = _log_excess(work, error, side, 1e9)
    counted = min(excess, max(state.tail_record[side], 0.8))
    state.tail_record[side] = max(excess, 0.97 * state.tail_record[side])
    state.tail_sum[side] = 0.99 * state.tail_sum[side] + counted
    state.tail_count[side] = 0.99 * state.tail_count[side] + 1
    state.tail_sum[side] = max(state.tail_sum[side], _NORMAL_TAIL * state.tail_count[side])


@kernel
def learn_shape(state: State, work: Work, error: float) -> float:
    """Robbins and Monro's step for each quantile, on one step's error in scales.

    Returns how fast the pinball loss would have fallen with a wider band; 0 on average.
    """
    if _is_in_a_tail(work, error):
        _learn_tail(state, work, error)
    gain = max(1 / (state.seen + _PRIOR_TICKS), _LEAST_GAIN)
    push = 0.0
    for j in range(SHAPE_KNOTS):
        low, high = max(j - 1, 0), min(j + 1, LAST)
        slope = (work.quantiles[high] - work.quantiles[low]) / (SCORES[high] - SCORES[low])
        miss = _LEVELS[j] - (error < work.quantiles[j])
        push += miss * (work.quantiles[j] - work.quantiles[MIDDLE])
        step = gain * miss / _DENSITIES[j]
        state.quantiles[j] += max(slope, 0.2) * step
    for j in range(MIDDLE, LAST):
        state.quantiles[j + 1] = max(state.quantiles[j + 1], state.quantiles[j] + _LEAST_GAP)
        state.quantiles[LAST - j - 1] = min(
            state.quantiles[LAST - j - 1], state.quantiles[LAST - j] - _LEAST_GAP
        )
    bound = 2 * max(work.quantiles[LAST], -work.quantiles[0], 2.0)
    error = min(max(error, -bound), bound)
    state.shape_mean += gain * (error - state.shape_mean)
    state.shape_square += gain * (error * error - state.shape_square)
    return float(8 * push / (work.quantiles[LAST] - work.quantiles[0] + 3))
