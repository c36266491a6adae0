"""When a stream's next tick is due. Every forecast's times, and so its values, come from here."""

from statecast.filters.arrays import Integers
from statecast.filters.compiling import inlined, outlined
from statecast.filters.schedule.days import DAY, MONTH, WEEK, weekday
from statecast.filters.schedule.layout import (
    AT_CLOSE,
    DAILY,
    DAYS_CLOSED,
    EARLIER_DELAY,
    FIRST_DELAY,
    SPACING,
    TIMED,
    WEEKLY,
    Schedule,
    stride_of,
)
from statecast.filters.schedule.local import from_local, has_dates, to_local
from statecast.filters.schedule.months import next_date
from statecast.filters.schedule.spacing import HALF_MONTH
from statecast.filters.schedule.stretches import (
    CLOSED_DAY,
    CLOSED_HOURS,
    OPEN,
    is_open_day,
    stretch_at,
)
from statecast.filters.ticks import NO_TIME

_LATEST = 2**63 - 1 - 100 * DAY  # in the year 2262
_MOST_CLOSED_STRETCHES = 200


@inlined
def _next_day(schedule: Schedule, habits: Integers, today: int, stride: int) -> int:
    months = schedule.step_months if schedule.step else stride // MONTH * (stride % MONTH == 0)
    if months:
        return next_date(schedule, habits, today, months, 0, 1)
    if stride == HALF_MONTH and not schedule.step:
        one, other = (
            next_date(schedule, habits, today, 1, 0, 2),
            next_date(schedule, habits, today, 1, 1, 2),
        )
        return min(one, other)
    day = today + stride // DAY
    if stride % WEEK == 0 and habits[SPACING] >= WEEKLY:
        for move in (0, 1, -1):  # back to its usual day, if a holiday moved the last tick
            if not habits[DAYS_CLOSED] >> weekday(day + move) & 1:
                return day + move
    if not schedule.step and stride < WEEKLY and habits[DAYS_CLOSED]:
        day = today + 1  # its days say more than its usual gap
    for _ in range(_MOST_CLOSED_STRETCHES if stride < WEEKLY else 0):
        if is_open_day(schedule, habits, day, True):
            break
        day += 1
    return day


@inlined
def _next_open(schedule: Schedule, habits: Integers, local: int, stride: int) -> int:
    if habits[AT_CLOSE] and stretch_at(schedule, habits, local - 1, True)[0] == OPEN:
        return local
    for _ in range(_MOST_CLOSED_STRETCHES):
        kind, until = stretch_at(schedule, habits, local, True)
        if kind == OPEN:
            break
        if kind == CLOSED_DAY:
            until += (local - until) % stride
        elif kind == CLOSED_HOURS and stretch_at(schedule, habits, until, True)[0] == OPEN:
            delay = min(habits[FIRST_DELAY], habits[EARLIER_DELAY] or habits[FIRST_DELAY]) - 1
            return int(until + (delay if 0 < delay <= stride else 0))
        local = until
    return local


@outlined
def next_time(schedule: Schedule, habits: Integers, time: int) -> int:
    """When the tick after one at this time is due, or NO_TIME if that is not known."""
    stride = stride_of(schedule, habits)
    if not stride or not habits[TIMED] or time == NO_TIME or time > _LATEST - stride:
        return NO_TIME
    by_month = schedule.step_months if schedule.step else stride % HALF_MONTH == 0
    if by_month or stride % DAY == 0:
        local = to_local(schedule, habits, time)
        due = _next_day(schedule, habits, local // DAY, stride) * DAY + local % DAY
        due = due if has_dates(schedule, habits) else from_local(schedule, due)
    else:
        due = time + stride
        if stride < DAILY:
            local = to_local(schedule, habits, due)
            opened = _next_open(schedule, habits, local, stride)
            due = due if opened == local else from_local(schedule, opened)
    return due if due > time else time + stride
