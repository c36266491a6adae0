"""A stream in memory: a row of numbers with which its page can be written without reading it.

Planning a write changes the row, and a step changes the state to which it points. Both must be
thrown away unless that write succeeds.
"""

import ctypes
import struct
from collections.abc import Iterable
from itertools import starmap
from typing import NamedTuple, Self

import numpy as np

from statecast.filters.arrays import Floats, Integers, Sequences
from statecast.filters.frame import COUNTERS, SEQUENCE, TICK_COUNT, TIME
from statecast.service.state.record import LOG_HEADER_SIZE, Page
from statecast.service.state.served_models import ServedModel
from statecast.service.stores.interface import VERSION_SIZE

# The columns that compiled code uses. The version takes two.
ADDRESS, END, LIMIT, LOG_START, CHECKSUM, VERSION, _, SNAPSHOT_END, FIRST_COUNT = range(9)
TICK_SIZE, CARD_SIZE = range(9, 11)

_ROW = struct.Struct(f"<5q{VERSION_SIZE}s5x4q")
_COUNTERS = struct.Struct(f"={COUNTERS}q")
WIDTH = _ROW.size // 8


class Entry(NamedTuple):
    """A row by name. The defaults are those of a stream that the store does not have."""

    address: int  # of its latest state
    end: int = 0  # where its page's trailer is,
    limit: int = 0  # and how far that may move
    log_start: int = 0
    checksum: int = 0  # of the log, up to the trailer
    version: bytes = b""
    snapshot_end: int = 0
    first_count: int = 0  # the ticks before its page
    tick_size: int = 0
    card_size: int = 0

    @classmethod
    def of_row(cls, row: Integers) -> Self:
        entry = cls._make(_ROW.unpack(row.tobytes()))
        return entry if entry.end else cls(entry.address)

    def afresh(self) -> Self:
        """Its next write starts a new page, and drops every tick that it has."""
        return type(self)(self.address, self.end, version=self.version)


def entry_at(page: Page, model: ServedModel, address: int) -> Entry:
    """At the end of a page.

    One in an older format or layout takes no more ticks, so no older replica goes on from them.
    """
    snapshot, log = page.snapshot, page.log
    is_open = snapshot.layout == model.stepper.version and log.extent == model.extent
    limit = page.log_start + LOG_HEADER_SIZE + model.page_room if is_open and not log.sealed else 0
    places = page.trailer_offset, limit, page.log_start, log.checksum, log.version, snapshot.size
    return Entry(address, *places, log.first_count, model.tick_size, 8 * model.card_words)


def table_of(entries: Iterable[Entry]) -> Integers:
    rows = bytearray().join(starmap(_ROW.pack, entries))
    return np.frombuffer(rows, "<i8").reshape(-1, WIDTH)


def state_at(address: int, model: ServedModel) -> bytes:
    return ctypes.string_at(address, len(model.start))


def counters_of(state: bytes | Floats) -> Integers:
    return np.frombuffer(state, np.int64, COUNTERS)


def count_and_time(state: bytes) -> tuple[int, int]:
    counters = _COUNTERS.unpack_from(state)
    return counters[TICK_COUNT], counters[TIME]


def sequence_of(state: bytes | Floats) -> Sequences:
    """A view of the one cell that holds the stream's sequence."""
    return counters_of(state).view(np.uint64)[SEQUENCE : SEQUENCE + 1]


def open_state(state: bytes) -> Floats:
    """A copy that a stepper may change."""
    return np.frombuffer(state).copy()
