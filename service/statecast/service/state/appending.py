"""The writes that add a batch's ticks to their pages, planned and packed in one compiled call."""

import numpy as np

from statecast.filters.arrays import Integers
from statecast.filters.compiling import inlined, short_entry_point
from statecast.service.state.checksums import checksum_of
from statecast.service.state.entries import CHECKSUM, END, LIMIT, VERSION
from statecast.service.state.record import END_MARK, TRAILER_SIZE, Bytes, Stamp
from statecast.service.stores.interface import APPEND_HEADER_SIZE, VERSION_SIZE, Appends

# The rows of the kernel's scratch space.
_SIZES, _CURSORS, _MEMBERS, _ENDS = range(4)


class AppendPlanner:
    """For so many streams, and so many bytes of ticks."""

    def __init__(self, streams: int, size: int) -> None:
        self._scratch = np.empty((4, streams), np.int64)
        self._writes = np.empty(size + streams * (APPEND_HEADER_SIZE + TRAILER_SIZE), np.uint8)
        self._ends = self._scratch[_ENDS]

    def plan(
        self,
        stream_ids: list[str],
        entries: Integers,
        owners: Integers,
        statuses: Integers,
        ticks: Bytes,
        stamp: Stamp,
    ) -> Appends:
        """Append each stream's applied ticks, a row of `ticks` each, and move its entry on.

        A stream with none has its version checked, since its answers rest on that. One whose page
        lacks the room is left alone.
        """
        scratch, writes, ends = self._scratch, self._writes, self._ends
        count, size = _plan(entries, owners, statuses, ticks, *stamp.numbers, scratch, writes)
        if count < len(stream_ids):
            stream_ids = list(map(stream_ids.__getitem__, scratch[_MEMBERS, :count].tolist()))
            ends = ends[:count]
        return Appends(stream_ids, writes.data[:size].tobytes(), ends)


@inlined
def _put(writes: Bytes, at: int, number: int, size: int) -> int:
    for i in range(size):
        writes[at + i] = (number >> 8 * i) & 255
    return at + size


@inlined
def _put_version(writes: Bytes, at: int, entry: Integers) -> int:
    return _put(writes, _put(writes, at, entry[VERSION], 8), entry[VERSION + 1], VERSION_SIZE - 8)


@short_entry_point
def _plan(
    entries: Integers,
    owners: Integers,
    statuses: Integers,
    ticks: Bytes,
    version_start: int,
    version_end: int,
    version_checksum: int,
    scratch: Integers,
    writes: Bytes,
) -> tuple[int, int]:
    """Fill `writes` as `Appends` lays them out. Returns their number, and their size."""
    sizes, cursors = scratch[_SIZES], scratch[_CURSORS]
    for stream in range(len(entries)):
        sizes[stream] = cursors[stream] = 0
    for row in range(len(owners)):
        sizes[owners[row]] += 0 if statuses[row] else ticks.shape[1]
    count = at = 0
    for stream in range(len(entries)):
        entry, size = entries[stream], sizes[stream]
        if entry[END] and (not size or entry[END] + size <= entry[LIMIT]):
            at = _put_version(writes, _put(writes, at, entry[END], 4), entry)
            at = _put(writes, at, size + TRAILER_SIZE if size else 0, 4)
            if size:
                cursors[stream], at = at, at + size + TRAILER_SIZE
            scratch[_MEMBERS, count], scratch[_ENDS, count] = stream, at
            count += 1
    for row in range(len(owners)):
        entry, cursor = entries[owners[row]], cursors[owners[row]]
        if cursor and not statuses[row]:
            for i in range(ticks.shape[1]):
                writes[cursor + i] = ticks[row, i]
            cursors[owners[row]] = cursor + ticks.shape[1]
            entry[CHECKSUM] = checksum_of(writes, cursor, cursor + ticks.shape[1], entry[CHECKSUM])
    for stream in range(len(entries)):
        if cursors[stream]:
            entry = entries[stream]
            entry[END] += sizes[stream]
            entry[VERSION], entry[VERSION + 1] = version_start, version_end
            cursor = _put_version(writes, cursors[stream], entry)
            writes[_put(writes, cursor, entry[CHECKSUM] ^ version_checksum, 4)] = END_MARK
    return count, at
