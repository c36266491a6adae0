"""A stream in memory, and the writes that keep its record in step with it."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Final, NamedTuple
from zlib import crc32

import numpy as np

from statecast.filters.arrays import Floats, Integers, Sequences
from statecast.filters.frame import COUNTERS, SEQUENCE, TICK_COUNT
from statecast.filters.views import address_of
from statecast.service.state.record import (
    END_MARK,
    LOG_HEADER_SIZE,
    TRAILER_SIZE,
    History,
    Page,
    Stamp,
    pack_trailer,
    write_page,
)
from statecast.service.state.served_models import ServedModel
from statecast.service.stores.interface import Commit, Replace

_NO_HISTORY = History()


class Run(NamedTuple):
    """Applied ticks, as a log holds them, and the state before them."""

    state: bytes
    ticks: bytes


class Stream:
    """A stream's latest state, and enough about its page to write to it without reading it.

    A step changes its state in place, and planning a write changes the rest. It must be thrown
    away unless that write succeeds.
    """

    __slots__ = (
        "address",
        "checksum",
        "end",
        "history",
        "id",
        "limit",
        "log_start",
        "model",
        "state",
        "version",
    )

    def __init__(self, stream_id: str, model: ServedModel, state: bytes) -> None:
        self.id = stream_id
        self.model = model
        self.state: Final = open_state(state)
        self.address: Final = address_of(self.state)
        self.version = b""  # empty while the store has no such stream
        self.history = _NO_HISTORY
        self.checksum = 0
        self.log_start = self.end = self.limit = 0  # the trailer is at `end`, up to `limit`

    def point_at(self, page: Page) -> None:
        log = page.log
        self.version, self.history, self.checksum = log.version, log.history, log.checksum
        self.log_start = page.snapshot.size
        self.end = page.trailer_offset
        self.limit = self.log_start + LOG_HEADER_SIZE + self.model.page_room

    @property
    def page_ticks(self) -> int:
        return max(0, self.end - self.log_start - LOG_HEADER_SIZE) // self.model.tick_size

    def plan_check(self, commit: Commit) -> None:
        """Have the store confirm that this is its version, before an answer rests on it."""
        if self.version:
            commit.appends.append((self.id, self.end, self.version, b""))

    def plan_pages(self, runs: Sequence[Run], stamp: Stamp, *, afresh: bool) -> Replace:
        """Turn to a new page for each run. `afresh` drops all earlier ticks."""
        offset, expected, model = self.end, self.version, self.model
        if afresh or not model.kept_ticks:
            self.history, self.end = _NO_HISTORY, 0
        moved, added, text = [], [], b""
        for run in runs:
            spans = self._retire_page()
            if text:
                added += [text[start:end] for start, end in spans]
            else:
                moved = spans
            count = int(counters_of(run.state)[TICK_COUNT])
            page, text = write_page(
                model.text, run.state, count, self.history, run.ticks, model.page_room, stamp
            )
            self.point_at(page)
        return Replace(self.id, offset, expected, text, moved, added, self.history.entries)

    def _retire_page(self) -> list[tuple[int, int]]:
        """Count the page into the history. Returns its spans that go there."""
        if not (ticks := self.page_ticks):
            return []
        entries, total, recent_entries, recent_ticks = self.history
        spans = [(self.log_start, self.end + TRAILER_SIZE)]
        if not recent_entries:
            spans.insert(0, (0, self.log_start))
        recent = recent_entries + len(spans), recent_ticks + ticks
        if recent[1] >= self.model.kept_ticks:  # enough by themselves, so the older ones go
            self.history = History(*recent)
        else:
            self.history = History(entries + len(spans), total + ticks, *recent)
        return spans


def save_snapshots(streams: Iterable[Stream], sizes: Iterable[int]) -> dict[Stream, bytes]:
    """Before a step: the states of the streams whose pages lack room for so many bytes of ticks.

    A new page starts from the state before its ticks, so a snapshot is always a tick behind.
    """
    return {
        stream: stream.state.tobytes()
        for stream, size in zip(streams, sizes, strict=True)
        if stream.end + size > stream.limit
    }


def plan_ticks(
    streams: Sequence[Stream],
    ticks: Sequence[bytes],
    snapshots: Mapping[Stream, bytes],
    stamp: Stamp,
    commit: Commit,
) -> None:
    """After a step: plan for each stream's record to take its applied ticks, if any."""
    append, (version, mask) = commit.appends.append, stamp
    for stream, text in zip(streams, ticks, strict=True):
        offset = stream.end
        end = offset + len(text)
        if not text:
            stream.plan_check(commit)
        elif end > stream.limit:
            runs = [Run(snapshots[stream], text)]
            commit.replaces.append(stream.plan_pages(runs, stamp, afresh=False))
        else:
            stream.checksum = checksum = crc32(text, stream.checksum)
            data = text + pack_trailer(version, checksum ^ mask, END_MARK)
            append((stream.id, offset, stream.version, data))
            stream.end, stream.version = end, version


def addresses_of(streams: Iterable[Stream]) -> Integers:
    return np.array([stream.address for stream in streams])


def counters_of(state: bytes | Floats) -> Integers:
    return np.frombuffer(state, np.int64, COUNTERS)


def sequence_of(state: bytes | Floats) -> Sequences:
    """A view of the one cell that holds the stream's sequence."""
    return counters_of(state).view(np.uint64)[SEQUENCE : SEQUENCE + 1]


def open_state(state: bytes) -> Floats:
    """A copy that a stepper may change."""
    return np.frombuffer(state).copy()
