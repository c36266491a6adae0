"""Reading rows straight from the blocks of a damaged SQLite file.

SQL cannot get past a bad block of a tree to the sound blocks below it, and Python's SQLite has no
recovery extension. The layout is that of https://sqlite.org/fileformat2.html, whose pages are
called blocks here, since a page is a part of a stream's record.
"""

from collections.abc import Collection, Iterable, Iterator
from mmap import mmap
from typing import TypeAlias

Row: TypeAlias = list[int | bytes | None]

BLOCK_SIZE_AT, FIRST_FREE_AT, FREE_COUNT_AT = 16, 32, 36  # in the file's header
_RESERVED_AT = 20
_INDEX_INTERIOR, _TABLE_INTERIOR, _INDEX_LEAF, _TABLE_LEAF = _KINDS = 2, 5, 10, 13
_INTERIORS = _INDEX_INTERIOR, _TABLE_INTERIOR
_NUMBER_SIZES = 0, 1, 2, 3, 4, 6, 8, 8, 0, 0, 0, 0  # by serial type
_ZERO, _ONE = 8, 9  # serial types


class Blocks:
    """Blocks are numbered from 1. What cannot be read is passed over."""

    def __init__(self, image: mmap) -> None:
        self._image = image
        size = _number(image[BLOCK_SIZE_AT : BLOCK_SIZE_AT + 2])
        self._size = 65_536 if size == 1 else size
        self._usable = self._size - image[_RESERVED_AT]
        self._numbers = range(2, len(image) // self._size + 1)  # the first holds only the schema
        self.bad: set[int] = set()  # the blocks of trees that have been found unreadable

    def tree(self, roots: Iterable[int]) -> set[int]:
        """The sound blocks that can be reached from these."""
        found: set[int] = set()
        pending = list(roots)
        while pending:
            if (number := pending.pop()) in found:
                continue
            if self._kind(number) not in _KINDS:
                self.bad.add(number)
                continue
            found.add(number)
            if (block := self._block(number))[0] in _INTERIORS:
                pending += [_number(block[at : at + 4]) for at in (8, *_cell_starts(block))]
        return found

    def orphans(self, reached: Collection[int]) -> set[int]:
        """The blocks that bad ones have cut off from their trees.

        A free block may hold old rows, so there are none unless all the free blocks are known.
        """
        if not self.bad or (free := self._free()) is None:
            return set()
        loose = (n for n in self._numbers if n not in reached and n not in free)
        return {number for number in loose if self._kind(number) in _KINDS}

    def rows(self, numbers: Iterable[int]) -> Iterator[tuple[int | None, Row]]:
        """Each row with its rowid, and each entry of an index with None.

        A row that is cut short has only its first, whole columns.
        """
        for number in sorted(numbers):
            block = self._block(number)
            for start in _cell_starts(block) if block[0] != _TABLE_INTERIOR else ():
                try:
                    yield self._cell(block, start)
                except IndexError:
                    self.bad.add(number)

    def _kind(self, number: int) -> int:
        return self._image[(number - 1) * self._size] if number in self._numbers else 0

    def _block(self, number: int) -> bytes:
        start = (number - 1) * self._size
        return self._image[start : start + self._usable] if number in self._numbers else b""

    def _free(self) -> set[int] | None:
        free: set[int] = set()
        trunk = _number(self._image[FIRST_FREE_AT : FIRST_FREE_AT + 4])
        while trunk in self._numbers and trunk not in free:
            block = self._block(trunk)
            end = min(8 + 4 * _number(block[4:8]), len(block))
            free |= {trunk, *(_number(block[at : at + 4]) for at in range(8, end, 4))}
            trunk = _number(block[:4])
        count = _number(self._image[FREE_COUNT_AT : FREE_COUNT_AT + 4])
        return free if len(free) == count else None

    def _cell(self, block: bytes, at: int) -> tuple[int | None, Row]:
        size, at = _varint(block, at + 4 * (block[0] == _INDEX_INTERIOR))
        rowid, usable = None, self._usable
        most, least = ((usable - 12) * share // 255 - 23 for share in (64, 32))
        if block[0] == _TABLE_LEAF:
            (rowid, at), most = _varint(block, at), usable - 35
        if size <= most:
            return rowid, _columns(block[at : at + size])
        local = least + (size - least) % (usable - 4)
        end = at + (local if local <= most else least)
        payload, onward = bytearray(block[at:end]), block[end : end + 4]
        while len(payload) < min(size, len(self._image)) and (more := self._block(_number(onward))):
            payload += more[4:]
            onward = more[:4]
        return rowid, _columns(bytes(payload[:size]))


def _cell_starts(block: bytes) -> list[int]:
    first = 12 if block[0] in _INTERIORS else 8
    end = min(first + 2 * _number(block[3:5]), len(block))
    return [_number(block[at : at + 2]) for at in range(first, end, 2)]


def _columns(payload: bytes) -> Row:
    header_end, at = _varint(payload, 0)
    row: Row = []
    start = header_end
    while at < header_end:
        serial, at = _varint(payload, at)
        end = start + (_NUMBER_SIZES[serial] if serial < 12 else (serial - 12) // 2)
        if end > len(payload):
            break
        if serial >= 12:
            row.append(payload[start:end])
        elif serial in (_ZERO, _ONE):
            row.append(serial - _ZERO)
        else:
            row.append(_number(payload[start:end]) if serial else None)
        start = end
    return row


def _varint(text: bytes, at: int) -> tuple[int, int]:
    """The number and its end. None of ours is so large as to need a ninth byte."""
    number = 0
    for end, byte in enumerate(text[at : at + 8], at + 1):
        number = number << 7 | byte & 127
        if byte < 128:
            return number, end
    raise IndexError


def _number(text: bytes) -> int:
    return int.from_bytes(text, "big")
