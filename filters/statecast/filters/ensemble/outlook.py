"""The predictive distribution: the learned shape about a centre, and again about a new level."""

import math

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, kernel, outlined
from statecast.filters.ensemble.layout import Work
from statecast.filters.ensemble.shape import shape_at, shape_below, shape_quantile
from statecast.filters.report import MEAN, QUANTILES, STDDEV


@outlined
def _mixture_at(work: Work, error: float) -> tuple[float, float, float]:
    """The density at an error in scales, and the probabilities below and above it."""
    density = below = above = 0.0
    for shifted in range(2):
        weight = work.chance if shifted else 1 - work.chance
        log_density, log_tail, upper = shape_at(work, error - shifted * work.shift / work.scale)
        tail = math.exp(log_tail)
        density += weight * math.exp(log_density)
        below += weight * (1 - tail if upper else tail)
        above += weight * (tail if upper else 1 - tail)
    return density, below, above


@kernel
def judge(work: Work, value: float) -> tuple[float, float]:
    """A value's log density, and the log of its two-sided tail probability."""
    error = (value - work.centre) / work.scale
    log_density, log_tail, _ = shape_at(work, error)
    if work.chance > 0:
        density, below, above = _mixture_at(work, error)
        if min(density, below, above) > 0:
            log_density, log_tail = math.log(density), math.log(min(below, above))
    return log_density - math.log(work.scale), min(log_tail + math.log(2.0), 0.0)


@kernel
def _quantile(work: Work, level: float, score: float) -> float:
    low = high = shape_quantile(work, level, score)
    if work.chance > 0:
        shift = work.shift / work.scale
        low, high = low + min(shift, 0.0), high + max(shift, 0.0)
        for _ in range(100):
            if high - low < 1e-9:
                break
            middle = 0.5 * (low + high)
            stays, moves = shape_below(work, middle), shape_below(work, middle - shift)
            if (1 - work.chance) * stays + work.chance * moves < level:
                low = middle
            else:
                high = middle
    return float(work.centre + work.scale * 0.5 * (low + high))


@inlined
def stddev_of(work: Work) -> float:
    between = work.chance * (1 - work.chance) * work.shift**2
    return math.sqrt((work.scale * work.shape_stddev) ** 2 + between)


@outlined
def write_outlook(work: Work, row: Floats, levels: Floats, scores: Floats, least: float) -> None:
    mean = work.centre + work.scale * work.shape_mean + work.chance * work.shift
    row[MEAN], row[STDDEV] = max(mean, least), stddev_of(work)
    for j in range(len(levels)):
        row[QUANTILES + j] = max(_quantile(work, levels[j], scores[j]), least)
