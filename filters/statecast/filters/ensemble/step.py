"""The ensemble's two kernels."""

import math

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, kernel, outlined
from statecast.filters.driver import compile_step
from statecast.filters.ensemble.days import day_effect
from statecast.filters.ensemble.dynamics import reach
from statecast.filters.ensemble.echoes import expected_error
from statecast.filters.ensemble.experts import combine, forecast_experts, shift_to_come
from statecast.filters.ensemble.layout import EXPERTS, STATE, WORK, State, System, Work
from statecast.filters.ensemble.learning import (
    WARM_UP_TICKS,
    began_absurdly,
    learn,
    learn_first,
    within_reason,
)
from statecast.filters.ensemble.outlook import judge, stddev_of, write_outlook
from statecast.filters.ensemble.probes import cancel_probes, widen
from statecast.filters.ensemble.regimes import probability, set_usual_regimes
from statecast.filters.ensemble.regression import (
    learn_regression,
    regression_effect,
    regression_variance,
    set_inputs,
    start_regression,
)
from statecast.filters.ensemble.scale import step_scale
from statecast.filters.ensemble.season_plan import awaits_first_week, plan_seasons
from statecast.filters.ensemble.seasons import edge_variance, known_season, read_seasons, set_views
from statecast.filters.ensemble.sessions import learn_session, read_session, session_factor
from statecast.filters.ensemble.shape import LAST, blend_shape
from statecast.filters.ensemble.weights import reset_scores, weigh
from statecast.filters.report import MEAN, QUANTILES, STDDEV, Answer
from statecast.filters.ticks import Tick

STATE_NAMES = ("level", "slope", "season", "deviation")

_LEAST_SPAN = 0.1
_LEAST_CHANCE = 0.002
_MOST_STRIDES = 512
_GOLDEN = (math.sqrt(5) - 1) / 2


@inlined
def _locate(state: State, work: Work, tick: Tick) -> None:
    work.position = state.position + tick.elapsed
    work.local = 0.0 if math.isnan(tick.local) else tick.local
    work.closed, work.session, work.holiday = tick.closed, tick.session, tick.holiday
    set_inputs(state, work, tick.inputs, len(tick.inputs))


@outlined
def _predict(system: System, state: State, work: Work, elapsed: float, carried: float) -> None:
    """Put the distribution of the located tick in `work`."""
    horizon = work.horizon = max(state.ahead + elapsed, 1.0)
    span = max(carried + elapsed, _LEAST_SPAN) if system.sums else horizon
    read_seasons(state, work)
    work.day_effect = day_effect(state, work.local)
    work.effect = work.day_effect + regression_effect(state, work)
    set_views(state, work)
    reach(system.log_growth, state, work, horizon, span)
    forecast_experts(state, work)
    weigh(state, work, horizon)
    combine(work, state.last_value)
    scale = work.step_scale = step_scale(state, work, work.consensus, horizon)
    work.point = work.consensus + (scale * expected_error(state) if horizon == 1 else 0.0)
    if span == 1:
        blend_shape(state, work, 1.0)
    else:
        scale = widen(state, work, scale, work.mean_growth, max(span, 1.0))
    read_session(state, work, elapsed)
    if span > 1:
        scale *= session_factor(work, work.mean_growth, state.busy_ahead + work.busy, span)
    else:
        scale *= work.session_size
    edge = edge_variance(state, work, work.step_scale)
    work.effect_variance = regression_variance(state, work)
    if edge or work.effect_variance:
        scale = math.sqrt(scale * scale + edge + work.effect_variance)
    work.own_scale = scale
    work.edge_share = min(edge / (scale * scale), 1.0) if edge else 0.0
    work.scale = max(scale, system.least_width / (work.quantiles[LAST - 1] - work.quantiles[1]))
    work.centre, work.chance = work.point, probability(state.shift_odds)
    work.shift = shift_to_come(state, work) if horizon > 1 else state.shift
    if system.sums:
        work.centre = work.point * elapsed + (state.carried_sum if carried else 0.0)
        work.shift *= carried + elapsed
    if work.chance > 1 - _LEAST_CHANCE or abs(work.shift) < 0.5 * work.scale:
        work.centre += work.chance * work.shift
        work.chance = 0.0
    elif work.chance < _LEAST_CHANCE:
        work.chance = 0.0


@outlined
def _write(state: State, work: Work, row: Floats, levels: Floats, scores: Floats) -> None:
    if state.seen == 1:
        row[MEAN] = work.centre
    elif state.signed or state.seen < WARM_UP_TICKS:
        write_outlook(work, row, levels, scores, -np.inf)
    else:
        write_outlook(work, row, levels, scores, 0.0)
        if state.zeros > 0.5 and work.scale == work.own_scale:  # the low quantiles are exactly 0
            for j in range(len(levels)):
                if levels[j] < 0.9 * state.zeros and row[QUANTILES + j] < row[STDDEV]:
                    row[QUANTILES + j] = 0.0


@kernel
def _pass_over(state: State, work: Work, elapsed: float, carried: float) -> None:
    for regime in range(4):
        work.revised[regime] = state.regimes[regime]
    set_usual_regimes(state)
    state.ahead += elapsed
    if state.seen:
        state.busy_ahead += work.busy
        state.carried_sum = work.point * elapsed + (state.carried_sum if carried else 0.0)


@outlined
def _cross_gap(system: System, state: State, work: Work, skipped: float, carried: float) -> None:
    """Add up the expected changes of the steps before a tick, as missing ticks would have.

    A long gap is crossed in strides. Each is sampled at another place, so as not to fall in step
    with a season.
    """
    count = int(min(np.ceil(skipped), _MOST_STRIDES))
    stride, ahead = skipped / count, state.ahead
    total = state.carried_sum if carried else 0.0
    local, closed = work.local, work.closed
    for j in range(count):
        steps = (j + 1) * stride - np.floor(stride * (j * _GOLDEN % 1))
        state.ahead = max(ahead + steps - 1, 0.0)
        work.position, work.closed = state.position + steps, 0.0
        work.local = local - (skipped + 1 - steps) * state.spacing
        _predict(system, state, work, 1.0, 0.0)
        total += stride * work.point
    state.ahead, state.carried_sum = ahead + skipped, total
    work.local, work.closed, work.position = local, closed, state.position + skipped + 1
    read_session(state, work, skipped + 1)
    passed = work.busy - work.session_size**2
    state.busy, state.busy_ahead = state.busy + passed, state.busy_ahead + passed


@kernel
def _as_one_step(state: State, work: Work, total: float, elapsed: float, carried: float) -> float:
    """The value of one step that would be as surprising as this sum over several."""
    expected = work.point * elapsed + (state.carried_sum if carried else 0.0)
    ratio = work.step_scale / work.own_scale
    work.scale, work.own_scale = work.scale * ratio, work.step_scale
    value = work.point + (total - expected) * ratio
    return float(value if state.signed or total < 0 else max(value, 0.0))


@kernel
def _advance(system: System, state: State, work: Work, spacing: float) -> None:
    """Move to the located tick. A new spacing calls for other seasons."""
    state.local, state.position = work.local, work.position
    if abs(spacing - state.spacing) > 1e-6 * spacing:
        state.spacing = spacing
        plan_seasons(system, state)
        reset_scores(state, 0.0)
        cancel_probes(state)


@outlined
def _take(
    system: System,
    state: State,
    work: Work,
    value: float,
    elapsed: float,
    carried: float,
    log_tail: float,
) -> None:
    """Learn from a value that has been judged."""
    if state.seen:
        if state.seen > 1 and state.ahead + elapsed < 1.5:
            learn_session(state, work, value)
        if system.sums and (carried + elapsed != 1 or (work.session_size > 1 and work.closed)):
            value = _as_one_step(state, work, value, elapsed, carried)
        value = learn_regression(state, work, within_reason(state, work, value))
        if math.isnan(value):
            _pass_over(state, work, elapsed, carried)
            return
        learn(system, state, work, value, log_tail)
    else:
        _pass_over(state, work, elapsed, carried)
        learn_first(state, value / (carried + elapsed) if system.sums else value)
        start_regression(state, work)
    state.ahead = state.busy_ahead = 0.0


@inlined
def _start_again(system: System, numbers: Floats, space: Floats, tick: Tick) -> None:
    """Forget all but the last value, and predict this tick from that."""
    state, work = numbers.view(STATE)[0], space.view(WORK)[0]
    last, spacing = state.last_value, state.spacing
    for cell in range(len(system.first_state)):
        numbers[cell] = system.first_state[cell]
    _locate(state, work, tick)
    _advance(system, state, work, spacing)
    learn_first(state, last)
    start_regression(state, work)
    _predict(system, state, work, 1.0, 0.0)


@inlined
def update(system: System, numbers: Floats, space: Floats, tick: Tick, answer: Answer) -> float:
    state, work = numbers.view(STATE)[0], space.view(WORK)[0]
    value, elapsed, carried = tick.values[0], tick.elapsed, tick.carried[0]
    state.unusual = tick.unusual and not awaits_first_week(state)
    _locate(state, work, tick)
    if system.sums and state.seen and elapsed > 1:
        _cross_gap(system, state, work, elapsed - 1, carried)
        elapsed, carried = 1.0, carried + elapsed - 1
    _advance(system, state, work, 0.0 if math.isnan(tick.local) else tick.spacing)
    work.adopted_age, log_likelihood, log_tail = 0.0, np.nan, 0.0
    if state.seen:
        _predict(system, state, work, elapsed, carried)
        state.busy, state.effect = state.busy + work.busy, work.effect
        if len(answer.season):
            answer.season[0] = known_season(state, work)
        if len(answer.predicted):
            _write(state, work, answer.predicted[0], answer.levels, answer.normal_scores)
    if math.isnan(value):
        _pass_over(state, work, elapsed, carried)
    else:
        if state.seen > 1:
            log_likelihood, log_tail = judge(work, value)
            answer.log_tails[0] = log_tail
        if began_absurdly(state, value):
            _start_again(system, numbers, space, tick)
            elapsed, carried = 1.0, 0.0
        _take(system, state, work, value, elapsed, carried, log_tail)
    for regime in range(len(answer.revised_regimes) if tick.number else 0):
        answer.revised_regimes[regime] = work.revised[regime]
    return log_likelihood


@kernel
def _write_states(system: System, state: State, work: Work, states: Floats) -> None:
    """The experts' weighted means at this tick. Their spread adds what one error would change."""
    work.local, work.position, work.effect = state.local, state.position, state.effect
    work.horizon = state.ahead
    read_seasons(state, work)
    set_views(state, work)
    reach(
        system.log_growth, state, work, state.ahead, 1.0 if system.sums else max(state.ahead, 1.0)
    )
    weigh(state, work, state.ahead)
    for part in range(len(states)):
        for k in range(EXPERTS):
            level = state.level[k] + work.slope_reach[k] * state.slope[k]
            if part == 0:
                work.forecasts[k] = level
            elif part == 1:
                work.forecasts[k] = work.slope_decay[k] * state.slope[k]
            elif part == 2:
                work.forecasts[k] = work.offset[k] + (work.factor[k] - 1) * level
            else:
                work.forecasts[k] = work.factor[k] * work.deviation_decay[k] * state.deviation[k]
        combine(work, 0.0 if part else state.last_value)
        states[part, MEAN], states[part, STDDEV] = work.consensus, work.disagreement
    gain = max(work.persistence, 1 / state.since_shift)
    unseen = gain * (1 - gain) + max(work.mean_growth - 1 + gain * gain, 0.0) * (state.ahead > 0)
    states[0, STDDEV] += work.step_scale**2 * unseen
    for part in range(len(states)):
        states[part, STDDEV] = math.sqrt(states[part, STDDEV])


@inlined
def describe(system: System, numbers: Floats, space: Floats, tick: Tick, answer: Answer) -> bool:
    state, work = numbers.view(STATE)[0], space.view(WORK)[0]
    for regime in range(len(answer.regimes)):
        answer.regimes[regime] = state.regimes[regime]
    if state.seen:
        _locate(state, work, tick)
        _predict(system, state, work, 1.0, tick.carried[0])
        if len(answer.forecast):
            _write(state, work, answer.forecast[0], answer.levels, answer.normal_scores)
        if state.seen > 1:
            one_step = work.step_scale * work.shape_stddev
            answer.volatility[0] = one_step if tick.carried[0] else stddev_of(work)
        if len(answer.states):
            _write_states(system, state, work, answer.states)
    return bool(state.seen < WARM_UP_TICKS)


step = compile_step(update, describe)
