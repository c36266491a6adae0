"""The experts' forecasts, and how they learn from a value."""

import math

import numpy as np

from statecast.filters.compiling import inlined, kernel, outlined, reordered
from statecast.filters.ensemble.dynamics import BETA, KAPPA, LASTING, PERSISTENCE, PHI, step_gains
from statecast.filters.ensemble.layout import (
    DYNAMICS,
    EXPERTS,
    PROBES,
    VIEWS,
    State,
    Work,
)
from statecast.filters.ensemble.season_plan import NONE
from statecast.filters.ensemble.seasons import VIEW_TABLES
from statecast.filters.ensemble.weights import LOWEST_SCORE

_OPENING_SCORE = -3.0
_LEAST_ERROR_GAIN = 0.004
# An error of more than this many of its usual size is a surprise to one expert.
_OWN_SURPRISE = 4.0
_HABIT_TICKS = 10_000
_LOST = 30.0  # times the size of the series: an expert so far off starts again


@inlined
def own_forecast(state: State, work: Work, k: int) -> float:
    moved = work.slope_reach[k] * state.slope[k] + work.deviation_decay[k] * state.deviation[k]
    return float(work.level_reach[k] * state.level[k] + moved)


@outlined
def combine(work: Work, origin: float) -> None:
    """The forecasts' weighted mean and variance, summed about an `origin` near them."""
    for k in range(EXPERTS):
        work.distances[k] = work.forecasts[k] - origin
    mean, work.disagreement = _moments(work)
    work.consensus = origin + mean


@reordered
def _moments(work: Work) -> tuple[float, float]:
    mean = variance = 0.0
    for k in range(EXPERTS):
        mean += work.weights[k] * work.distances[k]
    for k in range(EXPERTS):
        variance += work.weights[k] * (work.distances[k] - mean) ** 2
    return mean, variance


@reordered
def drift_doubt(state: State, work: Work) -> float:
    """Where the values are changes: the spread of their mean, from the chance that it is 0."""
    drift = some = 0.0
    for k in range(EXPERTS):
        drift += work.weights[k] * work.level_reach[k] * state.level[k % DYNAMICS]
        some += work.weights[k] * work.level_reach[k]
    return float(abs(drift) * math.sqrt(max(1 - some, 0.0) / max(some, 0.5)))


@kernel
def forecast_experts(state: State, work: Work) -> None:
    for k in range(EXPERTS):
        work.forecasts[k] = work.offset[k] + work.factor[k] * own_forecast(state, work, k)


@inlined
def _is_like_the_last(state: State, shift: float) -> bool:
    recent = state.seen - state.last_shift_at < _HABIT_TICKS
    return bool(recent and 0.5 * shift * shift < shift * state.last_shift < 2 * shift * shift)


@kernel
def shift_to_come(state: State, work: Work) -> float:
    """What the candidate for a new level would add to the consensus, if it were adopted."""
    staying = 0.0
    if _is_like_the_last(state, state.shift):
        for k in range(LASTING, EXPERTS, DYNAMICS):
            staying += work.weights[k]
    return float(state.shift * (1 - staying))


@outlined
def move_experts(state: State, work: Work, target: float) -> None:
    """Put the experts' levels where they would have forecast `target`.

    The straight line stays if the last shift was like this one: it should run through a sawtooth
    or a staircase. If that is far off for it, it must earn its weight again.
    """
    shift = target - work.consensus
    habit = _is_like_the_last(state, shift)
    interval = state.seen - state.last_shift_at
    regular = habit and 0.45 * interval < state.shift_interval < 2.2 * interval
    state.like_shifts = (
        min(state.like_shifts + 1, 8.0) if regular else 0.5 * state.like_shifts * habit
    )
    state.shift_interval = interval
    state.last_shift, state.last_shift_at = shift, state.seen
    for k in range(EXPERTS):
        distance = target - work.forecasts[k]
        if habit and k % DYNAMICS == LASTING:
            if abs(distance) > _OWN_SURPRISE * state.error_size[k]:
                state.error_size[k] = max(state.error_size[k], abs(shift) / _OWN_SURPRISE)
                state.scores[0, k] = min(state.scores[0, k], LOWEST_SCORE / 3)
                for row in range(1, 1 + PROBES):
                    state.scores[row, k] = min(state.scores[row, k], 0.0)
        else:
            state.level[k] += distance / work.factor[k]
            work.forecasts[k] = target
    work.consensus = target


@outlined
def lift_experts(state: State, work: Work, rise: float) -> None:
    """Raise each expert's level by the share of a rise that it would keep, but not its slope."""
    for k in range(EXPERTS):
        state.level[k] += PERSISTENCE[k] * rise / work.factor[k]
        work.forecasts[k] += PERSISTENCE[k] * rise
    work.consensus += work.persistence * rise


@outlined
def update_experts(state: State, work: Work, value: float, limit: float, teaches: bool) -> None:
    """Learn from a value. No expert takes an error much above `limit`, were it the consensus.

    A slope that lasts would keep a bad stretch for long, so it takes no more than is usual.
    """
    step_gains(state, work)
    consensus, least = work.consensus, 1e-3 * work.own_scale if state.seen > 8 else np.inf
    for view in range(VIEWS):
        gain = 2 / (state.seen - state.view_opened[view] + 1)
        for k in range(view * DYNAMICS, (view + 1) * DYNAMICS):
            work.error_gain[k] = max(gain, _LEAST_ERROR_GAIN)
    for k in range(EXPERTS):
        bound = limit + abs(work.forecasts[k] - consensus)
        error = min(max(value - work.forecasts[k], -bound), bound)
        usual = 2 * _OWN_SURPRISE * state.error_size[k] + least
        state.error_size[k] += work.error_gain[k] * (min(abs(error), usual) - state.error_size[k])
        usual = usual if teaches else 0.0
        for_slope = min(max(error, -usual), usual) if PHI[k] == 1 else error
        inverse = 1 / work.factor[k]
        alpha = work.level_gain[k]
        state.level[k] += work.slope_reach[k] * state.slope[k] + alpha * error * inverse
        state.slope[k] *= work.slope_decay[k]
        state.slope[k] += work.slope_gain[k] * for_slope * inverse
        state.deviation[k] *= work.deviation_decay[k]
        state.deviation[k] += KAPPA[k] * (1 - alpha) * error * inverse


@outlined
def revive_experts(state: State, work: Work, value: float) -> None:
    """Start again those that a time of far larger values has left out of reach."""
    bound = _LOST * (abs(value) + abs(work.consensus) + 10 * work.own_scale)
    for k in range(EXPERTS):
        if abs(work.forecasts[k]) > bound:
            state.level[k] = (work.consensus - work.offset[k]) / work.factor[k]
            state.slope[k] = state.deviation[k] = 0.0
            state.error_size[k] = work.own_scale


@kernel
def open_views(state: State, tables: int) -> None:
    """Start the experts of the tables whose bits are set, level with the best so far."""
    for view in range(VIEWS):
        table = VIEW_TABLES[view]
        if table != NONE and tables >> table & 1:
            state.blunders[view], state.view_opened[view] = 0.0, state.seen - 2
            for k in range(view * DYNAMICS, (view + 1) * DYNAMICS):
                state.level[k], state.deviation[k] = state.baseline[table], 0.0
                state.slope[k] = state.drift[table] if BETA[k] > 0 else 0.0
                state.error_size[k] = state.usual_error
                for row in range(1 + PROBES):
                    state.scores[row, k] = 0.0 if row else _OPENING_SCORE
