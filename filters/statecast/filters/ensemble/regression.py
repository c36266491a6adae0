"""What inputs and holidays add to the series: a regression, by recursive least squares.

The experts and the seasons already follow the slow and the seasonal parts of an input. So a
coefficient learns from the input's news: its distance from a level that follows it as the experts
follow the series, and from its usual place in the shortest season.

A holiday is four terms: it may add a constant, scale the level, and cancel either of two seasons.
"""

import math

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, kernel, outlined
from statecast.filters.ensemble.layout import HOLIDAY_TERMS, SMOOTH_KNOTS, State, Work
from statecast.filters.ensemble.scale import slow_scale
from statecast.filters.ensemble.season_plan import DAY, SMOOTH

_FIRST_EFFECT = 10.0  # the spread of a term's first effect, in step scales
_FIRST_SHARE = 0.4  # that of the share of the level or of a season which a holiday takes
_MEMORY_TICKS, _MEMORY_HOLIDAYS = 500.0, 10.0
_SURPRISE, _NEW_SEASON = 4.0, 3.0
_TRUSTING_TICKS = 10
_WILD = 1e4  # an effect with a spread of this many step scales comes of a mistaken input


@inlined
def set_inputs(state: State, work: Work, inputs: Floats, count: int) -> None:
    work.first_term = 0 if work.holiday or state.holidays_seen else HOLIDAY_TERMS
    work.last_term = HOLIDAY_TERMS + count
    for i in range(count):
        work.terms[HOLIDAY_TERMS + i] = inputs[i]


@kernel
def start_regression(state: State, work: Work) -> None:
    """Take the inputs as they are now to be usual, and their coefficients to be unknown."""
    for i in range(HOLIDAY_TERMS, work.last_term):
        state.term_levels[i] = state.input_means[i - HOLIDAY_TERMS] = work.terms[i]
        state.coefficients[i] = state.regression_base = 0.0
        for knot in range(SMOOTH_KNOTS):
            state.input_profiles[i - HOLIDAY_TERMS, knot] = 0.0
        for j in range(work.last_term):
            state.coefficient_covariance[i, j] = state.coefficient_covariance[j, i] = 0.0


@kernel
def doubt_coefficients(state: State, work: Work) -> None:
    """A season has become known, and the inputs may have had the credit for it."""
    for i in range(HOLIDAY_TERMS, work.last_term):
        for j in range(HOLIDAY_TERMS, work.last_term):
            state.coefficient_covariance[i, j] *= _NEW_SEASON


@inlined
def _profile(state: State, work: Work, term: int) -> float:
    if term < HOLIDAY_TERMS or not state.ready[SMOOTH]:
        return 0.0
    return float(state.input_profiles[term - HOLIDAY_TERMS, work.knot[SMOOTH]])


@outlined
def regression_effect(state: State, work: Work) -> float:
    """This needs the seasons of the located tick."""
    if work.first_term == 0:
        level = state.baseline[SMOOTH] if state.ready[SMOOTH] else state.level[1]
        work.terms[0], work.terms[1] = work.holiday, work.holiday * level * (not state.signed)
        for table in range(2):
            work.terms[2 + table] = work.holiday * work.season[table]
    effect = -state.regression_base
    for i in range(work.first_term, work.last_term):
        effect += state.coefficients[i] * work.terms[i]
        work.news[i] = work.terms[i] - state.term_levels[i] - _profile(state, work, i)
    return float(effect)


@inlined
def _first_variance(work: Work, term: int) -> float:
    if 0 < term < HOLIDAY_TERMS:
        return _FIRST_SHARE**2
    return float(min(_FIRST_EFFECT * work.step_scale / abs(work.news[term]), 1e150) ** 2)


@outlined
def regression_variance(state: State, work: Work) -> float:
    """The variance that the unknown coefficients add, with their covariances in `leverage`."""
    variance = 0.0
    for i in range(work.first_term, work.last_term):
        leverage = 0.0
        for j in range(work.first_term, work.last_term):
            leverage += state.coefficient_covariance[i, j] * work.news[j]
        if state.coefficient_covariance[i, i] == 0 and work.news[i] != 0:
            leverage = _first_variance(work, i) * work.news[i]
        work.leverage[i] = leverage
        variance += leverage * work.news[i]
    return float(min(variance, 1e250)) if variance > 0 else 0.0


@inlined
def _follow_profile(state: State, row: int, knot: int, value: float) -> None:
    period = state.period_steps[SMOOTH]
    per_knot = state.knot_count[SMOOTH] / period
    distance = min(max(value - state.input_means[row], -1e30), 1e30)
    left = distance - state.input_profiles[row, knot]
    state.input_profiles[row, knot] += per_knot * max(1 / (state.seen // period + 1), 0.05) * left
    if state.ready[SMOOTH]:
        state.input_means[row] += left / period


@kernel
def _follow_terms(state: State, work: Work) -> None:
    gain = max(work.persistence, 1 / (state.seen + 1))
    for i in range(work.first_term, work.last_term):
        state.term_levels[i] += gain * work.news[i]
        if i < HOLIDAY_TERMS:
            if abs(state.term_levels[i]) < 1e-100:
                state.term_levels[i] = 0.0
        elif state.knot_count[SMOOTH]:
            _follow_profile(state, i - HOLIDAY_TERMS, work.knot[SMOOTH], work.terms[i])


@kernel
def _learn_coefficients(state: State, work: Work, error: float, noise: float) -> float:
    """Returns the part of the error that the new coefficients explain.

    Only what this tick measures is forgotten (Kulhavy's directional forgetting), so a rare input
    keeps its coefficient. A surprise moves the coefficients little, but doubles their variance.
    """
    doubt, untried = work.effect_variance, False
    for i in range(work.first_term, work.last_term):
        if state.coefficient_covariance[i, i] == 0 and work.news[i] != 0:
            state.coefficient_covariance[i, i], untried = _first_variance(work, i), True
    total = doubt + noise
    memory = min(_MEMORY_TICKS, state.seen + 5)
    if work.holiday:
        memory = _MEMORY_HOLIDAYS * max(DAY / state.spacing, 1.0) if state.spacing else memory
    kept = (1 + min(1 / memory, memory * doubt / noise)) * noise / total
    if abs(error) > _SURPRISE * math.sqrt(total) and not untried:
        total, kept = (error / _SURPRISE) ** 2, 2.0
    for i in range(work.first_term, work.last_term):
        change = work.leverage[i] / total * error
        state.coefficients[i] += change
        if i >= HOLIDAY_TERMS:  # the experts' levels hold this part already
            state.regression_base += change * state.term_levels[i]
        for j in range(work.first_term, work.last_term):
            step = (kept - 1) * (work.leverage[i] / doubt) * work.leverage[j]
            state.coefficient_covariance[i, j] += step
    return float(error * (doubt / total))


@outlined
def learn_regression(state: State, work: Work, value: float) -> float:
    """Returns the value less what the coefficients have just explained; NaN for a wild input."""
    if work.first_term == work.last_term:
        return value
    state.holidays_seen = max(state.holidays_seen, work.holiday)
    noise = max(work.own_scale**2 - work.effect_variance, min(work.step_scale, work.own_scale) ** 2)
    usual = max(slow_scale(state), state.resolution) * (state.seen > _TRUSTING_TICKS)
    if work.last_term > HOLIDAY_TERMS and work.effect_variance > (_WILD * usual) ** 2 > 0:
        state.wild_inputs += 1
        if state.wild_inputs > 2:  # no mistake, but a new range
            start_regression(state, work)
        return np.nan
    state.wild_inputs = 0.0
    if work.effect_variance > 1e-9 * noise:
        value -= _learn_coefficients(state, work, value - work.point, noise)
        shrunk = math.sqrt(noise) / work.own_scale
        work.scale, work.own_scale = work.scale * shrunk, work.own_scale * shrunk
    _follow_terms(state, work)
    return value
