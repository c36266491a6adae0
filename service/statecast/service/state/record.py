"""The bytes of a stream's record. Every number is little-endian.

    page     = snapshot log padding
    snapshot = "SCS" format, the model's bytes, the state's cells and bytes, model, state, CRC-32
    model    = JSON
    state    = float64 cells; or, if shorter, a bitmap of those that are not all zeros, and those
    log      = "T", the snapshot's tick count, `History`, the page's least size, tick..., trailer
    tick     = time (int64), sequence (uint64), values, inputs (float64s)
    trailer  = stamp; CRC-32 of the rest of the log, XOR that of the stamp; the byte 1
    stamp    = unix seconds (uint32), 7 random bytes

A commit writes its ticks and a new trailer over the old trailer, so the checksum only ever takes
in new bytes. The stamp is the stream's version. When a page is turned, its log goes to the
stream's history, and now and then its snapshot too, as a checkpoint.
"""

import os
import struct
import time
from collections.abc import Sequence
from typing import NamedTuple, Self
from zlib import crc32

import numpy as np

from statecast.filters.arrays import Integers
from statecast.filters.frame import Frame
from statecast.filters.ticks import ANY_SEQUENCE, Ticks
from statecast.service.stores.interface import VERSION_SIZE

FORMAT = 1

_MAGIC = b"SCS"
_SNAPSHOT = struct.Struct("<3sBIII")
_LOG = struct.Struct("<cQIIIII")
_CHECKSUM = struct.Struct("<I")
_TRAILER = struct.Struct(f"<{VERSION_SIZE}sIB")
_STAMP = struct.Struct("<I7s")

TRAILER_SIZE = _TRAILER.size
LOG_HEADER_SIZE = _LOG.size
END_MARK = 1  # it tells the trailer from the padding
pack_trailer = _TRAILER.pack


class RecordError(Exception):
    def __init__(self, problem: str, reason: str = "DAMAGED_RECORD") -> None:
        super().__init__(problem)
        self.reason = reason


class Stamp(NamedTuple):
    """What one commit puts in each of its trailers."""

    text: bytes
    checksum: int

    @classmethod
    def draw(cls) -> Self:
        text = _STAMP.pack(int(time.time()), os.urandom(7))
        return cls(text, crc32(text))


class History(NamedTuple):
    """The size of a stream's history, and of the part that the next checkpoint will leave."""

    entries: int = 0
    ticks: int = 0
    recent_entries: int = 0
    recent_ticks: int = 0


class Snapshot(NamedTuple):
    model: bytes
    state: bytes
    size: int  # of the whole snapshot


class Log(NamedTuple):
    first_count: int  # the ticks that came before
    history: History
    ticks: bytes
    checksum: int  # up to the trailer
    version: bytes


class Page(NamedTuple):
    snapshot: Snapshot
    log: Log

    @property
    def trailer_offset(self) -> int:
        return self.snapshot.size + _LOG.size + len(self.log.ticks)

    @property
    def written(self) -> int:
        """When the stream last changed, in unix seconds."""
        return int(_STAMP.unpack(self.log.version)[0])


def write_page(
    model: bytes,
    state: bytes,
    first_count: int,
    history: History,
    ticks: bytes,
    room: int,
    stamp: Stamp,
) -> tuple[Page, bytes]:
    """Make a page that is to hold up to `room` bytes of ticks."""
    packed = _write_state(state)
    opening = (
        _SNAPSHOT.pack(_MAGIC, FORMAT, len(model), len(state) // 8, len(packed)) + model + packed
    )
    snapshot = Snapshot(model, state, len(opening) + _CHECKSUM.size)
    # Redis doubles the memory of a string that grows. Where padding costs less, it prevents that.
    padded = snapshot.size + _LOG.size + room + TRAILER_SIZE if room < snapshot.size else 0
    log = _LOG.pack(b"T", first_count, *history, padded) + ticks
    checksum = crc32(log)
    trailer = pack_trailer(stamp.text, checksum ^ stamp.checksum, END_MARK)
    text = b"".join((opening, _CHECKSUM.pack(crc32(opening)), log, trailer))
    page = Page(snapshot, Log(first_count, history, ticks, checksum, stamp.text))
    return page, text.ljust(padded, b"\0")


def read_page(text: bytes) -> Page:
    snapshot = read_snapshot(text)
    log = text[snapshot.size :].rstrip(b"\0")
    page = Page(snapshot, read_log(log))
    if len(text) != max(snapshot.size + len(log), _LOG.unpack_from(log)[-1]):
        raise RecordError("its page has the wrong length")
    return page


def is_snapshot(entry: bytes) -> bool:
    return entry.startswith(_MAGIC)


def read_snapshot(text: bytes) -> Snapshot:
    """Read the snapshot with which `text` starts."""
    if len(text) <= len(_MAGIC) or not is_snapshot(text):
        raise RecordError("it does not start as a record does")
    if (version := text[len(_MAGIC)]) > FORMAT:
        problem = f"it has format {version}, and this release reads up to {FORMAT}"
        raise RecordError(problem, "INCOMPATIBLE_RECORD")
    if len(text) < _SNAPSHOT.size:
        raise RecordError("its snapshot is cut short")
    _, _, model_size, cells, state_size = _SNAPSHOT.unpack_from(text)
    middle = _SNAPSHOT.size + model_size
    end = middle + state_size
    if text[end : end + _CHECKSUM.size] != _CHECKSUM.pack(crc32(memoryview(text)[:end])):
        raise RecordError("its snapshot is cut short, or fails its checksum")
    state = _read_state(text[middle:end], cells)
    return Snapshot(text[_SNAPSHOT.size : middle], state, end + _CHECKSUM.size)


def _write_state(state: bytes) -> bytes:
    cells = np.frombuffer(state, "<u8")
    present = cells != 0
    return min(state, np.packbits(present).tobytes() + cells[present].tobytes(), key=len)


def _read_state(sparse: bytes, count: int) -> bytes:
    if len(sparse) == 8 * count:
        return sparse
    bitmap = np.frombuffer(sparse[: (count + 7) // 8], np.uint8)
    present = np.unpackbits(bitmap)[:count].view(bool)
    if len(present) != count or len(sparse) != len(bitmap) + 8 * np.count_nonzero(present):
        raise RecordError("its state has the wrong size")
    cells = np.zeros(count, "<u8")
    cells[present] = np.frombuffer(sparse, "<u8", offset=len(bitmap))
    return cells.tobytes()


def read_log(text: bytes) -> Log:
    if len(text) < _LOG.size + TRAILER_SIZE:
        raise RecordError("its ticks are cut short")
    body = text[:-TRAILER_SIZE]
    stamp, masked, mark = _TRAILER.unpack_from(text, len(body))
    checksum = crc32(body)
    if masked != checksum ^ crc32(stamp) or mark != END_MARK:
        raise RecordError("its ticks are cut short, or fail their checksum")
    _, first_count, *history, _ = _LOG.unpack_from(body)
    return Log(first_count, History(*history), body[_LOG.size :], checksum, stamp)


def take(ticks: Ticks, rows: Integers | slice) -> Ticks:
    return Ticks._make([column[rows] for column in ticks])


def tick_size(frame: Frame) -> int:
    return 8 * (2 + frame.values + frame.inputs)


def write_tick(time: int, sequence: int, values: Sequence[float], inputs: Sequence[float]) -> bytes:
    return struct.pack(f"<qQ{len(values) + len(inputs)}d", time, sequence, *values, *inputs)


def write_ticks(ticks: Ticks) -> bytes:
    columns = (ticks.times[:, None], ticks.sequences[:, None], ticks.values, ticks.inputs)
    cells = np.concatenate([column.view(np.uint64) for column in columns], axis=1, dtype="<u8")
    return cells.tobytes()


def read_ticks(text: bytes, frame: Frame) -> Ticks:
    """The ticks of a log, as those of one stream."""
    cells = np.frombuffer(text, "<f8").reshape(-1, tick_size(frame) // 8)
    return Ticks(
        streams=np.zeros(len(cells), np.int64),
        values=cells[:, 2 : 2 + frame.values].copy(),
        inputs=cells[:, 2 + frame.values :].copy(),
        times=cells[:, 0].view("<i8").copy(),
        sequences=cells[:, 1].view("<u8").copy(),
        previous_sequences=np.full(len(cells), ANY_SEQUENCE),
    )
