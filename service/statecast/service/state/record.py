"""The bytes of a stream's record. Every number is little-endian.

    page     = snapshot account log card padding
    snapshot = "SCS" format, the text's bytes, the state's cells and bytes, the versions of the
               header's and the engine's layouts (uint16s), text, state, CRC-32
    text     = the model as JSON, and any terms (terms.py)
    state    = float64 cells; or, if shorter, a bitmap of those that are not all zeros, and those
    account  = the ledger's bytes, the stamp of the page's first commit, ledger (ledger.py), CRC-32
    log      = "U", the snapshot's tick count, its cursor, the rows' extent, whether the page is
               sealed, the page's least size, row... (rows.py), trailer
    trailer  = stamp; CRC-32 of the rest of the log, XOR that of the stamp; the byte 1
    stamp    = unix seconds (uint32), 7 random bytes
    card     = as in cards.py

A commit writes its rows, a new trailer and a new card over the old trailer, so the checksum only
ever takes in new bytes. The stamp is the stream's version. When a page is turned, its log goes to
the stream's history, and now and then its snapshot too, as a checkpoint.

A correction writes a *sealed* page, which takes no more ticks. Its snapshot has the stream's
sequence, whatever its row has.

That is format 3. Formats 1 and 2 have no account and no card, and format 1 has no versions. Their
logs start with "T", the tick count, the entries and the ticks of the history and of its last
segment, and the least size.
"""

import os
import struct
import time
from typing import NamedTuple, Self, TypeAlias
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from statecast.filters.arrays import Floats, Integers
from statecast.filters.frame import COUNTERS, TIME
from statecast.filters.ticks import NO_TIME, Ticks
from statecast.filters.versions import FIRST_VERSION, StateVersion
from statecast.service.state.cards import CLOSING_SIZE, SOUND, card_in, closed_card
from statecast.service.state.ledger import Ledger, new_life
from statecast.service.state.rows import BARE, ISSUED, USUAL
from statecast.service.stores.interface import VERSION_SIZE

FORMAT = 3

Bytes: TypeAlias = NDArray[np.uint8]

MAGIC = b"SCS"
_SNAPSHOT = struct.Struct("<3sBIII")
_LAYOUT = struct.Struct("<HH")
_ACCOUNT = struct.Struct(f"<I{VERSION_SIZE}s")
_LOG = struct.Struct("<cQqB?I")
_BARE_LOG = struct.Struct("<cQIIIII")
_CHECKSUM = struct.Struct("<I")
_TRAILER = struct.Struct(f"<{VERSION_SIZE}sIB")
_STAMP = struct.Struct("<I7s")
_STAMP_WORDS = struct.Struct("<qi")

TRAILER_SIZE = _TRAILER.size
SNAPSHOT_HEADER_SIZE = _SNAPSHOT.size
ACCOUNT_HEADER_SIZE = _ACCOUNT.size
LOG_HEADER_SIZE = _LOG.size
END_MARK = 1  # it tells the trailer from the padding
UNANSWERED = -1  # the cursor of a log of ticks that were inserted


class RecordError(Exception):
    def __init__(self, problem: str, reason: str = "DAMAGED_RECORD") -> None:
        super().__init__(problem)
        self.reason = reason


class Stamp(NamedTuple):
    """What one commit puts in each of its trailers."""

    text: bytes
    checksum: int
    seconds: int

    @classmethod
    def draw(cls) -> Self:
        text = _STAMP.pack(seconds := int(time.time()), os.urandom(7))
        return cls(text, crc32(text), seconds)

    @property
    def numbers(self) -> tuple[int, int, int]:
        """For compiled code: the text's first 8 bytes, its others, and the checksum."""
        start, end = _STAMP_WORDS.unpack(self.text + b"\0")
        return start, end, self.checksum


class Snapshot(NamedTuple):
    model: bytes
    layout: StateVersion
    cells: int
    bitmap: bytes  # of the cells that are in `state`; empty if all are
    state: bytes
    size: int  # of the whole snapshot


class Log(NamedTuple):
    first_count: int  # the ticks that came before
    cursor: int  # the one before its first row's
    extent: int
    ticks: bytes
    sealed: bool = False
    checksum: int = 0  # up to the trailer
    version: bytes = b""


class Page(NamedTuple):
    snapshot: Snapshot
    ledger: Ledger
    log: Log
    card: bytes
    log_start: int
    trailer_offset: int
    turn: tuple[int, bytes]  # where it has what bytes, for as long as the history is unchanged

    @property
    def written(self) -> int:
        """When the stream last changed, in unix seconds."""
        return int(_STAMP.unpack(self.log.version)[0])


def take_snapshot(model: bytes, layout: StateVersion, state: bytes) -> Snapshot:
    cells = np.frombuffer(state, "<u8")
    present, bitmap = cells.astype(np.bool_), b""
    if (len(cells) + 7) // 8 + 8 * np.count_nonzero(present) < len(state):
        bitmap, state = np.packbits(present).tobytes(), cells[present].tobytes()
    size = _SNAPSHOT.size + _LAYOUT.size + len(model) + len(bitmap) + len(state) + _CHECKSUM.size
    return Snapshot(model, layout, len(cells), bitmap, state, size)


def write_snapshot(snapshot: Snapshot) -> bytes:
    model, layout, cells, bitmap, state, _ = snapshot
    head = _SNAPSHOT.pack(MAGIC, FORMAT, len(model), cells, len(bitmap) + len(state))
    return checksummed(b"".join((head, _LAYOUT.pack(*layout), model, bitmap, state)))


def checksummed(text: bytes) -> bytes:
    return text + _CHECKSUM.pack(crc32(text))


def _trailer(checksum: int, stamp: Stamp) -> bytes:
    return _TRAILER.pack(stamp.text, checksum ^ stamp.checksum, END_MARK)


def write_log(log: Log, stamp: Stamp, least_size: int = 0) -> tuple[bytes, int]:
    """Also gives its checksum."""
    body = _LOG.pack(b"U", *log[:3], log.sealed, least_size) + log.ticks
    return body + _trailer(checksum := crc32(body), stamp), checksum


def write_page(
    snapshot: Snapshot, ledger: Ledger, log: Log, card: bytes, room: int, stamp: Stamp
) -> tuple[Page, bytes]:
    """Make a page that is to hold up to `room` bytes of rows."""
    account = ledger.write()
    opening = write_snapshot(snapshot)
    opening += checksummed(_ACCOUNT.pack(len(account), stamp.text) + account)
    ending, padded = closed_card(card, stamp.text[:4]), 0
    # Redis doubles the memory of a string that grows. Where padding costs less, it prevents that.
    if room < len(opening) and not log.sealed:
        padded = len(opening) + _LOG.size + room + TRAILER_SIZE + len(ending)
    text, checksum = write_log(log, stamp, padded)
    page = Page(
        snapshot,
        ledger,
        Log(*log[:5], checksum, stamp.text),
        ending[:-CLOSING_SIZE],
        len(opening),
        len(opening) + len(text) - TRAILER_SIZE,
        (snapshot.size + _ACCOUNT.size - VERSION_SIZE, stamp.text),
    )
    return page, b"".join((opening, text, ending)).ljust(padded, b"\0")


def restamped(text: bytes, stamp: Stamp) -> bytes:
    """The same page, as that of a new life."""
    page = read_page(text)
    start = page.trailer_offset
    ending = _trailer(page.log.checksum, stamp)
    if page.card:
        account = page.ledger._replace(life=new_life()).write()
        account = checksummed(_ACCOUNT.pack(len(account), stamp.text) + account)
        text = text[: page.snapshot.size] + account + text[page.log_start :]
        ending += closed_card(page.card, stamp.text[:4])
    return text[:start] + ending + text[start + len(ending) :]


def read_page(text: bytes) -> Page:
    snapshot = read_snapshot(text)
    rest = text[snapshot.size :].rstrip(b"\0")
    if text[len(MAGIC)] < FORMAT:
        log, start, card = read_log(rest), snapshot.size, b""
        if log.extent != BARE:
            raise RecordError("its ticks are not in the format of its snapshot")
        *_, entries, ticks, last_entries, last_ticks, least_size = _BARE_LOG.unpack_from(rest)
        end = start + len(rest) - TRAILER_SIZE
        sizes = (entries - last_entries, ticks - last_ticks), (last_entries, last_ticks)
        ledger, turn = _bare_ledger(snapshot, log, sizes), (end, log.version)
    else:
        ledger, stamp, size = _read_account(rest)
        if not (card := card_in(rest)):
            raise RecordError("its latest figures are cut short, or fail their checksum")
        log = read_log(rest[size : -len(card) - CLOSING_SIZE])
        if log.extent == BARE:
            raise RecordError("its ticks are not in the format of its snapshot")
        start, least_size = snapshot.size + size, _LOG.unpack_from(rest, size)[-1]
        end = start + _LOG.size + len(log.ticks)
        turn = snapshot.size + _ACCOUNT.size - VERSION_SIZE, stamp
    if len(text) != max(snapshot.size + len(rest), least_size):
        raise RecordError("its page has the wrong length")
    return Page(snapshot, ledger, log, card, start, end, turn)


def _read_account(text: bytes) -> tuple[Ledger, bytes, int]:
    try:
        size, stamp = _ACCOUNT.unpack_from(text)
        if crc32(text[: (end := _ACCOUNT.size + size) + _CHECKSUM.size]) == SOUND:
            return Ledger.read(text[_ACCOUNT.size : end]), stamp, end + _CHECKSUM.size
    except struct.error:
        pass
    raise RecordError("its ledger is cut short, or fails its checksum")


def _bare_ledger(snapshot: Snapshot, log: Log, sizes: tuple[tuple[int, int], ...]) -> Ledger:
    """The times of these checkpoints are not known, so each has the latest that it can be."""
    if snapshot.cells < COUNTERS or min(sizes[0]) < 0:
        raise RecordError("its page does not describe a stream")
    latest = first_cells(snapshot, COUNTERS).view(np.int64).item(TIME)
    ledger, count = Ledger(0), log.first_count - sum(ticks for _, ticks in sizes)
    for entries, ticks in sizes:
        ledger = ledger.opening(0, latest if count else NO_TIME, NO_TIME, count)
        ledger, count = ledger.grown(entries, ticks), count + ticks
    return ledger


def is_snapshot(entry: bytes) -> bool:
    return entry.startswith(MAGIC)


def read_snapshot(text: bytes) -> Snapshot:
    """Read the snapshot with which `text` starts."""
    if len(text) <= len(MAGIC) or not is_snapshot(text):
        raise RecordError("it does not start as a record does")
    if (version := text[len(MAGIC)]) > FORMAT:
        problem = f"it has format {version}, and this release reads up to {FORMAT}"
        raise RecordError(problem, "INCOMPATIBLE_RECORD")
    start = _SNAPSHOT.size + _LAYOUT.size * (version > 1)
    if len(text) < start:
        raise RecordError("its snapshot is cut short")
    _, _, model_size, cells, state_size = _SNAPSHOT.unpack_from(text)
    middle = start + model_size
    end = middle + state_size
    if len(text) < end + _CHECKSUM.size or crc32(text[: end + _CHECKSUM.size]) != SOUND:
        raise RecordError("its snapshot is cut short, or fails its checksum")
    layout = FIRST_VERSION
    if version > 1:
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
    header = _BARE_LOG if text.startswith(b"T") else _LOG
    if len(text) < header.size + TRAILER_SIZE:
        raise RecordError("its ticks are cut short")
    body = text[:-TRAILER_SIZE]
    stamp, masked, mark = _TRAILER.unpack_from(text, len(body))
    checksum = crc32(body)
    if masked != checksum ^ crc32(stamp) or mark != END_MARK:
        raise RecordError("its ticks are cut short, or fail their checksum")
    _, count, cursor, extent, sealed, *_ = header.unpack_from(body)
    if header is _BARE_LOG:
        cursor, extent, sealed = count, BARE, False
    elif extent not in (ISSUED, USUAL):
        raise RecordError("its ticks have an unknown form")
    return Log(count, cursor, extent, body[header.size :], sealed, checksum, stamp)


def take(ticks: Ticks, rows: Integers | slice) -> Ticks:
    return Ticks._make([column[rows] for column in ticks])
