"""How the seasonal tables learn.

A knot is the mean of its visits, and learns once a cycle, when the clock leaves it. So a tick costs
the same for any period. A visit that is far from what the table expected teaches little, unless
the visit before was far on the same side: then it replaces the knot.
"""

import math

import numpy as np

from statecast.filters.compiling import inlined, kernel, outlined
from statecast.filters.ensemble.layout import SEASONS, TABLES, State, Work
from statecast.filters.ensemble.scale import slow_scale
from statecast.filters.ensemble.season_plan import NONE, restart_table
from statecast.filters.ensemble.seasons import place_in, read_table, surprise_of
from statecast.filters.ensemble.weights import charge_missed_peak

_ONCE = 4  # the mark of one visit with no surprise
_MOST_VISITS = 40
_LARGEST_KNOT = 1e30
_SURPRISE = 8.0  # mean absolute residuals
_SIZE_MEMORY = 50.0  # ticks, or a cycle if that is longer
_ODD = 5.0  # a first visit this many mean distances from the table's centre awaits a second
_PEAK_RATE, _MOST_PEAK = 3.0, 7.0  # the blunder of a view that lacks a peak which has come twice
_MOST_BASELINE_GAIN, _DRIFT_GAIN = 0.25, 0.35
_OUTSIZED = 10.0  # a table this many times the range of the series for two cycles is forgotten
_MOST_FIRST_CYCLES = 4.0
_MOST_SAMPLES = 64


@inlined
def _set_knot(state: State, index: int, value: float) -> None:
    state.knots[index] = min(max(value / state.unit, -_LARGEST_KNOT), _LARGEST_KNOT)


@kernel
def learn_knot(
    old: float, mark: int, residual: float, surprise: int, least_gain: float
) -> tuple[float, int]:
    """A knot's value and mark after a visit."""
    visits = mark // 3
    if surprise != 0 and surprise == surprise_of(mark):
        visits = 0
    gain = max(1 / (visits + 1), least_gain)
    return old + gain * residual, 3 * min(visits + 1, _MOST_VISITS) + 1 + surprise


@outlined
def _take_out(state: State, table: int, parent: int) -> None:
    first, count = state.first_knot[table], state.knot_count[table]
    steps = state.period_steps[table] / count
    if not state.ready[parent] or steps > 0.99 * state.period_steps[parent]:
        return
    samples, spacing = int(min(np.ceil(steps), _MOST_SAMPLES)), state.spacing or 1.0
    local = state.origin[table] - state.local
    start = local / spacing if state.by_clock[table] else state.origin[table] - state.position
    for j in range(count):
        total = 0.0
        for sample in range(samples):
            ahead = start + steps * (j - 0.5 + (sample + 0.5) / samples)
            place = place_in(state, parent, state.local + ahead * spacing, state.position + ahead)
            total += state.knots[
                state.first_knot[parent] + int(place + 0.5) % state.knot_count[parent]
            ]
        if state.visits[first + j]:
            state.knots[first + j] -= total / samples


@kernel
def take_out_parents(state: State, table: int) -> None:
    """In its first cycle a table holds the shorter seasons too, as they were still unknown."""
    parent = state.parent[table]
    while parent != NONE:
        _take_out(state, table, parent)
        parent = state.parent[parent]


@outlined
def _centre(state: State, first: int, count: int) -> tuple[float, float]:
    """Centre the knots that hold a value. Returns their mean, and their mean distance from it."""
    total = seen = spread = 0.0
    for index in range(first, first + count):
        if state.visits[index] == _ONCE:
            total, seen = total + state.knots[index], seen + 1
    mean = total / max(seen, 1.0)
    for index in range(first, first + count):
        if state.visits[index] == _ONCE or state.knots[index] != 0:
            state.knots[index] -= mean
            spread += abs(state.knots[index])
    return mean, spread / max(seen, 1.0)


@outlined
def _finish_first_cycle(state: State, table: int, knot: int, rise: float) -> None:
    """What the series has risen by in a whole cycle is trend: take it out, and centre the rest.

    A knot that stands far out may be a peak or a mishap, so it waits for the second cycle.
    """
    first, count = state.first_knot[table], state.knot_count[table]
    take_out_parents(state, table)
    rise /= max(1.0, np.floor(_cycles(state, table) + 0.5))
    for j in range(count):
        if state.visits[first + j]:
            _set_knot(state, first + j, state.knots[first + j] * state.unit - rise * j / count)
    mean, spread = _centre(state, first, count)
    for _ in range(2):
        for index in range(first, first + count):
            if state.visits[index] and abs(state.knots[index]) > _ODD * spread:
                state.visits[index], state.knots[index] = (
                    _ONCE + (1 if state.knots[index] > 0 else -1),
                    0.0,
                )
        moved, spread = _centre(state, first, count)
        mean += moved
    mean *= state.unit
    state.usual_level[table] = state.baseline[table] + mean + rise / 2
    state.baseline[table] += mean + rise * (1 + knot / count)
    state.drift[table] = rise / state.period_steps[table]
    state.residual_size[table], state.age[table] = 0.5 * slow_scale(state), 0.0
    state.lowest[table], state.highest[table] = np.inf, -np.inf
    state.ready[table] = True


@inlined
def _cycles(state: State, table: int) -> float:
    now = state.local if state.by_clock[table] else state.position
    return float((now - state.origin[table]) / state.period[table])


@outlined
def _is_outsized(state: State, table: int) -> bool:
    """At the end of a cycle: whether the table is left over from a time of far larger values."""
    largest, first = 0.0, state.first_knot[table]
    for index in range(first, first + state.knot_count[table]):
        largest = max(largest, abs(state.knots[index]))
    spread = state.highest[table] - state.lowest[table]
    idle = spread > 0 and largest * state.unit > _OUTSIZED * spread
    state.idle_cycles[table] = state.idle_cycles[table] + 1 if idle else 0
    state.lowest[table], state.highest[table] = np.inf, -np.inf
    return bool(state.idle_cycles[table] >= 2 + 12 // state.knot_count[table])


@kernel
def _close_knot(state: State, table: int) -> None:
    knot = state.open_knot[table]
    index = state.first_knot[table] + knot
    residual = state.residual_sum[table] / state.residual_count[table]
    old, mark = state.knots[index] * state.unit, state.visits[index]
    surprise = state.surprise[table]
    state.residual_sum[table] = state.residual_count[table] = state.surprise[table] = 0
    if mark and not state.ready[table]:
        if _cycles(state, table) > 0.9:
            _finish_first_cycle(state, table, knot, residual - old)
        return
    new, mark = learn_knot(old, mark, residual, surprise, state.least_gain[table])
    state.replaced[table], state.replaced_knot[table] = old, knot if state.visits[index] else NONE
    _set_knot(state, index, new)
    state.visits[index] = mark


@kernel
def _follow_baseline(
    state: State, table: int, residual: float, steps: float, longer: float
) -> None:
    """Holt's level and slope, with a memory of about a cycle.

    The usual level is the one at which the knots were learned, `longer` seasons included. A knot
    over it is the season as a factor.
    """
    cycle = min(steps / state.period_steps[table], 0.5)
    gain = min(cycle, _MOST_BASELINE_GAIN)
    state.baseline[table] += gain * residual
    state.drift[table] += _DRIFT_GAIN * gain * residual / max(state.period_steps[table], 4.0)
    usual = max(1 / (state.age[table] / state.period_steps[table] + 1.5), state.least_gain[table])
    level = state.baseline[table] + longer
    state.usual_level[table] += cycle * usual * (level - state.usual_level[table])


@outlined
def _move_baseline(state: State, table: int) -> None:
    """What has lasted half a cycle is a new level, and was no surprise of the season's."""
    state.baseline[table] += state.excursion[table]
    state.away[table], first = 0.0, state.first_knot[table]
    count, sign = state.knot_count[table], state.surprise[table]
    for back in range(count // 2 + 2):
        index = first + (state.open_knot[table] + 2 * count - back) % count
        if surprise_of(state.visits[index]) == sign:
            state.visits[index] -= sign
    state.surprise[table] = 0


@kernel
def _weigh_surprise(state: State, work: Work, table: int, residual: float, limit: float) -> float:
    """The part of a large residual that the knot may learn."""
    index = state.first_knot[table] + work.knot[table]
    mark, sign = state.visits[index], 1 if residual > 0 else -1
    state.surprise[table] = sign
    if surprise_of(mark) == sign and state.away[table] < 0.9 * state.period_steps[table]:
        if mark // 3 == 1 and table == 0:
            charge_missed_peak(state, min(_PEAK_RATE * (abs(residual) / limit - 1), _MOST_PEAK))
        return residual
    season = work.season[table]
    if mark // 3 == 1 and abs(season + residual) < 0.5 * abs(season) and not state.unusual:
        state.visits[index] = _ONCE + sign  # of two visits that disagree, believe the plainer
        return residual
    if state.away[table] == 0 or residual * state.excursion[table] < 0:
        state.away[table], state.excursion[table] = 0.0, residual
    state.away[table] += 1
    state.excursion[table] += max(1 / state.away[table], 0.2) * (residual - state.excursion[table])
    if state.away[table] > max(0.5 * state.period_steps[table], 3.0) and not state.unusual:
        _move_baseline(state, table)
    elif state.away[table] < 3 and not state.unusual:
        return math.copysign(limit, residual)
    return 0.0


@kernel
def _judge(state: State, work: Work, table: int, residual: float, longer: float) -> float:
    """Learn the baseline from a residual at a known knot. Returns what the knot may learn."""
    size = state.residual_size[table]
    limit = _SURPRISE * max(size, 0.1 * state.resolution * state.changing)
    if not state.unusual:
        memory = min(
            state.age[table] / work.horizon / 2 + 2, max(state.period_steps[table], _SIZE_MEMORY)
        )
        state.residual_size[table] += (min(abs(residual), limit) - size) / memory
    if abs(residual) > limit:
        return _weigh_surprise(state, work, table, residual, limit)
    if state.unusual:  # the excursion goes on, and must not pass for one that has come again
        state.away[table] += state.away[table] > 0
        return 0.0
    state.away[table] = 0.0
    _follow_baseline(state, table, residual, work.horizon, longer)
    mark = state.visits[state.first_knot[table] + work.knot[table]]
    if mark // 3 == 1 and residual * surprise_of(mark) > 0.5 * limit:  # it was no spike, then
        state.surprise[table] = surprise_of(mark)
    return residual


@kernel
def _learn_table(state: State, work: Work, table: int, value: float, withheld: float) -> None:
    parent = state.parent[table]
    has_child = table + 1 < SEASONS and state.parent[table + 1] == table
    longer = work.season[table + 1] if has_child else 0.0
    if not state.ready[table] and _cycles(state, table) > _MOST_FIRST_CYCLES:
        state.open_knot[table] = NONE  # a long gap has cut its first cycle short
    if state.open_knot[table] != work.knot[table] and state.open_knot[table] != NONE:
        was_ready = state.ready[table]
        if state.residual_count[table]:
            _close_knot(state, table)
        if was_ready and work.knot[table] < state.open_knot[table] and _is_outsized(state, table):
            restart_table(state, table)
        if state.ready[table] != was_ready:
            work.season[table] = read_table(state, work, table)
    if state.ready[table]:
        value -= longer + (work.total_season[parent] if parent != NONE else 0.0)
    if state.open_knot[table] == NONE:
        restart_table(state, table)  # so that it begins with a value, whatever blanks came first
        state.baseline[table], work.knot[table] = value - withheld, 0
    state.open_knot[table] = work.knot[table]
    state.age[table] += work.horizon
    state.baseline[table] += state.drift[table] * min(work.horizon, state.period_steps[table])
    state.lowest[table] = min(state.lowest[table], value)
    state.highest[table] = max(state.highest[table], value)
    residual = value - state.baseline[table] - work.season[table]
    if not state.ready[table] or not state.visits[state.first_knot[table] + work.knot[table]]:
        if withheld:  # a spike, unless it comes again
            residual -= withheld
            state.surprise[table] = 1 if withheld > 0 else -1
    elif work.horizon > max(0.5 * state.period_steps[table], 3.0):  # the baseline is stale
        state.baseline[table] += residual - withheld
        residual = 0.0
    else:
        residual = _judge(state, work, table, residual, longer)
    state.residual_sum[table] += residual
    state.residual_count[table] += 1
    if not state.interpolates[table]:  # no other tick is due in this knot
        _close_knot(state, table)


@kernel
def learn_seasons(state: State, work: Work, value: float, withheld: float) -> int:
    """Learn from a value, of which the experts have `withheld` a spike.

    Returns a bit for each table that has just finished its first cycle.
    """
    finished = 0
    for table in range(TABLES):
        if state.knot_count[table]:
            was_ready = state.ready[table]
            _learn_table(state, work, table, value, withheld)
            finished |= (state.ready[table] > was_ready) << table
    return finished
