"""A stream's latest ticks, with the answers that its present model gives to them as they stand."""

from typing import NamedTuple

from statecast.filters.arrays import Floats
from statecast.filters.report import Figures, Query
from statecast.filters.ticks import Ticks
from statecast.service.state.past import Past
from statecast.service.state.rows import ticks_of
from statecast.service.state.stored import Stored


class Cursor(NamedTuple):
    """How far a reader has got."""

    tick_count: int
    mark: tuple[int, int] | None = None


class Passage(NamedTuple):
    stored: Stored
    ticks: Ticks
    figures: Figures
    skipped: int  # between the reader's cursor and the first of these
    restarted: bool  # the stream has been corrected or made anew, so what was read before is void
    state: Floats  # after them
    cursor: Cursor


class Wanted(NamedTuple):
    """Up to `most` ticks, the latest."""

    query: Query
    most: int

    def start(self, stored: Stored, cursor: Cursor) -> int:
        """The ticks before the passage."""
        after = 0 if _is_void(stored, cursor) else cursor.tick_count
        return max(after, stored.tick_count - min(self.most, stored.kept_ticks))


def passage_seconds(past: Past, cursor: Cursor, wanted: Wanted) -> float:
    start = wanted.start(past.stored, cursor)
    answered = past.stored.tick_count - start
    return past.seconds(start - past.first_count, answered, wanted.query) + past.reading_seconds


def read_passage(past: Past, cursor: Cursor, wanted: Wanted) -> Passage:
    stored = past.stored
    start, restarted = wanted.start(stored, cursor), _is_void(stored, cursor)
    state, figures = past.replay(start - past.first_count, wanted.query)
    ticks = ticks_of(past.rows[start - past.first_count :])
    skipped = start - (0 if restarted else cursor.tick_count)
    reached = Cursor(stored.tick_count, stored.mark)
    return Passage(stored, ticks, figures, skipped, restarted, state, reached)


def _is_void(stored: Stored, cursor: Cursor) -> bool:
    return cursor.tick_count > stored.tick_count or cursor.mark not in (None, stored.mark)
