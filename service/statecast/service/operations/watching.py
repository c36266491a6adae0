"""Following the answers to ticks as they are applied."""

import asyncio
from collections.abc import Mapping, Sequence
from contextlib import suppress
from time import perf_counter
from typing import NoReturn, Protocol

from statecast.filters.report import Query
from statecast.service import limits
from statecast.service.access import Grant
from statecast.service.errors import ServiceError, invalid
from statecast.service.metrics import Metrics
from statecast.service.operations.requests import allowed_prefix, query_of
from statecast.service.stores.interface import StoreError
from statecast.service.stream_ids import check_stream_id
from statecast.service.watching.reader import Reader
from statecast.service.watching.retelling import Place, Told
from statecast.service.watching.watch import Watch

_SHORTEST_PAUSE, _STORE_PAUSE, _LONGEST_PAUSE = 0.05, 0.25, 5.0


class Watcher(Protocol):
    """Whoever takes the news. `put` and `flush` return the seconds for which they only waited."""

    async def begin(self) -> None: ...
    async def put(self, stream_id: str, news: Told | ServiceError, query: Query) -> float: ...
    async def flush(self) -> float: ...


class Watching:
    def __init__(self, reader: Reader, metrics: Metrics) -> None:
        self._reader = reader
        self._stopping = asyncio.Event()
        self._count = 0
        metrics.watchers.set_function(lambda: self._count)

    def stop(self) -> None:
        self._stopping.set()

    async def watch(
        self,
        grant: Grant,
        watcher: Watcher,
        stream_id: str,
        prefix: str,
        levels: Sequence[float],
        *,
        states: bool,
        past_ticks: int,
        after: Mapping[str, Place],
    ) -> NoReturn:
        """Of one stream, or of a prefix. It goes on until it is cancelled, or the server stops."""
        if stream_id:
            grant.check_read([stream_id])
            if prefix:
                raise invalid("give a stream_id or a prefix, not both")
            check_stream_id(stream_id)
        else:
            prefix = allowed_prefix(grant, prefix)
        limits.check_limit(past_ticks, limits.WATCHED_TICKS, "past ticks")
        query = query_of(levels, states=states)
        if self._count >= limits.WATCHERS:
            raise ServiceError("OVERLOADED", f"this server has {limits.WATCHERS} watchers already")
        self._count += 1
        try:
            watch = Watch(self._reader, stream_id, prefix, query)
            await watch.begin(past_ticks, after)
            await watcher.begin()
            while not self._stopping.is_set():
                busy = await _send_news(watch, watcher, query)
                # The watchers rest in proportion to their work, which leaves the ticks their time.
                pause = min(max(_SHORTEST_PAUSE, 2 * busy * self._count), _LONGEST_PAUSE)
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._stopping.wait(), pause)
        finally:
            self._count -= 1
        raise ServiceError("SHUTTING_DOWN", "the server is stopping")


async def _send_news(watch: Watch, watcher: Watcher, query: Query) -> float:
    """Returns the seconds that it took, less those spent waiting for the watcher."""
    started = perf_counter()
    try:
        async for stream_id, news in watch.news():
            started += await watcher.put(stream_id, news, query)
            if isinstance(news, Told) and not news.is_last:
                started += await watcher.flush()  # since the rest takes a while
    except StoreError:
        started -= _STORE_PAUSE  # a watch outlasts the store's absence, and rests meanwhile
    started += await watcher.flush()
    return perf_counter() - started
