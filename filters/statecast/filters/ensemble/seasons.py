"""Seasonal tables: for each phase, the average distance of the series from a slow baseline.

A table has a knot for each step of its season, or fewer knots with straight lines between them.
"""

import numpy as np

from statecast.filters.compiling import inlined, kernel, outlined
from statecast.filters.ensemble.layout import DYNAMICS, SEASONS, TABLES, VIEWS, State, Work
from statecast.filters.ensemble.season_plan import NONE, QUICK, SMOOTH

# Each view takes out one table with its parents, by subtraction or by division.
VIEW_TABLES = np.array([NONE, SMOOTH, 0, 0, QUICK, 1, 1, 2])
_VIEW_DIVIDES = np.array([False, False, False, True, True, False, True, False])
_LEAST_FACTOR, _MOST_FACTOR = 0.1, 5.0
_SEASONAL_PRIOR, _GUESS_CYCLES = 0.5, 10.0
_FINE_KNOTS = 200  # in a table of more, an edge may come a knot early or late


@inlined
def _neighbour(state: State, table: int, knot: int, if_unseen: float) -> float:
    """The knot just left keeps its old value for now, or it would bend the line under our feet."""
    count = state.knot_count[table]
    knot += count if knot < 0 else -count if knot >= count else 0
    if not state.visits[state.first_knot[table] + knot]:
        return if_unseen
    if knot == state.replaced_knot[table] and state.ahead == 0 and count > 3:
        return float(state.replaced[table])
    return float(state.knots[state.first_knot[table] + knot] * state.unit)


@inlined
def _bend(earlier: float, into: float, out: float, later: float) -> float:
    """How far the rises at a knot stand out from those around them, and from a parabola's."""
    steeper = max(abs(into), abs(out)) - min(abs(earlier), abs(later))
    curving = (later - earlier) / 3
    return min(steeper, max(abs(into - earlier - curving), abs(out - later + curving)))


@inlined
def surprise_of(mark: int) -> int:
    """A knot's byte holds 3 * visits + 1 + the sign of its last surprise; 0 is unseen."""
    return mark % 3 - 1 if mark else 0


@inlined
def place_in(state: State, table: int, local: float, position: float) -> float:
    """Where a time falls in a table, in knots."""
    cycles = ((local if state.by_clock[table] else position) - state.origin[table]) / state.period[
        table
    ]
    return float((cycles - np.floor(cycles)) * state.knot_count[table])


@inlined
def _wavers(state: State, table: int, knot: int) -> bool:
    first, count = state.first_knot[table], state.knot_count[table]
    found = False
    if count > _FINE_KNOTS:
        for near in range(max(knot - 2, 0), min(knot + 3, count)):
            found |= surprise_of(state.visits[first + near]) != 0
    return found


@outlined
def read_table(state: State, work: Work, table: int) -> float:
    count = state.knot_count[table]
    place = place_in(state, table, work.local, work.position)
    nearest = int(place + 0.5)
    knot = work.knot[table] = nearest if nearest < count else 0
    if not state.ready[table]:
        return 0.0
    first = state.first_knot[table]
    value = float(state.knots[first + knot] * state.unit)
    if knot == state.replaced_knot[table] and work.horizon == 0:
        value = state.replaced[table]  # the tick that it has just learned from
    if state.interpolates[table] or _wavers(state, table, knot):
        before = _neighbour(state, table, knot - 1, value)
        after = _neighbour(state, table, knot + 1, value)
        work.bend[table] = _bend(
            before - _neighbour(state, table, knot - 2, before),
            value - before,
            after - value,
            _neighbour(state, table, knot + 2, after) - after,
        )
        if state.interpolates[table]:
            value += abs(place - nearest) * ((after if place > nearest else before) - value)
    return value


@outlined
def read_seasons(state: State, work: Work) -> None:
    """What each table says of the located time, alone and with the shorter ones."""
    for table in range(TABLES):
        work.bend[table] = 0.0
        season = read_table(state, work, table) if state.knot_count[table] else 0.0
        work.season[table], factor = season, 1.0
        if season != 0:  # a factor of 0 stands for a season that cannot be one
            level = state.usual_level[table]
            fits = level > 0 and season < _MOST_FACTOR * level
            factor = max(1 + season / level, _LEAST_FACTOR) if fits else 0.0
        parent = state.parent[table]
        if parent != NONE:
            season += work.total_season[parent]
            factor *= work.total_factor[parent]
        work.total_season[table], work.total_factor[table] = season, factor


@kernel
def known_season(state: State, work: Work) -> float:
    """All that the seasons, the days and the inputs say of the tick, or NaN before they can."""
    best = NONE
    for table in range(SEASONS):
        if state.knot_count[table] and state.ready[table]:
            rivals = state.guessing and best != NONE  # guessed periods do not add up
            if not rivals or state.residual_size[table] < state.residual_size[best]:
                best = table
    return np.nan if best == NONE else float(work.total_season[best] + work.effect)


@outlined
def set_views(state: State, work: Work) -> None:
    """Give each expert the offset and the factor of its view. All views share `work.effect`."""
    for view in range(VIEWS):
        offset, factor, prior = work.effect, 1.0, 1.0
        table = VIEW_TABLES[view]
        if table != NONE:
            prior = _SEASONAL_PRIOR * state.ready[table]
            if state.guessing and prior:  # a period that is a mere guess must have come often
                cycles = state.age[table] / state.period_steps[table]
                prior *= min((cycles + 0.1) / _GUESS_CYCLES, 1.0) ** 2
            if _VIEW_DIVIDES[view] and not state.signed and work.total_factor[table] > 0:
                factor = work.total_factor[table]
            else:
                offset += work.total_season[table]
        for k in range(view * DYNAMICS, (view + 1) * DYNAMICS):
            work.offset[k], work.factor[k], work.prior[k] = offset, factor, prior
            work.penalty[k] = state.blunders[view]


@inlined
def _step_size(state: State, work: Work, table: int) -> float:
    """A smooth curve bends a coarse table too, so a finer one of that season has to agree."""
    if table < SEASONS:
        return float(max(work.bend[table], work.bend[0]))
    if state.period[table] == state.period[0] and state.interpolates[0]:
        return float(min(work.bend[table], work.bend[0]))
    return float(work.bend[table])


@kernel
def edge_variance(state: State, work: Work, scale: float) -> float:
    """Where a table bends sharply, the series may step anywhere between two knots."""
    variance = 0.0
    for view in range(1, VIEWS):
        table = VIEW_TABLES[view]
        bend = _step_size(state, work, table) - 3 * scale
        if bend > 0:
            weight = 0.0
            for k in range(view * DYNAMICS, (view + 1) * DYNAMICS):
                weight += work.weights[k]
            mark = state.visits[state.first_knot[table] + work.knot[table]]
            if table == 0 and mark >= 6 and surprise_of(mark):
                weight = max(weight, 0.5)  # it did step here last time
            variance += weight * (0.5 * bend) ** 2
    return variance
