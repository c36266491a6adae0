"""What a stream remembers of its corrections.

annals = the size of the ids (uint32), id..., JSON
id     = 8 bytes of the hash of an amendment's id, and 8 of the hash of its content
"""

import json
from hashlib import blake2b
from typing import NamedTuple, Self

from statecast.filters.ticks import NO_TIME
from statecast.service import limits
from statecast.service.errors import quoted, stream_error
from statecast.service.state.ledger import Ledger
from statecast.service.state.record import RecordError
from statecast.service.state.stored import Stored, unreadable
from statecast.service.state.terms import Span

_HASH_SIZE = 8
_ID_SIZE = 2 * _HASH_SIZE


class Change(NamedTuple):
    kind: str  # amendment, rewind, adoption or model
    amendment_id: str
    made: int  # in unix nanoseconds
    cursor: int
    tick_count: int  # before the place at which it took effect,
    time: int  # and the time there, or NO_TIME
    summary: str


class Receipt(NamedTuple):
    """What tells the retry of an amendment or a rewind."""

    amendment_id: str
    content: bytes

    @property
    def hashes(self) -> bytes:
        parts = self.amendment_id.encode(), self.content
        return b"".join(blake2b(part, digest_size=_HASH_SIZE).digest() for part in parts)


class Annals(NamedTuple):
    ids: bytes = b""
    changes: tuple[Change, ...] = ()
    ignored: tuple[Span, ...] = ()  # in order and apart
    repeats_sequences: bool = False  # its sequence was lowered, so kept ticks may share one
    highest_incident: int = 0  # while incidents are off, the highest number that one has had

    @classmethod
    def of(cls, stored: Stored) -> Self:
        if not (text := stored.page.ledger.annals):
            return cls()
        end = 4 + int.from_bytes(text[:4], "little")
        try:
            changes, ignored, repeats, highest = json.loads(text[end:])
            spans = tuple((_whole(start), _whole(stop)) for start, stop in ignored)
            changes = tuple(_change(*fields) for fields in changes)
            annals = cls(text[4:end], changes, spans, bool(repeats), _whole(highest, 0))
        except (TypeError, ValueError):
            raise unreadable(stored.id, RecordError("its annals are malformed")) from None
        return annals.for_ticks_of(stored.page.ledger)

    def for_ticks_of(self, ledger: Ledger) -> Self:
        """Without the spans that end before every kept tick."""
        oldest = ledger.segment(0)
        start = oldest.after if oldest.first != NO_TIME else NO_TIME
        return self._replace(ignored=tuple(span for span in self.ignored if span[1] >= start))

    def write(self) -> bytes:
        if not any(self):
            return b""
        rest = json.dumps(self[1:], separators=(",", ":"), ensure_ascii=False).encode()
        return len(self.ids).to_bytes(4, "little") + self.ids + rest

    def has(self, stream_id: str, receipt: Receipt) -> bool:
        """Whether it has been applied. Raises if its id has, with other content."""
        hashes = receipt.hashes
        for start in range(0, len(self.ids) if receipt.amendment_id else 0, _ID_SIZE):
            if self.ids.startswith(hashes, start):
                return True
            if self.ids.startswith(hashes[:_HASH_SIZE], start):
                name = quoted(receipt.amendment_id)
                problem = f"the amendment_id {name} has been used for something else"
                raise stream_error("AMENDMENT_ID_REUSED", stream_id, problem)
        return False

    def noting(self, change: Change, receipt: Receipt | None) -> Self:
        ids = self.ids + receipt.hashes if receipt and receipt.amendment_id else self.ids
        changes = (*self.changes, change)[-limits.LISTED_CHANGES :]
        return self._replace(ids=ids[-_ID_SIZE * limits.AMENDMENT_IDS :], changes=changes)


def _whole(number: object, least: int = NO_TIME) -> int:
    if not (isinstance(number, int) and least <= number < 2**63):
        raise ValueError(number)
    return number


def _change(
    kind: str, name: str, made: int, cursor: int, count: int, time: int, summary: str
) -> Change:
    numbers = _whole(made), _whole(cursor, 0), _whole(count, 0), _whole(time)
    return Change(str(kind), str(name), *numbers, str(summary))


def united(spans: tuple[Span, ...]) -> tuple[Span, ...]:
    apart: list[Span] = []
    for start, end in sorted(spans):
        if apart and start <= apart[-1][1] + 1:
            apart[-1] = apart[-1][0], max(apart[-1][1], end)
        else:
            apart.append((start, end))
    return tuple(apart)


def without(spans: tuple[Span, ...], gaps: tuple[Span, ...]) -> tuple[Span, ...]:
    for first, last in gaps:
        parts = [
            ((start, min(end, first - 1)), (max(start, last + 1), end)) for start, end in spans
        ]
        spans = tuple(part for pair in parts for part in pair if part[0] <= part[1])
    return spans
