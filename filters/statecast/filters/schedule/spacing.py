"""Learning the usual time between a stream's ticks."""

import numpy as np

from statecast.filters.arrays import Integers
from statecast.filters.compiling import inlined, outlined
from statecast.filters.schedule.days import DAY, HOUR, MINUTE, MONTH, SECOND, WEEK, civil
from statecast.filters.schedule.layout import OFF_SPACING, RECENT, RECENT_TIMES, SPACING, TIMED

HALF_MONTH = MONTH // 2
LONGEST_GAP = 2**62

_ROUND_SPACINGS = np.array(
    [
        *(unit * count for unit in (SECOND, MINUTE) for count in (1, 2, 5, 10, 15, 20, 30)),
        *(HOUR * count for count in (1, 2, 3, 4, 6, 8, 12)),
        *(DAY, WEEK),
    ]
)
# A settled spacing changes only after this many more gaps have gone against it than with it.
_PATIENCE = 50
SETTLED_TIMES = 100  # with fewer, a stream is four times as quick to take up an exact spacing


@inlined
def gap_between(earlier: int, later: int) -> int:
    gap = later - earlier  # which overflows for times that are centuries apart
    return gap if 0 <= gap < LONGEST_GAP else LONGEST_GAP


@inlined
def _gap(habits: Integers, age: int) -> int:
    return gap_between(habits[RECENT + age + 1], habits[RECENT + age])


@outlined
def _recent_spacing(habits: Integers) -> tuple[int, bool]:
    """The lower median of the recent gaps, made round; and whether they are all equal."""
    count, median, equal = min(habits[TIMED], RECENT_TIMES) - 1, LONGEST_GAP, 0
    for i in range(count):
        at_most = same = 0
        for j in range(count):
            at_most += _gap(habits, j) <= _gap(habits, i)
            same += _gap(habits, j) == _gap(habits, i)
        if 2 * at_most >= count and _gap(habits, i) < median:
            median, equal = _gap(habits, i), same
    months, pairs = (median + HALF_MONTH) // MONTH, count // 2
    if months and abs(median - months * MONTH) < 5 * DAY:
        shift = civil(habits[RECENT] // DAY)[1] - civil(habits[RECENT + count] // DAY)[1]
        span = gap_between(habits[RECENT + count], habits[RECENT]) - count * months * MONTH
        drifts = count > 1 and equal == count and shift != 0 and abs(span) > 2 * DAY
        if not drifts:  # as every four weeks, or every thirty days, would
            return months * MONTH, False
    if pairs and equal < count and abs(median - HALF_MONTH) < 4 * DAY:
        span = gap_between(habits[RECENT + 2 * pairs], habits[RECENT]) // pairs
        if 57 * DAY // 2 < span < 33 * DAY:
            return HALF_MONTH, False
    if equal < min(count, 3) or median > 12 * HOUR:
        for spacing in _ROUND_SPACINGS:
            if abs(median - spacing) < spacing // 11:
                return int(spacing), False
        days = (median + DAY // 2) // DAY * DAY
        if days and abs(median - days) <= HOUR:  # as across a change of the clocks
            return days, False
    return median, equal == count


@outlined
def learn_spacing(habits: Integers) -> None:
    spacing, off = habits[SPACING], habits[OFF_SPACING]
    recent, is_exact = _recent_spacing(habits)
    if recent != spacing and (is_exact or recent >= WEEK):
        # A new spacing costs `auto` its seasons, so a stream that has learned much is patient.
        off += 4 if recent >= WEEK or habits[TIMED] < SETTLED_TIMES else 1
    else:
        off = max(off - 2, 0) if 0.55 * spacing < recent < 1.8 * spacing else off + 1
    if off > _PATIENCE or habits[TIMED] <= RECENT_TIMES:
        spacing, off = recent, 0
    habits[SPACING], habits[OFF_SPACING] = spacing, off
