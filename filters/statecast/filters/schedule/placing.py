"""How a step asks its schedule where a tick falls.

The schedule is compiled once, and every engine calls that code by its address. Linked into each, it
would nearly double the time that a small engine takes to compile.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types

from statecast.filters.arrays import Integers
from statecast.filters.compiling import inlined, intrinsic
from statecast.filters.schedule.days import SECOND
from statecast.filters.schedule.layout import TIMED, Schedule
from statecast.filters.ticks import NO_TIME

# What is asked: to move on to a tick and learn from it, to move on only, or to look at the next.
ARRIVE, PASS, LOOK_AHEAD = range(3)


class Moment(NamedTuple):
    """All but the last are fields of `Tick`."""

    local: float
    spacing: float
    closed: float
    session: float
    since_open: float
    holiday: bool
    open_nanos: float  # since the last tick with a time, if some of that does not elapse; else NaN


MOMENT = types.NamedTuple([*[types.float64] * 5, types.boolean, types.float64], Moment)


@inlined
def unplaced(schedule: Schedule) -> Moment:
    return Moment(np.nan, schedule.step / SECOND, 0.0, np.nan, np.nan, False, np.nan)


@intrinsic
def _call(_: Any, address: Any, schedule: Any, habits: Any, time: Any, task: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        form = context.call_conv.get_function_type(MOMENT, signature.args[1:])
        callee = builder.inttoptr(arguments[0], form.as_pointer())
        call = context.call_conv.call_function
        return call(builder, callee, MOMENT, signature.args[1:], arguments[1:])[1]

    return MOMENT(types.int64, schedule, habits, types.int64, types.int64), generate


@inlined
def place(schedule: Schedule, habits: Integers, time: int, task: int) -> Moment:
    """A tick with no time comes when it is due."""
    if (time == NO_TIME and not habits[TIMED]) or (
        task == LOOK_AHEAD and not schedule.tells_engine
    ):
        return unplaced(schedule)
    moment: Moment = _call(schedule.code, schedule, habits, time, task)
    return moment
