"""The experts' weights at each horizon, from their scores and their views' blunders."""

import math

import numpy as np

from statecast.filters.compiling import inlined, kernel, outlined, reordered
from statecast.filters.ensemble.dynamics import (
    LASTING,
    PERSISTENCE,
    WALK,
)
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
_YOUNG_TICKS, _YOUNG_FADING, _YOUNG_RATE = 15.0, 0.06, 1.5
_DRIFTLESS_LEAD = 1.5  # the log of the prior weight of all the views
_INHERITED, _HEIR_MARKS = 0.65, 24.0
# A blunder is an error of this many scales more than the best view's.
_BLUNDER, _BLUNDER_RATE, _MOST_BLUNDERS, _BLUNDER_CYCLES = 4.0, 0.5, 24.0, 4.0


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


@kernel
def _favour_the_line(state: State, work: Work, horizon: float) -> None:
    """While like shifts come regularly, only the straight line allows for those to come."""
    if state.like_shifts >= 3 and state.seen - state.last_shift_at < 3 * state.shift_interval:
        lead = -LOWEST_SCORE * min(horizon * state.pace / state.shift_interval, 1.0)
        for k in range(LASTING, EXPERTS, DYNAMICS):
            work.standing[k] += lead


@kernel
def _gather_the_driftless(work: Work) -> None:
    """A table's mean is not quite 0, so the plain view alone stands for no drift, for them all."""
    for d in range(LASTING, DYNAMICS):
        work.standing[d] += _DRIFTLESS_LEAD
        for k in range(d + DYNAMICS, EXPERTS, DYNAMICS):
            work.standing[k] = -np.inf


@reordered
def weigh(state: State, work: Work, horizon: float) -> None:
    """Weigh the experts for a horizon, by (1 + score / 32)^32, which is nearly exp(score)."""
    row, part = horizon_row(horizon)
    _stand(state, work, row, part)
    best = 0.0
    if horizon > 1:
        if state.sums:
            _gather_the_driftless(work)
        else:
            _favour_the_line(state, work, horizon)
        best = _best_standing(work)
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


@reordered
def error_ratio(state: State, work: Work) -> float:
    """The usual error of the experts as they are now weighed, over that at one step.

    The mean is of fourth roots, which is nearly geometric and far cheaper.
    """
    total = 0.0
    for k in range(EXPERTS):
        total += work.weights[k] * math.sqrt(math.sqrt(state.error_size[k]))
    return float(min(total**4 / state.usual_error, 1e3)) if total * state.usual_error > 0 else 1.0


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
    youth = 1 / (1 + (state.seen / _YOUNG_TICKS) ** 2)  # a short series has little else to go on
    memory, rate = _MEMORY - _YOUNG_FADING * youth, _RATE + _YOUNG_RATE * youth
    score_experts(state, work, 0, value, scale, memory, rate)
    if teaches:
        _charge_blunders(state, work, value, scale)


@outlined
def charge_missed_peak(state: State, charge: float) -> None:
    """The shortest season has had a peak in both of its cycles, which coarser views will miss."""
    for view in range(VIEWS):
        table = VIEW_TABLES[view]
        if table == NONE or (table >= SEASONS and state.knot_count[table] < state.knot_count[0]):
            state.blunders[view] = max(state.blunders[view], charge)


@outlined
def reset_scores(state: State, keep: float) -> None:
    for row in range(1 + PROBES):
        for k in range(EXPERTS):
            state.scores[row, k] *= keep
