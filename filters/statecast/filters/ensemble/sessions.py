"""Trading days: the size of the gap at an opening, and of a step at each time of the day.

Both are multiples of the step scale. Their squares add up to `busy`, a clock that runs as the
variance does, so that a forecast over an opening or a busy hour is wider by as much.
"""

import math

from statecast.filters.compiling import inlined, kernel, outlined
from statecast.filters.ensemble.layout import SESSION_KNOTS, State, Work
from statecast.filters.ensemble.scale import TO_STDDEV, slow_scale

_LONG_CLOSURE = 8 * 3_600.0  # a night or a weekend, as against a break for lunch
_FIRST_OPENING = 4.0  # for a stream with hours; one with daily ticks starts at 1
_OPENING_MEMORY, _DAILY_PRIOR = 40.0, 20.0
_SESSION_PRIOR, _SESSION_DAYS = 4.0, 20.0
_LARGEST = 5.0  # of one error, over the size that was expected


@inlined
def _knots(work: Work) -> tuple[int, float]:
    """The knot before, and how far the tick is towards the next. They are closest at the open."""
    place = math.sqrt(min(max(work.session, 0.0), 1.0)) * (SESSION_KNOTS - 1)
    knot = min(int(place), SESSION_KNOTS - 2)
    return knot, place - knot


@inlined
def _opening(state: State, work: Work) -> float:
    kind = int(work.closed >= _LONG_CLOSURE)
    if state.openings[kind]:
        return float(state.opening_size[kind])
    return 1.0 if math.isnan(work.session) else _FIRST_OPENING


@outlined
def read_session(state: State, work: Work, elapsed: float) -> None:
    size = 1.0
    if not math.isnan(work.session):
        knot, part = _knots(work)
        size = (1 - part) * state.session_sizes[knot] + part * state.session_sizes[knot + 1]
    work.busy = elapsed * size * size
    if work.closed:
        size = _opening(state, work)
        if not math.isnan(work.session):  # a size that rests on few openings may be far out
            size *= 1 + 1 / (state.openings[int(work.closed >= _LONG_CLOSURE)] + 1)
        usual = state.busy / state.position if state.position > 0 else 1.0
        work.busy = max(size * size + max(elapsed - 1, 0.0), elapsed * usual * (elapsed > 1))
    work.session_size = size


@kernel
def session_factor(work: Work, growth: float, busy: float, steps: float) -> float:
    """What trading days make of the scale over `steps`, whose variances add up to `busy`."""
    last = work.session_size**2
    if steps < 1.001:
        return float(work.session_size)
    earlier, share = max(busy - last, 0.0) / (steps - 1), min(1 / growth, 1.0)
    return math.sqrt(share * last + (1 - share) * earlier)


@outlined
def learn_session(state: State, work: Work, value: float) -> None:
    """Learn from the error of one step."""
    size = TO_STDDEV * abs(value - work.centre)
    if work.closed:
        kind, known = int(work.closed >= _LONG_CLOSURE), _opening(state, work)
        prior = _DAILY_PRIOR if math.isnan(work.session) else 0.5
        state.openings[kind] += 1
        gain = 1 / min(state.openings[kind] + prior, _OPENING_MEMORY + 5 * prior)
        seen = min(size / work.step_scale, _LARGEST * known)
        state.opening_size[kind] = max(known + gain * (seen - known), 0.5)
    elif not math.isnan(work.session) and slow_scale(state) > 0:
        seen = min(size / slow_scale(state), _LARGEST * work.session_size)
        before, part = _knots(work)
        ticks_a_day = state.seen / (state.openings[1] + 1)
        for knot in range(before, before + 2):
            share = part if knot > before else 1 - part
            most = _SESSION_DAYS * ticks_a_day * (2 * knot + 1) / SESSION_KNOTS**2
            state.session_visits[knot] = min(state.session_visits[knot] + share, max(most, 40.0))
            gain = share / (state.session_visits[knot] + _SESSION_PRIOR)
            moved = state.session_sizes[knot] + gain * (seen - work.session_size)
            state.session_sizes[knot] = min(max(moved, 0.2), 20.0)
