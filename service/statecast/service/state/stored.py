"""A stream as it was read from the store, and what follows from replaying its ticks."""

from collections.abc import Sequence
from typing import NamedTuple

from statecast.filters.arrays import Floats
from statecast.filters.frame import COUNTERS, TICK_COUNT, TIME
from statecast.filters.refusals import TickError
from statecast.filters.report import Query, Report
from statecast.filters.ticks import Ticks
from statecast.filters.versions import IncompatibleStateError
from statecast.service import costs
from statecast.service.errors import ServiceError, stream_error
from statecast.service.state.entries import counters_of, sequence_of
from statecast.service.state.record import (
    Page,
    RecordError,
    Snapshot,
    first_cells,
    is_snapshot,
    read_log,
    read_snapshot,
    read_state,
    read_ticks,
    take,
)
from statecast.service.state.served_models import ServedModel
from statecast.service.stores.interface import Version

REPLAY_REFUSED = RecordError("this release refuses one of its ticks", "INCOMPATIBLE_RECORD")


class Position(NamedTuple):
    tick_count: int
    sequence: int
    time: int  # or NO_TIME


class Stored(NamedTuple):
    """A page that has passed its checks, with its model."""

    id: str
    model: ServedModel
    page: Page

    @property
    def page_ticks(self) -> int:
        return len(self.page.log.ticks) // self.model.tick_size

    @property
    def kept_ticks(self) -> int:
        return self.page.log.history.ticks + self.page_ticks

    @property
    def tick_count(self) -> int:
        return self.page.log.first_count + self.page_ticks

    def replay_seconds(self, query: Query) -> float:
        return costs.answering(self.model.rates, self.counters(), self.ticks(), 1, query)

    def counters(self) -> Floats:
        """Those with which `snapshot` starts."""
        if self.page.snapshot.layout != self.model.stepper.version:
            return self.snapshot()[:COUNTERS]
        return first_cells(self.page.snapshot, COUNTERS)

    def snapshot(self) -> Floats:
        """The state before the page's ticks."""
        return state_in(self.page.snapshot, self.model)

    def ticks(self) -> Ticks:
        return read_ticks(self.page.log.ticks, self.model.stepper.frame)

    def position(self) -> Position:
        """Where the stream stands. This replays nothing."""
        state, ticks = self.snapshot(), self.ticks()
        return Position(
            self.tick_count,
            int(ticks.sequences.max(initial=sequence_of(state)[0])),
            int(ticks.times.max(initial=counters_of(state)[TIME])),
        )

    def replay(self, query: Query) -> tuple[Floats, Report | None]:
        """The latest state, and the report on the last tick if there was one."""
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

    def since_checkpoint(self, entries: Sequence[bytes]) -> tuple[Floats, Ticks]:
        """Given the history, the state before the kept ticks, and those ticks."""
        try:
            checkpoint = read_snapshot(entries[0]) if entries else self.page.snapshot
            logs = [
                *(read_log(entry) for entry in entries if not is_snapshot(entry)),
                self.page.log,
            ]
            if len(entries) != self.page.log.history.entries or checkpoint.model != self.model.text:
                raise RecordError("its history does not belong to its page")
            state = state_in(checkpoint, self.model)
            if self.model.stepper.frame.schedule.kept_words:
                self.model.stepper.share_past(state_in(self.page.snapshot, self.model), state)
            count = counters_of(state)[TICK_COUNT]
            for log in logs:
                if log.first_count != count:
                    raise RecordError("its history has a gap")
                count += len(log.ticks) // self.model.tick_size
        except RecordError as error:
            raise unreadable(self.id, error) from None
        ticks = read_ticks(b"".join(log.ticks for log in logs), self.model.stepper.frame)
        return state, ticks


def state_in(snapshot: Snapshot, model: ServedModel) -> Floats:
    """A snapshot's state, in this release's layout."""
    try:
        return model.stepper.upgraded(read_state(snapshot), snapshot.layout)
    except IncompatibleStateError as error:
        raise RecordError(str(error), "INCOMPATIBLE_RECORD") from None


def unreadable(stream_id: str, error: RecordError) -> ServiceError:
    return stream_error(error.reason, stream_id, f"its record cannot be used: {error}")
