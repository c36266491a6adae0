"""Which seasons a stream tries, and how many knots each one's table gets."""

import numpy as np

from statecast.filters.compiling import kernel, outlined
from statecast.filters.ensemble.layout import (
    POOL_KNOTS,
    SEASONS,
    SMOOTH_KNOTS,
    TABLES,
    State,
    System,
)

# Tables 0 to SEASONS - 1 hold the seasons, shortest first, each of what the one before leaves.
# These two hold the shortest again.
SMOOTH, QUICK = SEASONS, SEASONS + 1
NONE = -1

HOUR, DAY = 3_600.0, 86_400.0
WEEK, YEAR = 7 * DAY, 365.2425 * DAY

_QUICK_KNOTS, _MOST_KNOTS, _YEAR_KNOTS = 60, 1440, 52
# A knot is the plain mean of its visits, until the newest one's share has fallen to this.
_LEAST_GAINS = np.array([0.15, 0.2, 0.2, 0.04, 0.4])
_HOURLY_FROM = 700  # steps in a day
_CALENDAR = np.array([DAY, WEEK, YEAR])
# Without times or named seasons: months or quarters, days, and hours.
_GUESSES = np.array([12.0, 7.0, 24.0])


@outlined
def _add(state: State, count: int, period: float, by_clock: bool) -> int:
    """Insert a season in order of length, if it is new and fits. Returns the new count."""
    if count == SEASONS or (by_clock and state.spacing == 0):
        return count
    steps = period / state.spacing if by_clock else period
    for table in range(count):
        if abs(state.period_steps[table] / steps - 1) < 1e-3:
            if by_clock:  # which stays in phase when rows are absent
                state.period[table], state.by_clock[table] = period, True
            return count
    if steps < 1.99:
        return count
    place = count
    while place > 0 and state.period_steps[place - 1] > steps:
        _copy(state, place - 1, place)
        place -= 1
    state.period[place], state.period_steps[place], state.by_clock[place] = period, steps, by_clock
    return count + 1


@kernel
def _copy(state: State, source: int, table: int) -> None:
    state.period[table], state.by_clock[table] = state.period[source], state.by_clock[source]
    state.period_steps[table] = state.period_steps[source]


@outlined
def _allot(state: State, table: int, first: int, most: int) -> int:
    """Give a table a knot for each step, or else for each few steps. Returns the next free knot."""
    steps = state.period_steps[table]
    if state.period[table] == YEAR:
        most = min(most, _YEAR_KNOTS)
    whole = np.floor(steps + 0.5)
    count = int(np.floor(whole / np.ceil(whole / most) + 0.5))
    state.first_knot[table], state.knot_count[table] = first, count
    state.interpolates[table] = abs(steps - count) > 0.01
    return first + count


@kernel
def restart_table(state: State, table: int) -> None:
    """Empty a table. Its first knot begins with the present tick."""
    now = state.local if state.by_clock[table] else state.position
    steps_per_knot = state.period_steps[table] / max(state.knot_count[table], 1)
    step = state.spacing if state.by_clock[table] else 1.0
    state.origin[table] = now + 0.5 * (steps_per_knot - 1) * step
    state.ready[table] = state.surprise[table] = state.idle_cycles[table] = 0
    state.age[table] = state.residual_sum[table] = state.residual_count[table] = 0.0
    state.drift[table] = state.away[table] = 0.0
    state.open_knot[table] = state.replaced_knot[table] = NONE
    for knot in range(state.first_knot[table], state.first_knot[table] + state.knot_count[table]):
        state.knots[knot] = state.visits[knot] = 0


@kernel
def awaits_first_week(state: State) -> bool:
    """Until then a weekend looks like an incident, and must be learned all the same."""
    awaits = False
    for table in range(SEASONS):
        if state.knot_count[table] and state.period[table] == WEEK:
            awaits = not state.ready[table]
    return awaits


@outlined
def plan_seasons(system: System, state: State) -> None:
    """Start the tables afresh: the named seasons, then those that the spacing allows."""
    count = 0
    for named in range(len(system.periods)):
        seconds, steps = system.periods[named, 0], system.periods[named, 1]
        count = _add(state, count, max(seconds, steps), seconds > 0)
    for period in _CALENDAR:
        count = _add(state, count, period, True)
    guessing = state.guessing = count == 0 and state.spacing == 0
    for table in range(TABLES):
        state.knot_count[table], state.least_gain[table] = 0, _LEAST_GAINS[table]
        state.parent[table] = table - 1 if table < count else NONE
        if guessing and table < SEASONS:
            state.period[table] = state.period_steps[table] = _GUESSES[table]
            state.by_clock[table], state.least_gain[table] = False, _LEAST_GAINS[0]
    count = SEASONS if guessing else count
    for knot in range(SMOOTH_KNOTS):
        state.size_profile[knot] = 1.0
    if count:
        _copy(state, 0, SMOOTH)
        _copy(state, 0, QUICK)
        if state.period[0] == DAY and state.period_steps[0] > _HOURLY_FROM:
            # The day's table would learn an hourly job 24 times over, and as much more slowly.
            state.period[QUICK], state.period_steps[QUICK] = HOUR, HOUR / state.spacing
            state.least_gain[QUICK] = _LEAST_GAINS[SMOOTH]
        free = _allot(state, QUICK, _allot(state, SMOOTH, 0, SMOOTH_KNOTS), _QUICK_KNOTS)
        for table in range(count):
            room = POOL_KNOTS - free - _YEAR_KNOTS * (count - 1 - table)
            free = _allot(state, table, free, min(room, _MOST_KNOTS))
    for table in range(TABLES):
        restart_table(state, table)
