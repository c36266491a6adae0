"""Where the particles start: the stream's scale, its resolution, and when to begin again."""

import math

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, outlined
from statecast.filters.copying import copy, fill
from statecast.filters.particle.draws import fill_normal
from statecast.filters.particle.elementary import ONE, Column, clip, single
from statecast.filters.particle.learning import Learned
from statecast.filters.particle.volatility.dynamics import REACH, derive
from statecast.filters.particle.volatility.layout import (
    AVERAGE,
    BOUNCE,
    CENTRE,
    CHANGES,
    KNOWN_SHARE,
    LAST_STEP,
    LAST_WEIGHT,
    LEVEL,
    LOG_VARIANCE,
    MAGNITUDE,
    PHI,
    REFERENCE,
    RESOLUTION,
    ROOT_SPANS,
    SEEDED,
    SIGMA,
    SUM_MEAN,
    SUM_VARIANCE,
    SURPRISE,
    UNCHANGED,
    USUAL_SPAN,
    Cloud,
    System,
    Work,
)
from statecast.filters.particle.weights import total, weighted_mean

SCALE_CHANGES = 8  # the default prior is centred on this many changes
WARM_UP_CHANGES = 20
_LONG_RUN = 1000  # changes
_FAR_OUTSIDE, _NUDGE = 2.0, 0.03  # in spreads of the prior; and the share taken at a resampling
_SURPRISE_LIMIT = 20.0
_SMALLEST_SCALE = 1e-150


@outlined
def seed(system: System, cloud: Cloud, work: Work, reference: float, key: int) -> None:
    """Draw the parameters from their priors, and the log variance from its long-run law."""
    numbers = cloud.numbers
    numbers[REFERENCE], numbers[SEEDED] = reference, 1.0
    numbers[LAST_STEP], numbers[KNOWN_SHARE], numbers[SURPRISE] = 1.0, 0.0, 0.0
    numbers[LAST_WEIGHT], numbers[AVERAGE], numbers[CENTRE] = 1.0, 0.0, 0.0
    for row in range(len(cloud.parameters)):
        copy(system.learned.start[row], cloud.parameters[row])
    fill(cloud.weights, 1 / system.particles)
    fill(cloud.columns[SUM_MEAN], 0.0)
    fill(cloud.columns[SUM_VARIANCE], 0.0)
    derive(system, cloud, work.values)
    fill_normal(key, work.noise)
    x, phis, sigmas = cloud.columns[LOG_VARIANCE], work.values[PHI], work.values[SIGMA]
    # Under a prior, a few particles have phi so near 1 that they would own the mean variance.
    widest = ONE if system.rows[PHI] >= 0 else REACH
    for i in range(len(x)):
        spread = sigmas[i] / np.sqrt((ONE - phis[i]) * (ONE + phis[i]))
        spread = min(spread, widest)
        x[i] = clip(work.values[LEVEL, i] + spread * work.noise[i], -REACH, REACH)


@inlined
def _note_span(numbers: Floats, value: float, span: float) -> None:
    """What moves in a twentieth of the usual time is noise, such as a bounce from bid to ask."""
    usual = numbers[USUAL_SPAN] if numbers[USUAL_SPAN] > 0 else span
    if span < 0.05 * usual:
        numbers[BOUNCE] += 0.05 * (value * value - numbers[BOUNCE])
    else:
        numbers[BOUNCE] *= 0.995
    numbers[USUAL_SPAN] = usual + 0.02 * (min(span, 10 * usual) - usual)


@inlined
def note_value(numbers: Floats, value: float, span: float, weight: float) -> None:
    _note_span(numbers, value, span)
    if value == 0:
        numbers[UNCHANGED] += 1
        return
    numbers[CHANGES] += 1
    if numbers[CHANGES] <= SCALE_CHANGES:
        numbers[MAGNITUDE] += abs(value)
        numbers[ROOT_SPANS] += math.sqrt(weight)
    # One step down balances nine up, so this follows the lowest tenth of the changes.
    size, known = abs(value), numbers[RESOLUTION]
    if numbers[CHANGES] <= SCALE_CHANGES:
        numbers[RESOLUTION] = min(size, known) if known > 0 else size
    else:
        numbers[RESOLUTION] = clip(size, 0.9 * known, 1.012 * known)


@inlined
def note_log_variance(cloud: Cloud) -> None:
    """The long run as the stream has shown it. Where phi is near 1, the model cannot tell."""
    gap = weighted_mean(cloud.weights, cloud.columns[LOG_VARIANCE]) - cloud.numbers[AVERAGE]
    cloud.numbers[AVERAGE] += gap / min(cloud.numbers[CHANGES] + 1, _LONG_RUN)


@outlined
def draw_back(learned: Learned, parameters: Column, means: Floats) -> None:
    """Nudge a parameter that keeps a spread back towards its prior, once it is far outside it.

    Towards a bound the likelihood is flat on the unbounded scale, so nothing else would.
    """
    for row in range(len(means)):
        column, reach = parameters[row], _FAR_OUTSIDE * learned.prior_spread[row]
        distance = means[row] - total(learned.start[row]) / len(column)
        if learned.least_spread[row] > 0 and abs(distance) > reach:
            shift = single(_NUDGE * (distance - math.copysign(reach, distance)))
            for i in range(len(column)):
                column[i] -= shift


@inlined
def first_log_variance(numbers: Floats) -> float:
    """From the mean size of the first changes, as for a normal distribution."""
    size = max(numbers[MAGNITUDE] / numbers[ROOT_SPANS], _SMALLEST_SCALE)
    return 2 * math.log(size) + math.log(math.pi / 2)


@inlined
def variance_floor(numbers: Floats, unchanged: bool = False) -> float:
    """The noise in a change, however quick. Values count as rounded once one has been 0."""
    rounding = numbers[RESOLUTION] ** 2 / 6 if unchanged or numbers[UNCHANGED] > 0 else 0.0
    return float(min(max(rounding, numbers[BOUNCE]) * math.exp(-numbers[REFERENCE]), 1e15))


@inlined
def note_surprise(numbers: Floats, log_probability: float) -> None:
    """Take the scale afresh after a run of ticks that the particles cannot reach.

    `log_probability` is that of a change as large, or as small. One outlier adds at most 6, and an
    ordinary tick takes about 3 away, so that by chance the limit is passed once in 10^11 ticks.
    """
    numbers[SURPRISE] = max(0.0, numbers[SURPRISE] + min(-log_probability, 10.0) - 4.0)
    if numbers[SURPRISE] > _SURPRISE_LIMIT:
        numbers[CHANGES] = numbers[MAGNITUDE] = numbers[ROOT_SPANS] = 0.0
        numbers[RESOLUTION] = numbers[BOUNCE] = 0.0
