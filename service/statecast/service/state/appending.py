"""The writes that add a batch's ticks to their pages, planned and packed in one compiled call."""

import numpy as np

from statecast.filters.arrays import Integers
from statecast.filters.compiling import inlined, short_entry_point
from statecast.filters.views import floats_from, integers_at
from statecast.service.state.cards import CARD_WORDS, CLOSING_SIZE, TAIL_SIZE
from statecast.service.state.checksums import checksum_of
from statecast.service.state.entries import CARD_SIZE, CHECKSUM, END, LIMIT, TICK_SIZE, VERSION
from statecast.service.state.record import END_MARK, TRAILER_SIZE, Bytes, Stamp
from statecast.service.stores.interface import APPEND_HEADER_SIZE, VERSION_SIZE, Appends

# The rows of the kernel's scratch space.
_SIZES, _CURSORS, _MEMBERS, _ENDS = range(4)


class AppendPlanner:
    """For so many streams and ticks. The caller fills `rows` and `cards` before each plan."""

    def __init__(self, streams: int, ticks: int, tick_size: int) -> None:
        self.rows = np.empty((ticks, tick_size // 8), np.int64)
        self.cards = np.empty((streams, CARD_WORDS), np.int64)
        self._scratch = np.empty((4, streams), np.int64)
        each = APPEND_HEADER_SIZE + TRAILER_SIZE + TAIL_SIZE
        self._writes = np.empty(ticks * tick_size + streams * each, np.uint8)
        self._ends = self._scratch[_ENDS]

    def plan(
        self,
        stream_ids: list[str],
        entries: Integers,
        owners: Integers,
        statuses: Integers,
        stamp: Stamp,
    ) -> Appends:
        """Append each stream's applied ticks and its card, and move its entry on.

        A stream with none has its version checked, since its answers rest on that. One whose page
        lacks the room is left alone.
        """
        scratch, writes, ends = self._scratch, self._writes, self._ends
        given = entries, owners, statuses, self.rows, self.cards
        count, size = _plan(*given, *stamp.numbers, scratch, writes)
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
def _put_words(writes: Bytes, at: int, words: Integers, first: int, count: int) -> int:
    target = integers_at(floats_from(writes.ctypes.data + at, (count,)), 0, (count,))
    for i in range(count):
        target[i] = words[first + i]
    return at + 8 * count


@inlined
def _put_version(writes: Bytes, at: int, entry: Integers) -> int:
    return _put(writes, _put(writes, at, entry[VERSION], 8), entry[VERSION + 1], VERSION_SIZE - 8)


@short_entry_point
def _plan(
    entries: Integers,
    owners: Integers,
    statuses: Integers,
    rows: Integers,
    cards: Integers,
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
        sizes[owners[row]] += not statuses[row]
    count = at = 0
    for stream in range(len(entries)):
        entry, ticks = entries[stream], sizes[stream]
        size = sizes[stream] = ticks * entry[TICK_SIZE]
        if entry[END] and (not ticks or entry[END] + size <= entry[LIMIT]):
            size += TRAILER_SIZE + entry[CARD_SIZE] + CLOSING_SIZE if ticks else 0
            at = _put_version(writes, _put(writes, at, entry[END], 4), entry)
            at = _put(writes, at, size, 4)
            if ticks:
                cursors[stream], at = at, at + size
            scratch[_MEMBERS, count], scratch[_ENDS, count] = stream, at
            count += 1
    for row in range(len(owners)):
        entry, cursor = entries[owners[row]], cursors[owners[row]]
        if cursor and not statuses[row]:
            end = cursors[owners[row]] = _put_words(
                writes, cursor, rows[row], 0, entry[TICK_SIZE] // 8
            )
            entry[CHECKSUM] = checksum_of(writes, cursor, end, entry[CHECKSUM])
    for stream in range(len(entries)):
        if cursors[stream]:
            entry = entries[stream]
            entry[END] += sizes[stream]
            entry[VERSION], entry[VERSION + 1] = version_start, version_end
            cursor = _put_version(writes, cursors[stream], entry)
            cursor = _put(writes, cursor, entry[CHECKSUM] ^ version_checksum, 4)
            cursor, words = _put(writes, cursor, END_MARK, 1), entry[CARD_SIZE] // 8
            end = _put_words(writes, cursor, cards[stream], CARD_WORDS - words, words)
            _put(writes, end - 4, version_start, 4)  # the stamp starts with its time
            writes[_put(writes, end, checksum_of(writes, cursor, end, 0), 4)] = words
    return count, at
