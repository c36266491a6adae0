"""The answers to a stream's ticks after some point, worked out again from its record."""

from collections.abc import Sequence
from typing import NamedTuple
from zlib import crc32

from statecast.filters.arrays import Floats
from statecast.filters.refusals import TickError
from statecast.filters.report import Figures, Query
from statecast.filters.ticks import Ticks
from statecast.service.errors import stream_error
from statecast.service.state.record import take
from statecast.service.state.stored import Stored
from statecast.service.state.stream import open_state


class Cursor(NamedTuple):
    """How far a reader has got."""

    tick_count: int
    # Tells this stream from one that was reset or made anew, and has as many ticks. None: unknown.
    mark: int | None = None


class Passage(NamedTuple):
    """A stream's latest ticks, with their answers."""

    stored: Stored
    ticks: Ticks
    figures: Figures
    skipped: int  # between the reader's cursor and the first of these
    restarted: bool  # the cursor belongs to an earlier life of the stream
    state: Floats
    cursor: Cursor


def tick_count(stored: Stored) -> int:
    return stored.page.log.first_count + stored.page_ticks


def read_passage(
    stored: Stored, history: Sequence[bytes] | None, cursor: Cursor, query: Query, most: int
) -> Passage | None:
    """Up to `most` ticks, the latest after `cursor`. None if that takes a history not given."""
    if history is None:
        state, ticks = open_state(stored.page.snapshot.state), stored.ticks()
    else:
        state, ticks = stored.since_checkpoint(history)
    end = tick_count(stored)
    origin = end - len(ticks.times)
    restarted = cursor.tick_count > end
    if cursor.mark is not None and origin <= cursor.tick_count <= end:
        reached = state.copy()
        _replay(stored, reached, take(ticks, slice(cursor.tick_count - origin)))
        restarted = _mark(stored, reached) != cursor.mark
        if not restarted:
            state, ticks = reached, take(ticks, slice(cursor.tick_count - origin, None))
            origin = cursor.tick_count
    after = 0 if restarted else cursor.tick_count
    start = max(after, end - most)
    if start < origin and history is None and stored.page.log.history.ticks:
        return None
    start = max(start, origin)
    if start > origin:
        _replay(stored, state, take(ticks, slice(start - origin)))
        ticks = take(ticks, slice(start - origin, None))
    figures = _replay(stored, state, ticks, query)
    cursor = Cursor(end, _mark(stored, state))
    return Passage(stored, ticks, figures, start - after, restarted, state, cursor)


_SILENT = Query(predicted=False, forecast=False)


def _replay(stored: Stored, state: Floats, ticks: Ticks, query: Query = _SILENT) -> Figures:
    try:
        return stored.model.stepper.step_all(state, ticks, query).figures()
    except TickError:
        problem = "its record cannot be used: this release refuses one of its ticks"
        raise stream_error("INCOMPATIBLE_RECORD", stored.id, problem) from None


def _mark(stored: Stored, state: Floats) -> int:
    """Of the model and the header only: the rest may differ in its last bits between CPUs."""
    header = state[: stored.model.stepper.frame.header_size]
    return crc32(header.tobytes(), crc32(stored.model.text))
