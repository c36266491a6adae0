"""The course of one value's incident: it begins, goes on while the value is away, and ends."""

import math

from statecast.filters.compiling import kernel
from statecast.filters.incidents.calling import Layer
from statecast.filters.incidents.counters import adopt_counter
from statecast.filters.incidents.evidence import FROZEN_CHANNEL, NOISE_CHANNEL, clear_evidence
from statecast.filters.incidents.layout import ABOVE, BELOW, TICK, TICKS, Log, Tracker
from statecast.filters.incidents.log import is_repeat
from statecast.filters.incidents.pace import DAY, pace_of
from statecast.filters.incidents.records import (
    forget_residuals,
    limit_of,
    record_of,
    take_lesson,
    widen_records,
)
from statecast.filters.incidents.scoring import is_rough, side_of
from statecast.filters.incidents.usual import adopt_level

# An incident closes after this long back at usual, within a least and a most number of ticks.
_CALM_SECONDS, _LEAST_CALM, _MOST_CALM, _MOST_QUICK_CALM = 2_400.0, 2.0, 8.0, 12.0
_QUICK_SECONDS = 900.0  # slower ticks share a phase by chance too often to take a whole lesson
_MOST_WIDENING = 3.0
_NOISY = 1.5  # times its record, at which noise holds open an incident that it did not begin
_LEAST_DAY = 7.0  # ticks, for the default `adopt_after`


@kernel
def begin(log: Log, tracker: Tracker, cause: int) -> None:
    residual = tracker.residuals[0]
    tracker.side, tracker.cause = side_of(tracker, cause), cause
    tracker.age = tracker.calm = 0.0
    tracker.depth, tracker.since = residual, float(log.time) / 1e9
    tracker.anchor = tracker.long if cause >= 2 * TICK and tracker.long * residual > 0 else 0.0


@kernel
def is_away(layer: Layer, tracker: Tracker, score: float, spacing: float) -> bool:
    """Whether the tick is nearer to how the incident has been than to usual."""
    residual, noise = tracker.residuals[0], 2 * tracker.typical[NOISE_CHANNEL]
    least = record_of(tracker, NOISE_CHANNEL)
    if tracker.cause != NOISE_CHANNEL:  # a burst of noise may open as a spike, but has no side
        least = max(_NOISY * least, 2 * abs(tracker.long))
    is_noisy = tracker.noise > least
    if is_noisy and abs(residual - tracker.residuals[1]) > noise:
        return True
    if tracker.run > 0 and tracker.calm == 0:  # what has not moved has not recovered
        return True
    channel = 2 * TICKS + (ABOVE if residual > 0 else BELOW)
    limit = limit_of(tracker, channel, layer.constants, spacing) / layer.sensitivity
    if residual * tracker.side < 0:
        return bool(abs(residual) > limit and score >= 1)
    edge = max(0.7 * limit, tracker.typical[channel] / layer.sensitivity)
    if tracker.cause < NOISE_CHANNEL:
        edge = min(max(0.55 * abs(tracker.depth), min(2.5 * tracker.spread, noise)), edge)
    if is_rough(tracker, spacing):  # so most of the way back to where it left from will do
        edge = max(edge, abs(tracker.anchor + 0.35 * (tracker.depth - tracker.anchor)))
    return bool(abs(residual) > edge)


@kernel
def _end(layer: Layer, tracker: Tracker, repeats: bool, spacing: float) -> None:
    take_lesson(tracker, repeats, layer.constants, spacing)
    clear_evidence(tracker, tracker.residuals[0] if tracker.calm and tracker.settled else 0.0)
    tracker.side = 0.0
    if not tracker.settled:
        tracker.level = tracker.last


@kernel
def adopt_recent(layer: Layer, tracker: Tracker, spacing: float) -> None:
    if not (tracker.counts and adopt_counter(tracker)):
        if not tracker.signed and tracker.recent_value > tracker.recent_usual > 0:
            widen_records(tracker, min(tracker.recent_value / tracker.recent_usual, _MOST_WIDENING))
        adopt_level(tracker)
    if tracker.run > tracker.age / 2:  # to stand still is now usual
        tracker.epoch[FROZEN_CHANNEL] = math.inf
    if tracker.cause == NOISE_CHANNEL:
        forget_residuals(tracker, TICK)
    tracker.calm = 0.0
    _end(layer, tracker, False, spacing)


@kernel
def is_due(layer: Layer, log: Log, tracker: Tracker, spacing: float) -> bool:
    """Whether the incident has lasted long enough to be adopted."""
    lasted = float(log.time) / 1e9 - tracker.since if log.spacing else (tracker.age - 1) * spacing
    if layer.adopt_seconds == DAY and spacing * _LEAST_DAY > DAY:
        return bool(tracker.age > _LEAST_DAY)
    return bool(lasted >= layer.adopt_seconds or tracker.age > layer.adopt_ticks)


@kernel
def follow(layer: Layer, log: Log, tracker: Tracker, away: bool, spacing: float) -> None:
    """Carry an incident on by a tick, and end it once the value is back or has been adopted."""
    tracker.calm = max(tracker.calm - 3, 0.0) if away else tracker.calm + 1
    if away and tracker.residuals[0] * tracker.side > 0:
        reached = min(abs(tracker.residuals[0]), 2 * abs(tracker.depth) or math.inf)
        tracker.depth += max(1 / tracker.age, 0.1) * (tracker.side * reached - tracker.depth)
    most = min(_MOST_CALM * pace_of(spacing), _MOST_QUICK_CALM)
    if tracker.calm >= min(max(_CALM_SECONDS / spacing, _LEAST_CALM), most):
        repeats = is_repeat(log)
        if repeats:  # expect it at this time of day from now on
            tracker.edge = max(tracker.edge, abs(tracker.depth))
            tracker.since_edge = (tracker.age - 1) * spacing
        _end(layer, tracker, repeats & (spacing < _QUICK_SECONDS), spacing)
    elif away and is_due(layer, log, tracker, spacing):
        adopt_recent(layer, tracker, spacing)
