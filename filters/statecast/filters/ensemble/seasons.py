"""Seasonal tables: for each phase, the average distance of the series from a slow baseline.

A table has a knot for each step of its season, or fewer knots with straight lines between them.
A knot learns once a cycle, when the clock leaves it, so a tick costs the same for any period.
"""

import math

import numpy as np

from statecast.filters.compiling import inlined, kernel, outlined
from statecast.filters.ensemble.layout import DYNAMICS, SEASONS, TABLES, VIEWS, State, Work
from statecast.filters.ensemble.season_plan import NONE, QUICK, SMOOTH

# Each view takes out one table with its parents, by subtraction or by division.
VIEW_TABLES = np.array([NONE, SMOOTH, 0, 0, QUICK, 1, 1, 2])
_VIEW_DIVIDES = np.array([False, False, False, True, True, False, True, False])
_LEAST_FACTOR = 0.1

# A knot's byte holds 3 * visits + 1 + the sign of the surprise at the last visit; 0 is unseen.
_MOST_VISITS = 40
_LARGEST_KNOT = 1e30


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


@outlined
def _read_table(state: State, work: Work, table: int) -> float:
    count = state.knot_count[table]
    now = work.local if state.by_clock[table] else work.position
    cycles = (now - state.origin[table]) / state.period[table]
    place = (cycles - np.floor(cycles)) * count
    nearest = int(place + 0.5)
    knot = work.knot[table] = nearest if nearest < count else 0
    if not state.ready[table]:
        return 0.0
    first = state.first_knot[table]
    value = float(state.knots[first + knot] * state.unit)
    if state.interpolates[table]:
        before = _neighbour(state, table, knot - 1, value)
        after = _neighbour(state, table, knot + 1, value)
        near = max(abs(before - value), abs(after - value))
        far = abs(_neighbour(state, table, knot - 2, before) - before)
        work.bend[table] = near - min(far, abs(_neighbour(state, table, knot + 2, after) - after))
        value += abs(place - nearest) * ((after if place > nearest else before) - value)
    return value


@outlined
def read_seasons(state: State, work: Work) -> None:
    """Give each expert the offset and the factor of its view at the located time."""
    for table in range(TABLES):
        work.bend[table] = 0.0
        season = _read_table(state, work, table) if state.knot_count[table] else 0.0
        work.season[table], factor = season, 1.0
        if season != 0 and state.usual_level[table] > 0:
            factor = min(max(1 + season / state.usual_level[table], _LEAST_FACTOR), 1e3)
        parent = state.parent[table]
        if parent != NONE:
            season += work.total_season[parent]
            factor *= work.total_factor[parent]
        work.total_season[table], work.total_factor[table] = season, factor
    for view in range(VIEWS):
        offset, factor, prior = 0.0, 1.0, 1.0
        table = VIEW_TABLES[view]
        if table != NONE:
            prior = 0.1 * state.ready[table]
            if _VIEW_DIVIDES[view] and not state.signed:
                factor = work.total_factor[table]
            else:
                offset = work.total_season[table]
        for k in range(view * DYNAMICS, (view + 1) * DYNAMICS):
            work.offset[k], work.factor[k], work.prior[k] = offset, factor, prior


@kernel
def edge_variance(work: Work, scale: float) -> float:
    """Where a table bends sharply, the series may step anywhere between two knots."""
    variance = 0.0
    for view in range(1, VIEWS):
        table = VIEW_TABLES[view]
        bend = max(work.bend[table], work.bend[0] if table < SEASONS else 0.0)
        if bend > 3 * scale:
            for k in range(view * DYNAMICS, (view + 1) * DYNAMICS):
                variance += work.weights[k] * (0.5 * (bend - 3 * scale)) ** 2
    return variance


@inlined
def _set_knot(state: State, index: int, value: float) -> None:
    state.knots[index] = min(max(value / state.unit, -_LARGEST_KNOT), _LARGEST_KNOT)


@outlined
def _finish_first_cycle(state: State, table: int, knot: int, rise: float) -> None:
    """What the series has risen by in a whole cycle is trend: take it out, and centre the rest."""
    first, count = state.first_knot[table], state.knot_count[table]
    rise /= max(1.0, np.floor(state.age[table] / state.period_steps[table] + 0.5))
    total, seen = 0.0, 0
    for j in range(count):
        if state.visits[first + j]:
            total += state.knots[first + j] * state.unit - rise * j / count
            seen += 1
    mean = total / seen
    for j in range(count):
        if state.visits[first + j]:
            value = state.knots[first + j] * state.unit - rise * j / count - mean
            _set_knot(state, first + j, value)
    state.usual_level[table] = state.baseline[table] + mean + rise / 2
    state.baseline[table] += mean + rise * (1 + knot / count)
    state.drift[table] = rise / state.period_steps[table]
    state.ready[table] = True
    if state.parent[table] != NONE:  # which must now keep still through this longer cycle
        state.least_gain[state.parent[table]] = state.least_gain[SMOOTH]


@inlined
def _gain(state: State, table: int, visits: float) -> float:
    return float(max(1 / (visits + 1), state.least_gain[table]))


@kernel
def _close_knot(state: State, table: int) -> None:
    knot = state.open_knot[table]
    index = state.first_knot[table] + knot
    residual = state.residual_sum[table] / state.residual_count[table]
    old, mark = state.knots[index] * state.unit, state.visits[index]
    if mark and not state.ready[table]:
        if state.age[table] > 0.9 * state.period_steps[table]:
            _finish_first_cycle(state, table, knot, residual - old)
        return
    gain = _gain(state, table, mark // 3)
    if mark and state.surprise[table] != 0 and state.surprise[table] == mark % 3 - 1:
        gain = max(gain, 0.8)  # the same surprise twice running belongs to the season
    state.replaced[table], state.replaced_knot[table] = old, knot if mark else NONE
    _set_knot(state, index, old + gain * residual)
    state.visits[index] = 3 * min(mark // 3 + 1, _MOST_VISITS) + 1 + state.surprise[table]


@kernel
def _follow_baseline(state: State, table: int, residual: float, steps: float) -> None:
    """Holt's level and slope, with a memory of about a cycle."""
    gain = min(steps / state.period_steps[table], 0.25)
    state.baseline[table] += gain * residual
    state.drift[table] += 0.3 * gain * residual / max(state.period_steps[table], 4.0)
    usual = _gain(state, table, state.age[table] / state.period_steps[table] - 1)
    state.usual_level[table] += gain * usual * (state.baseline[table] - state.usual_level[table])


@kernel
def _learn_table(
    state: State, work: Work, table: int, value: float, withheld: float, shift: float
) -> None:
    parent = state.parent[table]
    if parent != NONE:
        value -= work.total_season[parent]
    if state.open_knot[table] == NONE:
        state.baseline[table] = value - withheld
    elif state.open_knot[table] != work.knot[table]:
        was_ready = state.ready[table]
        _close_knot(state, table)
        state.residual_sum[table] = state.residual_count[table] = state.surprise[table] = 0
        if state.ready[table] != was_ready:
            work.season[table] = _read_table(state, work, table)
    state.open_knot[table] = work.knot[table]
    state.age[table] += work.horizon
    state.baseline[table] += state.drift[table] * min(work.horizon, state.period_steps[table])
    mark = state.visits[state.first_knot[table] + work.knot[table]]
    residual = value - state.baseline[table] - work.season[table]
    if mark and work.horizon > max(0.5 * state.period_steps[table], 3.0):  # the baseline is stale
        state.baseline[table] += residual
        residual = 0.0
    elif withheld != 0 or shift != 0:
        state.surprise[table] = sign = 1 if withheld + shift > 0 else -1
        if mark == 0 or mark % 3 - 1 != sign:  # news, unless it comes again next cycle
            moved = _toward_zero(residual, shift) if mark else 0.0
            state.baseline[table] += moved
            residual -= moved + _toward_zero(residual - moved, withheld)
    state.residual_sum[table] += residual
    state.residual_count[table] += 1
    if state.ready[table] and mark:
        _follow_baseline(state, table, residual, work.horizon)


@inlined
def _toward_zero(residual: float, part: float) -> float:
    """As much of `part` as can be taken from a residual without changing its sign."""
    return math.copysign(min(abs(residual), abs(part)), part) if residual * part > 0 else 0.0


@kernel
def learn_seasons(state: State, work: Work, value: float, withheld: float, shift: float) -> int:
    """Learn from a value, of which `withheld` is a spike and `shift` a new level.

    Returns a bit for each table that has just finished its first cycle.
    """
    finished = 0
    for table in range(TABLES):
        parent = state.parent[table]
        if parent != NONE and (finished or not state.ready[parent]):
            if not state.age[table]:  # it starts once there is a shorter season to take out
                state.origin[table] = work.local if state.by_clock[table] else work.position
        elif state.knot_count[table]:
            was_ready = state.ready[table]
            _learn_table(state, work, table, value, withheld, shift)
            finished |= (state.ready[table] != was_ready) << table
    return finished
