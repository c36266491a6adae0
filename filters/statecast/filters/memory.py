"""Lags of inputs and values, a tick's own values, and the steps so far, offered as further inputs.

They follow a tick's inputs: its values; the inputs and values one step back, two steps back...;
the clock; and a guess at each value. An engine may overwrite the guesses with its own estimates.
Each stands in for a value that is missing, so that a forecast can go on. But a value whose
regressors are only guessed counts as missing, and one whose regressors were never seen has no
prediction either.
"""

import math
from typing import NamedTuple

import numpy as np

from statecast.filters.arrays import Floats, Integers
from statecast.filters.compiling import inlined, outlined

NEVER_SEEN, GUESSED, KNOWN = 0.0, 1.0, 2.0

UNDATED = -1e18  # what a dated clock shows for a tick with no time, and for a forecast


class Memory(NamedTuple):
    further: int  # how many further inputs there are; 0 for a model that uses none
    fills_gaps: bool  # a gap of k steps is k - 1 missing ticks
    needs: Integers  # rows of a value, and the place of an input without which it is missing
    start: Floats  # each input before the first tick, or NaN
    dated: bool = False  # the clock shows the tick's time, in seconds since 1970


NO_MEMORY = Memory(0, False, np.empty((0, 2), np.int64), np.empty(0))


def start_memory(memory: Memory, inputs: Floats, standing: Floats) -> None:
    if memory.further:
        given = ~np.isnan(memory.start)
        inputs[:] = np.where(given, memory.start, 1.0)  # which is safe to divide by
        standing[:] = np.where(given, KNOWN, NEVER_SEEN)[-memory.further :]


@inlined
def _shift(inputs: Floats, standing: Floats, values: int, kept: int) -> None:
    """Move everything a step back, except that the first `kept` inputs of lag 1 stay as well."""
    count = len(inputs) - len(standing)
    width, clock = count + values, len(inputs) - values - 1
    for place in range(clock - 1, width + kept - 1, -1):
        inputs[place] = inputs[place - width]
        if place % width >= count:
            standing[place - count] = standing[place - width - count]
    for value in range(values):
        standing[value] = min(standing[value], GUESSED)


@outlined
def recall(
    memory: Memory, inputs: Floats, standing: Floats, values: Floats, elapsed: float, number: int
) -> None:
    """Bring the further inputs to a tick, and make missing each value that lacks its regressors."""
    count, clock = len(inputs) - len(standing), len(inputs) - len(values) - 1
    width = count + len(values)
    for _ in range(int(min(elapsed - 1, clock // width)) if memory.fills_gaps else 0):
        _shift(inputs, standing, len(values), count)  # the last inputs hold across the gap
    inputs[clock] += elapsed - 1
    for place in range(width, clock if number == 0 else 0):
        if place % width < count:
            inputs[place] = inputs[place % width]
    for value in range(len(values)):
        if not math.isnan(values[value]):
            for place in range(count + value, clock, width):
                if place < width or standing[place - count] == NEVER_SEEN:
                    inputs[place] = values[value]
            standing[value] = KNOWN
        inputs[clock + 1 + value] = inputs[count + value]
    for need in range(len(memory.needs)):
        if standing[memory.needs[need, 1] - count] != KNOWN:
            values[memory.needs[need, 0]] = np.nan


@inlined
def set_date(inputs: Floats, values: int, seconds: float) -> None:
    inputs[len(inputs) - values - 1] = seconds


@outlined
def hide_own_values(inputs: Floats, count: int, values: int) -> float:
    """Make the inputs those of a forecast, after the tick's own `count`. Returns the clock."""
    for value in range(values):
        inputs[count + value] = inputs[2 * count + values + value]
    clock = inputs[len(inputs) - values - 1]
    set_date(inputs, values, UNDATED)
    return float(clock)


@outlined
def show_own_values(inputs: Floats, count: int, values: Floats, clock: float) -> None:
    """Undo `hide_own_values`."""
    for value in range(len(values)):
        if not math.isnan(values[value]):
            inputs[count + value] = values[value]
    set_date(inputs, len(values), clock)


@outlined
def memorise(inputs: Floats, standing: Floats, values: int) -> None:
    """Move the further inputs on to the next step."""
    count, clock = len(inputs) - len(standing), len(inputs) - values - 1
    for value in range(values):
        if standing[value] == GUESSED:
            inputs[count + value] = inputs[clock + 1 + value]
    _shift(inputs, standing, values, 0)
    inputs[clock] += 1


@outlined
def withhold(
    memory: Memory, count: int, standing: Floats, figures: Floats, spreads: Floats
) -> bool:
    """Blank the figures of values with a regressor never seen. Returns whether there are any."""
    found = False
    for need in range(len(memory.needs)):
        value = memory.needs[need, 0]
        if standing[memory.needs[need, 1] - count] == NEVER_SEEN:
            found = True
            for column in range(figures.shape[1] if len(figures) else 0):
                figures[value, column] = np.nan
            if len(spreads):
                spreads[value] = np.nan
    return found
