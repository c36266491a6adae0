"""The bytes of a stream's record. Every number is little-endian.

    page     = snapshot log padding
    snapshot = "SCS" format, the model's bytes, the state's cells and bytes, layout, model, state,
               CRC-32
    layout   = in format 2, the versions of the header's and the engine's layouts (uint16s)
    model    = JSON
    state    = float64 cells; or, if shorter, a bitmap of those that are not all zeros, and those
    log      = "T", the snapshot's tick count, `History`, the page's least size, tick..., trailer
    tick     = time (int64), sequence (uint64), values, inputs (float64s)
    trailer  = stamp; CRC-32 of the rest of the log, XOR that of the stamp; the byte 1
    stamp    = unix seconds (uint32), 7 random bytes

A commit writes its ticks and a new trailer over the old trailer, so the checksum only ever takes
in new bytes. The stamp is the stream's version. When a page is turned, its log goes to the
stream's history, and now and then its snapshot too, as a checkpoint.

A state in the first layout is written in format 1, which every release reads.
"""

import os
import struct
import time
from typing import NamedTuple, Self, TypeAlias
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from statecast.filters.arrays import Floats, Integers
from statecast.filters.frame import Frame
from statecast.filters.ticks import ANY_SEQUENCE, Ticks
from statecast.filters.versions import FIRST_VERSION, StateVersion
from statecast.service.stores.interface import VERSION_SIZE

FORMAT = 2

Bytes: TypeAlias = NDArray[np.uint8]

MAGIC = b"SCS"
_SNAPSHOT = struct.Struct("<3sBIII")
_LAYOUT = struct.Struct("<HH")
_LOG = struct.Struct("<cQIIIII")
_CHECKSUM = struct.Struct("<I")
_TRAILER = struct.Struct(f"<{VERSION_SIZE}sIB")
_STAMP = struct.Struct("<I7s")
_STAMP_WORDS = struct.Struct("<qi")
_SOUND = 0x2144DF1C  # the CRC-32 of any bytes that end with their own

TRAILER_SIZE = _TRAILER.size
SNAPSHOT_HEADER_SIZE = _SNAPSHOT.size
LOG_HEADER_SIZE = _LOG.size
END_MARK = 1  # it tells the trailer from the padding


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

    @property
    def numbers(self) -> tuple[int, int, int]:
        """For compiled code: the text's first 8 bytes, its others, and the checksum."""
        start, end = _STAMP_WORDS.unpack(self.text + b"\0")
        return start, end, self.checksum


class History(NamedTuple):
    """The size of a stream's history, and of the part that the next checkpoint will leave."""

    entries: int = 0
    ticks: int = 0
    recent_entries: int = 0
    recent_ticks: int = 0


class Snapshot(NamedTuple):
    model: bytes
    layout: StateVersion
    cells: int
    bitmap: bytes  # of the cells that are in `state`; empty if all are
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


def take_snapshot(model: bytes, layout: StateVersion, state: bytes) -> Snapshot:
    cells = np.frombuffer(state, "<u8")
    present, bitmap = cells != 0, b""
    if (len(cells) + 7) // 8 + 8 * np.count_nonzero(present) < len(state):
        bitmap, state = np.packbits(present).tobytes(), cells[present].tobytes()
    size = _SNAPSHOT.size + _LAYOUT.size * (layout != FIRST_VERSION) + _CHECKSUM.size
    return Snapshot(
        model, layout, len(cells), bitmap, state, size + len(model + bitmap) + len(state)
    )


def write_page(
    snapshot: Snapshot, first_count: int, history: History, ticks: bytes, room: int, stamp: Stamp
) -> tuple[Page, bytes]:
    """Make a page that is to hold up to `room` bytes of ticks."""
    model, layout, cells, bitmap, state, _ = snapshot
    versions = b"" if layout == FIRST_VERSION else _LAYOUT.pack(*layout)
    head = _SNAPSHOT.pack(MAGIC, 2 if versions else 1, len(model), cells, len(bitmap) + len(state))
    opening = b"".join((head, versions, model, bitmap, state))
    # Redis doubles the memory of a string that grows. Where padding costs less, it prevents that.
    padded = snapshot.size + _LOG.size + room + TRAILER_SIZE if room < snapshot.size else 0
    log = _LOG.pack(b"T", first_count, *history, padded) + ticks
    checksum = crc32(log)
    trailer = _TRAILER.pack(stamp.text, checksum ^ stamp.checksum, END_MARK)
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
    return entry.startswith(MAGIC)


def read_snapshot(text: bytes) -> Snapshot:
    """Read the snapshot with which `text` starts."""
    if len(text) <= len(MAGIC) or not is_snapshot(text):
        raise RecordError("it does not start as a record does")
    if (version := text[len(MAGIC)]) > FORMAT:
        problem = f"it has format {version}, and this release reads up to {FORMAT}"
        raise RecordError(problem, "INCOMPATIBLE_RECORD")
    start = _SNAPSHOT.size + _LAYOUT.size * (version == 2)
    if len(text) < start:
        raise RecordError("its snapshot is cut short")
    _, _, model_size, cells, state_size = _SNAPSHOT.unpack_from(text)
    middle = start + model_size
    end = middle + state_size
    if len(text) < end + _CHECKSUM.size or crc32(text[: end + _CHECKSUM.size]) != _SOUND:
        raise RecordError("its snapshot is cut short, or fails its checksum")
    layout = FIRST_VERSION
    if version == 2:
        layout = StateVersion(*_LAYOUT.unpack_from(text, _SNAPSHOT.size))
    bitmap = b""
    if state_size != 8 * cells:
        bitmap = text[middle : middle + (cells + 7) // 8]
        present = (int.from_bytes(bitmap) >> -cells % 8).bit_count()
        if state_size != (cells + 7) // 8 + 8 * present:
            raise RecordError("its state has the wrong size")
    state = text[middle + len(bitmap) : end]
    return Snapshot(text[start:middle], layout, cells, bitmap, state, end + _CHECKSUM.size)


def read_state(snapshot: Snapshot) -> Floats:
    state, cells = np.zeros(snapshot.cells, np.uint64), np.frombuffer(snapshot.state, "<u8")
    present = np.unpackbits(np.frombuffer(snapshot.bitmap, np.uint8), count=snapshot.cells)
    state[present.view(bool) if snapshot.bitmap else slice(None)] = cells
    return state.view(np.float64)


def first_cells(snapshot: Snapshot, count: int) -> Floats:
    """The start of a state, which may be large."""
    bits = np.unpackbits(np.frombuffer(snapshot.bitmap, np.uint8), count=count)
    size = 8 * (np.count_nonzero(bits) if snapshot.bitmap else count)
    return read_state(snapshot._replace(cells=count, state=snapshot.state[:size]))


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


def write_ticks(ticks: Ticks) -> Bytes:
    """A row of bytes for each tick."""
    columns = (ticks.times[:, None], ticks.sequences[:, None], ticks.values, ticks.inputs)
    cells = np.concatenate([column.view(np.uint64) for column in columns], axis=1, dtype="<u8")
    return np.ascontiguousarray(cells).view(np.uint8)


def tick_format(frame: Frame) -> struct.Struct:
    """For one tick: its time, its sequence, its values and its inputs."""
    return struct.Struct(f"<qQ{frame.values + frame.inputs}d")


def read_ticks(text: bytes | memoryview, frame: Frame) -> Ticks:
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
