"""What a page says of the rest of its stream: an index of the history, and the annals.

    ledger  = life, changes, entries, ticks, the number of segments (uint32s), lead (int64),
              segment..., annals
    segment = entries, ticks, opened (uint32s), after, first, cursor (int64s)

A *segment* is a checkpoint of the filter and the logs of the ticks that follow it. The last one is
still growing. While it has no entries, its checkpoint is the page's own snapshot.
"""

import os
import struct
from typing import NamedTuple, Self

import numpy as np

_HEAD = struct.Struct("<IIIIIq")
_SEGMENT = struct.Struct("<IIIqqq")
_NO_ENTRIES = bytes(4)
SEGMENTS = np.dtype(
    [
        *((name, "<u4") for name in ("entries", "ticks", "opened")),
        *((name, "<i8") for name in ("after", "first", "cursor")),
    ]
)


class Segment(NamedTuple):
    entries: int  # in the history
    ticks: int
    opened: int  # by the server's clock, in unix seconds
    after: int  # the time of its checkpoint
    first: int  # that of its first tick, if it was known then; or else NO_TIME
    cursor: int  # every tick with a higher one is in this segment or a later


class Ledger(NamedTuple):
    life: int  # random; it tells the stream from an earlier one with its id
    changes: int = 0  # how many it has had
    entries: int = 0  # of all the segments,
    ticks: int = 0  # and their ticks
    lead: int = 0  # the stream's cursor, less its tick count
    table: bytes = b""  # the segments, oldest first
    annals: bytes = b""  # past/annals.py reads them

    @classmethod
    def read(cls, text: bytes) -> Self:
        """No text is the ledger of a new stream. Raises `struct.error`."""
        if not text:
            return cls(new_life())
        life, changes, entries, ticks, count, lead = _HEAD.unpack_from(text)
        if not _HEAD.size < (end := _HEAD.size + count * _SEGMENT.size) <= len(text):
            raise struct.error("the segments do not fit the ledger")
        return cls(life, changes, entries, ticks, lead, text[_HEAD.size : end], text[end:])

    def write(self) -> bytes:
        life, changes, entries, ticks, lead, table, annals = self
        return _HEAD.pack(life, changes, entries, ticks, self.segments, lead) + table + annals

    @property
    def segments(self) -> int:
        return len(self.table) // _SEGMENT.size

    def segment(self, number: int) -> Segment:
        return Segment(*_SEGMENT.unpack_from(self.table, number * _SEGMENT.size))

    @property
    def is_on_page(self) -> bool:
        """Whether the last segment has no entries, and the page's snapshot for a checkpoint."""
        return self.table.startswith(_NO_ENTRIES, -_SEGMENT.size)

    def between(self, first: int, end: int) -> Self:
        """With only these segments."""
        table = self.table[first * _SEGMENT.size : end * _SEGMENT.size]
        sizes = np.frombuffer(table, SEGMENTS)
        entries, ticks = int(sizes["entries"].sum()), int(sizes["ticks"].sum())
        return self._replace(entries=entries, ticks=ticks, table=table)

    def without_first(self) -> Self:
        life, changes, entries, ticks, lead, table, annals = self
        gone, rest = self.segment(0), table[_SEGMENT.size :]
        return type(self)(life, changes, entries - gone[0], ticks - gone[1], lead, rest, annals)

    def opening(self, opened: int, after: int, first: int, cursor: int) -> Self:
        """With a new last segment, which takes the place of one that has no entries."""
        life, changes, entries, ticks, lead, table, annals = self
        if self.is_on_page:
            table = table[: -_SEGMENT.size]
        table += _SEGMENT.pack(0, 0, opened, after, first, cursor)
        return type(self)(life, changes, entries, ticks, lead, table, annals)

    def grown(self, more_entries: int, more_ticks: int) -> Self:
        """With more in its last segment."""
        life, changes, entries, ticks, lead, table, annals = self
        own_entries, own_ticks, *rest = _SEGMENT.unpack_from(table, -_SEGMENT.size)
        grown = _SEGMENT.pack(own_entries + more_entries, own_ticks + more_ticks, *rest)
        table, entries = table[: -_SEGMENT.size] + grown, entries + more_entries
        return type(self)(life, changes, entries, ticks + more_ticks, lead, table, annals)


def new_life() -> int:
    return int.from_bytes(os.urandom(4))
