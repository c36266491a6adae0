"""What the service asks of a store.

To a store, a stream is a page of bytes and a history, which is a list of byte strings. It reads
neither. A write names some bytes that the page must hold, and where: they carry the version.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from struct import Struct
from typing import NamedTuple, TypeAlias, overload

import numpy as np
from numpy.typing import NDArray

from statecast.service.errors import ServiceError

VERSION_SIZE = 11  # of the bytes that a write expects; part of the stored format

# (stream id, offset, expected): what a page holds, and where, until its stream changes.
Version: TypeAlias = tuple[str, int, bytes]

# (stream id, offset, expected, data): if the page holds `expected` at `offset`, write `data` from
# that offset on. With no data it only checks.
Append: TypeAlias = tuple[str, int, bytes, bytes]

_APPEND_HEADER = Struct(f"<I{VERSION_SIZE}sI")
APPEND_HEADER_SIZE = _APPEND_HEADER.size


class Appends(Sequence[Append]):
    """Appends as they travel, back to back: each one's offset, expected, data's size, and data."""

    __slots__ = ("ends", "stream_ids", "text")

    def __init__(self, stream_ids: list[str], text: bytes, ends: NDArray[np.int64]) -> None:
        self.stream_ids, self.text, self.ends = stream_ids, text, ends

    @classmethod
    def of(cls, appends: Sequence[Append]) -> "Appends":
        if isinstance(appends, Appends):
            return appends
        texts = [
            _APPEND_HEADER.pack(*append[1:3], len(append[3])) + append[3] for append in appends
        ]
        ends = np.cumsum(list(map(len, texts)), dtype=np.int64)
        return cls([append[0] for append in appends], b"".join(texts), ends)

    def __len__(self) -> int:
        return len(self.stream_ids)

    @overload
    def __getitem__(self, place: int) -> Append: ...
    @overload
    def __getitem__(self, place: slice) -> "Appends": ...
    def __getitem__(self, place: int | slice) -> "Append | Appends":
        if isinstance(place, slice):
            first, end, _ = place.indices(len(self))
            if (first, end) == (0, len(self)):
                return self
            start, ends = self.ends.item(first - 1) if first else 0, self.ends[first:end]
            return Appends(
                self.stream_ids[first:end], self.text[start : ends.max(initial=0)], ends - start
            )
        stream_id, start = self.stream_ids[place], self.ends.item(place - 1) if place else 0
        offset, expected, size = _APPEND_HEADER.unpack_from(self.text, start)
        start += APPEND_HEADER_SIZE
        return stream_id, offset, expected, self.text[start : start + size]

    def with_checks_as_writes(self) -> "Appends":
        """Each check writes what it expects again."""
        if (np.diff(self.ends, prepend=0) > APPEND_HEADER_SIZE).all():
            return self
        return Appends.of(
            [(name, at, version, data or version) for name, at, version, data in self]
        )

    def select(self, places: NDArray[np.int64]) -> "Appends":
        ends = self.ends[places]
        starts = np.where(places, self.ends[places - 1], 0)
        texts = map(self.text.__getitem__, map(slice, starts.tolist(), ends.tolist()))
        stream_ids = list(map(self.stream_ids.__getitem__, places.tolist()))
        return Appends(stream_ids, b"".join(texts), np.cumsum(ends - starts))


class Replace(NamedTuple):
    """If the page holds `expected` at `offset`, extend the history and put in a new page."""

    stream_id: str
    offset: int
    expected: bytes  # empty: the stream must not exist
    page: bytes
    moved: Sequence[tuple[int, int]]  # spans of the old page, which go to the end of the history,
    added: Sequence[bytes]  # followed by these,
    history_length: int  # after which only this many are kept, the latest
    cut: int = 0  # how many to take off the history's end, before all that


@dataclass(slots=True)
class Commit:
    """Writes that succeed or fail one by one. It has at most one for each stream."""

    appends: Sequence[Append] = ()
    replaces: list[Replace] = field(default_factory=list)


# The store's page is not the one expected, so nothing was written.
CONFLICT = ServiceError("CONTENDED", "other writers keep changing this stream; try again")


class StoreError(ServiceError):
    """The store failed. `in_doubt` says that a write may have been made all the same."""

    def __init__(self, cause: object, *, in_doubt: bool = False) -> None:
        if in_doubt:
            message = f"the store failed in mid-commit, and may have made the change: {cause}"
            super().__init__("OUTCOME_UNKNOWN", message)
        else:
            super().__init__("STORE_UNAVAILABLE", f"the store is not available: {cause}")
        self.cause = str(cause)


class Store(ABC):
    """Unless it says otherwise, a method raises `StoreError` when the store fails."""

    description: str  # for logs, so it holds no secret

    @abstractmethod
    async def open(self) -> list[str]:
        """Connect, or raise `OSError`. Returns warnings about what the store may lose."""

    @abstractmethod
    async def close(self) -> None: ...

    @abstractmethod
    async def probe(self) -> StoreError | None:
        """Why some commit would fail now, if one would. Raises if the store is of no use at all."""

    @abstractmethod
    async def load(self, stream_ids: Sequence[str]) -> Sequence[bytes | StoreError | None]:
        """Each stream's page, None if there is none, or why its part of the store failed."""

    @abstractmethod
    async def load_with_history(self, stream_id: str) -> tuple[bytes, list[bytes]] | None:
        """A stream's page and its history, as they were at one moment."""

    @abstractmethod
    async def load_history(self, stream_id: str, start: int, stop: int) -> list[bytes]:
        """Some of a stream's history. Both places count back from its end, which is 0."""

    @abstractmethod
    async def load_tails(
        self, stream_ids: Sequence[str], size: int
    ) -> Sequence[bytes | StoreError | None]:
        """As `load`, but only the end of each page: `size` bytes or more, before any final zeros.

        It may take a long run of zeros within the page for those.
        """

    @abstractmethod
    async def changed(self, versions: Sequence[Version]) -> list[str]:
        """The streams whose pages do not hold what is expected. It only reads.

        If only a part of the store fails, the streams in that part are among them.
        """

    @abstractmethod
    async def commit(self, commit: Commit) -> dict[str, ServiceError]:
        """Make the writes, and never try one twice. Returns the streams that failed, and why."""

    async def confirm(self, version: Version) -> bool:
        """Make a version that was only read as safe as a commit. False if it is found replaced.

        The retry of a write whose outcome was unknown calls this before it reports success.
        """
        return True

    @abstractmethod
    async def reserve(self, stream_ids: Sequence[str], seconds: float) -> bool:
        """Ask for the next turn at these streams. Returns False if others hold every one.

        Until this store next writes to such a stream, or the time is up, the writes of others
        conflict. Turns make a race fair; the version alone makes it safe.
        """

    @abstractmethod
    async def delete(self, stream_id: str, offset: int = 0, expected: bytes = b"") -> bool:
        """Delete a stream if its page holds `expected` at `offset`. Returns whether it did."""

    @abstractmethod
    async def count(self) -> int:
        """How many streams there are. A part of the store that fails counts as it last did."""

    @abstractmethod
    async def list_ids(
        self, prefix: str, after: str, count: int, *, partial: bool = False
    ) -> list[str]:
        """The first `count` ids that start with `prefix` and come after `after`, in byte order.

        `partial` leaves out a part of the store that fails, as long as another answers.
        """


def id_range(prefix: str, after: str) -> tuple[bytes, bytes]:
    """The half-open range that `list_ids` covers. No id holds the byte 0 or the byte 255."""
    return max(prefix.encode(), after.encode() + b"\0"), prefix.encode() + b"\xff"
