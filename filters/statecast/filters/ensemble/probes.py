"""Forecasts that the stream makes for itself, about 5, 25, ... 3,125 steps ahead, and marks.

They weigh the experts for those horizons, and stretch the band until it covers what it claims.
Where the values are changes, a probe is of their mean up to its horizon.
"""

import math

import numpy as np

from statecast.filters.compiling import kernel, outlined
from statecast.filters.ensemble.dynamics import reach
from statecast.filters.ensemble.echoes import lasting_share, without_echoes
from statecast.filters.ensemble.experts import combine, drift_doubt, own_forecast
from statecast.filters.ensemble.layout import DYNAMICS, EXPERTS, PROBES, VIEWS, State, System, Work
from statecast.filters.ensemble.scale import step_scale
from statecast.filters.ensemble.sessions import session_factor
from statecast.filters.ensemble.shape import LAST, blend_shape
from statecast.filters.ensemble.weights import (
    HORIZON_RATIO,
    error_ratio,
    horizon_row,
    score_experts,
    weigh,
)

_HORIZONS = HORIZON_RATIO ** np.arange(1, PROBES + 1)
# A fixed horizon could fall in step with a cycle of the series.
_JITTERS = np.array([1.04, 0.84, 1.16, 0.68, 1.36, 0.92, 0.76, 1.28])
_MEMORIES = np.array([0.98, 0.96, 0.93, 0.9, 0.9])
_RATES = np.array([0.9, 1.2, 1.5, 1.5, 1.5])  # few marks must count for more
_PRIOR_MARKS = 16.0  # the experts' own theory of their errors is worth this many marks
_HEIR_MARKS = 6.0  # until it has so many, a probe's band is stretched with the next shorter one's
_LEAST_SHARE = 0.8  # of one step's shape, in that of a sum of many
_WANTED_MISSES = 0.07  # under 10%, since a stretch that wanders about covers less than it should
_FAR_TOO_WIDE = 0.35  # a mean absolute error of so many scales; a normal's is 0.8


@outlined
def widen(state: State, work: Work, scale: float, growth: float, horizon: float) -> float:
    """The scale of the error at a horizon, with its shape put in `work`."""
    row, part = horizon_row(horizon)
    log_stretch = part * state.log_stretch[row]
    if row:
        log_stretch += (1 - part) * state.log_stretch[row - 1]
    if horizon > 1:
        if state.sums:
            growth = 1 + max(growth - 1, 0.0) * lasting_share(state) ** 2
        else:
            scale *= without_echoes(state)
        scale *= error_ratio(state, work)  # other experts may lead this far ahead
    spread = scale * math.sqrt(growth) * math.exp(log_stretch)
    if state.sums:
        spread = max(spread, 0.5 * (horizon - 1) * drift_doubt(state, work))
    apart = work.disagreement * (1 - 1 / horizon) * math.exp(2 * min(log_stretch, 0.0))
    blend_shape(state, work, min(1.0, _LEAST_SHARE + (1 - _LEAST_SHARE) / math.sqrt(growth)))
    return max(math.sqrt(spread * spread + apart), scale * min(math.sqrt(growth), 1.0))


@kernel
def _mark(state: State, work: Work, probe: int, value: float) -> None:
    horizon, unit = _HORIZONS[probe], state.probe_scale[probe]
    ticks = state.probe_ticks[probe]
    for view in range(VIEWS):
        offset, factor = work.offset[view * DYNAMICS], work.factor[view * DYNAMICS]
        if state.sums:
            offset = state.probe_offsets[probe, view] / ticks
            factor = state.probe_factors[probe, view] / ticks
        for k in range(view * DYNAMICS, (view + 1) * DYNAMICS):
            own = state.probe_anchor[probe] + unit * state.probe_forecasts[probe, k]
            work.forecasts[k] = offset + factor * own
    weigh(state, work, horizon)
    combine(work, state.last_value)
    scale = step_scale(state, work, work.consensus, horizon)
    scale *= unit / step_scale(state, work, state.last_value, horizon)
    scale = widen(state, work, scale, state.probe_growth[probe], horizon)
    steps = state.position - state.probe_start[probe]
    busy = state.busy - state.probe_busy[probe]
    scale *= session_factor(work, state.probe_growth[probe], busy, steps)
    if state.sums:
        value, scale = state.probe_sum[probe] / ticks, scale / math.sqrt(ticks * steps)
    error = (value - work.consensus) / scale
    # How much more often than they should be are the 90% band and the 68% band missed?
    misses = 1.5 * ((not work.quantiles[1] <= error <= work.quantiles[LAST - 1]) - _WANTED_MISSES)
    misses += 0.5 * ((not work.quantiles[2] <= error <= work.quantiles[LAST - 2]) - 0.32)
    state.probe_count[probe] += 1
    step = max(1 / (state.probe_count[probe] + _PRIOR_MARKS), 0.02) * misses / 0.8
    gain = max(1 / state.probe_count[probe], 0.15)
    state.probe_error[probe] += gain * (min(abs(error), 3.0) - state.probe_error[probe])
    if state.probe_count[probe] > 3 and state.probe_error[probe] < _FAR_TOO_WIDE:
        step *= 5
    state.log_stretch[probe] += step
    for longer in range(probe + 1, PROBES):
        if state.probe_count[longer] >= _HEIR_MARKS:
            break
        if probe == 0 or state.probe_count[probe] >= _HEIR_MARKS:
            state.log_stretch[longer] += step
    if state.probe_count[probe] > 3:  # a band that is too wide must not hide which experts err
        scale *= min(max(1.25 * state.probe_error[probe], 0.01), 1.0)
    score_experts(state, work, probe + 1, value, scale, _MEMORIES[probe], _RATES[probe])


@kernel
def _issue(system: System, state: State, work: Work, probe: int) -> None:
    jitter = _JITTERS[int(state.probe_count[probe]) % len(_JITTERS)]
    horizon = np.floor(_HORIZONS[probe] * jitter + 0.5)
    reach(system.log_growth, state, work, (horizon + 1) / 2 if state.sums else horizon, horizon)
    weigh(state, work, _HORIZONS[probe])
    unit = step_scale(state, work, state.last_value, horizon)
    for k in range(EXPERTS):
        distance = (own_forecast(state, work, k) - state.last_value) / unit
        state.probe_forecasts[probe, k] = min(max(distance, -1e30), 1e30)
    state.probe_anchor[probe], state.probe_scale[probe] = state.last_value, unit
    state.probe_growth[probe] = work.mean_growth
    # So far as the marks have fixed the band, a change in the weights should not move it.
    theory = 0.5 * math.log(work.mean_growth) * math.log(_HORIZONS[probe]) / math.log(horizon)
    known = state.probe_count[probe] / (state.probe_count[probe] + _PRIOR_MARKS)
    stretch = state.log_stretch[probe] - min(known, 0.9) * (theory - state.log_theory[probe])
    state.log_stretch[probe], state.log_theory[probe] = min(max(stretch, -2.0), 2.0), theory
    state.probe_due[probe] = state.position + horizon
    state.probe_start[probe], state.probe_busy[probe] = state.position, state.busy
    state.probe_sum[probe] = state.probe_ticks[probe] = 0.0
    for view in range(VIEWS):
        state.probe_offsets[probe, view] = state.probe_factors[probe, view] = 0.0


@outlined
def _add_to_sums(state: State, work: Work, value: float) -> None:
    for probe in range(PROBES):
        state.probe_sum[probe] += value
        state.probe_ticks[probe] += 1
        for view in range(VIEWS):
            state.probe_offsets[probe, view] += work.offset[view * DYNAMICS]
            state.probe_factors[probe, view] += work.factor[view * DYNAMICS]


@kernel
def run_probes(system: System, state: State, work: Work, value: float) -> None:
    """Mark the probes that are due, and issue the next. This spoils the forecast in `work`."""
    if state.sums:
        _add_to_sums(state, work, value)
    for probe in range(PROBES):
        late = state.position - state.probe_due[probe]
        if late > -0.5:
            if state.probe_due[probe] > 0 and late < 0.3 * _HORIZONS[probe]:
                _mark(state, work, probe, value)
            _issue(system, state, work, probe)


@kernel
def cancel_probes(state: State) -> None:
    for probe in range(PROBES):
        state.probe_due[probe] = 0.0
