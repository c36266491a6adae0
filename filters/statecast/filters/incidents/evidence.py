"""How far a value is from usual, measured in several ways and over several lengths."""

import math

from statecast.filters.compiling import kernel
from statecast.filters.incidents.layout import (
    CHANNELS,
    NOISE,
    RECENT,
    SHORT,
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
def _cut(number: float, bound: float) -> float:
    return min(max(number, -bound), bound) if bound > 0 else number


@kernel
def note(tracker: Tracker, value: float, residual: float, bound: float) -> None:
    """Take in a tick. A mean takes no more than `bound` of it, so that one spike moves none."""
    change = abs(value - tracker.last) if tracker.seen else 0.0
    tracker.last, tracker.run = value, 0.0 if change else tracker.run + 1
    tracker.stuck = 0.0 if change else math.hypot(tracker.stuck, residual)
    if change:
        tracker.resolution = min(tracker.resolution, change) if tracker.resolution else change
        tracker.changes += 1
    taken = _cut(residual, bound)
    tracker.noise += (abs(taken - _cut(tracker.residuals[0], bound)) - tracker.noise) / 16
    tracker.before += (_cut(tracker.residuals[RECENT - 1], bound) - tracker.before) / 8
    tracker.short += (taken - tracker.short) / 8
    tracker.long += (taken - tracker.long) / 32
    for lag in range(RECENT - 1, 0, -1):
        tracker.residuals[lag] = tracker.residuals[lag - 1]
    tracker.residuals[0] = residual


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
        return float(min(least - sign * tracker.before, 2 * least))
    return float(sign * (tracker.short if kind == SHORT else tracker.long))


@kernel
def pass_on(tracker: Tracker) -> None:
    tracker.distances[1], tracker.distances[0] = (
        tracker.distances[0],
        tracker.last - tracker.average,
    )


@kernel
def clear_evidence(tracker: Tracker) -> None:
    tracker.before = tracker.short = tracker.long = tracker.noise = tracker.stuck = 0.0
    tracker.distances[0] = tracker.distances[1] = 0.0
    for lag in range(RECENT):
        tracker.residuals[lag] = 0.0
