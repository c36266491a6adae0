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
from statecast.filters.incidents.course import adopt_recent, begin, follow, is_away, is_due
from statecast.filters.incidents.evidence import note, pass_on
from statecast.filters.incidents.layout import (
    ABOVE,
    BELOW,
    LASTING_CELLS,
    LOG,
    LOG_CELLS,
    SLIDE,
    TICK,
    TRACKER,
    TRACKER_CELLS,
    Log,
    Tracker,
)
from statecast.filters.incidents.log import close_incident, note_peak, open_incident
from statecast.filters.incidents.pace import (
    FIRST_LOOK,
    LEAST_WARM_UP,
    MOST_WARM_UP,
    UNTIMED_SPACING,
    day_ticks,
    pace_of,
)
from statecast.filters.incidents.records import age_records, forget_residuals
from statecast.filters.incidents.scoring import score_of
from statecast.filters.incidents.usual import (
    learn_usual,
    move_average,
    residual_of,
    steady_season,
    unit_of,
    usual_of,
)
from statecast.filters.ticks import NO_TIME, Tick
from statecast.filters.views import floats_at

_LEAST_FIRST_BOUND, _MOST_BOUND = 5.0, 16.0  # in mean sizes of a residual
_WILD = 100.0  # times the changes that follow
_ALMOST = 0.99  # the score of a tick that is too near to usual to count

Band = tuple[Floats, Floats, Floats]


@kernel
def _keep_time(log: Log, time: int) -> float:
    """How many ticks' time has passed. One long gap hardly moves the spacing."""
    steps = 1.0
    if time != NO_TIME:
        if log.timed and time > log.time:
            gap = (float(time) - float(log.time)) / 1e9
            log.spacing = min(max(gap, log.spacing / 1.1), log.spacing * 1.1) or gap
            steps = max(np.floor(gap / log.spacing + 0.5), 1.0)
        log.time, log.timed = time, 1
    return steps


@kernel
def spacing_of(log: Log) -> float:
    """The seconds between ticks."""
    return float(log.spacing or UNTIMED_SPACING)


@kernel
def _bound(tracker: Tracker) -> float:
    """The most of a residual that any mean takes in, or 0 for all of it."""
    bound = max(tracker.typical[2 * TICK + ABOVE], tracker.typical[2 * TICK + BELOW])
    if tracker.seen <= LEAST_WARM_UP:
        bound = 0.0
    elif bound and not tracker.settled:
        bound = max(bound, _LEAST_FIRST_BOUND * tracker.spread)
    if tracker.learned >= FIRST_LOOK and tracker.spread > 0:
        bound = min(bound or math.inf, _MOST_BOUND * tracker.spread)
    return float(bound)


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
    tracker.signed = tracker.signed or (value < 0 and not tracker.counts)
    if not tracker.seen:
        tracker.average, tracker.level = value, value - season
    usual, bound = usual_of(tracker, season), _bound(tracker)
    note(tracker, value, residual_of(tracker, value, season, spacing), bound, pace_of(spacing))
    score, cause = score_of(layer, tracker, spacing)
    pass_on(tracker)
    score = score if matters else min(score, _ALMOST)
    if not tracker.side and score >= 1:
        begin(log, tracker, cause)
    if not tracker.side:
        learn_usual(tracker, value, season, bound, spacing)
        age_records(tracker, spacing)
        return score
    if not tracker.settled:  # the first day's season learns from all of it, and lies around this
        tracker.seen += 1
        move_average(tracker, (value - tracker.average) / tracker.seen, spacing)
    tracker.age += 1
    tracker.level += tracker.slope
    gain = max(1 / tracker.age, 0.1)
    tracker.recent_value += gain * (value - tracker.recent_value)
    tracker.recent_usual += gain * (usual - tracker.recent_usual)
    tracker.recent_season += gain * (season - tracker.recent_season)
    if tracker.age > 1:
        follow(layer, log, tracker, matters and is_away(layer, tracker, score, spacing), spacing)
    return score


@kernel
def take_season(tracker: Tracker, season: float, spacing: float) -> float:
    """The season to go by. The residuals start afresh when it comes, or when the first day ends."""
    known, day = not (math.isnan(season) or tracker.counts), day_ticks(spacing)
    if not tracker.side:
        day_ends = not tracker.settled and tracker.seen >= day > MOST_WARM_UP
        tracker.settled = known or tracker.seen >= day or day <= MOST_WARM_UP
        if known != bool(tracker.seasonal) or day_ends:
            tracker.level = tracker.average if known or tracker.seasonal else tracker.level
            tracker.seasonal = known
            tracker.inherits = known and not tracker.seen
            forget_residuals(tracker, SLIDE if day > MOST_WARM_UP else TICK)
    return season if known and tracker.seasonal else 0.0


@kernel
def _began_wildly(tracker: Tracker, value: float) -> bool:
    """Whether one of the first values, which nothing bounds, dwarfs the changes that follow it."""
    if tracker.restarted or not (0 < tracker.seen < FIRST_LOOK + 3 and math.isfinite(value)):
        return False
    before, change = tracker.last_change, abs(value - tracker.last)
    tracker.last_change = change or before
    tracker.restarted = min(before, change) > 0 and _WILD * max(before, change) < tracker.spread
    return bool(tracker.restarted)


@kernel
def take_reading(cells: Floats, reading: float, steps: float, may_count: bool) -> float:
    """What to judge. A value starts afresh if it began wildly, or proves to be a counter or not."""
    tracker = cells.view(TRACKER)[0]
    counted = tracker.counts
    value = follow_counter(tracker, reading, steps) if may_count else reading
    if tracker.counts != counted or _began_wildly(tracker, value):
        for cell in range(LASTING_CELLS, TRACKER_CELLS):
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
    passed, highest, any_away = _keep_time(log, tick.time), np.nan, False
    spacing, log.ticks = spacing_of(log), tick.number + 1
    for i in range(frame.values):
        own = floats_at(cells, LOG_CELLS + i * TRACKER_CELLS, (TRACKER_CELLS,))
        tracker, anchor = own.view(TRACKER)[0], anchors[i]
        steps = tick.carried[i] + tick.elapsed if frame.differences else 1.0
        reading = tick.values[i] / steps
        value = take_reading(own, reading, passed, not frame.differences)
        tracker.signed = tracker.signed or frame.logs
        season = steady_season(tracker, take_season(tracker, seasons[i], spacing), spacing)
        usual, unit, base = usual_of(tracker, season), unit_of(tracker, season), 0.0
        if not tracker.seen:
            usual = value if math.isfinite(value) else 0.0
        if tracker.counts:
            base = reading - value if math.isfinite(value) else tracker.reading
        shown = _sent(frame, anchor, steps, base, usual)
        if tracker.seen or tracker.counts or math.isfinite(value):
            lower = usual - unit * tracker.band[BELOW]
            lower = lower if tracker.signed else max(lower, min(usual, 0.0))
            band[0][i], band[1][i] = shown, _sent(frame, anchor, steps, base, lower)
            band[2][i] = _sent(frame, anchor, steps, base, usual + unit * tracker.band[ABOVE])
        if math.isfinite(reading) and math.isnan(highest):
            highest = 0.0
        if math.isfinite(value):
            sent = _sent(frame, anchor, steps, base, value)
            matters = _matters(frame, value, usual, abs(sent - shown))
            score = weigh(layer, log, tracker, value, season, matters, spacing)
            highest = max(highest, score)
            if tracker.side:
                if not log.open:
                    open_incident(log, tick.time != NO_TIME)
                away = abs(value - usual) / (tracker.spread or 1.0)
                note_peak(log, score, value - usual or tracker.side, away, sent, shown)
        elif tracker.side:
            tracker.age += 1
            if is_due(layer, log, tracker, spacing):
                adopt_recent(layer, tracker, spacing)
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
