"""How far a value is from usual, measured in several ways and over several lengths."""

import math

from statecast.filters.compiling import kernel
from statecast.filters.incidents.layout import (
    CHANNELS,
    NOISE,
    RECENT,
    SLIDE,
    STEP,
    TICK,
    TICKS,
    VALUE,
    VALUES,
    Tracker,
)

NOISE_CHANNEL, STUCK_CHANNEL, FROZEN_CHANNEL = range(2 * NOISE, CHANNELS)
_LEAST_STUCK = 4  # ticks


@kernel
def _cut(number: float, centre: float, bound: float) -> float:
    return min(max(number, centre - bound), centre + bound) if bound > 0 else number


@kernel
def note(tracker: Tracker, value: float, residual: float, bound: float, pace: float) -> None:
    """Take in a tick. A mean takes no more than `bound` of it, so that one spike moves none."""
    change = abs(value - tracker.last) if tracker.seen else 0.0
    tracker.last, tracker.run = value, 0.0 if change else tracker.run + 1
    if change:
        tracker.stuck, tracker.stuck_from = 0.0, tracker.long  # by which usual was off already
        tracker.resolution = min(tracker.resolution, change) if tracker.resolution else change
        tracker.changes += 1
    near = tracker.spread + max(math.copysign(1.0, residual) * tracker.stuck_from, 0.0)
    past = max(abs(residual) - near, 0.0)
    if tracker.changes > _LEAST_STUCK:  # a count cannot come nearer than half a step
        past = max(past - tracker.resolution / 2, 0.0)
    tracker.stuck = math.hypot(tracker.stuck, past)
    taken = _cut(residual, tracker.long, bound)
    tracker.noise += (
        abs(taken - _cut(tracker.residuals[0], tracker.long, bound)) - tracker.noise
    ) / (16 * pace)
    tracker.before += (
        _cut(tracker.residuals[RECENT - 1], tracker.long, bound) - tracker.before
    ) / 8
    tracker.short += (taken - tracker.short) / (8 * pace)
    tracker.long += (taken - tracker.long) / (32 * pace)
    for lag in range(RECENT - 1, 0, -1):
        tracker.residuals[lag] = tracker.residuals[lag - 1]
    tracker.residuals[0] = residual


@kernel
def _departure(now: float, before: float) -> float:
    """How far a residual has risen. A return to usual is no departure, even if it overshoots."""
    return min(now - before, 2 * (now + min(before, 0.0)))


@kernel
def evidence(tracker: Tracker, channel: int) -> float:
    """Above 0 if the tick that was last noted lies on the channel's side."""
    if channel == STUCK_CHANNEL:
        return float(tracker.stuck) if tracker.run >= _LEAST_STUCK else 0.0
    if channel >= NOISE_CHANNEL:
        return float(tracker.noise if channel == NOISE_CHANNEL else tracker.run)
    kind, sign, recent = channel // 2, 1.0 - 2 * (channel % 2), tracker.residuals
    distance = sign * (tracker.last - tracker.average)
    if kind == VALUE:
        return float(distance)
    if kind == VALUES:
        return float(min(distance, sign * tracker.distances[0], sign * tracker.distances[1]))
    if kind == TICK:
        return float(sign * recent[0])
    least = min(sign * recent[0], sign * recent[1], sign * recent[2])
    if kind == TICKS:
        return float(least)
    if kind == STEP:
        return _departure(least, sign * tracker.before)
    if kind == SLIDE:
        return _departure(sign * tracker.short, sign * tracker.long)
    return float(sign * tracker.long)


@kernel
def pass_on(tracker: Tracker) -> None:
    tracker.distances[1], tracker.distances[0] = (
        tracker.distances[0],
        tracker.last - tracker.average,
    )


@kernel
def clear_evidence(tracker: Tracker, residual: float) -> None:
    """As if the recent residuals had all been this one."""
    tracker.before = tracker.short = tracker.long = residual
    tracker.noise = tracker.stuck = tracker.distances[0] = tracker.distances[1] = 0.0
    for lag in range(RECENT):
        tracker.residuals[lag] = residual
