"""One watcher's place in each of its streams.

Nothing is queued for a watcher. It reads the store when it is ready for more, so a slow one holds
no memory and delays nobody; it only misses the ticks that are no longer kept by then.
"""

import time
from collections.abc import AsyncIterator, Mapping

from statecast.filters.report import Query
from statecast.filters.stepper import REPLAY
from statecast.service import limits
from statecast.service.errors import ServiceError
from statecast.service.state.stored import Stored
from statecast.service.stores.interface import StoreError, Version
from statecast.service.watching.passages import Cursor, Passage, Wanted
from statecast.service.watching.reader import STREAMS_PER_READ, Reader, Reading

# Looking for new streams takes no more than this share of the time.
_LISTING_SHARE = 0.02


class Watch:
    def __init__(self, reader: Reader, stream_id: str, prefix: str, query: Query) -> None:
        self._reader = reader
        self._stream_id, self._prefix = stream_id, prefix
        self._wanted = Wanted(query, limits.WATCHED_TICKS, in_pieces=True)
        self._cursors: dict[str, Cursor] = {}
        self._versions: dict[str, Version] = {}
        self._faults: dict[str, str] = {}  # the reasons that the watcher has been given
        self._next_listing = 0.0

    async def begin(self, past_ticks: int, after: Mapping[str, int]) -> None:
        """Note where the streams stand. Any that appears later is watched from its first tick."""

        def cursor_of(stored: Stored) -> Cursor:
            return Cursor(stored.tick_count)

        stream_ids = await self._list()
        if not self._stream_id:  # those on a master that is away are not listed
            known = [name for name in after if name.startswith(self._prefix)]
            stream_ids = list(dict.fromkeys(stream_ids + known[: limits.WATCHED_STREAMS]))
        for first in range(0, len(stream_ids), STREAMS_PER_READ):
            part = stream_ids[first : first + STREAMS_PER_READ]
            readings = await self._reader.read(part, cursor_of, Wanted(REPLAY, 0))
            for name, reading in readings.items():
                if name in after and isinstance(reading, Passage | StoreError):
                    self._cursors[name] = Cursor(after[name])
                elif isinstance(reading, StoreError):
                    raise reading
                elif isinstance(reading, Passage) and past_ticks:
                    past = min(past_ticks, reading.stored.kept_ticks)
                    self._cursors[name] = Cursor(max(0, reading.cursor.tick_count - past))
                elif isinstance(reading, Passage):
                    self._note(name, reading)
        self._next_listing = 0.0

    async def news(self) -> AsyncIterator[tuple[str, Passage | ServiceError]]:
        """One round over the streams. If it raises, the next goes on from there."""
        stream_ids = await self._reader.changed(self._versions.values())
        if time.monotonic() >= self._next_listing:
            stream_ids += [name for name in await self._list() if name not in self._versions]
        for first in range(0, len(stream_ids), STREAMS_PER_READ):
            part = stream_ids[first : first + STREAMS_PER_READ]
            readings = await self._reader.read(part, self._cursor_of, self._wanted)
            for name, reading in readings.items():
                while self._note(name, reading) and reading is not None:
                    yield name, reading
                    if not (isinstance(reading, Passage) and len(reading.rest.times)):
                        break
                    reading = await self._reader.read_on(reading, self._wanted)

    def _cursor_of(self, stored: Stored) -> Cursor:
        return self._cursors.get(stored.id, Cursor(0))

    def _note(self, stream_id: str, reading: Reading) -> bool:
        """Returns whether it is news."""
        if isinstance(reading, StoreError):  # it keeps its place until the store is back
            return False
        reported = self._faults.pop(stream_id, None)
        if isinstance(reading, Passage):
            self._cursors[stream_id] = reading.cursor
            self._versions[stream_id] = reading.stored.version
            return len(reading.ticks.times) > 0
        self._versions.pop(stream_id, None)
        if reading is None:
            self._cursors.pop(stream_id, None)
            return False
        self._faults[stream_id] = reading.reason
        return reading.reason != reported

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
