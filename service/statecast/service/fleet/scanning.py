"""Going through many streams a part at a time, so that memory stays level and ticks go on."""

import asyncio
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from typing import Any, TypeVar

import numpy as np

from statecast.service import limits
from statecast.service.errors import ServiceError
from statecast.service.fleet.figures import Extras, columns_of, replayed_row
from statecast.service.fleet.rows import Columns, Failures, joined, select, texts
from statecast.service.state.ending import Ending
from statecast.service.state.loader import Loader
from statecast.service.state.stored import Stored
from statecast.service.stores.interface import Store, StoreError
from statecast.service.work import WorkQueue, check_budget

Result = TypeVar("Result")

_IDS_AT_ONCE = 2_000
_PAGES_AT_ONCE = 100
_FIRST_VALUE = Extras()


class Scanner:
    """What the scans of one server share. Those that replay many streams wait apart."""

    def __init__(self, store: Store, loader: Loader) -> None:
        self._store = store
        self._loader = loader
        self._replays = WorkQueue("replays for queries", limits.WAITING_ANALYSES)
        self._places = {slow: asyncio.Semaphore(limits.RUNNING_SCANS) for slow in (False, True)}
        self._calls = {False: 0, True: 0}

    @asynccontextmanager
    async def scan(self, *, slow: bool) -> AsyncIterator["Scan"]:
        if self._calls[slow] >= limits.RUNNING_SCANS + limits.WAITING_ANALYSES:
            raise ServiceError("OVERLOADED", "too many queries are waiting; try later")
        self._calls[slow] += 1
        try:
            async with self._places[slow]:
                yield Scan(self._store, self._loader, self._replays)
        finally:
            self._calls[slow] -= 1


class Scan:
    """One call's reading. A stream that cannot be read goes to `failures`; one that has been
    deleted meanwhile is passed over. If any part of the store fails, so does the call.
    """

    def __init__(self, store: Store, loader: Loader, replays: WorkQueue) -> None:
        self._store = store
        self._loader = loader
        self.queue = replays
        self._asked_seconds = 0.0
        self.failures = Failures()

    async def ids(self, prefix: str) -> AsyncIterator[list[str]]:
        after = ""
        while found := await self._store.list_ids(prefix, after, _IDS_AT_ONCE):
            yield found
            if len(found) < _IDS_AT_ONCE:
                return
            after = found[-1]

    async def latest(self, stream_ids: Sequence[str]) -> Columns:
        """The usual figures of these streams, which are in order. They come from the cards."""
        names = texts(stream_ids)
        rows = {"stream_id": names, **(await self._loader.latest(stream_ids))._asdict()}
        if (found := rows.pop("found")).all():
            return rows
        others = await self.replayed(names[~found].tolist(), _FIRST_VALUE)
        rows = joined([select(rows, found), others])
        return select(rows, np.argsort(rows["stream_id"], kind="stable"))

    async def replayed(self, stream_ids: Sequence[str], extras: Extras) -> Columns:
        """Likewise, with the extras. A stream that has no such value is left out."""
        parts = [columns_of([], extras)]
        async for part in self.pages(stream_ids):
            parts.append(columns_of(await self._replay(part, extras), extras))
        return joined(parts)

    async def _replay(self, streams: list[Stored], extras: Extras) -> list[dict[str, Any]]:
        endings: dict[str, Ending] = {}
        for stored in streams:
            try:
                ending = await self._loader.ending(stored)
            except ServiceError as error:
                self._fail(stored.id, error)
                continue
            if extras.value in ("", *ending.stored.model.model.value_names):
                endings[stored.id] = ending
        seconds = sum(map(extras.seconds, endings.values()))
        if any(extras):
            self._asked_seconds += seconds
            limits.check_work(self._asked_seconds)
        chosen = [ending.stored for ending in endings.values()]
        return await self.each(chosen, seconds, lambda one: replayed_row(endings[one.id], extras))

    async def pages(self, stream_ids: Sequence[str]) -> AsyncIterator[list[Stored]]:
        taken = 0
        while taken < len(stream_ids):
            step = min(_PAGES_AT_ONCE, limits.PAGE_BYTES // self._loader.models.largest_state) or 1
            found = await self._loader.find(stream_ids[taken : taken + step])
            taken += step
            for stream_id, stored in found.items():
                if isinstance(stored, ServiceError):
                    self._fail(stream_id, stored)
            yield [stored for stored in found.values() if isinstance(stored, Stored)]

    async def each(
        self, streams: Sequence[Stored], seconds: float, read: Callable[[Stored], Result]
    ) -> list[Result]:
        def work() -> list[Result]:
            results = []
            for stored in streams:
                check_budget()
                try:
                    results.append(read(stored))
                except limits.LimitError:
                    raise
                except ServiceError as error:
                    self._fail(stored.id, error)
            return results

        # Whatever a page took to write must be readable, so this is never refused as too long.
        return await self.queue.compute(min(seconds, limits.WORK_SECONDS), work)

    def _fail(self, stream_id: str, error: ServiceError) -> None:
        if isinstance(error, StoreError):
            raise error
        if error.reason != "STREAM_NOT_FOUND":
            self.failures.add(stream_id, error)
