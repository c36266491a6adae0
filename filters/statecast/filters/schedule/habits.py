"""What a tick's time teaches about its stream's schedule."""

import math

from statecast.filters.arrays import Integers
from statecast.filters.compiling import inlined, outlined
from statecast.filters.schedule.breaks import learn_breaks
from statecast.filters.schedule.days import DAY, civil, weekday
from statecast.filters.schedule.layout import (
    AT_CLOSE,
    DAILY,
    DAYS_CLOSED,
    DAYS_KNOWN,
    DAYS_SEEN,
    EARLIER_DELAY,
    FIRST_DELAY,
    HOLIDAY,
    LAST,
    OFF_MIDNIGHT,
    OFF_SPACING,
    RECENT,
    RECENT_TIMES,
    ROLLS,
    SKIPS_HOLIDAYS,
    SPACING,
    TIMED,
    WEEKLY,
    Schedule,
    stride_of,
)
from statecast.filters.schedule.local import keep_days, kind_of_day, to_local
from statecast.filters.schedule.spacing import HALF_MONTH, SETTLED_TIMES, gap_between, learn_spacing
from statecast.filters.schedule.stretches import OPEN, place_in_session, stretch_at

_DAYS_REMEMBERED = 56
_SATURDAY = 5


@outlined
def _closed_days(seen: int, known: int, today: int) -> int:
    """The days of the week with next to no ticks, if some other day has nearly always had them."""
    closed, regular = 0, False
    for age in range(7):
        day, count, ticked = weekday(today - age), 0, 0
        for bit in range(age, known, 7):
            count, ticked = count + 1, ticked + (seen >> bit & 1)
        regular |= ticked == count > 0
        if count >= 1 + (day < _SATURDAY) and ticked <= count // 7:
            closed |= 1 << day
    return closed if regular else 0


@inlined
def _strides_through_the_week(habits: Integers) -> bool:
    """As a stream does that ticks every second day, which is closed on none."""
    steady = DAY < habits[SPACING] < WEEKLY
    for age in range(min(habits[TIMED], RECENT_TIMES) - 1):
        gap = gap_between(habits[RECENT + age + 1], habits[RECENT + age])
        steady &= abs(gap - habits[SPACING]) < DAY // 2
    return bool(steady)


@outlined
def _learn_days(schedule: Schedule, habits: Integers, before: int, today: int) -> None:
    days = (today - before - 1) % 7 + 1  # whole weeks with no tick say nothing of their days
    if today - before > 7 > habits[DAYS_KNOWN] and habits[SPACING] < WEEKLY:
        habits[DAYS_SEEN], habits[DAYS_KNOWN], days = 0, 0, 1  # nor does so early an outage
    seen = habits[DAYS_SEEN] = (habits[DAYS_SEEN] << days | 1) & (1 << _DAYS_REMEMBERED) - 1
    known = habits[DAYS_KNOWN] = min(habits[DAYS_KNOWN] + days, _DAYS_REMEMBERED)
    full = seen == (1 << known) - 1 or _strides_through_the_week(habits)
    habits[DAYS_CLOSED] = 0 if full else _closed_days(seen, known, today)
    for day in range(today - days + 1, today + 1 if len(schedule.day_kinds) else today - days):
        open_days = schedule.days if schedule.days else ~habits[DAYS_CLOSED]
        if kind_of_day(schedule, habits, day) == HOLIDAY and open_days >> weekday(day) & 1:
            habits[SKIPS_HOLIDAYS] = day != today and habits[SPACING] < 2 * DAY
    if habits[SPACING] >= HALF_MONTH:
        if habits[SPACING] == HALF_MONTH:
            before = to_local(schedule, habits, habits[RECENT + 2]) // DAY
        moved = civil(before)[1] != civil(today)[1] and civil(before + 1)[1] != civil(today + 1)[1]
        habits[ROLLS] = weekday(today) < _SATURDAY and (moved or habits[ROLLS] > 0)


@outlined
def _learn_ends_of_hours(schedule: Schedule, habits: Integers, before: int, local: int) -> None:
    """Bars are stamped with their start, with their end, or at both ends of the day."""
    since = place_in_session(schedule, habits, local)[0]
    if not math.isnan(since) and (since <= stride_of(schedule, habits) or before == local):
        habits[EARLIER_DELAY], habits[FIRST_DELAY] = habits[FIRST_DELAY], int(since) + 1
        was_open = stretch_at(schedule, habits, before - 1, False)[0] == OPEN
        at_close = was_open and stretch_at(schedule, habits, before, False)[0] != OPEN
        habits[AT_CLOSE] = 2 if at_close else max(habits[AT_CLOSE] - 1, 0)


@inlined
def learn(schedule: Schedule, habits: Integers, time: int) -> None:
    last, is_first = habits[RECENT], habits[TIMED] == 0
    follows, habits[LAST] = habits[LAST] == last, time  # unless ticks with no time came between
    if time == last and not is_first:
        return
    for age in range(RECENT_TIMES - 1, 0, -1):
        habits[RECENT + age] = habits[RECENT + age - 1]
    habits[RECENT] = time
    habits[TIMED] += 1
    habits[OFF_MIDNIGHT] |= time % DAY != 0
    gap = 0 if is_first else gap_between(last, time)
    if gap == habits[SPACING] and habits[TIMED] > RECENT_TIMES:
        habits[OFF_SPACING] = max(habits[OFF_SPACING] - 1, 0)
    elif follows and not is_first:
        learn_spacing(habits)
    before, local = time if is_first else last, time
    if len(schedule.zone_changes) or schedule.zone_offsets[0]:
        before, local = to_local(schedule, habits, before), to_local(schedule, habits, time)
    if schedule.kept_words:
        keep_days(schedule, habits, local // DAY)
    if is_first:
        habits[DAYS_SEEN] = habits[DAYS_KNOWN] = 1
    elif local // DAY > before // DAY:
        _learn_days(schedule, habits, before // DAY, local // DAY)
    if len(schedule.hours):
        if is_first or gap > 2 * stride_of(schedule, habits):
            _learn_ends_of_hours(schedule, habits, before, local)
    elif follows and 0 < habits[SPACING] < DAILY and local > before:
        learn_breaks(habits, before, gap_between(before, local))


def resume(habits: Integers, time: int, spacing: int, open_days: int) -> None:
    """Start the habits of a stream that was stored without them, from what it is known to keep."""
    habits[LAST], habits[OFF_MIDNIGHT] = time, time % DAY != 0 or 0 < spacing < DAILY
    habits[TIMED] = SETTLED_TIMES if spacing else 1
    habits[SPACING], today = spacing, time // DAY
    for age in range(min(habits[TIMED], RECENT_TIMES)):
        is_dated = spacing >= HALF_MONTH  # a false date would mislead the rules of the month
        habits[RECENT + age] = time if is_dated else max(time - age * spacing, -(2**63) + 1)
    habits[DAYS_KNOWN] = 14 if open_days else 1
    ticked = (age == 0 or open_days >> weekday(today - age) & 1 for age in range(14))
    habits[DAYS_SEEN] = sum(bit << age for age, bit in enumerate(ticked))
    habits[DAYS_CLOSED] = _closed_days(habits[DAYS_SEEN], habits[DAYS_KNOWN], today)
