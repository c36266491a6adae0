"""Open and closed stretches of local time."""

import numpy as np

from statecast.filters.arrays import Integers
from statecast.filters.compiling import inlined, outlined
from statecast.filters.schedule.days import DAY, WEEK, weekday
from statecast.filters.schedule.layout import (
    BEFORE,
    BREAK_CELLS,
    BREAKS,
    DAILY,
    DAYS_CLOSED,
    HABITS,
    HOLIDAY,
    LENGTH,
    SHORT_DAY,
    SIGHTINGS,
    SKIPS_HOLIDAYS,
    SPACING,
    WEEKLY,
    WEEKLY_BREAK,
    Schedule,
    stride_of,
)
from statecast.filters.schedule.local import kind_of_day

OPEN, CLOSED_DAY, CLOSED_HOURS, IN_BREAK = range(4)


@inlined
def period_of(cell: int) -> int:
    return WEEK if cell == WEEKLY_BREAK else DAY


@inlined
def is_habit(habits: Integers, cell: int) -> bool:
    """Whether a break has come often enough. A short one may be a few missing ticks."""
    return bool(habits[cell + SIGHTINGS] >= 2 + (habits[cell + LENGTH] < 4 * habits[SPACING]))


@outlined
def is_open_day(schedule: Schedule, habits: Integers, day: int, inferring: bool) -> bool:
    days = schedule.days
    if not days:
        applies = inferring and habits[SPACING] < WEEKLY
        days = ~habits[DAYS_CLOSED] if applies else -1
    if schedule.closes_on_holidays or (inferring and habits[SKIPS_HOLIDAYS]):
        days *= kind_of_day(schedule, habits, day) != HOLIDAY
    return bool(days >> weekday(day) & 1)


@inlined
def _by_hours(schedule: Schedule, habits: Integers, local: int, inferring: bool) -> tuple[int, int]:
    """Hours that run past midnight belong to the day on which they start."""
    today = local // DAY
    for day in range(today - (schedule.hours[-1, 1] > DAY), today + 1):
        if is_open_day(schedule, habits, day, inferring):
            is_short = kind_of_day(schedule, habits, day) == SHORT_DAY
            for row in range(len(schedule.hours)):
                start, end = schedule.hours[row, 0], schedule.hours[row, 1]
                end = min(end, schedule.early_close) if is_short else end
                if start < end and local < day * DAY + end:
                    if local < day * DAY + start:
                        return CLOSED_HOURS, day * DAY + start
                    return OPEN, day * DAY + end
    return CLOSED_HOURS, (today + 1) * DAY


@outlined
def stretch_at(
    schedule: Schedule, habits: Integers, local: int, inferring: bool
) -> tuple[int, int]:
    """Whether a time is open, or why not; and the next time at which that may change."""
    has_hours = stride_of(schedule, habits) < DAILY
    if has_hours and len(schedule.hours):
        return _by_hours(schedule, habits, local, inferring)
    until = (local // DAY + 1) * DAY
    for cell in range(BREAKS, HABITS if has_hours and inferring else 0, BREAK_CELLS):
        if is_habit(habits, cell):
            margin = habits[SPACING] // 2  # the last tick may come a little late
            since = (local - habits[cell + BEFORE] - margin) % period_of(cell)
            if since < habits[cell + LENGTH] - margin:
                return IN_BREAK, local - since + habits[cell + LENGTH] - margin
            until = min(until, local - since + period_of(cell))
    if is_open_day(schedule, habits, local // DAY, inferring):
        return OPEN, until
    return CLOSED_DAY, until


@outlined
def closed_between(
    schedule: Schedule, habits: Integers, start: int, end: int, inferring: bool
) -> tuple[float, float]:
    """The closed time between two local times, and the open time.

    Nothing foretells a holiday or an early close in inferred hours: all before a break is closed.
    """
    closed = opened = 0.0
    while start < end:
        kind, until = stretch_at(schedule, habits, start, inferring)
        until = until if start < until < end else end
        if kind == OPEN:
            opened += until - start
        else:
            closed += until - start
        if kind == IN_BREAK:
            closed, opened = closed + opened, 0.0
        start = until
    return closed, opened


@outlined
def place_in_session(schedule: Schedule, habits: Integers, local: int) -> tuple[float, float]:
    """The time since the day's open, and the time from that to its close. NaN without hours."""
    start = length = 0
    if len(schedule.hours):
        start, length = schedule.hours[0, 0], schedule.hours[-1, 1] - schedule.hours[0, 0]
    else:
        longest = 0
        for cell in range(BREAKS, WEEKLY_BREAK, BREAK_CELLS):
            if is_habit(habits, cell) and habits[cell + LENGTH] > longest:
                longest = habits[cell + LENGTH]
                start, length = habits[cell + BEFORE] + longest, DAY - longest + habits[SPACING]
    if not length or stride_of(schedule, habits) >= DAILY:
        return np.nan, np.nan
    since = (local - start) % DAY
    is_early = since > length + max(DAY - length, 0) // 2
    return 0.0 if is_early else float(since), float(length)
