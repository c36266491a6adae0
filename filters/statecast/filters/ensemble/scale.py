"""The size of the next error: a learned blend of several averages of the errors so far."""

import math

import numpy as np

from statecast.filters.compiling import inlined, kernel, outlined
from statecast.filters.ensemble.layout import SCALES, State, Work
from statecast.filters.ensemble.season_plan import SMOOTH

# Averages of the absolute error: four plain ones, one of falls only (which stir markets more than
# rises do), one as a share of the level, and one as a share of what is usual at this phase.
# The last is about the median of the fast one, so it leaves out past bursts.
_FAST, _MEDIUM, _SLOW, _FALLS, _RELATIVE, _SEASONAL, _TYPICAL = range(1, 8)
_GAINS = np.array([0.8, 0.15, 0.04, 0.004, 0.1, 0.02, 0.03, 0.008])
FIRST_WEIGHTS = np.array([0.08, 0.15, 0.22, 0.08, 0.05, 0.2, 0.15, 0.07])

# A normal's standard deviation over its mean absolute value.
TO_STDDEV = math.sqrt(math.pi / 2)
_RATE, _CORRECTION_GAIN = 0.12, 0.007
_TINY = 1e-150
_YOUNG_DOUBT = 3.2
_HINDSIGHT = 1.3  # a young average is at most this many times the leading experts' own error
# No average stays more than this many times the next faster one, so a bad stretch is soon over.
_MOST_LAG = 20.0


@inlined
def _profile(state: State, work: Work) -> float:
    return float(state.size_profile[work.knot[SMOOTH]]) if state.knot_count[SMOOTH] else 1.0


@inlined
def slow_scale(state: State) -> float:
    return float(state.sizes[_SLOW] * TO_STDDEV)


@inlined
def _magnitude(state: State, level: float) -> float:
    return float(max(level, 0.0) + state.sizes[_SLOW] + _TINY)


@kernel
def _floor(state: State) -> float:
    """An unchanged value is a change too small to see, so a scale is never 0."""
    size = abs(state.last_value)
    if state.resolution == 0:
        return float((size or 1.0) * max(1 / state.seen**3, 1e-9) + _TINY)
    return float(max(0.3 * state.resolution * state.changing, 1e-13 * size, _TINY))


@outlined
def step_scale(state: State, work: Work, level: float, horizon: float) -> float:
    """The scale of one step's error, `horizon` steps ahead, where the series is at `level`."""
    slow, total = state.sizes[_SLOW], 0.0
    usual = min(slow, state.sizes[_TYPICAL])
    for j in range(SCALES):
        size = state.sizes[j]
        if j == _RELATIVE:
            size = slow if state.signed else size * _magnitude(state, level)
        elif j == _SEASONAL:
            size *= _profile(state, work)
        elif horizon > 1:
            pace = max(_GAINS[j], _GAINS[_FAST]) if size > usual else _GAINS[j]
            size += (usual - size) * (1 - 1 / (1 + pace * (horizon - 1)))
        work.sizes[j] = size
        total += state.size_weights[j] * size
    total *= TO_STDDEV * math.exp(state.correction)
    return float(max(total, _floor(state)) * (1 + _YOUNG_DOUBT / state.seen))


@kernel
def learn_blend(state: State, work: Work, push: float) -> None:
    """Exponentiated gradient on the pinball loss, which wants the scale raised by `push`."""
    blend = _TINY
    for j in range(SCALES):
        blend += state.size_weights[j] * work.sizes[j]
    state.correction = 0.98 * state.correction + _CORRECTION_GAIN * push
    push *= _RATE * max(1 / math.sqrt(1 + state.seen / 200), 0.3)
    push *= min(blend / (state.sizes[_SLOW] + _TINY), 4.0) ** 0.5
    total = 0.0
    for j in range(SCALES):
        state.size_weights[j] *= max(1 + push * min(work.sizes[j] / blend - 1, 3.0), 0.5)
        state.size_weights[j] += 2e-4 * FIRST_WEIGHTS[j]
        total += state.size_weights[j]
    for j in range(SCALES):
        state.size_weights[j] /= total


@kernel
def learn_scale(state: State, work: Work, error: float, weight: float) -> None:
    """Learn from one step's error, which has been cut down if it is a lone spike."""
    hindsight = _HINDSIGHT * work.mean_error / (state.sizes[_SLOW] + _TINY)
    if state.seen > 2 and 0 < hindsight < 1:  # the leading experts have done better than the blend
        for j in range(SCALES):
            if _GAINS[j] * (state.seen - 2) < 1:
                state.sizes[j] *= hindsight
    size, young = abs(error), 1 / state.seen
    profile, usual = _profile(state, work), state.sizes[_SEASONAL]
    if state.knot_count[SMOOTH] and usual > 0:
        visits = state.seen / state.knot_count[SMOOTH]
        share = state.knot_count[SMOOTH] / state.period_steps[SMOOTH]
        gain = max(1 / (visits + 8), 0.04 * math.sqrt(share))
        seen = min(max(size / usual, 0.02), 6 * profile, 30.0)
        state.size_profile[work.knot[SMOOTH]] += weight * gain * (seen - profile)
    typical, fast = state.sizes[_TYPICAL], state.sizes[_FAST]
    typical *= 1 + 2 * max(_GAINS[_TYPICAL], young) * (fast - typical) / (fast + typical + _TINY)
    for j in range(_TYPICAL - 1, -1, -1):
        seen = size
        if j == _FALLS and state.seen > 5:
            seen = 2 * size if error < 0 else 0.0
        elif j == _RELATIVE:
            seen = min(size / _magnitude(state, work.point), 3.0)
        elif j == _SEASONAL:
            seen = size / profile
        state.sizes[j] += weight * max(_GAINS[j], young) * (seen - state.sizes[j])
    slow = state.sizes[_SLOW]
    state.sizes[_TYPICAL] = max(typical, slow / _MOST_LAG) if state.seen > 20 else slow
    most = _MOST_LAG * max(state.sizes[_FAST], state.resolution)
    state.sizes[_MEDIUM] = min(state.sizes[_MEDIUM], most)
    most = _MOST_LAG * max(state.sizes[_MEDIUM], state.resolution)
    for j in range(_SLOW, SCALES):
        if j != _RELATIVE:
            state.sizes[j] = min(state.sizes[j], most)


@kernel
def note_value(state: State, value: float) -> None:
    """Track the smallest change, how often the value changes or is 0, and any negative value."""
    change = abs(value - state.last_value) if state.seen else 0.0
    if change > 0 and (state.resolution == 0 or change < state.resolution):
        if state.resolution == 0:
            state.unit = change
        state.resolution = change
    state.changing += max(1 / (state.seen + 1), 0.001) * ((change > 0) - state.changing)
    state.last_value = value
    state.zeros += max(1 / (state.seen + 1), 0.01) * ((value == 0) - state.zeros)
    if value < 0:
        state.signed = 1.0
