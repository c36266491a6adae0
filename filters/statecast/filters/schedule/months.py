"""The next date of a stream that ticks by the month: by the rule that best fits its last dates."""

from statecast.filters.arrays import Integers
from statecast.filters.compiling import inlined, outlined
from statecast.filters.schedule.days import DAY, civil, first_day, weekday
from statecast.filters.schedule.layout import (
    RECENT,
    RECENT_TIMES,
    ROLLS,
    TIMED,
    WORKING_DAYS,
    Schedule,
)
from statecast.filters.schedule.local import to_local
from statecast.filters.schedule.stretches import is_open_day

# A rule has a form and a number. The first three give a day of the month, which is kept, or is
# moved on or back to a working day. The last gives the first such weekday from that day of it.
_FIXED, _MOVED_ON, _MOVED_BACK, _WEEKDAY = range(4)
_MONTH_END = 31


@outlined
def _day_by(schedule: Schedule, habits: Integers, form: int, number: int, month: int) -> int:
    first, last = first_day(month), first_day(month + 1) - 1
    if form >= _WEEKDAY:
        day = min(first + number - 1, last - 6)
        return day + (form - _WEEKDAY - weekday(day)) % 7
    day, move = min(first + number - 1, last), 1 if form == _MOVED_ON else -1
    for _ in range(0 if form == _FIXED else 14):
        works = schedule.days or WORKING_DAYS >> weekday(day) & 1
        if works and is_open_day(schedule, habits, day, False):
            break
        move = move if first <= day + move <= last else -move  # it stays in its month
        day += move
    return day


@inlined
def _date(schedule: Schedule, habits: Integers, age: int) -> int:
    return to_local(schedule, habits, habits[RECENT + age]) // DAY


@outlined
def next_date(
    schedule: Schedule, habits: Integers, after: int, months: int, newest: int, each: int
) -> int:
    """The first day after `after`, by every `each`th of the recent ticks from the age `newest`."""
    count, last = min(habits[TIMED], RECENT_TIMES), _date(schedule, habits, newest)
    rolls = habits[ROLLS] > 0 or schedule.days > 0 or schedule.closes_on_holidays
    best, best_form, best_number = -1, _FIXED, _MONTH_END
    for trial in range(3 * (count + 2) + 2):
        source, form = divmod(trial, 3)
        form = (form + rolls) % 3
        if source >= count + 2:
            form = _WEEKDAY + weekday(last)
            number = _MONTH_END if trial % 3 else (civil(last)[1] - 1) // 7 * 7 + 1
        elif source < 2:
            number = 1 if source else _MONTH_END
        else:
            number = civil(_date(schedule, habits, source - 2))[1]
        fits = misses = 0
        for age in range(newest, count, each):
            day = _date(schedule, habits, age)
            hit = _day_by(schedule, habits, form, number, civil(day)[0]) == day
            fits, misses = fits + hit * (2 * RECENT_TIMES - age), misses + (not hit)
        if fits > best:
            best, best_form, best_number = fits, form, number
        if not misses:
            break
    month = civil(last)[0]
    month += max((civil(after)[0] - month) // months, 1) * months
    day = _day_by(schedule, habits, best_form, best_number, month)
    return day if day > after else _day_by(schedule, habits, best_form, best_number, month + months)
