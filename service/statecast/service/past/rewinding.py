"""Taking a timeline back to an earlier tick, which also undoes the events since."""

import numpy as np

from statecast.filters.frame import TICK_COUNT, TIME
from statecast.filters.lateness import shown_time
from statecast.filters.ticks import NO_TIME
from statecast.service import limits
from statecast.service.past.annals import Receipt
from statecast.service.past.timeline import Timeline, counted
from statecast.service.state.segments import FRESH_START, NOTHING, Checkpoint


def rewind(timeline: Timeline, time: int | None, tick_count: int, receipt: Receipt) -> None:
    """To `time`, or if that is None to `tick_count`."""
    position = _by_count(timeline, tick_count) if time is None else _by_time(timeline, time)
    if not position:  # there may be events just before the first point
        timeline.need(timeline.first - 1)
    line, events, points = _undone(timeline, position)
    if line:
        timeline.need(0)
    dropped, timeline.points = len(timeline.rows) - position, timeline.points[:points]
    for point in timeline.points:
        del point.checkpoints[:line]
    timeline.rows, timeline.sound = timeline.rows[:position], points
    timeline.model = timeline.past.model_of(timeline.points[-1].checkpoints[0])
    summary = f"dropped {counted(dropped)}" + f" and undid {counted(events, 'change')}" * bool(
        events
    )
    timeline.note("rewind", summary, position, timeline.time_at(position), receipt)


def _undone(timeline: Timeline, position: int) -> tuple[int, int, int]:
    """The line that the stream was on after so many rows, the events since, and its points then."""
    points = timeline.points
    staying, line, events = max(1, sum(point.position < position for point in points)), 0, 0
    for number in reversed(range(len(points))):
        checkpoints = points[number].checkpoints
        if len(checkpoints) <= line:
            timeline.need(0)
            start = next(each for each in points[number:] if _starts_line(each.checkpoints, line))
            cure = f"only {limits.UNDONE_FRESH_STARTS} changes without `keep_state` can be undone"
            raise timeline.beyond_kept("the model that it had then", start.position + 1, cure)
        if number >= staying:
            events += checkpoints[line].event != NOTHING
            line += checkpoints[line].event == FRESH_START
    return line, events, staying


def _starts_line(checkpoints: list[Checkpoint], line: int) -> bool:
    return len(checkpoints) >= line and checkpoints[line - 1].event == FRESH_START


def _by_time(timeline: Timeline, time: int) -> int:
    if timeline.points[0].counter(TIME) != time:
        timeline.need_time(time)
    clock = timeline.clock()
    if len(clock) and clock[-1] == NO_TIME:
        problem = (
            f"its ticks have no times, so rewind it by tick_count and not to {shown_time(time)}"
        )
        raise timeline.error("INVALID_REQUEST", problem)
    return int(np.searchsorted(clock, time, "right"))


def _by_count(timeline: Timeline, count: int) -> int:
    if count < timeline.outline.counts[0]:
        raise timeline.beyond_kept(f"tick count {count:,}")
    if count <= timeline.tick_count:
        timeline.need(timeline.outline.at_count(count - 1))
        return count - timeline.count_at(0)
    timeline.need(0)  # a fresh start lowers the count, so this may be one from before it
    for line in range(1, len(timeline.points[0].checkpoints)):
        position = count - timeline.points[0].counter(TICK_COUNT, line)
        if 0 <= position <= len(timeline.rows) and _undone(timeline, position)[0] == line:
            return position
    problem = f"it has {counted(timeline.tick_count)}, so it cannot go back to {count:,}"
    raise timeline.error("INVALID_REQUEST", problem)
