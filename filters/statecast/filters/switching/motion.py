"""Each regime's move over a stride of time, as joint = map @ joint + shock."""

from typing import NamedTuple

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, outlined
from statecast.filters.copying import copy_whole
from statecast.filters.switching.layout import LAGS, LEVEL, SCALE, VARIANCE, Stream, System, Work
from statecast.filters.ticks import Tick

# The most strides in which a gap is crossed, where steps can be stretched and where they cannot.
MOST_STRETCHED_STRIDES = 32
MOST_WHOLE_STRIDES = 256


class Stride(NamedTuple):
    steps: float
    carries: bool  # whether sums go on from the tick before,
    continues: bool  # or from an earlier stride of this tick


@inlined
def count_strides(system: System, elapsed: float) -> int:
    most = MOST_STRETCHED_STRIDES if system.continuous else MOST_WHOLE_STRIDES
    return int(min(max(elapsed + 0.5, 1.0), most))


@outlined
def _combine(terms: Floats, inputs: Floats, target: Floats) -> None:
    table, flat = terms.reshape((len(terms), target.size)), target.reshape(target.size)
    for i in range(target.size):
        total = table[0, i]
        for k in range(len(terms) - 1):
            total += inputs[k] * table[k + 1, i]
        flat[i] = total


@outlined
def _write_autoregression(
    coefficients: Floats, order: int, inputs: Floats, maps: Floats, shocks: Floats
) -> None:
    value = maps.shape[1] - 1
    for j in range(len(coefficients)):
        shocks[j, value, value + 1] = coefficients[j, LEVEL]
        for k in range(coefficients.shape[1] - LAGS - order):
            shocks[j, value, value + 1] += coefficients[j, LAGS + order + k] * inputs[k]
        shocks[j, 0, 0] = coefficients[j, VARIANCE]
        for lag in range(order):
            maps[j, 0, lag] = coefficients[j, LAGS + lag]


@outlined
def _join(
    matrix: Floats, shock: Floats, states: int, moving: float, summing: float, design: Floats
) -> None:
    """Turn one regime's equations into its move, in place.

    The states go `moving` steps: T becomes I + moving (T - I), which is exact if (T - I)^2 = 0.
    The values add up over `summing` steps. Then the states' equation is put into the values'.
    """
    size = len(matrix)
    for a in range(size):
        steps = moving if a < states else summing
        for b in range(size + 1):
            shock[a, b] *= steps
        for b in range(states):
            matrix[a, b] = steps * matrix[a, b] + (1 - steps if a == b else 0.0)
    for value in range(states, size):
        for a in range(states):
            design[a], matrix[value, a] = matrix[value, a], 0.0
        for a in range(states):
            if design[a] != 0:
                for b in range(states):
                    matrix[value, b] += design[a] * matrix[a, b]
                for b in range(size + 1):
                    shock[value, b] += design[a] * shock[a, b]
                for b in range(size):
                    shock[b, value] += design[a] * shock[b, a]


@inlined
def prepare(
    system: System, stream: Stream, work: Work, tick: Tick, stride: Stride, stretch: float
) -> None:
    """Fill `work.maps` and `work.shocks`. All regimes but the first are widened by `stretch`."""
    maps, shocks, size = work.maps, work.shocks, system.size
    if system.varies or stride.steps != 1:
        _combine(system.maps, tick.inputs, maps)
        _combine(system.shocks, tick.inputs, shocks)
        order = system.autoregression.order
        _write_autoregression(stream.coefficients, order, tick.inputs, maps, shocks)
        moving = stride.steps if system.continuous else 1.0
        summing = stride.steps if system.sums else 1.0
        for j in range(system.regimes):
            _join(maps[j], shocks[j], system.states, moving, summing, work.rows[0])
    else:
        copy_whole(system.step_maps, maps)
        copy_whole(system.step_shocks, shocks)
    for j in range(system.regimes):
        factor = stream.scalars[SCALE] * (stretch if j else 1.0)
        for a in range(size):
            for b in range(a + 1):
                shocks[j, a, b] *= factor
        if system.sums:
            for value in range(system.states, size):
                carried = stride.carries and tick.carried[value - system.states] > 0
                maps[j, value, value] = 1.0 if carried or stride.continues else 0.0
