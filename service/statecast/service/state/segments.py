"""A stream's history, read back: checkpoints, each with the ticks that follow it.

An adoption or a change of model takes effect at a checkpoint, which says so. A model that starts
afresh begins a new *line*: every segment gets a checkpoint of the new model, and keeps those of
the former lines behind it, so that the change can be undone.

    entry = snapshot | "E" event CRC-32 | log      an event belongs to the snapshot before it
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

from statecast.filters.arrays import Floats
from statecast.filters.frame import COUNTERS, TICK_COUNT
from statecast.service.state.entries import counters_of
from statecast.service.state.record import (
    Log,
    RecordError,
    Snapshot,
    checksummed,
    first_cells,
    is_snapshot,
    read_log,
    read_snapshot,
)
from statecast.service.state.rows import BARE, Rows, Shape, joined, read_rows, row_size

# What happened just before a checkpoint.
NOTHING, ADOPTION, CHANGE_IN_PLACE, FRESH_START = range(4)

_EVENTS = {checksummed(b"E" + bytes([event])): event for event in range(1, FRESH_START + 1)}


class Checkpoint(NamedTuple):
    snapshot: Snapshot
    event: int = NOTHING

    def counters(self) -> Floats:
        """Every layout starts with these."""
        if self.snapshot.cells < COUNTERS:
            raise RecordError("one of its checkpoints holds no state")
        return first_cells(self.snapshot, COUNTERS)


class Stretch(NamedTuple):
    """A segment, or the page."""

    checkpoints: Sequence[Checkpoint]  # the present line's, and then those of the former lines
    rows: Rows
    bare: int  # so many of its first rows were stored without their figures
    is_own: bool = True  # False for a page that continues the segment before it


Parts: TypeAlias = list[tuple[list[Checkpoint], list[Log]]]


def event_entry(event: int) -> list[bytes]:
    return [text for text, each in _EVENTS.items() if each == event]


def parts_of(entries: Sequence[bytes], sizes: Sequence[int]) -> Parts:
    """Segments that have so many entries each. This needs no model, only checksums."""
    if len(entries) != sum(sizes):
        raise RecordError("its history does not belong to its page")
    parts, first = Parts(), 0
    for size in sizes:
        checkpoints, logs = list[Checkpoint](), list[Log]()
        for entry in entries[first : first + size]:
            if not logs and (is_snapshot(entry) or not checkpoints):
                checkpoints.append(Checkpoint(read_snapshot(entry)))
            elif not logs and entry in _EVENTS:
                checkpoints[-1] = checkpoints[-1]._replace(event=_EVENTS[entry])
            else:
                logs.append(read_log(entry))
        parts.append((checkpoints, logs))
        first += size
    return parts


def stretches_of(
    parts: Parts, shape: Shape, count: int, check: Callable[[], None]
) -> list[Stretch]:
    """`count` ticks came before them. `check` is called now and then."""
    stretches = []
    for checkpoints, logs in parts:
        check()
        if not checkpoints or counters_of(checkpoints[0].counters())[TICK_COUNT] != count:
            raise RecordError("its history has a gap")
        rows = []
        for log in logs:
            if log.first_count != count or len(log.ticks) % row_size(shape, log.extent):
                raise RecordError("its history has a gap")
            cursor = None if log.cursor < 0 else log.cursor
            rows.append(read_rows(log.ticks, shape, log.extent, cursor))
            count += len(rows[-1])
        bare = sum(len(own) for own, log in zip(rows, logs, strict=True) if log.extent == BARE)
        stretches.append(Stretch(checkpoints, joined(rows, shape), bare))
    return stretches
