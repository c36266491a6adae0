"""Little-endian numbers and zlib's CRC-32, for compiled code, which cannot call either library."""

from zlib import crc32

import numpy as np

from statecast.filters.compiling import inlined
from statecast.service.state.record import Bytes

_ALL_BITS = 0xFFFF_FFFF
# What a byte adds to the checksum when 0 to 7 more bytes follow it, so that eight go at a time.
_ADDED = np.array(
    [
        [crc32(bytes([byte]) + bytes(later), _ALL_BITS) ^ _ALL_BITS for byte in range(256)]
        for later in range(8)
    ],
    np.uint32,
)


@inlined
def _byte(text: Bytes, at: int, place: int) -> int:
    return np.int64(text[np.uint64(at + place)]) << 8 * place  # type: ignore[return-value]


@inlined
def number_at(text: Bytes, at: int, size: int) -> int:
    """Of up to 8 bytes. The compiler makes one load of eight."""
    if size == 8:
        low = _byte(text, at, 0) | _byte(text, at, 1) | _byte(text, at, 2) | _byte(text, at, 3)
        high = _byte(text, at, 4) | _byte(text, at, 5) | _byte(text, at, 6) | _byte(text, at, 7)
        return low | high
    number = 0
    for place in range(size):
        number |= _byte(text, at, place)
    return number


@inlined
def _added(word: int, place: int) -> int:
    return np.int64(_ADDED[7 - place, (word >> 8 * place) & 255])  # type: ignore[return-value]


@inlined
def checksum_of(text: Bytes, start: int, end: int, before: int) -> int:
    """As `crc32(text[start:end], before)`."""
    checksum = before ^ _ALL_BITS
    while start + 8 <= end:
        word, start = number_at(text, start, 8) ^ checksum, start + 8
        checksum = _added(word, 0) ^ _added(word, 1) ^ _added(word, 2) ^ _added(word, 3)
        checksum ^= _added(word, 4) ^ _added(word, 5) ^ _added(word, 6) ^ _added(word, 7)
    for at in range(start, end):
        checksum = _ADDED[0, (checksum ^ text[at]) & 255] ^ (checksum >> 8)
    return checksum ^ _ALL_BITS
