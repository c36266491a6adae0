"""One watcher's place in each of its streams.

Nothing is queued for a watcher. It reads the store when it is ready for more, so a slow one holds
no memory and delays nobody; it only misses the ticks that are no longer kept by then.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Mapping
from functools import partial

from statecast.filters.report import Query
from statecast.service import limits
from statecast.service.errors import ServiceError
from statecast.service.state.loader import Found
from statecast.service.state.past import Past
from statecast.service.state.stored import Outline, Stored
from statecast.service.stores.interface import StoreError, Version
from statecast.service.watching.reader import STREAMS_PER_READ, Reader
from statecast.service.watching.retelling import Place, Retelling, Told, end_of

# Looking for new streams takes no more than this share of the time.
_LISTING_SHARE = 0.02


class Watch:
    def __init__(self, reader: Reader, stream_id: str, prefix: str, query: Query) -> None:
        self._reader = reader
        self._stream_id, self._prefix = stream_id, prefix
        self._query = query
        self._places: dict[str, Place] = {}
        self._versions: dict[str, Version] = {}
        self._faults: dict[str, str] = {}  # the reasons that the watcher has been given
        self._next_listing = 0.0

    async def begin(self, past_ticks: int, after: Mapping[str, Place]) -> None:
        """Note where the streams stand. Any that appears later is watched from its first tick."""
        stream_ids = await self._list()
        if not self._stream_id:  # those on a master that is away are not listed
            known = [name for name in after if name.startswith(self._prefix)]
            stream_ids = list(dict.fromkeys(stream_ids + known[: limits.WATCHED_STREAMS]))
        for first in range(0, len(stream_ids), STREAMS_PER_READ):
            part = stream_ids[first : first + STREAMS_PER_READ]
            for name, found in (await self._reader.find(part)).items():
                if name in after and isinstance(found, Stored | StoreError):
                    self._places[name] = after[name]
                elif isinstance(found, StoreError):
                    raise found
                elif isinstance(found, Stored) and past_ticks and found.kept_ticks:
                    count = found.tick_count - min(past_ticks, found.kept_ticks)
                    self._places[name] = Place(tick_count=count, life=found.page.ledger.life)
                elif isinstance(found, Stored):
                    self._places[name], self._versions[name] = end_of(found), found.version
        self._next_listing = 0.0

    async def news(self) -> AsyncIterator[tuple[str, Told | ServiceError]]:
        """One round over the streams. If it raises, the next goes on from there."""
        stream_ids = await self._reader.changed(self._versions.values())
        if time.monotonic() >= self._next_listing:
            stream_ids += [name for name in await self._list() if name not in self._versions]
        for first in range(0, len(stream_ids), STREAMS_PER_READ):
            part = stream_ids[first : first + STREAMS_PER_READ]
            for name, found in (await self._reader.find(part)).items():
                async for news in self._news_of(name, found):
                    yield name, news
                await asyncio.sleep(0)  # light streams are replayed on the loop

    async def _news_of(self, stream_id: str, found: Found) -> AsyncIterator[Told | ServiceError]:
        place, queue = self._places.get(stream_id, Place(0)), self._reader.queue

        def choose(stored: Stored, outline: Outline) -> tuple[int, None]:
            return place.first_stretch(stored, outline), None

        past = await self._reader.past_of(found, choose)
        try:
            if isinstance(past, Past):
                begin = partial(Retelling, past, place, self._query)
                retelling = await queue.compute(past.reading_seconds, begin)
                while not retelling.is_done:
                    told = await queue.compute(retelling.seconds, retelling.next)
                    self._places[stream_id] = told.place
                    yield told
                self._versions[stream_id] = past.stored.version
                self._faults.pop(stream_id, None)
                return
        except ServiceError as error:
            past = error
        if isinstance(past, StoreError):  # it keeps its place until the store is back
            return
        self._versions.pop(stream_id, None)
        reported = self._faults.pop(stream_id, None)
        if past is None:
            self._places.pop(stream_id, None)
        else:
            self._faults[stream_id] = past.reason
            if past.reason != reported:
                yield past

    async def _list(self) -> list[str]:
        if self._stream_id:
            return [self._stream_id]
        started = time.monotonic()
        stream_ids = await self._reader.ids(self._prefix, limits.WATCHED_STREAMS + 1)
        if len(stream_ids) > limits.WATCHED_STREAMS:
            problem = (
                f"a watch takes up to {limits.WATCHED_STREAMS:,} streams; give a longer prefix"
            )
            raise ServiceError("LIMIT_EXCEEDED", problem)
        self._next_listing = started + min(5.0, (time.monotonic() - started) / _LISTING_SHARE)
        return stream_ids
