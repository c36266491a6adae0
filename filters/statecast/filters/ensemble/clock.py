"""A stream's clock: its usual spacing, its local time, and when its next tick is due."""

import math

import numpy as np

from statecast.filters.compiling import inlined, kernel, outlined
from statecast.filters.ensemble.layout import GAPS, State, System, Work
from statecast.filters.ticks import NO_TIME

HOUR, DAY = 3_600.0, 86_400.0
WEEK, YEAR = 7 * DAY, 365.2425 * DAY

_ROUND_SPACINGS = np.array(
    [
        *(unit * count for unit in (1, 60) for count in (1, 2, 5, 10, 15, 20, 30)),
        *(HOUR * count for count in (1, 2, 3, 4, 6, 8, 12)),
        *(DAY, WEEK, YEAR / 12, YEAR / 4, YEAR / 2, YEAR),
    ]
)
# A settled spacing changes only after this many more gaps have gone against it than with it.
_PATIENCE = 50


@outlined
def _zone_offset(system: System, utc: float) -> float:
    low, high = 0, len(system.zone_changes)
    while low < high:
        middle = (low + high) // 2
        if system.zone_changes[middle] <= utc:
            low = middle + 1
        else:
            high = middle
    return float(system.zone_offsets[low])


@inlined
def _weekday_bit(local: float) -> int:
    return 1 << (math.floor(local / DAY) % 7)


@inlined
def _hour_bit(local: float) -> int:
    return 1 << (math.floor(local / HOUR) % 24)


@kernel
def _closed_for(state: State, local: float) -> float:
    """The seconds to skip, if the stream has never ticked on this weekday or in this hour."""
    age = state.local - state.first_local
    if state.spacing <= HOUR and age > 3 * DAY and not state.hours & _hour_bit(local):
        return float(np.ceil((HOUR - local % HOUR) / state.spacing) * state.spacing)
    if state.spacing <= DAY and age > WEEK and not state.weekdays & _weekday_bit(local):
        return DAY
    return 0.0


@outlined
def locate(system: System, state: State, work: Work, time: int, elapsed: float) -> None:
    """Find when a tick falls. One without a time comes when the stream's habits say."""
    work.position = state.position + elapsed
    if time != NO_TIME:
        work.utc = time / 1e9
        work.local = work.utc + _zone_offset(system, work.utc)
        return
    work.utc, work.local = state.utc, state.local
    wait = state.spacing * elapsed
    for _ in range(40):
        if wait == 0:
            break
        work.utc += wait
        if state.spacing >= DAY:
            work.local += wait
        else:
            work.local = work.utc + _zone_offset(system, work.utc)
        wait = 0.0 if system.step_seconds else _closed_for(state, work.local)


@outlined
def _median_gap(state: State) -> float:
    """The lower median of the last gaps, made round if it is nearly so."""
    count = min(state.gap_count, GAPS)
    median = np.inf
    for i in range(count):
        at_most = 0
        for j in range(count):
            at_most += state.gaps[j] <= state.gaps[i]
        if 2 * at_most >= count:
            median = min(median, state.gaps[i])
    for spacing in _ROUND_SPACINGS:
        if abs(median / spacing - 1) < 0.09:
            return float(spacing)
    return median


@kernel
def _learn_spacing(state: State, gap: float) -> float:
    state.gaps[state.gap_count % GAPS] = gap
    state.gap_count += 1
    if state.gap_count <= GAPS:
        return _median_gap(state)
    if abs(gap - state.spacing) < 0.09 * state.spacing:
        state.off_spacing = max(state.off_spacing - 1, 0)
        return float(state.spacing)
    median = _median_gap(state)
    off = not 0.55 < median / state.spacing < 1.8
    state.off_spacing = state.off_spacing + 1 if off else max(state.off_spacing - 2, 0)
    return median if state.off_spacing > _PATIENCE else float(state.spacing)


@kernel
def advance(system: System, state: State, work: Work, timed: bool) -> bool:
    """Move the clock to the located tick. Returns whether the usual spacing has changed."""
    spacing = state.spacing
    if timed:
        if system.step_seconds:
            spacing = system.step_seconds
        elif state.timed and work.utc > state.utc:
            spacing = _learn_spacing(state, work.utc - state.utc)
        if not state.weekdays:
            state.first_local = work.local
        state.weekdays |= _weekday_bit(work.local)
        state.hours |= _hour_bit(work.local)
    state.utc, state.local, state.position, state.timed = work.utc, work.local, work.position, timed
    changed = bool(spacing != state.spacing)
    if changed:
        state.spacing, state.off_spacing = spacing, 0
    return changed
