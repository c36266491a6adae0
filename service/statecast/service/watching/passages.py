"""The answers to a stream's ticks after some point, worked out again from its record."""

from typing import NamedTuple
from zlib import crc32

from statecast.filters.arrays import Floats
from statecast.filters.refusals import TickError
from statecast.filters.report import Figures, Query
from statecast.filters.stepper import REPLAY
from statecast.filters.ticks import Ticks
from statecast.service import costs
from statecast.service.state.record import take
from statecast.service.state.stored import REPLAY_REFUSED, Stored, unreadable
from statecast.service.work import HEAVY_SECONDS

_PIECE_NUMBERS = 1 << 17


class Cursor(NamedTuple):
    """How far a reader has got."""

    tick_count: int
    # Tells this stream from one that was reset or made anew, and has as many ticks. None: unknown.
    mark: int | None = None


class Passage(NamedTuple):
    """Some of a stream's latest ticks, with their answers."""

    stored: Stored
    ticks: Ticks
    figures: Figures
    skipped: int  # between the reader's cursor and the first of these
    restarted: bool  # the cursor belongs to an earlier life of the stream
    state: Floats  # after them
    cursor: Cursor
    rest: Ticks  # those that follow, if it was read in pieces


class Wanted(NamedTuple):
    """Up to `most` ticks, the latest. `in_pieces` bounds the time and the memory of a passage."""

    query: Query
    most: int
    in_pieces: bool = False

    def piece(self, stored: Stored) -> int:
        if not self.in_pieces:
            return self.most
        stepper = stored.model.stepper
        by_time = 2 * HEAVY_SECONDS / stepper.rates.seconds(self.query)
        return max(1, min(int(by_time), _PIECE_NUMBERS // stepper.layout(self.query).width))


def passage_seconds(stored: Stored, state: Floats, ticks: Ticks, wanted: Wanted) -> float:
    """The most that it takes to read a passage from among the ticks that follow `state`."""
    answered = min(len(ticks.times), wanted.most, wanted.piece(stored))
    return costs.answering(stored.model.rates, state, ticks, answered, wanted.query)


def read_passage(
    stored: Stored, state: Floats, ticks: Ticks, cursor: Cursor, wanted: Wanted
) -> Passage | None:
    """What follows `cursor`, given a state and the ticks since. None if it needs earlier ones."""
    end, whole = stored.tick_count, len(ticks.times) == stored.kept_ticks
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
    start = max(after, end - wanted.most)
    if start < origin and not whole:
        return None
    start = max(start, origin)
    if start > origin:
        _replay(stored, state, take(ticks, slice(start - origin)))
        ticks = take(ticks, slice(start - origin, None))
    return next_passage(stored, state, ticks, wanted)._replace(
        skipped=start - after, restarted=restarted
    )


def next_passage(stored: Stored, state: Floats, ticks: Ticks, wanted: Wanted) -> Passage:
    """The first piece of the stream's last `ticks`, which follow `state`."""
    count = wanted.piece(stored)
    piece, rest = take(ticks, slice(count)), take(ticks, slice(count, None))
    figures = _replay(stored, state, piece, wanted.query)
    cursor = Cursor(stored.tick_count - len(rest.times), _mark(stored, state))
    return Passage(stored, piece, figures, 0, False, state, cursor, rest)


def _replay(stored: Stored, state: Floats, ticks: Ticks, query: Query = REPLAY) -> Figures:
    try:
        return stored.model.stepper.step_all(state, ticks, query).figures()
    except TickError:
        raise unreadable(stored.id, REPLAY_REFUSED) from None


def _mark(stored: Stored, state: Floats) -> int:
    """Of the model and the header, up to its schedule: the rest may differ between replays."""
    parts = stored.model.stepper.header(state)
    later = parts.habits, parts.effects, parts.incidents, parts.rest
    header = state[: len(state) - sum(part.size for part in later)]
    return crc32(header.tobytes(), crc32(stored.model.text))
