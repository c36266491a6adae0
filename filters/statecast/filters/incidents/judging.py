"""One tick through the layer: score it, open or close an incident, and learn if there is none."""

import math
from typing import Any

import numpy as np
from numba import typeof

from statecast.filters.arrays import Floats
from statecast.filters.compiling import kernel, short_entry_point
from statecast.filters.frame import Frame, to_scale_sent
from statecast.filters.incidents.calling import VERDICT, Layer
from statecast.filters.incidents.counters import follow_counter
from statecast.filters.incidents.evidence import (
    FROZEN_CHANNEL,
    NOISE_CHANNEL,
    clear_evidence,
    evidence,
    note,
    pass_on,
)
from statecast.filters.incidents.layout import (
    ABOVE,
    BELOW,
    CHANNELS,
    LOG,
    LOG_CELLS,
    TICK,
    TICKS,
    TRACKER,
    TRACKER_CELLS,
    Log,
    Tracker,
)
from statecast.filters.incidents.log import close_incident, is_repeat, note_peak, open_incident
from statecast.filters.incidents.records import (
    age_records,
    epoch_ticks,
    forget_residuals,
    limit_of,
    take_lesson,
)
from statecast.filters.incidents.usual import (
    adopt_level,
    learn_usual,
    residual_of,
    unit_of,
    usual_of,
)
from statecast.filters.ticks import NO_TIME, Tick
from statecast.filters.views import floats_at

_UNTIMED_SPACING = 300.0  # seconds
_WARM_UP_SECONDS, _LEAST_WARM_UP, _MOST_WARM_UP = 86_400.0, 84.0, 300.0
_CALM_SECONDS, _LEAST_CALM, _MOST_CALM = 2_400.0, 2.0, 8.0
_LEVEL_TICKS = 600.0  # the longest memory of the usual level
_MOST_SCORE = 1e6
_ALMOST = 0.99  # the score of a tick that is too near to usual to count

Band = tuple[Floats, Floats, Floats]


@kernel
def _keep_time(log: Log, time: int) -> float:
    """The seconds between ticks. One long gap hardly moves it."""
    if time != NO_TIME:
        if log.timed and time > log.time:
            gap = (float(time) - float(log.time)) / 1e9
            log.spacing = min(max(gap, log.spacing / 1.1), log.spacing * 1.1) or gap
        log.time, log.timed = time, 1
    return spacing_of(log)


@kernel
def spacing_of(log: Log) -> float:
    return float(log.spacing or _UNTIMED_SPACING)


@kernel
def _score(layer: Layer, tracker: Tracker, spacing: float) -> tuple[float, int]:
    """The strongest evidence as a share of its limit, and its channel."""
    warm_up = min(max(_WARM_UP_SECONDS / spacing, _LEAST_WARM_UP), _MOST_WARM_UP)
    score, cause = 0.0, 0
    for channel in range(CHANNELS):
        found = evidence(tracker, channel)
        tracker.block[channel] = max(tracker.block[channel], found)
        age = tracker.learned if 2 * TICK <= channel < FROZEN_CHANNEL else tracker.seen
        if channel < 2 * TICK and age >= warm_up and _is_seasonal_extreme(tracker, channel):
            continue
        if found > 0 and age >= warm_up and layer.direction * _side_of(tracker, channel) >= 0:
            found /= limit_of(tracker, channel, layer.constants, spacing)
            if found > score:
                score, cause = found, channel
        elif age < warm_up:
            tracker.epoch[channel] = max(tracker.epoch[channel], found)
    return min(score * layer.sensitivity, _MOST_SCORE), cause


@kernel
def _is_seasonal_extreme(tracker: Tracker, channel: int) -> bool:
    """A new high or low is no evidence if the usual value is there too."""
    return bool(_side_of(tracker, channel) * tracker.residuals[0] < 1.5 * tracker.spread)


@kernel
def _side_of(tracker: Tracker, channel: int) -> float:
    if channel >= NOISE_CHANNEL:
        return -1.0 if tracker.residuals[0] < 0 else 1.0
    return 1.0 if channel % 2 == ABOVE else -1.0


@kernel
def _is_away(layer: Layer, tracker: Tracker, score: float, spacing: float) -> bool:
    """In an incident: whether the tick is nearer to how that has been than to usual."""
    residual, constants = tracker.residuals[0], layer.constants
    jumps = abs(residual - tracker.residuals[1]) > 2 * tracker.typical[NOISE_CHANNEL]
    if jumps and tracker.cause == NOISE_CHANNEL:
        return True
    if tracker.run > 0 and tracker.calm == 0:  # what has not moved has not recovered
        return True
    channel = 2 * TICKS + (ABOVE if residual > 0 else BELOW)
    limit = limit_of(tracker, channel, constants, spacing) / layer.sensitivity
    if residual * tracker.side < 0:
        return bool(abs(residual) > limit and score >= 1)
    edge = max(0.7 * limit, tracker.typical[channel] / layer.sensitivity)
    if tracker.cause < NOISE_CHANNEL:
        edge = min(max(0.55 * abs(tracker.depth), 2.5 * tracker.spread), edge)
    return bool(abs(residual) > edge)


@kernel
def _end(layer: Layer, tracker: Tracker, repeats: bool, spacing: float) -> None:
    take_lesson(tracker, repeats, layer.constants, spacing)
    clear_evidence(tracker)
    tracker.side = 0.0


@kernel
def adopt_recent(layer: Layer, tracker: Tracker, spacing: float) -> None:
    adopt_level(tracker)
    if tracker.run > tracker.age / 2:  # to stand still is now usual
        tracker.epoch[FROZEN_CHANNEL] = math.inf
    if tracker.cause == NOISE_CHANNEL:
        forget_residuals(tracker)
    _end(layer, tracker, False, spacing)


@kernel
def _follow(layer: Layer, log: Log, tracker: Tracker, away: bool, spacing: float) -> None:
    """Carry an incident on by a tick, and end it once the value is back or has been adopted."""
    tracker.calm = max(tracker.calm - 3, 0.0) if away else tracker.calm + 1
    if away and tracker.residuals[0] * tracker.side > 0:
        tracker.depth += max(1 / tracker.age, 0.1) * (tracker.residuals[0] - tracker.depth)
    now = float(log.time) / 1e9
    lasted = now - tracker.since if log.spacing else (tracker.age - 1) * spacing
    if tracker.calm >= min(max(_CALM_SECONDS / spacing, _LEAST_CALM), _MOST_CALM):
        _end(layer, tracker, is_repeat(log), spacing)
    elif away and (lasted >= layer.adopt_seconds or tracker.age > layer.adopt_ticks):
        adopt_recent(layer, tracker, spacing)


@kernel
def weigh(
    layer: Layer,
    log: Log,
    tracker: Tracker,
    value: float,
    season: float,
    matters: bool,
    spacing: float,
) -> float:
    """Judge one value, and learn from it unless it is in an incident. Returns its score."""
    tracker.signed = tracker.signed or value < 0
    if not tracker.seen:
        tracker.average = tracker.level = value
    usual, residual = usual_of(tracker, season), residual_of(tracker, value, season, spacing)
    bound = max(tracker.typical[2 * TICK + ABOVE], tracker.typical[2 * TICK + BELOW])
    bound *= tracker.seen > _MOST_WARM_UP
    note(tracker, value, residual, bound)
    score, cause = _score(layer, tracker, spacing)
    pass_on(tracker)
    score = score if matters else min(score, _ALMOST)
    if not tracker.side and score >= 1:
        tracker.side, tracker.cause = _side_of(tracker, cause), cause
        tracker.age = tracker.calm = 0.0
        tracker.depth, tracker.since = residual, float(log.time) / 1e9
    if tracker.side:
        tracker.age += 1
        gain = max(1 / tracker.age, 0.1)
        tracker.recent_value += gain * (value - tracker.recent_value)
        tracker.recent_usual += gain * (usual - tracker.recent_usual)
        tracker.recent_season += gain * (season - tracker.recent_season)
        if tracker.age > 1:
            away = matters and _is_away(layer, tracker, score, spacing)
            _follow(layer, log, tracker, away, spacing)
    else:
        memory = epoch_ticks(spacing)
        learn_usual(tracker, value, season, bound, min(_LEVEL_TICKS, memory / 6), memory)
        age_records(tracker, spacing)
    return score


@kernel
def take_season(tracker: Tracker, season: float) -> float:
    known = not (math.isnan(season) or tracker.counts)
    if known != bool(tracker.seasonal) and not tracker.side:
        tracker.seasonal, tracker.level = known, tracker.average
        forget_residuals(tracker)
    return season if known and tracker.seasonal else 0.0


@kernel
def take_reading(cells: Floats, reading: float) -> float:
    """What to judge. A value that proves to be a counter, or not to be one, starts afresh."""
    tracker = cells.view(TRACKER)[0]
    counted = tracker.counts
    value = follow_counter(tracker, reading)
    if tracker.counts != counted:
        for cell in range(4, TRACKER_CELLS):  # all but those of counters.py
            cells[cell] = 0.0
    return value


@kernel
def _matters(frame: Frame, value: float, usual: float, gap: float) -> bool:
    """`gap` is the distance between the two on the scale sent."""
    if frame.logs:
        relative = abs(math.expm1(min(value - usual, 700.0)))
    else:
        relative = abs(value - usual) / abs(usual) if usual else math.inf
    layer = frame.incidents
    return not (gap < layer.min_change or relative < layer.min_relative_change)


@kernel
def _sent(frame: Frame, anchor: float, steps: float, base: float, point: float) -> float:
    return to_scale_sent(frame, anchor, (base + point) * steps)


@short_entry_point
def judge(
    frame: Frame, cells: Floats, tick: Tick, anchors: Floats, seasons: Floats, band: Band
) -> tuple[float, float]:
    """Fill in the usual values and their band. Returns the incident score and the incident."""
    layer, log = frame.incidents, floats_at(cells, 0, (LOG_CELLS,)).view(LOG)[0]
    spacing, highest, any_away = _keep_time(log, tick.time), np.nan, False
    log.ticks = tick.number + 1
    for i in range(frame.values):
        own = floats_at(cells, LOG_CELLS + i * TRACKER_CELLS, (TRACKER_CELLS,))
        tracker, anchor = own.view(TRACKER)[0], anchors[i]
        steps = tick.carried[i] + tick.elapsed if frame.differences else 1.0
        value, base = tick.values[i] / steps, tracker.reading
        if math.isfinite(value) and not frame.differences:
            value = take_reading(own, value)
        base = base if tracker.counts else 0.0
        tracker.signed = tracker.signed or frame.logs
        season = take_season(tracker, seasons[i])
        usual, unit = usual_of(tracker, season), unit_of(tracker, season)
        shown = _sent(frame, anchor, steps, base, usual)
        if not tracker.seen and tick.number and math.isfinite(tick.values[i]):
            band[0][i] = band[1][i] = band[2][i] = _sent(frame, anchor, 1.0, 0.0, tick.values[i])
        if tracker.counts and math.isnan(value) and math.isfinite(tick.values[i]):
            highest = 0.0 if math.isnan(highest) else highest
        if tracker.seen:
            lower = usual - unit * tracker.band[BELOW]
            band[0][i] = shown
            band[1][i] = _sent(
                frame, anchor, steps, base, lower if tracker.signed else max(lower, 0)
            )
            band[2][i] = _sent(frame, anchor, steps, base, usual + unit * tracker.band[ABOVE])
        if math.isfinite(value):
            sent = _sent(frame, anchor, steps, base, value)
            matters = _matters(frame, value, usual, abs(sent - shown))
            score = weigh(layer, log, tracker, value, season, matters, spacing)
            highest = score if math.isnan(highest) else max(highest, score)
            if tracker.side:
                if not log.open:
                    open_incident(log, tick.time != NO_TIME)
                away = abs(value - usual) / (tracker.spread or 1.0)
                note_peak(log, score, value - usual or tracker.side, away, sent, shown)
        any_away |= tracker.side != 0
    if log.open and not any_away:
        close_incident(log)
    return highest, float(log.open)


_addresses: dict[Any, int] = {}


def judge_address(frame: Any) -> int:
    """Where the compiled `judge` is, given any packed frame."""
    if (frame_type := typeof(frame)) not in _addresses:
        row = np.empty(0)
        entry: Any = judge
        given = row, Tick(row, row, row, 1.0, 0, 0), row, row, (row, row, row)
        entry.compile(signature := (frame_type, *map(typeof, given)))
        compiled = entry.overloads[signature]
        assert compiled.signature.return_type == VERDICT
        name = compiled.fndesc.llvm_func_name
        _addresses[frame_type] = int(compiled.library.get_pointer_to_function(name))
    return _addresses[frame_type]
