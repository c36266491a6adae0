"""A stream as it was read from the store, and what follows from replaying its ticks."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from statecast.filters.arrays import Floats, Integers
from statecast.filters.frame import COUNTERS, FIRST_TIME, TIME
from statecast.filters.refusals import TickError
from statecast.filters.report import Query, Report
from statecast.filters.ticks import NO_TIME, Ticks
from statecast.filters.versions import IncompatibleStateError
from statecast.service import costs
from statecast.service.errors import ServiceError, stream_error
from statecast.service.state.entries import counters_of, sequence_of
from statecast.service.state.ledger import SEGMENTS
from statecast.service.state.record import (
    Page,
    RecordError,
    Snapshot,
    first_cells,
    read_state,
    take,
)
from statecast.service.state.rows import read_ticks, row_size
from statecast.service.state.served_models import ServedModel
from statecast.service.stores.interface import Version

REPLAY_REFUSED = RecordError("this release refuses one of its ticks", "INCOMPATIBLE_RECORD")


class Position(NamedTuple):
    tick_count: int
    sequence: int
    time: int  # or NO_TIME


class Outline(NamedTuple):
    """A stream's *stretches*: the segments of its history, and then its page."""

    counts: Integers  # the ticks before each, and then all of them
    entries: Integers  # in the history, before each
    afters: Integers  # as in `Segment`
    firsts: Integers
    cursors: Integers
    opened: Integers

    @property
    def page(self) -> int:
        return len(self.afters) - 1

    def at_count(self, count: int) -> int:
        """The stretch of the tick that follows so many."""
        return _last(self.counts[:-1] <= count)

    def at_time(self, time: int) -> int:
        """One before which no tick is as late as this."""
        return _last(self.afters < time)

    def at_cursor(self, cursor: int) -> int:
        """One before which no tick has a higher cursor."""
        return _last(self.cursors <= cursor)

    def past_time(self, time: int) -> int:
        """One from which on all ticks are later than this, or else the end."""
        return int(np.append(self.firsts > time, True).argmax())


def _last(chosen: NDArray[np.bool_]) -> int:
    return int(np.flatnonzero(chosen).max(initial=0))


class Stored(NamedTuple):
    """A page that has passed its checks, with its model."""

    id: str
    model: ServedModel
    page: Page

    @property
    def page_ticks(self) -> int:
        return len(self.page.log.ticks) // row_size(self.model.shape, self.page.log.extent)

    @property
    def kept_ticks(self) -> int:
        return self.page.ledger.ticks + self.page_ticks

    @property
    def tick_count(self) -> int:
        return self.page.log.first_count + self.page_ticks

    @property
    def cursor(self) -> int:
        """It rises with each tick and each change."""
        return self.tick_count + self.page.ledger.lead

    @property
    def mark(self) -> tuple[int, int]:
        """While it stays the same, the stream only takes ticks."""
        return self.page.ledger.life, self.page.ledger.changes

    def replay_seconds(self, query: Query) -> float:
        return costs.answering(self.model.rates, self.counters(), self.ticks(), 1, query)

    def counters(self) -> Floats:
        """Those with which `snapshot` starts, in every layout."""
        return first_cells(self.page.snapshot, COUNTERS)

    def snapshot(self) -> Floats:
        """The state before the page's ticks."""
        return state_in(self.page.snapshot, self.model)

    def ticks(self) -> Ticks:
        ticks = read_ticks(self.page.log.ticks, self.model.shape, self.page.log.extent)
        if self.page.log.sealed:
            ticks.sequences[:] = 0
        return ticks

    def position(self) -> Position:
        """Where the stream stands. This replays nothing."""
        state, ticks = self.counters(), self.ticks()
        return Position(
            self.tick_count,
            int(ticks.sequences.max(initial=sequence_of(state)[0])),
            int(ticks.times.max(initial=counters_of(state)[TIME])),
        )

    def replay(self, query: Query) -> tuple[Floats, Report | None]:
        """The latest state, and the report on the last tick if the page has it."""
        stepper, state, ticks = self.model.stepper, self.snapshot(), self.ticks()
        if not self.page_ticks:
            return state, None
        try:
            stepper.step_all(state, take(ticks, slice(-1)))
            return state, stepper.step_all(state, take(ticks, slice(-1, None)), query)
        except TickError:
            raise unreadable(self.id, REPLAY_REFUSED) from None

    @property
    def version(self) -> Version:
        return self.id, self.page.trailer_offset, self.page.log.version

    def outline(self) -> Outline:
        ledger, log = self.page.ledger, self.page.log
        if not ledger.is_on_page:
            cursor = log.cursor if log.cursor >= 0 else self.cursor
            ledger = ledger.opening(
                self.page.written, counters_of(self.counters())[TIME], NO_TIME, cursor
            )
        table = np.frombuffer(ledger.table, SEGMENTS)
        ticks, entries = (table[name].astype(np.int64) for name in ("ticks", "entries"))
        counts = log.first_count - ledger.ticks + ticks.cumsum() - ticks
        return Outline(
            np.append(counts, self.tick_count),
            entries.cumsum() - entries,
            *(table[name].astype(np.int64) for name in ("after", "first", "cursor", "opened")),
        )

    def earliest_time(self) -> int:
        """A time that a correction can reach: that of the first kept tick, if it is known here."""
        oldest = self.page.ledger.segment(0)
        if oldest.after != NO_TIME:
            return max(oldest.after + 1, oldest.first)
        times = np.append(counters_of(self.counters())[FIRST_TIME], self.ticks().times)
        return int(times[(times != NO_TIME).argmax()])


def state_in(snapshot: Snapshot, model: ServedModel) -> Floats:
    """A snapshot's state, in this release's layout."""
    try:
        return model.stepper.upgraded(read_state(snapshot), snapshot.layout)
    except IncompatibleStateError as error:
        raise RecordError(str(error), "INCOMPATIBLE_RECORD") from None


def unreadable(stream_id: str, error: RecordError) -> ServiceError:
    return stream_error(error.reason, stream_id, f"its record cannot be used: {error}")
