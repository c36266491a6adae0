"""How the seasonal tables learn.

A knot learns once a cycle, when the clock leaves it, so a tick costs the same for any period.
"""

import math

import numpy as np

from statecast.filters.compiling import inlined, kernel, outlined
from statecast.filters.ensemble.layout import SEASONS, TABLES, State, Work
from statecast.filters.ensemble.season_plan import NONE
from statecast.filters.ensemble.seasons import read_table

# A knot's byte holds 3 * visits + 1 + the sign of the surprise at the last visit; 0 is unseen.
_MOST_VISITS = 40
_LARGEST_KNOT = 1e30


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
def _follow_baseline(
    state: State, table: int, residual: float, steps: float, longer: float
) -> None:
    """Holt's level and slope, with a memory of about a cycle.

    The usual level is the one at which the knots were learned, `longer` seasons included. A knot
    over it is the season as a factor.
    """
    gain = min(steps / state.period_steps[table], 0.25)
    state.baseline[table] += gain * residual
    state.drift[table] += 0.3 * gain * residual / max(state.period_steps[table], 4.0)
    usual = _gain(state, table, state.age[table] / state.period_steps[table] - 1)
    level = state.baseline[table] + longer
    state.usual_level[table] += gain * usual * (level - state.usual_level[table])


@kernel
def _discount_surprise(
    state: State, table: int, mark: int, residual: float, withheld: float, shift: float
) -> float:
    """A spike or a new level is no part of the season, unless it came last cycle too."""
    state.surprise[table] = sign = 1 if withheld + shift > 0 else -1
    if mark and mark % 3 - 1 == sign:
        return residual
    moved = _toward_zero(residual, shift) if mark else 0.0
    state.baseline[table] += moved
    return residual - moved - _toward_zero(residual - moved, withheld)


@kernel
def _learn_table(
    state: State, work: Work, table: int, value: float, withheld: float, shift: float
) -> None:
    parent = state.parent[table]
    has_child = table + 1 < SEASONS and state.parent[table + 1] == table
    longer = work.season[table + 1] if has_child else 0.0
    value -= longer + (work.total_season[parent] if parent != NONE else 0.0)
    if state.open_knot[table] == NONE:
        state.baseline[table] = value - withheld
    elif state.open_knot[table] != work.knot[table]:
        was_ready = state.ready[table]
        _close_knot(state, table)
        state.residual_sum[table] = state.residual_count[table] = state.surprise[table] = 0
        if state.ready[table] != was_ready:
            work.season[table] = read_table(state, work, table)
    state.open_knot[table] = work.knot[table]
    state.age[table] += work.horizon
    state.baseline[table] += state.drift[table] * min(work.horizon, state.period_steps[table])
    mark = state.visits[state.first_knot[table] + work.knot[table]]
    residual = value - state.baseline[table] - work.season[table]
    if mark and work.horizon > max(0.5 * state.period_steps[table], 3.0):  # the baseline is stale
        state.baseline[table] += residual
        residual = 0.0
    elif withheld != 0 or shift != 0:
        residual = _discount_surprise(state, table, mark, residual, withheld, shift)
    state.residual_sum[table] += residual
    state.residual_count[table] += 1
    if state.ready[table] and mark:
        _follow_baseline(state, table, residual, work.horizon, longer)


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
