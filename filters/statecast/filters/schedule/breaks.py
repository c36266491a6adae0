"""Learning the stretches of each day, and of each week, in which no tick comes."""

from statecast.filters.arrays import Integers
from statecast.filters.compiling import inlined, outlined
from statecast.filters.schedule.days import DAY, HOUR, MINUTE, WEEK
from statecast.filters.schedule.layout import (
    BEFORE,
    BREAK_CELLS,
    BREAKS,
    HABITS,
    LENGTH,
    RECENT_TIMES,
    SIGHTINGS,
    SPACING,
    STRIKES,
    TIMED,
    WEEKLY_BREAK,
)
from statecast.filters.schedule.stretches import is_habit, period_of

_SHORTEST = 10 * MINUTE
_SLACK = 15 * MINUTE  # by which the ends of a break may differ from day to day
_MOST_SIGHTINGS = 5


@inlined
def _adopt(habits: Integers, cell: int, before: int, length: int, sightings: int) -> None:
    habits[cell + BEFORE], habits[cell + LENGTH] = before % period_of(cell), length
    habits[cell + SIGHTINGS], habits[cell + STRIKES] = sightings, 0


@inlined
def _sight_again(habits: Integers, cell: int, before: int, length: int) -> None:
    """One missing bar or early close does not move a break, but a run of them does."""
    period, sightings = period_of(cell), habits[cell + SIGHTINGS]
    late = (before - habits[cell + BEFORE] + period // 2) % period - period // 2
    early = habits[cell + LENGTH] - late - length
    if max(abs(late), abs(early)) <= max(habits[SPACING] // 10, min(length // 20, _SLACK)):
        sightings = habits[cell + SIGHTINGS] = min(sightings + 1, _MOST_SIGHTINGS)
        if min(late, early) >= 0:
            _adopt(habits, cell, before, length, sightings)
            return
    elif not is_habit(habits, cell):
        _adopt(habits, cell, before, length, 1)
        return
    habits[cell + STRIKES] += 1
    if habits[cell + STRIKES] > 1 + (cell == WEEKLY_BREAK):
        _adopt(habits, cell, before, length, sightings)


@outlined
def _note_gap(habits: Integers, first: int, last: int, before: int, length: int) -> None:
    """Set a gap against the breaks in these cells. One that ticks run through is forgotten."""
    period, weakest = period_of(first), first
    is_new = is_long = length >= _SHORTEST and 2 * length > 3 * habits[SPACING]
    for cell in range(first, last, BREAK_CELLS):
        if habits[cell + SIGHTINGS]:
            held = habits[cell + LENGTH]
            if (habits[cell + BEFORE] + held // 2 - before) % period < length:
                if is_long and (2 * length > held or not is_habit(habits, cell)):
                    _sight_again(habits, cell, before, length)
                else:
                    habits[cell + SIGHTINGS] = max(habits[cell + SIGHTINGS] - 2, 0)
                is_new = False
            elif (before + length // 2 - habits[cell + BEFORE]) % period < held:
                is_new, since = False, (before - habits[cell + BEFORE]) % period
                if habits[cell + SIGHTINGS] <= 2 and _SLACK < since < held - _SLACK:
                    habits[cell + SIGHTINGS] = 0
        if _weight(habits, cell) < _weight(habits, weakest):
            weakest = cell
    if is_new and length > _weight(habits, weakest) and (first == BREAKS or length > DAY):
        # A stream that stops for most of its very first day is taken to do so every day.
        ticks, spacing = habits[TIMED], habits[SPACING]
        is_first_night = (
            length > DAY // 2 and max(RECENT_TIMES, HOUR // spacing) < ticks < DAY // spacing
        )
        _adopt(habits, weakest, before, length, 1 + (is_first_night and first == BREAKS))


@inlined
def _weight(habits: Integers, cell: int) -> int:
    return int(habits[cell + SIGHTINGS] * habits[cell + LENGTH])


@inlined
def learn_breaks(habits: Integers, before: int, gap: int) -> None:
    """`before` is the local time of the tick before the gap."""
    sighted = habits[BREAKS + SIGHTINGS] or habits[BREAKS + BREAK_CELLS + SIGHTINGS]
    if (sighted or gap >= _SHORTEST) and gap < WEEK:
        _note_gap(habits, BREAKS, WEEKLY_BREAK, before, gap % DAY)
    if (habits[WEEKLY_BREAK + SIGHTINGS] or gap > DAY) and gap < WEEK:
        _note_gap(habits, WEEKLY_BREAK, HABITS, before, gap)
