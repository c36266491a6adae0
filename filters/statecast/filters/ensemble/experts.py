"""The experts' forecasts, their weights, and how they learn from a value."""

import math

import numpy as np

from statecast.filters.compiling import inlined, kernel, outlined, reordered
from statecast.filters.ensemble.dynamics import ALPHA, BETA, KAPPA, LASTING, PERSISTENCE, PHI, WALK, step_gains
from statecast.filters.ensemble.layout import (
    DYNAMICS,
    EXPERTS,
    PROBES,
    SEASONS,
    VIEWS,
    State,
    Work,
)
from statecast.filters.ensemble.season_plan import NONE
from statecast.filters.ensemble.seasons import VIEW_TABLES

# Each row of scores is earned at one horizon, this many times that of the row before.
HORIZON_RATIO = 5.0

# A score is minus a discounted sum of losses. At the lowest, an expert has no weight.
LOWEST_SCORE = -32.0
_MEMORY = 0.997
_RATE = 0.45
_DIVERSITY = 0.35
_YOUNG_MEMORY, _YOUNG_RATE = 1.0, 0.0
_OPENING_SCORE = -3.0
_LEAST_ERROR_GAIN, _ERROR_YOUTH = 0.004, 2.0
# An error of more than this many of its usual size is a surprise to one expert.
_OWN_SURPRISE = 4.0
_INHERITED, _HEIR_MARKS, _ROBUST = 0.5, 8.0, 1.0
_HABIT_TICKS = 10_000
_LOST = 30.0  # times the size of the series: an expert so far off starts again
_VIEW_PRIOR = 2.0
_BLUNDER, _BLUNDER_RATE, _MOST_BLUNDERS, _BLUNDER_CYCLES = 3.0, 0.5, 24.0, 4.0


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


@inlined
def inherited(state: State, row: int) -> float:
    """The share of the next shorter horizon's standing that counts. It falls as marks come in."""
    return float(_INHERITED + (1 - _INHERITED) / (1 + state.probe_count[row - 1] / _HEIR_MARKS))


@kernel
def _best_standing(work: Work) -> float:
    for d in range(DYNAMICS):
        work.best[d] = work.standing[d]
    for view in range(DYNAMICS, EXPERTS, DYNAMICS):
        if work.prior[view] > 0:
            for d in range(DYNAMICS):
                work.best[d] = max(work.best[d], work.standing[view + d])
    best = work.best[0]
    for d in range(1, DYNAMICS):
        best = max(best, work.best[d])
    return float(best)


@outlined
def _stand(state: State, work: Work, row: int, part: float) -> None:
    """An expert's standing at a horizon: its scores there and at shorter ones, less blunders."""
    for k in range(EXPERTS):
        work.standing[k] = state.scores[0, k]
    for longer in range(1, row + 2 if part else row + 1):
        share = part if longer > row else 1.0
        kept = 1 - share * (1 - inherited(state, longer))
        for k in range(EXPERTS):
            work.standing[k] = kept * work.standing[k] + share * state.scores[longer, k]
    for k in range(EXPERTS):
        work.standing[k] -= work.penalty[k]


@reordered
def weigh(state: State, work: Work, horizon: float) -> None:
    """Weigh the experts for a horizon, by (1 + score / 32)^32, which is nearly exp(score)."""
    row, part = horizon_row(horizon)
    _stand(state, work, row, part)
    best = _best_standing(work) if horizon > 1 else 0.0
    total = persistence = growth = error = 0.0
    for k in range(EXPERTS):
        weight = min(max(1 - (work.standing[k] - best) / LOWEST_SCORE, 0.0), 2.0)
        for _ in range(5):
            weight *= weight
        weight = work.weights[k] = work.prior[k] * weight + (1e-200 if k == 0 else 0.0)
        total += weight
        persistence += weight * PERSISTENCE[k]
        growth += weight * work.log_growth[k]
        error += weight * state.error_size[k]
    inverse = 1 / total
    for k in range(EXPERTS):
        work.weights[k] *= inverse
    work.persistence = min(persistence * inverse, 1.0)  # the two sums may round differently
    work.mean_growth = math.exp(growth * inverse) if growth else 1.0
    work.mean_error = error * inverse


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
    losses fade.
    """
    _stand(state, work, row, 0.0)
    inverse = 1 / scale
    common = min(max((value - work.consensus) * inverse, -1e6), 1e6)
    common_loss = math.sqrt(1 + common * common)
    pull = _DIVERSITY * common / common_loss
    for k in range(EXPERTS):
        apart = min(max((work.consensus - work.forecasts[k]) * inverse, -1e6), 1e6)
        regret = (1 - _DIVERSITY) * (math.sqrt(1 + (common + apart) ** 2) - common_loss)
        regret = max(regret + pull * apart, -8.0)
        change = (memory - 1) * state.scores[row, k] - rate * regret
        work.distances[k] = work.standing[k] - state.scores[row, k]
        work.standing[k] += change
    best = _best_standing(work)
    for k in range(EXPERTS):
        standing = min(max(work.standing[k] - best, LOWEST_SCORE - work.penalty[k]), 0.0)
        state.scores[row, k] = standing - work.distances[k]


@kernel
def _charge_blunders(state: State, work: Work, value: float, scale: float) -> None:
    """Remember for some cycles that a view missed a jump which another foresaw.

    The scores would forget a narrow peak before it came again. A view is judged by its random
    walk, which errs only where the series jumps and the view does not, or the reverse.
    """
    least = np.inf
    for view in range(0, EXPERTS, DYNAMICS):
        if work.prior[view] > 0:
            least = min(least, abs(value - work.forecasts[view + WALK]))
    longest = 1.0
    for table in range(SEASONS):
        longest = max(longest, state.period_steps[table] * state.ready[table])
    keep, fewest = 1 - 1 / (_BLUNDER_CYCLES * longest), np.inf
    for view in range(VIEWS):
        if work.prior[view * DYNAMICS] > 0:
            excess = (abs(value - work.forecasts[view * DYNAMICS + WALK]) - least) / scale
            charge = min(_BLUNDER_RATE * max(excess - _BLUNDER, 0.0), _MOST_BLUNDERS / 4)
            state.blunders[view] = keep * state.blunders[view] + charge
            fewest = min(fewest, state.blunders[view])
    for view in range(VIEWS):
        left = min(state.blunders[view] - fewest, _MOST_BLUNDERS)
        state.blunders[view] = left if left > 1e-3 else 0.0


@kernel
def score_step(state: State, work: Work, value: float, scale: float, teaches: bool) -> None:
    memory = min(_MEMORY, 1 - _YOUNG_MEMORY / (state.seen + 10))
    score_experts(state, work, 0, value, scale, memory, _RATE + _YOUNG_RATE / (state.seen + 10))
    if teaches:
        _charge_blunders(state, work, value, scale)


@outlined
def charge_missed_peak(state: State, charge: float) -> None:
    """The shortest season has had a peak in both of its cycles, which coarser views will miss."""
    for view in range(VIEWS):
        table = VIEW_TABLES[view]
        if table == NONE or (table >= SEASONS and state.knot_count[table] < state.knot_count[0]):
            state.blunders[view] = max(state.blunders[view], charge)


@inlined
def is_pinned(state: State, k: int) -> bool:
    return bool(state.sums and k % DYNAMICS >= LASTING)


@outlined
def move_experts(state: State, work: Work, target: float) -> None:
    """Put the experts' levels where they would have forecast `target`.

    The straight line stays if the last shift was like this one: it should run through a sawtooth
    or a staircase. If that is far off for it, it must earn its weight again.
    """
    shift = target - work.consensus
    recent = state.seen - state.last_shift_at < _HABIT_TICKS
    habit = recent and 0.5 * shift * shift < shift * state.last_shift < 2 * shift * shift
    state.last_shift, state.last_shift_at = shift, state.seen
    for k in range(EXPERTS):
        distance = target - work.forecasts[k]
        if habit and k % DYNAMICS == LASTING:
            if abs(distance) > _OWN_SURPRISE * state.error_size[k]:
                state.error_size[k] = max(state.error_size[k], abs(shift) / _OWN_SURPRISE)
                for row in range(1 + PROBES):
                    state.scores[row, k] = min(state.scores[row, k], 0.3 * LOWEST_SCORE * (row == 0))
        elif not is_pinned(state, k):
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
        gain = _ERROR_YOUTH / (state.seen - state.view_opened[view] + _ERROR_YOUTH - 1)
        for k in range(view * DYNAMICS, (view + 1) * DYNAMICS):
            work.error_gain[k] = max(gain, _LEAST_ERROR_GAIN)
    for k in range(EXPERTS):
        bound = limit + abs(work.forecasts[k] - consensus)
        error = min(max(value - work.forecasts[k], -bound), bound)
        usual = 2 * _OWN_SURPRISE * state.error_size[k] + least
        state.error_size[k] += work.error_gain[k] * (min(abs(error), usual) - state.error_size[k])
        for_level = min(max(error, -_ROBUST * usual), _ROBUST * usual) if ALPHA[k] < 0.03 else error
        usual = usual if teaches else 0.0
        for_slope = min(max(error, -usual), usual) if PHI[k] == 1 else error
        inverse = 1 / work.factor[k]
        alpha = work.level_gain[k]
        state.level[k] += work.slope_reach[k] * state.slope[k] + alpha * for_level * inverse
        state.slope[k] *= work.slope_decay[k]
        state.slope[k] += work.slope_gain[k] * for_slope * inverse
        state.deviation[k] *= work.deviation_decay[k]
        state.deviation[k] += KAPPA[k] * (1 - alpha) * error * inverse


@outlined
def revive_experts(state: State, work: Work, value: float) -> None:
    """Start again those that a time of far larger values has left out of reach."""
    bound = _LOST * (abs(value) + abs(work.consensus) + 10 * work.own_scale)
    for k in range(EXPERTS):
        if abs(work.forecasts[k]) > bound and not is_pinned(state, k):
            state.level[k] = (work.consensus - work.offset[k]) / work.factor[k]
            state.slope[k] = state.deviation[k] = 0.0
            state.error_size[k] = work.own_scale


@reordered
def error_ratio(state: State, work: Work) -> float:
    """The usual error of the experts as they are now weighed, over that at one step.

    The mean is of fourth roots, which is nearly geometric and far cheaper.
    """
    total = 0.0
    for k in range(EXPERTS):
        total += work.weights[k] * math.sqrt(math.sqrt(state.error_size[k]))
    return float(min(total**4 / state.usual_error, 1e3)) if total * state.usual_error > 0 else 1.0


@kernel
def open_views(state: State, tables: int) -> None:
    """Start the experts of the tables whose bits are set, level with the best so far."""
    for view in range(VIEWS):
        table = VIEW_TABLES[view]
        if table != NONE and tables >> table & 1:
            state.blunders[view], state.view_opened[view] = 0.0, state.seen - _VIEW_PRIOR
            for k in range(view * DYNAMICS, (view + 1) * DYNAMICS):
                free = not is_pinned(state, k)
                state.level[k], state.deviation[k] = free * state.baseline[table], 0.0
                state.slope[k] = free * state.drift[table] if BETA[k] > 0 else 0.0
                state.error_size[k] = state.usual_error
                for row in range(1 + PROBES):
                    state.scores[row, k] = 0.0 if row else _OPENING_SCORE


@outlined
def reset_scores(state: State, keep: float) -> None:
    for row in range(1 + PROBES):
        for k in range(EXPERTS):
            state.scores[row, k] *= keep
