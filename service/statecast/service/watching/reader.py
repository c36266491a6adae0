"""Finding the streams that have changed, and reading what is new in them."""

import asyncio
from collections.abc import Callable, Collection, Sequence
from typing import TypeAlias

from statecast.filters.report import Query
from statecast.service.errors import ServiceError
from statecast.service.state.loader import Loader
from statecast.service.state.stored import Stored
from statecast.service.stores.interface import Store, StoreError, Version
from statecast.service.threads import Result
from statecast.service.watching.passages import Cursor, Passage, read_passage

# None: there is no such stream.
Reading: TypeAlias = Passage | ServiceError | None

STREAMS_PER_READ = 32
_IDS_PER_CALL = 1_000
_THREADS = 2  # of the pool that the ticks use too


class Reader:
    """It writes nothing. Its methods raise `StoreError` when the store fails."""

    def __init__(self, store: Store, loader: Loader) -> None:
        self._store = store
        self._loader = loader
        self._threads = asyncio.Semaphore(_THREADS)

    async def in_thread(self, work: Callable[[], Result]) -> Result:
        async with self._threads:
            return await asyncio.to_thread(work)

    async def ids(self, prefix: str, most: int, after: str = "") -> list[str]:
        found: list[str] = []
        while len(found) < most:
            count = min(_IDS_PER_CALL, most - len(found))
            part = await self._store.list_ids(prefix, found[-1] if found else after, count)
            found += part
            if len(part) < count:
                break
        return found

    async def changed(self, versions: Collection[Version]) -> list[str]:
        """The streams that have left these versions, or are gone. No record is moved for that."""
        checks = list(versions)
        changed: list[str] = []
        for first in range(0, len(checks), _IDS_PER_CALL):
            changed += await self._store.changed(checks[first : first + _IDS_PER_CALL])
        return changed

    async def read(
        self,
        stream_ids: Sequence[str],
        cursor_of: Callable[[Stored], Cursor],
        query: Query,
        most: int,
    ) -> dict[str, Reading]:
        """What follows each stream's cursor, up to its `most` latest ticks."""

        def attempt(stored: Stored, history: Sequence[bytes] | None = None) -> Reading:
            try:
                return read_passage(stored, history, cursor_of(stored), query, most)
            except ServiceError as error:
                return error

        found = await self._loader.find(stream_ids)
        for each in found.values():
            if isinstance(each, StoreError):
                raise each
        readings: dict[str, Reading] = await self.in_thread(
            lambda: {
                name: attempt(each) if isinstance(each, Stored) else each
                for name, each in found.items()
            }
        )
        for name, each in found.items():
            if isinstance(each, Stored) and readings[name] is None:
                readings[name] = await self._read_history(name, attempt)
        return readings

    async def _read_history(
        self, stream_id: str, attempt: Callable[[Stored, Sequence[bytes]], Reading]
    ) -> Reading:
        try:
            stored, history = await self._loader.get_with_history(stream_id)
        except StoreError:
            raise
        except ServiceError as error:
            return None if error.reason == "STREAM_NOT_FOUND" else error
        return await self.in_thread(lambda: attempt(stored, history))
