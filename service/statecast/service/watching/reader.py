"""Finding the streams that have changed, and reading what is new in them."""

from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import TypeAlias

from statecast.filters.arrays import Floats
from statecast.filters.ticks import Ticks
from statecast.service import limits
from statecast.service.errors import ServiceError
from statecast.service.state.loader import Loader
from statecast.service.state.record import take
from statecast.service.state.stored import Stored
from statecast.service.stores.interface import Store, StoreError, Version
from statecast.service.watching.passages import (
    Cursor,
    Passage,
    Wanted,
    next_passage,
    passage_seconds,
    read_passage,
)
from statecast.service.work import LONG_SECONDS, WorkQueue, compute

# None: there is no such stream.
Reading: TypeAlias = Passage | ServiceError | None

STREAMS_PER_READ = 32
_IDS_PER_CALL = 1_000


class Reader:
    """It writes nothing, and goes on with what it can reach.

    `ids` raises `StoreError` if the whole store fails. A stream that cannot be reached counts as
    changed, and its reading is that error.
    """

    def __init__(self, store: Store, loader: Loader) -> None:
        self._store = store
        self._loader = loader
        self.queue = WorkQueue("replays", limits.WATCHERS)

    async def ids(self, prefix: str, most: int, after: str = "") -> list[str]:
        found: list[str] = []
        while len(found) < most:
            count = min(_IDS_PER_CALL, most - len(found))
            after = found[-1] if found else after
            part = await self._store.list_ids(prefix, after, count, partial=True)
            found += part
            if len(part) < count:
                break
        return found

    async def changed(self, versions: Collection[Version]) -> list[str]:
        """The streams that have left these versions, or are gone. No record is moved for that."""
        checks = list(versions)
        changed: list[str] = []
        for first in range(0, len(checks), _IDS_PER_CALL):
            part = checks[first : first + _IDS_PER_CALL]
            try:
                changed += await self._store.changed(part)
            except StoreError:  # these may all be on one master
                changed += [stream_id for stream_id, _, _ in part]
        return changed

    async def read(
        self, stream_ids: Sequence[str], cursor_of: Callable[[Stored], Cursor], wanted: Wanted
    ) -> dict[str, Reading]:
        """What follows each stream's cursor. Light streams are replayed together."""

        def attempt(stored: Stored, ticks: Ticks, state: Floats | None = None) -> Reading:
            try:
                start = stored.snapshot() if state is None else state
                return read_passage(stored, start, ticks, cursor_of(stored), wanted)
            except ServiceError as error:
                return error

        readings: dict[str, Reading] = {}
        light, seconds = {}, 0.0
        found = await self._loader.find(stream_ids)
        for name, each in found.items():
            if not isinstance(each, Stored):
                readings[name] = each
                continue
            own = passage_seconds(each, each.counters(), ticks := each.ticks(), wanted)
            if own > LONG_SECONDS:
                readings[name] = await self._replay(own, partial(attempt, each, ticks))
            else:
                light[name], seconds = partial(attempt, each, ticks), seconds + own
        readings |= await compute(seconds, lambda: {name: read() for name, read in light.items()})
        for name, each in found.items():
            if isinstance(each, Stored) and readings[name] is None:
                readings[name] = await self._read_history(name, attempt, wanted)
        return {name: readings[name] for name in found}

    async def read_on(self, passage: Passage, wanted: Wanted) -> Reading:
        """The next piece of a passage's `rest`."""
        stored, state, rest = passage.stored, passage.state, passage.rest
        seconds = passage_seconds(stored, state, take(rest, slice(wanted.piece(stored))), wanted)
        return await self._replay(seconds, lambda: next_passage(stored, state, rest, wanted))

    async def _read_history(
        self, stream_id: str, attempt: Callable[[Stored, Ticks, Floats], Reading], wanted: Wanted
    ) -> Reading:
        try:
            stored, state, ticks = await self._loader.get_kept(stream_id)
        except ServiceError as error:
            return None if error.reason == "STREAM_NOT_FOUND" else error
        seconds = passage_seconds(stored, state, ticks, wanted)
        return await self._replay(seconds, lambda: attempt(stored, ticks, state))

    async def _replay(self, seconds: float, work: Callable[[], Reading]) -> Reading:
        try:
            return await self.queue.compute(seconds, work)
        except ServiceError as error:
            return error
