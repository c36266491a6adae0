"""A stream as it was read from the store, and what follows from replaying its ticks."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.frame import TICK_COUNT, TIME
from statecast.filters.refusals import TickError
from statecast.filters.report import Query, Report
from statecast.filters.ticks import Ticks
from statecast.service.errors import ServiceError, stream_error
from statecast.service.state.record import (
    Page,
    RecordError,
    is_snapshot,
    read_log,
    read_snapshot,
    read_ticks,
    take,
)
from statecast.service.state.served_models import ServedModel
from statecast.service.state.stream import (
    Stream,
    addresses_of,
    counters_of,
    open_state,
    sequence_of,
)
from statecast.service.stores.interface import Version

_REPLAY_REFUSED = RecordError("this release refuses one of its ticks", "INCOMPATIBLE_RECORD")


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
    def replay_seconds(self) -> float:
        return self.page_ticks * self.model.tick_seconds

    def ticks(self) -> Ticks:
        return read_ticks(self.page.log.ticks, self.model.stepper.frame)

    def position(self) -> Position:
        """Where the stream stands. This replays nothing."""
        counters, ticks = counters_of(self.page.snapshot.state), self.ticks()
        return Position(
            int(counters[TICK_COUNT]) + self.page_ticks,
            int(ticks.sequences.max(initial=sequence_of(self.page.snapshot.state)[0])),
            int(ticks.times.max(initial=counters[TIME])),
        )

    def replay(self, query: Query) -> tuple[Floats, Report | None]:
        """The latest state, and the report on the last tick if there was one."""
        stepper, ticks = self.model.stepper, self.ticks()
        state = open_state(self.page.snapshot.state)
        if not self.page_ticks:
            return state, None
        try:
            stepper.step_all(state, take(ticks, slice(-1)))
            return state, stepper.step_all(state, take(ticks, slice(-1, None)), query)
        except TickError:
            raise unreadable(self.id, _REPLAY_REFUSED) from None

    @property
    def version(self) -> Version:
        return self.id, self.page.trailer_offset, self.page.log.version

    def stream(self, state: bytes) -> Stream:
        stream = Stream(self.id, self.model, state)
        stream.point_at(self.page)
        return stream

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
            count = counters_of(checkpoint.state)[TICK_COUNT]
            for log in logs:
                if log.first_count != count:
                    raise RecordError("its history has a gap")
                count += len(log.ticks) // self.model.tick_size
        except RecordError as error:
            raise unreadable(self.id, error) from None
        ticks = read_ticks(b"".join(log.ticks for log in logs), self.model.stepper.frame)
        return open_state(checkpoint.state), ticks


def unreadable(stream_id: str, error: RecordError) -> ServiceError:
    return stream_error(error.reason, stream_id, f"its record cannot be used: {error}")


def restore(records: Iterable[Stored]) -> dict[str, Stream | ServiceError]:
    """Replay each stream to its latest state, in one step for each model."""
    by_model: dict[ServedModel, list[Stored]] = defaultdict(list)
    for stored in records:
        by_model[stored.model].append(stored)
    restored: dict[str, Stream | ServiceError] = {}
    for model, group in by_model.items():
        streams = [stored.stream(stored.page.snapshot.state) for stored in group]
        owners = np.repeat(np.arange(len(group)), [stored.page_ticks for stored in group])
        ticks = read_ticks(b"".join(stored.page.log.ticks for stored in group), model.stepper.frame)
        report = model.stepper.step_at(addresses_of(streams), ticks._replace(streams=owners))
        restored |= {stream.id: stream for stream in streams}
        for owner in owners[report.statuses != 0]:
            restored[group[owner].id] = unreadable(group[owner].id, _REPLAY_REFUSED)
    return restored
