"""The experts' forecasts, their weights, and how they learn from a value."""

import math

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, kernel, outlined, reordered
from statecast.filters.ensemble.dynamics import ALPHA, BETA, KAPPA, PERSISTENCE, PHI, RHO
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

# Each row of scores is earned at one horizon, this many times that of the row before.
HORIZON_RATIO = 5.0

# A score is minus a discounted sum of losses. At the lowest, an expert has no weight.
_LOWEST_SCORE = -32.0
_MEMORY = 0.997
_RATE = 0.45
_DIVERSITY = 0.35


@outlined
def reach(log_growth: Floats, work: Work, horizon: float, span: float) -> None:
    """How far each of the dynamics carries in `horizon` steps, and its variance over `span`."""
    if horizon == 1 and span == 1:
        for k in range(EXPERTS):
            work.slope_reach[k] = work.slope_decay[k] = PHI[k]
            work.deviation_decay[k], work.log_growth[k] = RHO[k], 0.0
        return
    place = min(max(span, 1.0), len(log_growth) - 1)
    row = int(place)
    beyond = 0.0 if span == place else math.log(span / place)
    for d in range(DYNAMICS):
        slope_decay = PHI[d] ** horizon if PHI[d] else 0.0
        deviation_decay = RHO[d] ** horizon if RHO[d] else 0.0
        slope_reach = PHI[d] * (1 - slope_decay) / (1 - PHI[d])
        below, above = log_growth[row - 1, d], log_growth[row, d]
        growth = below + (place - row) * (above - below)
        growth += beyond * ((above - below) * row if beyond > 0 else 1.0)
        for k in range(d, EXPERTS, DYNAMICS):
            work.slope_reach[k], work.slope_decay[k] = slope_reach, slope_decay
            work.deviation_decay[k], work.log_growth[k] = deviation_decay, growth


@inlined
def own_forecast(state: State, work: Work, k: int) -> float:
    moved = work.slope_reach[k] * state.slope[k] + work.deviation_decay[k] * state.deviation[k]
    return float(state.level[k] + moved)


@inlined
def horizon_row(horizon: float) -> tuple[int, float]:
    """The row of scores at or below a horizon, and how far the horizon is towards the next."""
    if horizon <= 1:
        return 0, 0.0
    place = min(math.log(horizon) / math.log(HORIZON_RATIO), PROBES)
    row = min(int(place), PROBES - 1)
    return row, place - row


@reordered
def weigh(state: State, work: Work, horizon: float) -> None:
    """Weigh the experts for a horizon, by (1 + score / 32)^32, which is nearly exp(score)."""
    row, part = horizon_row(horizon)
    total = persistence = growth = 0.0
    for k in range(EXPERTS):
        score = (1 - part) * state.scores[row, k] + part * state.scores[row + 1, k]
        weight = 1 - score / _LOWEST_SCORE
        for _ in range(5):
            weight *= weight
        weight = work.weights[k] = work.prior[k] * weight + (1e-200 if k == 0 else 0.0)
        total += weight
        persistence += weight * PERSISTENCE[k]
        growth += weight * work.log_growth[k]
    inverse = 1 / total
    for k in range(EXPERTS):
        work.weights[k] *= inverse
    work.persistence = min(persistence * inverse, 1.0)  # the two sums may round differently
    work.mean_growth = math.exp(growth * inverse) if growth else 1.0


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


@kernel
def forecast_experts(state: State, work: Work) -> None:
    for k in range(EXPERTS):
        work.forecasts[k] = work.offset[k] + work.factor[k] * own_forecast(state, work, k)


@outlined
def score_experts(
    state: State, work: Work, row: int, value: float, scale: float, memory: float, rate: float
) -> None:
    """Charge each expert a smooth absolute error, less a part for erring against the consensus.

    Without that part the weights seek the best expert; with all of it, the best blend. Old
    losses fade, towards what the next shorter horizon has found.
    """
    inverse = 1 / scale
    common = min(max((value - work.consensus) * inverse, -1e6), 1e6)
    common_loss = math.sqrt(1 + common * common)
    pull = _DIVERSITY * common / common_loss
    for k in range(EXPERTS):
        apart = min(max((work.consensus - work.forecasts[k]) * inverse, -1e6), 1e6)
        regret = (1 - _DIVERSITY) * (math.sqrt(1 + (common + apart) ** 2) - common_loss)
        regret = max(regret + pull * apart, -8.0)
        shorter = 0.5 * state.scores[row - 1, k] if row else 0.0
        state.scores[row, k] = shorter + memory * (state.scores[row, k] - shorter) - rate * regret
    best = -np.inf
    for view in range(0, EXPERTS, DYNAMICS):
        if work.prior[view] > 0:
            best_of_view = state.scores[row, view]
            for k in range(view + 1, view + DYNAMICS):
                best_of_view = max(best_of_view, state.scores[row, k])
            best = max(best, best_of_view)
    for k in range(EXPERTS):
        state.scores[row, k] = min(max(state.scores[row, k] - best, _LOWEST_SCORE), 0.0)


@kernel
def score_step(state: State, work: Work, value: float, scale: float) -> None:
    score_experts(state, work, 0, value, scale, _MEMORY, _RATE)


@kernel
def move_experts(state: State, work: Work, target: float) -> None:
    """Put every expert's level where it would have forecast `target`."""
    for k in range(EXPERTS):
        state.level[k] += (target - work.forecasts[k]) / work.factor[k]
        work.forecasts[k] = target
    work.consensus = target


@kernel
def update_experts(state: State, work: Work, value: float, limit: float) -> None:
    """Learn from a value. No expert takes an error much above `limit`, were it the consensus.

    A young level is a plain mean, and after a gap the value counts for more.
    """
    young_level, young_slope = 1 / (state.since_shift + 1), 1 / (state.seen + 2)
    consensus, per_step = work.consensus, 1 / work.horizon
    for k in range(EXPERTS):
        bound = limit + abs(work.forecasts[k] - consensus)
        error = min(max(value - work.forecasts[k], -bound), bound) / work.factor[k]
        alpha = max(ALPHA[k], young_level)
        beta = max(BETA[k], young_slope * ALPHA[k]) if BETA[k] > 0 else 0.0
        if per_step < 1:
            alpha = 1 - (1 - alpha) / (1 + (work.horizon - 1) * ALPHA[k] * ALPHA[k])
        state.level[k] += work.slope_reach[k] * state.slope[k] + alpha * error
        state.slope[k] = work.slope_decay[k] * state.slope[k] + beta * per_step * error
        state.deviation[k] *= work.deviation_decay[k]
        state.deviation[k] += KAPPA[k] * (1 - alpha) * error


@kernel
def open_views(state: State, tables: int) -> None:
    """Start the experts of the tables whose bits are set, level with the best so far."""
    for view in range(VIEWS):
        table = VIEW_TABLES[view]
        if table != NONE and tables >> table & 1:
            for k in range(view * DYNAMICS, (view + 1) * DYNAMICS):
                state.level[k], state.deviation[k] = state.baseline[table], 0.0
                state.slope[k] = state.drift[table] if BETA[k] > 0 else 0.0
                for row in range(1 + PROBES):
                    state.scores[row, k] = -3.0


@outlined
def reset_scores(state: State, keep: float) -> None:
    for row in range(1 + PROBES):
        for k in range(EXPERTS):
            state.scores[row, k] *= keep
