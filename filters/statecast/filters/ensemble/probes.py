"""Forecasts that the stream makes for itself, about 5, 25 and 125 steps ahead, and marks.

They weigh the experts for those horizons, and stretch the band until it covers what it claims.
"""

import math

import numpy as np

from statecast.filters.compiling import kernel, outlined
from statecast.filters.ensemble.echoes import without_echoes
from statecast.filters.ensemble.experts import (
    HORIZON_RATIO,
    combine,
    horizon_row,
    own_forecast,
    reach,
    score_experts,
    weigh,
)
from statecast.filters.ensemble.layout import EXPERTS, PROBES, State, System, Work
from statecast.filters.ensemble.scale import step_scale
from statecast.filters.ensemble.shape import LAST, blend_shape

_HORIZONS = HORIZON_RATIO ** np.arange(1, PROBES + 1)
# A fixed horizon could fall in step with a cycle of the series.
_JITTERS = np.array([1.04, 0.84, 1.16, 0.68, 1.36, 0.92, 0.76, 1.28])
_MEMORIES = np.array([0.98, 0.96, 0.93])
_PRIOR_MARKS = 8.0  # the experts' own theory of their errors is worth this many marks
_DOUBT = 0.08  # the log of the widening at each probe's horizon, while the stream is young


@outlined
def widen(state: State, work: Work, scale: float, growth: float, horizon: float) -> float:
    """The scale of the error at a horizon, with its shape put in `work`."""
    row, part = horizon_row(horizon)
    log_stretch = part * state.log_stretch[row]
    if row:
        log_stretch += (1 - part) * state.log_stretch[row - 1]
    if horizon > 1:
        scale *= without_echoes(state)
        log_stretch += _DOUBT * (row + part) / (1 + state.probe_count[row] / 20)
    variance = scale * scale * growth + work.disagreement * (1 - 1 / horizon)
    blend_shape(state, work, min(1.0, 0.5 + 0.5 / math.sqrt(growth)))
    return max(math.sqrt(variance) * math.exp(log_stretch), scale * min(math.sqrt(growth), 1.0))


@kernel
def _mark(state: State, work: Work, probe: int, value: float) -> None:
    horizon, unit = _HORIZONS[probe], state.probe_scale[probe]
    for k in range(EXPERTS):
        own = state.probe_anchor[probe] + unit * state.probe_forecasts[probe, k]
        work.forecasts[k] = work.offset[k] + work.factor[k] * own
    weigh(state, work, horizon)
    combine(work, state.last_value)
    scale = step_scale(state, work, work.consensus, horizon)
    scale *= unit / step_scale(state, work, state.last_value, horizon)
    scale = widen(state, work, scale, state.probe_growth[probe], horizon)
    error = (value - work.consensus) / scale
    # How much more often than they should be are the 90% band and the 68% band missed?
    misses = 1.5 * ((not work.quantiles[1] <= error <= work.quantiles[LAST - 1]) - 0.09)
    misses += 0.5 * ((not work.quantiles[2] <= error <= work.quantiles[LAST - 2]) - 0.32)
    state.probe_count[probe] += 1
    step = max(1 / (state.probe_count[probe] + _PRIOR_MARKS), 0.02) * misses / 0.8
    for longer in range(probe, PROBES):
        if longer == probe or state.probe_count[longer] < _PRIOR_MARKS:
            state.log_stretch[longer] += step
    rate = 1 + 20 / (state.probe_count[probe] + _PRIOR_MARKS)  # few marks must count for more
    score_experts(state, work, probe + 1, value, scale, _MEMORIES[probe], rate)


@kernel
def _issue(system: System, state: State, work: Work, probe: int) -> None:
    jitter = _JITTERS[int(state.probe_count[probe]) % len(_JITTERS)]
    horizon = np.floor(_HORIZONS[probe] * jitter + 0.5)
    reach(system.log_growth, work, horizon, horizon)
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


@kernel
def run_probes(system: System, state: State, work: Work, value: float) -> None:
    """Mark the probes that are due, and issue the next. This spoils the forecast in `work`."""
    for probe in range(PROBES):
        late = state.position - state.probe_due[probe]
        if late > -0.5:
            if state.probe_due[probe] > 0 and late < 0.3 * _HORIZONS[probe]:
                _mark(state, work, probe, value)
            for longer in range(probe, PROBES):
                if state.probe_count[longer] < 3:  # until then, the shorter horizon knows better
                    for k in range(EXPERTS):
                        state.scores[longer + 1, k] = 0.8 * state.scores[longer, k]
            _issue(system, state, work, probe)


@kernel
def cancel_probes(state: State) -> None:
    for probe in range(PROBES):
        state.probe_due[probe] = 0.0
