"""The schedule's entry points: where a tick falls, and when the next ones are due."""

import functools
import math
from typing import Any

import numpy as np
from numba import typeof, types

from statecast.filters.arrays import Integers
from statecast.filters.compiling import outlined, short_entry_point
from statecast.filters.packing import Packed
from statecast.filters.schedule.days import DAY, SECOND
from statecast.filters.schedule.due import next_time
from statecast.filters.schedule.habits import learn
from statecast.filters.schedule.layout import (
    HABITS,
    HOLIDAY,
    LAST,
    RECENT,
    SPACING,
    TIMED,
    WEEKLY,
    Schedule,
    stride_of,
)
from statecast.filters.schedule.local import kind_of_day, to_local
from statecast.filters.schedule.placing import ARRIVE, LOOK_AHEAD, MOMENT, Moment, unplaced
from statecast.filters.schedule.spacing import gap_between
from statecast.filters.schedule.stretches import closed_between, place_in_session
from statecast.filters.ticks import NO_TIME


@outlined
def _moment(schedule: Schedule, habits: Integers, last: int, timed: int, time: int) -> Moment:
    """The tick before came or was due at `last`, and the last one with a time came at `timed`."""
    local, stride = to_local(schedule, habits, time), stride_of(schedule, habits)
    closed, open_nanos = 0.0, np.nan
    if 0 < stride < WEEKLY and habits[SPACING] < WEEKLY:
        if time > last and gap_between(last, time) > 1.5 * stride:
            before = to_local(schedule, habits, last)
            closed = closed_between(schedule, habits, before, local, True)[0]
        declares = schedule.days or len(schedule.hours) or schedule.closes_on_holidays
        if schedule.step and time > timed and (declares or (closed and schedule.skips_inferred)):
            before = to_local(schedule, habits, timed)
            skipped, rest = closed_between(schedule, habits, before, local, schedule.skips_inferred)
            open_nanos = rest if skipped else np.nan
    since, length = place_in_session(schedule, habits, local)
    return Moment(
        local / SECOND,
        stride / SECOND,
        closed / SECOND,
        np.nan if math.isnan(since) else min(since / length, 1.0),
        since / SECOND,
        stride < 2 * DAY and kind_of_day(schedule, habits, local // DAY) == HOLIDAY,
        open_nanos,
    )


@short_entry_point
def place_tick(schedule: Schedule, habits: Integers, time: int, task: int) -> Moment:
    last, timed = (habits[LAST], habits[RECENT]) if habits[TIMED] else (time, time)
    if time == NO_TIME:
        time = timed = next_time(schedule, habits, last)
    elif task == ARRIVE:
        learn(schedule, habits, time)
    else:
        habits[RECENT] = time
    if time != NO_TIME and task != LOOK_AHEAD:
        habits[LAST] = time
    if time == NO_TIME or not schedule.tells_engine:
        return unplaced(schedule)
    return _moment(schedule, habits, last, timed, time)


@short_entry_point
def fill_times(schedule: Schedule, habits: Integers, times: Integers) -> None:
    time = habits[LAST]
    for step in range(len(times)):
        time = times[step] = next_time(schedule, habits, time)


@functools.cache
def _code() -> int:
    """The address of `place_tick`. `fill_times` is compiled now too, while they share kernels."""
    schedule, integers = typeof(Packed(Schedule())), types.int64[::1]
    entries: tuple[Any, Any] = place_tick, fill_times
    entries[0].compile(signature := (schedule, integers, types.int64, types.int64))
    entries[1].compile((schedule, integers, integers))
    compiled = entries[0].overloads[signature]
    assert compiled.signature.return_type == MOMENT
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def packed(schedule: Schedule) -> Any:
    """A schedule as compiled code takes it."""
    return Packed(schedule._replace(code=_code()))


def times_after(schedule: Schedule, habits: Integers, steps: int) -> Integers:
    """When the next ticks are due. From where that is not known, they are NO_TIME."""
    times = np.empty(steps, np.int64)
    fill_times(packed(schedule), habits, times)
    return times


def habits_of(schedule: Schedule, times: Integers) -> Integers:
    """What a stream would have learned from ticks at these few times."""
    habits, ready = np.zeros(HABITS + schedule.kept_words, np.int64), packed(schedule)
    for time in times.tolist():
        place_tick(ready, habits, time, ARRIVE)
    return habits
