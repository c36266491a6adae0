"""What every model shares: sequences, elapsed time, and the transform to the modelled scale.

A stream's state is one row of float64. It starts with the header that is laid out here, and the
rest is its engine's.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from statecast.filters.arrays import Floats, Integers
from statecast.filters.compiling import inlined
from statecast.filters.downweighting import NO_SPANS, weight_at
from statecast.filters.incidents.calling import OPEN, Layer
from statecast.filters.memory import (
    NO_MEMORY,
    UNDATED,
    Memory,
    memorise,
    recall,
    set_date,
    start_memory,
)
from statecast.filters.report import MEAN, QUANTILES, STDDEV
from statecast.filters.schedule.effects import EFFECTS, PREVIOUS, opening_spread, take_in
from statecast.filters.schedule.layout import HABITS, Schedule
from statecast.filters.schedule.placing import ARRIVE, LOOK_AHEAD, PASS, Moment, place
from statecast.filters.ticks import (
    ANY_SEQUENCE,
    LARGEST_VALUE,
    NO_SEQUENCE,
    NO_TIME,
    UNSEEN,
    Status,
    Tick,
    Ticks,
)
from statecast.filters.views import floats_at, integers_at

# The header's whole numbers, stored as int64 bits. UNTIMED counts the ticks since TIME.
TICK_COUNT, SEQUENCE, TIME, FIRST_TIME, UNTIMED = range(5)
COUNTERS = 5

# The columns of `Frame.input_transforms`, which are 1 or 0 and mean what they do for the values.
LOGS, DIFFERENCES, RESETS = range(3)

_LARGEST_EXPONENT = 700.0


class Frame(NamedTuple):
    values: int
    inputs: int
    logs: bool  # the transform takes logs,
    differences: bool  # then differences,
    resets: bool  # and a fall is a counter's reset
    step_nanos: float  # 0: every tick is one step
    whole_steps: bool  # round times to the grid that starts at the first tick
    least_step: float  # the steps between two ticks at one time
    lower: float
    upper: float
    memory: Memory = NO_MEMORY
    input_transforms: Integers = np.empty((0, 3), np.int64)  # a row for each input, or none
    spans: Floats = NO_SPANS  # the values of a tick whose weight is 0 count as missing
    schedule: Schedule = Schedule()
    # For a look far ahead, the steps of the schedule that each row of ticks covers; or else none.
    leaps: Floats = np.empty(0)
    incidents: Layer = Layer()

    @property
    def header_size(self) -> int:
        inputs = self.inputs + 2 * self.memory.further + len(self.input_transforms)
        schedule = HABITS + self.schedule.kept_words + EFFECTS * _effect_rows(self)
        return COUNTERS + 2 * self.values + inputs + schedule + self.incidents.cells


@inlined
def _effect_rows(frame: Frame) -> int:
    return frame.values * (frame.schedule.learns_openings or frame.schedule.learns_holidays)


def _add_habits(frame: Frame, state: Floats) -> Floats:
    """No model of the first layout has a calendar or incidents, so its habits end the header."""
    return np.insert(state, [frame.header_size - HABITS] * HABITS, 0.0)


# As `Engine.upgrades`, for the header. Each takes a whole state, and keeps the engine's part.
HEADER_UPGRADES: Sequence[Callable[[Frame, Floats], Floats]] = (_add_habits,)


class Header(NamedTuple):
    """Views of one stream's state."""

    counters: Integers
    anchors: Floats  # the last value present, after logs
    carried: Floats  # the steps since then
    inputs: Floats  # the last inputs, then those of the memory
    standing: Floats  # whether each of the memory's is known
    input_anchors: Floats  # the last of each input, after logs, if any has a transform
    habits: Integers  # what the stream has shown of its schedule
    effects: Floats  # a row for each value, if the frame learns of openings or holidays
    incidents: Floats  # the incident layer's state, if it is on
    rest: Floats  # the engine's state


@inlined
def header_of(frame: Frame, state: Floats) -> Header:
    carried = COUNTERS + frame.values
    inputs = carried + frame.values
    standing = inputs + frame.inputs + frame.memory.further
    input_anchors = standing + frame.memory.further
    habits = input_anchors + len(frame.input_transforms)
    effects = habits + HABITS + frame.schedule.kept_words
    incidents = effects + EFFECTS * _effect_rows(frame)
    rest = incidents + frame.incidents.cells
    return Header(
        integers_at(state, 0, (COUNTERS,)),
        floats_at(state, COUNTERS, (frame.values,)),
        floats_at(state, carried, (frame.values,)),
        floats_at(state, inputs, (standing - inputs,)),
        floats_at(state, standing, (frame.memory.further,)),
        floats_at(state, input_anchors, (len(frame.input_transforms),)),
        integers_at(state, habits, (effects - habits,)),
        floats_at(state, effects, (_effect_rows(frame), EFFECTS)),
        floats_at(state, incidents, (frame.incidents.cells,)),
        floats_at(state, rest, (len(state) - rest,)),
    )


def start_header(frame: Frame, state: Floats) -> None:
    header = header_of(frame, state)
    header.counters[[TIME, FIRST_TIME]] = NO_TIME
    header.anchors[:] = header.input_anchors[:] = header.effects[:, PREVIOUS] = np.nan
    header.carried[:] = UNSEEN
    start_memory(frame.memory, header.inputs, header.standing)


@inlined
def admit(frame: Frame, header: Header, ticks: Ticks, row: int) -> int:
    """Decide whether a tick may be applied. This changes nothing."""
    sequence = np.uint64(header.counters[SEQUENCE])
    if ticks.sequences[row] != NO_SEQUENCE and ticks.sequences[row] <= sequence:
        return Status.DUPLICATE.value
    previous = ticks.previous_sequences[row]
    if previous != ANY_SEQUENCE and previous != sequence:
        return Status.SEQUENCE_GAP.value
    if ticks.times[row] != NO_TIME and ticks.times[row] < header.counters[TIME]:
        return Status.LATE_TICK.value
    present = False
    for i in range(frame.values):
        value = ticks.values[row, i]
        if abs(value) > LARGEST_VALUE or (frame.logs and value <= 0):
            return Status.INVALID_VALUE.value
        present |= not math.isnan(value)
    for i in range(frame.inputs):
        value = ticks.inputs[row, i]
        if abs(value) > LARGEST_VALUE or (present and math.isnan(value)):
            return Status.INVALID_INPUT.value
    for i in range(len(frame.input_transforms)):
        if frame.input_transforms[i, LOGS] and ticks.inputs[row, i] <= 0:
            return Status.INVALID_INPUT.value
    return Status.APPLIED.value


@inlined
def is_unseen(tick: Tick, value: int) -> bool:
    """Whether a value was missing, on the modelled scale, from every tick before this one."""
    return bool(integers_at(tick.carried, value, (1,))[0] < 0)  # its sign bit


@inlined
def _steps_between(frame: Frame, earlier: int, later: int) -> float:
    # Unsigned, because two times can be more than 2^63 nanoseconds apart.
    return float(np.uint64(later) - np.uint64(earlier)) / frame.step_nanos


@inlined
def _elapsed(frame: Frame, counters: Integers, time: int, open_nanos: float) -> float:
    if frame.step_nanos == 0 or time == NO_TIME or counters[TIME] == NO_TIME:
        return 1.0
    if not math.isnan(open_nanos):  # a tick in closed time, or just after it, is the next step
        steps = open_nanos / frame.step_nanos - counters[UNTIMED]
        return max(float(np.floor(steps + 0.5) if frame.whole_steps else steps), 1.0)
    if frame.whole_steps:
        steps = np.floor(_steps_between(frame, counters[FIRST_TIME], time) + 0.5)
        steps -= np.floor(_steps_between(frame, counters[FIRST_TIME], counters[TIME]) + 0.5)
    else:
        steps = _steps_between(frame, counters[TIME], time)
    steps -= counters[UNTIMED]
    return float(steps) if steps > 0 else frame.least_step


@inlined
def _transform_inputs(frame: Frame, header: Header, inputs: Floats, elapsed: float) -> bool:
    """Put the inputs that are present on the modelled scale. Returns whether they all can be."""
    known = True
    for i in range(len(frame.input_transforms)):
        if math.isnan(inputs[i]):
            continue
        level = math.log(inputs[i]) if frame.input_transforms[i, LOGS] else inputs[i]
        header.inputs[i] = level
        if frame.input_transforms[i, DIFFERENCES]:
            change = level - header.input_anchors[i]
            if math.isnan(change) or (frame.input_transforms[i, RESETS] and change < 0):
                change, known = 0.0, False
            # A value that is a difference sums its steps, each of which takes the input again.
            header.inputs[i] = change / elapsed if frame.differences else change
        header.input_anchors[i] = level
    return known


@inlined
def _tick(
    header: Header, values: Floats, elapsed: float, time: int, moment: Moment, spread: float
) -> Tick:
    return Tick(
        values,
        header.inputs,
        header.carried,
        elapsed,
        header.counters[TICK_COUNT],
        time,
        moment.local,
        moment.spacing,
        moment.closed,
        moment.session,
        moment.since_open,
        moment.holiday,
        spread,
        len(header.incidents) > 0 and header.incidents[OPEN] > 0,
    )


@inlined
def open_tick(frame: Frame, header: Header, ticks: Ticks, row: int, scratch: Floats) -> Tick:
    """Put an admitted tick on the modelled scale. `scratch` holds two rows of values."""
    for i in range(frame.values):
        level = math.log(ticks.values[row, i]) if frame.logs else ticks.values[row, i]
        value = level - header.anchors[i] if frame.differences else level
        scratch[0, i] = np.nan if frame.resets and value < 0 else value
        scratch[1, i] = level
    for i in range(frame.inputs):
        if not math.isnan(ticks.inputs[row, i]):
            header.inputs[i] = ticks.inputs[row, i]
    time = ticks.times[row]
    moment = place(frame.schedule, header.habits, time, PASS if len(frame.leaps) else ARRIVE)
    elapsed = _elapsed(frame, header.counters, time, moment.open_nanos)
    if len(frame.leaps) and frame.leaps[row] > 1:
        elapsed = frame.leaps[row]
    known = _transform_inputs(frame, header, ticks.inputs[row], elapsed)
    if not known or weight_at(frame.spans, time) == 0:
        for i in range(frame.values):
            scratch[0, i] = np.nan
    number, spread = header.counters[TICK_COUNT], 1.0
    if len(header.effects):
        opens, holiday, differences = moment.closed > 0, moment.holiday, frame.differences
        spread = take_in(
            frame.schedule, header.effects, scratch[0], elapsed, opens, holiday, differences
        )
        if holiday and frame.schedule.learns_holidays and not frame.resets:
            for i in range(frame.values):
                scratch[1, i] = np.nan  # so that the next change is from the last ordinary day
    if frame.memory.further:
        recall(frame.memory, header.inputs, header.standing, scratch[0], elapsed, number)
    if frame.memory.dated:
        set_date(header.inputs, frame.values, UNDATED if time == NO_TIME else time // 10**9)
    return _tick(header, scratch[0], elapsed, time, moment, spread)


@inlined
def log_jacobian(frame: Frame, scratch: Floats) -> float:
    total = 0.0
    if frame.logs:
        for i in range(frame.values):
            if not math.isnan(scratch[0, i]):
                total -= scratch[1, i]
    return total


@inlined
def close_tick(frame: Frame, header: Header, tick: Tick, sequence: int, scratch: Floats) -> Tick:
    """Move the header past a tick. Returns the next tick, as far as a forecast assumes it."""
    counters = header.counters
    counters[TICK_COUNT] += 1
    if sequence != NO_SEQUENCE:
        counters[SEQUENCE] = np.int64(sequence)
    if tick.time == NO_TIME:
        counters[UNTIMED] += 1
    else:
        counters[TIME], counters[UNTIMED] = tick.time, 0
        if counters[FIRST_TIME] == NO_TIME:
            counters[FIRST_TIME] = tick.time
    for i in range(frame.values):
        if not math.isnan(scratch[1, i]):
            header.anchors[i] = scratch[1, i]
            if header.carried[i] > 0 or not math.isnan(scratch[0, i]):
                header.carried[i] = 0.0
        elif frame.differences and not math.isnan(header.anchors[i]):
            header.carried[i] += tick.elapsed
        scratch[0, i] = np.nan
    if frame.memory.further:
        memorise(header.inputs, header.standing, frame.values)
    for i in range(len(frame.input_transforms)):
        if frame.input_transforms[i, DIFFERENCES]:
            header.inputs[i] = 0.0  # an input that holds does not change
    if frame.memory.dated:
        set_date(header.inputs, frame.values, UNDATED)
    moment = place(frame.schedule, header.habits, NO_TIME, LOOK_AHEAD)
    opens = moment.closed > 0 and frame.schedule.learns_openings
    spread = opening_spread(header.effects) if opens else 1.0
    return _tick(header, scratch[0], 1.0, NO_TIME, moment, spread)


@inlined
def to_scale_sent(frame: Frame, anchor: float, point: float) -> float:
    if frame.resets and point < 0:
        point = 0.0
    if frame.differences:
        point += anchor
    if frame.logs:
        point = math.exp(_LARGEST_EXPONENT if point > _LARGEST_EXPONENT else point)
    return frame.lower if point < frame.lower else frame.upper if point > frame.upper else point


@inlined
def restore(frame: Frame, header: Header, distributions: Floats) -> None:
    """Map distributions to the scale sent: quantiles exactly, moments to first order."""
    for i in range(distributions.shape[0]):
        anchor = header.anchors[i]
        mean = distributions[i, MEAN] = to_scale_sent(frame, anchor, distributions[i, MEAN])
        if frame.logs:
            distributions[i, STDDEV] *= mean
        elif math.isnan(anchor) and frame.differences:
            distributions[i, STDDEV] = np.nan
        for column in range(QUANTILES, distributions.shape[1]):
            distributions[i, column] = to_scale_sent(frame, anchor, distributions[i, column])
