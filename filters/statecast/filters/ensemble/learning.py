"""What a value teaches: first whether it is a jump, then each part of the ensemble in turn."""

import math

from statecast.filters.compiling import kernel, outlined
from statecast.filters.ensemble.days import learn_days
from statecast.filters.ensemble.echoes import learn_echoes
from statecast.filters.ensemble.experts import (
    lift_experts,
    move_experts,
    open_views,
    revive_experts,
    update_experts,
)
from statecast.filters.ensemble.layout import EXPERTS, State, System, Work
from statecast.filters.ensemble.probes import cancel_probes, run_probes
from statecast.filters.ensemble.regimes import (
    LEVEL_SHIFT,
    SURE_ODDS,
    follow_candidate,
    jump_probability,
    lasting_odds,
    probability,
    revise,
    set_regimes,
    watch_slope,
    weigh_candidate,
)
from statecast.filters.ensemble.regression import doubt_coefficients
from statecast.filters.ensemble.scale import learn_blend, learn_scale, note_value, slow_scale
from statecast.filters.ensemble.season_learning import learn_seasons
from statecast.filters.ensemble.shape import LAST, learn_shape
from statecast.filters.ensemble.weights import reset_scores, score_step

# An error beyond this many standard deviations is a surprise, and only this much of it is taken.
_SURPRISE = 4.0
_TRUSTING_TICKS = 4
# A lone error is cut to this many surprises, so that sums which hold it keep their other digits.
_ABSURD = 1e5
_REVIVAL_TICKS = 16
WARM_UP_TICKS = 20


@kernel
def learn_first(state: State, value: float) -> None:
    for k in range(EXPERTS):
        state.level[k] = value
    note_value(state, value)
    state.seen = state.since_shift = 1.0


@kernel
def _adopt_shift(state: State, work: Work) -> float:
    shift = float(state.shift)
    move_experts(state, work, work.consensus + shift)
    work.point += shift
    work.adopted_age = state.since_shift = state.shift_age
    state.shift = state.shift_odds = state.shift_age = 0.0
    return shift


@kernel
def _keep_candidate(
    state: State, work: Work, error: float, taken: float, fresh_odds: float, unexplained: bool
) -> None:
    """Go on with the candidate for a new level, or start one at this tick if that is likelier."""
    if fresh_odds > state.shift_odds or unexplained:
        state.shift, state.shift_age, state.shift_odds = 0.0, 0.0, fresh_odds
        state.shift_spread = work.scale * work.shape_stddev
    follow_candidate(state, work, error, taken)


@kernel
def _learn_spread(state: State, work: Work, miss: float, limit: float) -> None:
    """A lone spike is cut down, but two misses running show that the scale itself has risen.

    Where the season may step, a miss says less about the scale, but is not taken to be smaller.
    """
    weight = max(1 - work.edge_share, 1e-12)
    to_step = work.step_scale / (work.own_scale * math.sqrt(weight))
    bound = max(limit, state.last_miss)
    learn_scale(state, work, min(max(miss, -bound), bound) * to_step, weight)
    state.last_miss = abs(miss)


@kernel
def _sort_error(
    state: State, work: Work, value: float, log_tail: float, limit: float
) -> tuple[float, float]:
    """Set the regimes. Returns the spike withheld, and the miss."""
    spread, error = work.scale * work.shape_stddev, value - work.point
    foreseen = state.shift if state.shift_odds > 1 else 0.0
    slope = watch_slope(state, (error - foreseen) / spread - work.shape_mean)
    distinct = abs(state.shift) > spread
    favoured = weigh_candidate(state, work, error, spread) > 1
    state.near_edge = max(0.9 * state.near_edge, work.edge_share)  # a step in the season
    shifted = probability(state.shift_odds) * (1 - state.near_edge)
    revise(state, work, shifted if distinct else min(shifted, state.regimes[LEVEL_SHIFT]), slope)
    if not distinct:
        shifted, state.shift_odds = 0.0, 0.5 * min(state.shift_odds, 1.0)
    miss = error - state.shift if favoured and distinct else error
    if state.shift_odds > (1.0 if abs(miss) > limit else SURE_ODDS):
        miss = error = error - _adopt_shift(state, work)
    jump = jump_probability(error / spread)
    lasts = probability(lasting_odds(state, work, error / spread))
    rare = 1 / (1 + math.exp(0.5 * log_tail) / 0.03)  # fat tails alone are no change of level
    set_regimes(state, shifted, jump, lasts * rare, slope)
    taken, fresh = min(max(error, -limit), limit), min(jump * lasts, 1 - 1e-12)
    _keep_candidate(state, work, error, taken, fresh / (1 - fresh), abs(miss) > limit)
    state.last_jump = jump
    return error - taken, miss


@kernel
def _limit(state: State, work: Work, value: float) -> float:
    """The size beyond which an error is a surprise: well past the stream's own 1% quantile too."""
    if state.seen < _TRUSTING_TICKS:
        return math.inf
    outermost = abs(work.quantiles[LAST if value > work.point else 0])
    return float(work.own_scale * max(_SURPRISE * max(work.shape_stddev, 1.0), 1.2 * outermost))


@kernel
def within_reason(state: State, work: Work, value: float) -> float:
    """The value, cut down if it is absurd and the one before was not."""
    bound = _ABSURD * _limit(state, work, value)
    was_absurd, state.absurd = state.absurd, abs(value - work.point) > bound
    if was_absurd or not state.absurd or state.resolution == 0:
        return value
    cut = work.point + math.copysign(bound, value - work.point)
    return float(cut if state.signed else max(cut, 0.0))


@kernel
def began_absurdly(state: State, value: float) -> bool:
    """Whether the first ticks, which had to be trusted, now prove to have held an absurd one."""
    change = abs(value - state.last_value)
    if change > 0:
        state.collapsed = state.collapsed + 1 if _ABSURD * change < slow_scale(state) else 0.0
    return bool(state.collapsed >= 3 and state.seen < WARM_UP_TICKS)


@outlined
def learn(system: System, state: State, work: Work, value: float, log_tail: float) -> None:
    """Learn from a value whose forecast is in `work`.

    The level and the spread follow every tick. A holiday teaches nothing to the seasons, the days,
    the lasting slopes or the long horizons. Nor does a tick while `state.unusual` is set, unless
    the same phase of the cycle before was away on the same side.
    """
    limit, teaches = _limit(state, work, value), not (state.unusual or work.holiday)
    state.usual_error = work.mean_error
    if state.resolution > 0:
        score_step(state, work, value, work.own_scale, teaches)
        expected = work.point + (state.shift if state.shift_odds > 1 else 0.0)
        push = learn_shape(state, work, (value - expected) / work.own_scale)
        learn_blend(state, work, push * (1 - work.edge_share))
    withheld, miss = _sort_error(state, work, value, log_tail, limit)
    learn_echoes(
        state, (value - work.consensus) / work.own_scale, (value - work.point) / work.own_scale
    )
    _learn_spread(state, work, miss, limit)
    if work.closed and not state.sums and work.session_size > 1:  # an opening gap is no trend
        lift_experts(state, work, (value - withheld - work.point) * (1 - 1 / work.session_size))
    update_experts(state, work, value, limit, teaches)
    if state.seen % _REVIVAL_TICKS == 0:
        revive_experts(state, work, value)
    if state.slope_odds[0] + state.slope_odds[1] > SURE_ODDS:
        state.slope_odds[0] = state.slope_odds[1] = 0.0
        reset_scores(state, 0.5)
    note_value(state, value)
    state.seen += 1
    state.since_shift += 1
    finished = 0
    if not work.holiday:
        if teaches:
            learn_days(state, work, value - work.effect + work.day_effect)
        finished = learn_seasons(state, work, value - work.effect, withheld)
    if teaches:
        run_probes(system, state, work, value)
    if finished:
        open_views(state, finished)
        doubt_coefficients(state, work)
        cancel_probes(state)
