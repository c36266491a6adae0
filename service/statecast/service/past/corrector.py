"""Making an edit to a stream's past: read as little as it needs, replay, and commit once."""

from collections.abc import Callable
from functools import partial
from typing import Generic, NamedTuple, TypeAlias, TypeVar

from statecast.service import costs, limits
from statecast.service.errors import stream_error
from statecast.service.past.replaying import Present
from statecast.service.past.rewriting import rewrite
from statecast.service.past.timeline import NeedsMoreError, Timeline
from statecast.service.state.cache import StreamCache
from statecast.service.state.loader import Loader
from statecast.service.state.past import Past
from statecast.service.state.stored import Outline, Stored
from statecast.service.stores.interface import CONFLICT, Commit, Replace, Store
from statecast.service.ticks.race import Race
from statecast.service.work import WorkQueue

Outcome = TypeVar("Outcome")

# It changes the timeline and replays it, or else gives no present. It may be called again, on a
# timeline that starts earlier or that another writer has moved on.
Edit: TypeAlias = Callable[[Timeline], tuple[Present | None, Outcome]]


class Corrected(NamedTuple, Generic[Outcome]):
    stored: Stored
    present: Present | None  # None if nothing was changed
    outcome: Outcome


class Corrector:
    """The caller keeps this server's ticks away from the stream meanwhile."""

    def __init__(self, store: Store, loader: Loader, cache: StreamCache) -> None:
        self._store = store
        self._loader = loader
        self._cache = cache
        self._queue = WorkQueue("corrections", limits.WAITING_ANALYSES)

    async def correct(
        self,
        stream_id: str,
        edit: Edit[Outcome],
        seconds: float = 0.0,
        seconds_a_row: float = 0.0,
        *,
        dry_run: bool = False,
    ) -> Corrected[Outcome]:
        """The seconds are what the edit takes besides a replay by the present model."""
        async for _ in Race(self._store).attempts(stream_id):
            write, corrected = await self._plan(stream_id, edit, seconds, seconds_a_row)
            if dry_run:
                return corrected
            if write is None:  # but an answer rests on the version that it read
                version = corrected.stored.version
                if not await self._store.changed([version]) and await self._store.confirm(version):
                    return corrected
                continue
            self._cache.drop(stream_id)
            failure = (await self._store.commit(Commit(replaces=[write]))).get(stream_id)
            if failure is None:
                return corrected
            if failure is not CONFLICT:
                raise failure
        raise stream_error(CONFLICT.reason, stream_id, CONFLICT)

    async def _plan(
        self, stream_id: str, edit: Edit[Outcome], seconds: float, seconds_a_row: float
    ) -> tuple[Replace | None, Corrected[Outcome]]:
        stored, back = None, 0

        def choose(_: Stored, outline: Outline) -> tuple[int, None]:
            return max(0, outline.page - back), None

        while True:
            past = await self._loader.get_past(stream_id, choose, stored)
            stored, lines = past.stored, len(past.stretches[0].checkpoints)
            work = (
                seconds + lines * past.seconds() + past.reading_seconds + 2 * past.joining_seconds
            )
            work += seconds_a_row * past.starts.item(-1)
            work += costs.writing_pages(5, len(stored.model.start) * len(past.stretches))
            try:
                return await self._queue.compute(work, partial(self._edit, past, edit))
            except NeedsMoreError as error:
                back = past.outline.page - error.first

    def _edit(self, past: Past, edit: Edit[Outcome]) -> tuple[Replace | None, Corrected[Outcome]]:
        present, outcome = edit(timeline := Timeline(past))
        if present is None:
            return None, Corrected(past.stored, None, outcome)
        write, stored = rewrite(timeline, present, self._loader.models)
        return write, Corrected(stored, present, outcome)
