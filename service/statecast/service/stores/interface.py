"""What the service asks of a store.

To a store, a stream is a page of bytes and a history, which is a list of byte strings. It reads
neither. A write names some bytes that the page must hold, and where: they carry the version.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from statecast.service.errors import ServiceError

VERSION_SIZE = 11  # of the bytes that a write expects; part of the stored format

# (stream id, offset, expected): what a page holds, and where, until its stream changes.
Version: TypeAlias = tuple[str, int, bytes]

# (stream id, offset, expected, data): if the page holds `expected` at `offset`, write `data` from
# that offset on. With no data it only checks. A plain tuple, because there is one for most ticks.
Append: TypeAlias = tuple[str, int, bytes, bytes]


class Replace(NamedTuple):
    """If the page holds `expected` at `offset`, extend the history and put in a new page."""

    stream_id: str
    offset: int
    expected: bytes  # empty: the stream must not exist
    page: bytes
    moved: Sequence[tuple[int, int]]  # spans of the old page, which go to the end of the history,
    added: Sequence[bytes]  # followed by these,
    history_length: int  # after which only this many are kept, the latest


@dataclass(slots=True)
class Commit:
    """Writes that succeed or fail one by one. It has at most one for each stream."""

    appends: list[Append] = field(default_factory=list)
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
