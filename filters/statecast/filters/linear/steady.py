"""The steady state, in which a tick moves the mean alone.

The covariance of a model with fixed matrices converges while its ticks come a step apart with no
value missing. Once it has stopped changing to within rounding, the factor is left as it is, until
the first tick of another sort. This is done for models with one value.
"""

import math
from typing import NamedTuple

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, outlined
from statecast.filters.linear.gaussian import (
    DIFFUSE,
    Gaussian,
    covariance,
    gaussian_size,
    mean_of,
    variance_of,
)
from statecast.filters.linear.system import Matrices, System
from statecast.filters.ticks import Tick
from statecast.filters.views import floats_at

# `Steady.figures`: the stage, the value's predicted standard deviation, and the sum of the logs
# of the states' predicted variances.
STAGE, SPREAD, VOLUME = range(3)
UNSETTLED, WATCHED, SETTLED = 0.0, 1.0, 2.0

# The covariance is compared with itself this many ticks before: a prime, to miss any season.
_INTERVAL = 19
_UNCHANGED = 1e-13


class Steady(NamedTuple):
    figures: Floats
    gains: Floats
    stddevs: Floats  # of the named states


def steady_size(system: System, readouts: int) -> int:
    return 3 + system.states + readouts


@inlined
def steady_in(system: System, matrices: Matrices, state: Floats) -> Steady:
    start = gaussian_size(system.states + system.values, system.capacity)
    return Steady(
        floats_at(state, start, (3,)),
        floats_at(state, start + 3, (system.states,)),
        floats_at(state, start + 3 + system.states, (len(matrices.readout.pattern),)),
    )


@inlined
def is_regular(system: System, tick: Tick) -> bool:
    plain = tick.elapsed == 1 and tick.carried[0] == 0 and not math.isnan(tick.values[0])
    return bool(plain and tick.spread == 1 and system.values == 1 and not system.varies)


@inlined
def is_due(gaussian: Gaussian, tick: Tick) -> bool:
    return bool(tick.number % _INTERVAL == 0 and gaussian.counts[DIFFUSE] == 0)


@outlined
def watch(gaussian: Gaussian, steady: Steady) -> None:
    """Compare the prediction of a regular tick with the last one that was watched."""
    value, figures = len(steady.gains), steady.figures
    variance = covariance(gaussian, value, value)
    stddev, volume = math.sqrt(variance), 0.0
    same = figures[STAGE] == WATCHED and abs(stddev - figures[SPREAD]) < _UNCHANGED * stddev
    for state in range(value):
        own, gain = (
            covariance(gaussian, state, state),
            covariance(gaussian, state, value) / variance,
        )
        same &= abs(gain - steady.gains[state]) * stddev <= _UNCHANGED * math.sqrt(own)
        steady.gains[state] = gain
        if own > 1e-24 * variance * gain * gain and own > 1e-280:
            volume += math.log(own)
    same &= abs(volume - figures[VOLUME]) <= 10 * _UNCHANGED * value
    figures[STAGE] = SETTLED if same and variance > 1e-280 else WATCHED
    figures[SPREAD], figures[VOLUME] = stddev, volume


@inlined
def keep_stddevs(matrices: Matrices, gaussian: Gaussian, steady: Steady) -> None:
    for row in range(len(steady.stddevs)):
        steady.stddevs[row] = math.sqrt(variance_of(gaussian, matrices.readout, row, -1))


@inlined
def move_mean(matrices: Matrices, gaussian: Gaussian, steady: Steady, innovation: float) -> None:
    """Apply a regular tick in the steady state."""
    moved = matrices.square
    for state in range(len(steady.gains)):
        moved[0, state] = mean_of(gaussian, matrices.transition, state)
    for state in range(len(steady.gains)):
        gaussian.mean[state] = moved[0, state] + steady.gains[state] * innovation
