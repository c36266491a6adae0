"""How the parameters move: by their drift, after resampling, and at a tick that none explains."""

import math
from typing import Any

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, outlined
from statecast.filters.copying import copy, copy_rows, fill
from statecast.filters.learning.keeping import keep_ancestors
from statecast.filters.learning.layout import (
    COURSE,
    TAUGHT,
    UNIT,
    Cloud,
    Population,
    Work,
)
from statecast.filters.linear.system import System
from statecast.filters.particle.draws import fill_normal, normal_at, subkey, tick_key, uniform_at
from statecast.filters.particle.learning import NORMAL_TAILS, Learned, drift, measure, shrink
from statecast.filters.particle.resampling import SYSTEMATIC, choose_ancestors, gather
from statecast.filters.report import MEAN, STDDEV
from statecast.filters.ticks import Tick

_DRIFT, _ANCESTORS, _SHRINK, _COURSE, _CHOICE, _SCATTER, METROPOLIS = range(7)

# A fat-tailed step is cut off at this many of the prior's spreads, or no variance would be finite.
_LONGEST_JUMP = 3.0

# A course fades by this factor at each resampling. By chance its length seldom passes the limit.
_FADING, _COURSE_LIMIT = 0.7, 1.8

# A tick is a shock if it lies this many standard deviations out for every particle.
SHOCK = 8.0

# The share of the particles that take a shock as lasting, and the log of their weight for it.
_LASTING, _LASTING_LOG_WEIGHT = 0.25, -4.0
_LASTING_SPREAD = 1.5  # of each log variance, about its new level


@inlined
def _placed(system: Population, cloud: Cloud, spreads: Floats) -> Learned:
    given = system.learned
    for row in range(len(cloud.columns)):
        spreads[0, row] = given.prior_spread[row] * cloud.placement[UNIT, row]
        spreads[1, row] = given.least_spread[row] * cloud.placement[UNIT, row]
    return Learned(
        given.lower,
        given.upper,
        given.start,
        spreads[0],
        spreads[1],
        given.drift,
        given.drift_tails,
        given.shrinkage,
    )


@outlined
def wander(system: Population, cloud: Cloud, work: Work, tick: Tick) -> None:
    """Make `work.columns` the cloud's parameters, after their drift to a tick."""
    copy_rows(cloud.columns, work.columns)
    if system.fixed == len(cloud.columns) or tick.number == 0:
        return
    learned, key = _placed(system, cloud, work.spreads), tick_key(system.seed, tick.number)
    drift(learned, work.columns, tick.elapsed, subkey(key, _DRIFT), work.noise)
    for row in range(system.fixed, len(cloud.columns)):
        if learned.drift_tails[row] != NORMAL_TAILS:
            longest = _LONGEST_JUMP * max(learned.prior_spread[row], learned.drift[row])
            for i in range(len(work.noise)):
                jump = work.columns[row, i] - cloud.columns[row, i]
                work.columns[row, i] = cloud.columns[row, i] + max(-longest, min(jump, longest))


@outlined
def resample(linear: System, cloud: Cloud, work: Work, key: int) -> None:
    """Just after a `commit`, replace the weights by copies."""
    weights: Any = work.weights
    choose_ancestors(SYSTEMATIC, weights, subkey(key, _ANCESTORS), work.ancestors)
    copy_rows(cloud.columns, work.before)
    keep_ancestors(linear, work, cloud.gaussians)
    for row in range(len(cloud.columns)):
        gather(work.before[row], work.ancestors, cloud.columns[row])
    fill(cloud.log_weights, 0.0)
    copy(cloud.totals, work.totals)
    gather(work.totals, work.ancestors, cloud.totals)


@outlined
def spread_out(system: Population, cloud: Cloud, work: Work, key: int, size: float) -> None:
    """Just after `resample`, give the parameters that do not drift Liu and West's move.

    A cloud that keeps moving one way is chasing a posterior that lies beyond its edge, and each
    resampling narrows it. So it is widened along that course.
    """
    learned, course, length = _placed(system, cloud, work.spreads), cloud.placement[COURSE], 0.0
    weights: Any = work.weights
    measure(learned, work.before, weights, size, int(cloud.counters[TAUGHT]), work.moments)
    shrink(learned, cloud.columns, work.moments, subkey(key, _SHRINK), work.noise)
    for row in range(system.fixed):
        shift, squares = 0.0, 0.0
        for i in range(len(weights)):
            gap = work.moments.means[row] - work.before[row, i]
            shift, squares = shift + gap / len(weights), squares + gap * gap / len(weights)
        spread = math.sqrt(max(squares - shift * shift, 1e-6 * squares, 1e-300))
        course[row] = _FADING * course[row] + max(-1.5, min(shift / spread, 1.5))
        length += course[row] ** 2
        work.spreads[1, row] = 0.4 * course[row] * min(spread, 0.5 * work.spreads[0, row])
    if length > _COURSE_LIMIT**2:
        fill_normal(subkey(key, _COURSE), work.noise)
        for row in range(system.fixed):
            for i in range(len(weights)):
                cloud.columns[row, i] += work.spreads[1, row] * work.noise[i]


@inlined
def _distance(work: Work, tick: Tick, particle: int) -> float:
    """How many standard deviations out the farthest value lies."""
    farthest = 0.0
    for value in range(len(tick.values)):
        gap = abs(tick.values[value] - work.predictions[value, MEAN, particle])
        if not math.isnan(gap + work.predictions[value, STDDEV, particle]):
            farthest = max(farthest, gap / work.predictions[value, STDDEV, particle])
    return min(farthest, 1e120)


@outlined
def absorb_shock(stretches: Floats, cloud: Cloud, work: Work, tick: Tick, key: int) -> bool:
    """If the tick just run is a shock, set `work.columns` to run it again. Returns whether it is.

    Most particles raise one variance for this tick alone: an outlier, or a shift in some state.
    The others raise them all for good. The ticks that follow tell which were right.
    """
    for i in range(len(work.weights)):
        if work.weights[i] > 0 and _distance(work, tick, i) < SHOCK:
            return False
    variances = 0
    for row in range(len(stretches)):
        variances += stretches[row] > 0
    for i in range(len(work.weights) if variances else 0):
        if work.weights[i] == 0:
            continue
        rise, place = 2 * math.log(_distance(work, tick, i)), 0
        choice = (uniform_at(subkey(key, _CHOICE), i) - _LASTING) / (1 - _LASTING)
        cloud.log_weights[i] += _LASTING_LOG_WEIGHT if choice < 0 else 0.0
        for row in range(len(stretches)):
            stretch = stretches[row]
            if stretch > 0:
                if choice < 0:
                    scatter = _LASTING_SPREAD * normal_at(subkey(subkey(key, _SCATTER), row), i)
                    work.columns[row, i] += stretch * (rise + scatter)
                    cloud.columns[row, i] = work.columns[row, i]
                elif int(choice * variances) == place:
                    work.columns[row, i] += stretch * (rise + 1)
                place += 1
    return variances > 0
