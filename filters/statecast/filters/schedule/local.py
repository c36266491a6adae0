"""Local time, and what kind of day it is.

A stream stores the kinds of its days, up to half a year ahead. Its ticks are replayed by those, so
a newer list of holidays changes only what lies beyond them.
"""

import numpy as np

from statecast.filters.arrays import Integers
from statecast.filters.compiling import inlined, outlined
from statecast.filters.schedule.days import DAY
from statecast.filters.schedule.layout import (
    DAILY,
    HABITS,
    KEPT_DAYS,
    KEPT_UNTIL,
    OFF_MIDNIGHT,
    ORDINARY,
    Schedule,
)

KEPT_WORDS = 128  # 11 years, at two bits a day
_DAYS_IN_A_WORD = 32
_DAYS_AHEAD = 183


@outlined
def _offset(schedule: Schedule, time: int) -> int:
    low, high = 0, len(schedule.zone_changes)
    while low < high:
        middle = (low + high) // 2
        if schedule.zone_changes[middle] <= time:
            low = middle + 1
        else:
            high = middle
    return int(schedule.zone_offsets[low])


@inlined
def has_dates(schedule: Schedule, habits: Integers) -> bool:
    """Times that all fall on midnight UTC are dates, which are the same in every zone."""
    return not habits[OFF_MIDNIGHT] and not 0 < schedule.step < DAILY


@outlined
def to_local(schedule: Schedule, habits: Integers, time: int) -> int:
    return time if has_dates(schedule, habits) else time + _offset(schedule, time)


@outlined
def from_local(schedule: Schedule, local: int) -> int:
    """The first of two times that a clock shows twice, or an hour on from one that it skips."""
    before, after = local - _offset(schedule, local - DAY), local - _offset(schedule, local + DAY)
    only_after = before + _offset(schedule, before) != local == after + _offset(schedule, after)
    return after if only_after else before


@inlined
def _listed(schedule: Schedule, day: int) -> int:
    place = day - schedule.first_listed
    if not 0 <= place < len(schedule.day_kinds):
        return ORDINARY
    return int(np.int64(schedule.day_kinds[place]))


@inlined
def _place(day: int) -> tuple[int, int]:
    return HABITS + day // _DAYS_IN_A_WORD % KEPT_WORDS, 2 * (day % _DAYS_IN_A_WORD)


@outlined
def kind_of_day(schedule: Schedule, habits: Integers, day: int) -> int:
    if schedule.kept_words and 0 < habits[KEPT_UNTIL] - day <= habits[KEPT_DAYS]:
        word, shift = _place(day)
        return int(habits[word] >> shift & 3)
    return _listed(schedule, day)


@outlined
def keep_days(schedule: Schedule, habits: Integers, today: int) -> None:
    room, until = KEPT_WORDS * _DAYS_IN_A_WORD, today + _DAYS_AHEAD
    first = max(habits[KEPT_UNTIL], until - room) if habits[KEPT_DAYS] else today - 1
    for day in range(first, until):
        word, shift = _place(day)
        habits[word] = habits[word] & ~(3 << shift) | _listed(schedule, day) << shift
        habits[KEPT_UNTIL], habits[KEPT_DAYS] = day + 1, min(habits[KEPT_DAYS] + 1, room)
