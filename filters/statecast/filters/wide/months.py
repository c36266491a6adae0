"""Counting steps by the calendar, so that a tick may come at any time within its period."""

import math

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, outlined
from statecast.filters.schedule.days import DAY, civil
from statecast.filters.ticks import NO_TIME, Tick
from statecast.filters.wide.layout import DATED, MONTH, Months

LAST_MONTH = 2  # of a quarter


@inlined
def month_of(time: int, local: float) -> int:
    """Counted from 1970. A midnight in UTC is a date; another time is read on the local clock."""
    is_date = time % DAY == 0 or math.isnan(local)
    return civil(time // DAY if is_date else int(local // 86_400))[0]


@outlined
def count_steps(months: Months, marks: Floats, tick: Tick) -> float:
    """Move the marks to a tick. Returns the steps to it, or 0 if it cannot follow them.

    Until a tick has a time, quarters are taken to end where quarterly values are present.
    """
    steps, has_quarterly = tick.elapsed, False
    for value in months.quarterly:
        has_quarterly |= not math.isnan(tick.values[value])
    if tick.time != NO_TIME:
        month = month_of(tick.time, tick.local)
        if marks[DATED]:
            steps = max(month // months.step - marks[MONTH] // months.step, 0.0)
        marks[MONTH], marks[DATED] = month, 1.0
    elif has_quarterly and not marks[DATED]:
        marks[MONTH] = LAST_MONTH
    elif tick.number > 0:
        marks[MONTH] += months.step * steps
    return 0.0 if has_quarterly and marks[MONTH] % 3 != LAST_MONTH else steps
