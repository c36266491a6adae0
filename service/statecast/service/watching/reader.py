"""Finding the streams that have changed, and reading what is new in them."""

from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import TypeAlias

from statecast.service import limits
from statecast.service.errors import ServiceError
from statecast.service.state.loader import Choice, Found, Loader
from statecast.service.state.past import Past
from statecast.service.state.stored import Outline, Stored
from statecast.service.stores.interface import Store, StoreError, Version
from statecast.service.watching.passages import (
    Cursor,
    Passage,
    Wanted,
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

    async def find(self, stream_ids: Sequence[str]) -> dict[str, Found]:
        return await self._loader.find(stream_ids)

    async def past_of(self, found: Found, choose: Choice) -> Past | ServiceError | None:
        try:
            if isinstance(found, Stored):
                return await self._loader.get_past(found.id, choose, found)
        except ServiceError as error:
            return None if error.reason == "STREAM_NOT_FOUND" else error
        return found

    async def read(
        self, stream_ids: Sequence[str], cursor_of: Callable[[Stored], Cursor], wanted: Wanted
    ) -> dict[str, Reading]:
        """What follows each stream's cursor. Light streams are replayed together."""

        def choose(stored: Stored, outline: Outline) -> tuple[int, None]:
            return outline.at_count(wanted.start(stored, cursor_of(stored))), None

        def attempt(past: Past) -> Reading:
            try:
                return read_passage(past, cursor_of(past.stored), wanted)
            except ServiceError as error:
                return error

        readings: dict[str, Reading] = {}
        light, seconds = {}, 0.0
        for name, found in (await self.find(stream_ids)).items():
            if not isinstance(past := await self.past_of(found, choose), Past):
                readings[name] = past
            elif (own := passage_seconds(past, cursor_of(past.stored), wanted)) > LONG_SECONDS:
                readings[name] = await self._replay(own, partial(attempt, past))
            else:
                light[name], seconds = past, seconds + own
        readings |= await compute(seconds, lambda: {name: attempt(light[name]) for name in light})
        return {name: readings[name] for name in stream_ids}

    async def _replay(self, seconds: float, work: Callable[[], Reading]) -> Reading:
        try:
            return await self.queue.compute(seconds, work)
        except ServiceError as error:
            return error
