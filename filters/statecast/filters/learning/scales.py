"""The data's scale, which places the default priors.

A value's scale is the root mean square of its first few changes that are not zero.
"""

import math

from statecast.filters.arrays import Floats, Integers
from statecast.filters.compiling import inlined, outlined
from statecast.filters.learning.layout import (
    CHANGES,
    LAST,
    MEAN,
    MOVES,
    ORIGIN,
    SCALE,
    SEEN,
    STILL,
    UNIT,
    Cloud,
    Population,
)
from statecast.filters.program import execute
from statecast.filters.ticks import Tick

FIRST_CHANGES = 8

# A longer run of unchanged values says that the feed has stalled, not that the variances are 0.
LONGEST_STILL = 8

# The scale of a value that has never changed, as a share of its size, and at least.
_FLAT_SHARE, _LEAST_SCALE = 1e-6, 1e-12


@inlined
def _count_change(tally: Floats, change: float) -> bool:
    counts = change != 0 and tally[CHANGES] < FIRST_CHANGES
    if counts:
        squares = tally[CHANGES] * tally[SCALE] ** 2 + change * change
        tally[CHANGES] += 1
        tally[SCALE] = max(math.sqrt(squares / tally[CHANGES]), 1e-100)
    return bool(counts)


@outlined
def tally_tick(cloud: Cloud, tick: Tick) -> tuple[bool, bool]:
    """Count a tick. Returns whether some tally may have moved, and whether the tick teaches."""
    moved, present, changed = tick.number == 0, False, False
    for i in range(len(tick.values)):
        tally, value = cloud.tallies[i], tick.values[i]
        if not math.isnan(value):
            change = value - tally[LAST] if tally[SEEN] else 0.0
            counted = _count_change(tally, change)
            if not tally[CHANGES]:
                tally[SCALE] = max(_FLAT_SHARE * abs(value), _LEAST_SCALE)
            if counted or not tally[SEEN]:
                tally[MEAN] += (value - tally[MEAN]) / (tally[CHANGES] + 1)
                moved = True
            tally[LAST], tally[SEEN] = value, tally[SEEN] + 1
            present, changed = True, changed or change != 0
    for i in range(len(tick.inputs) * present):
        moved |= _count_change(cloud.tallies[len(tick.values) + i], tick.inputs[i])
    counters = cloud.counters
    counters[MOVES] += changed
    counters[STILL] = 0 if changed else counters[STILL] + present
    return moved, present and counters[MOVES] > 0 and counters[STILL] <= LONGEST_STILL


@inlined
def is_unscaled(system: Population, cloud: Cloud, value: int) -> bool:
    """Whether it is too early to say anything of a value's spread."""
    tally = cloud.tallies[value]
    return bool(system.scaled[value] and not tally[CHANGES] and tally[SEEN] < FIRST_CHANGES)


@outlined
def place_priors(placing: Integers, cloud: Cloud, registers: Floats) -> bool:
    """Move the parameters along with the tallies. Returns whether any moved."""
    for row in range(len(cloud.tallies)):
        registers[2 * row] = cloud.tallies[row, SCALE]
        registers[2 * row + 1] = cloud.tallies[row, MEAN]
    execute(placing, registers)
    moved, first = False, len(registers) - 2 * len(cloud.columns)
    for row in range(len(cloud.columns)):
        origin, unit = registers[first + 2 * row], registers[first + 2 * row + 1]
        before, ratio = cloud.placement[ORIGIN, row], unit / cloud.placement[UNIT, row]
        if origin != before or ratio != 1:
            for i in range(cloud.columns.shape[1]):
                cloud.columns[row, i] = origin + ratio * (cloud.columns[row, i] - before)
            cloud.placement[ORIGIN, row], cloud.placement[UNIT, row] = origin, unit
            moved = True
    return moved
