"""What can be done with streams, free of gRPC. It owns the parts that the calls share."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from statecast.filters.stepper import REPLAY
from statecast.service import limits
from statecast.service.errors import ServiceError, stream_error
from statecast.service.metrics import Metrics
from statecast.service.settings import Settings
from statecast.service.state.cache import StreamCache
from statecast.service.state.loader import Found, Loader, not_found
from statecast.service.state.record import Stamp, read_page
from statecast.service.state.served_models import ServedModel, ServedModels
from statecast.service.state.stored import Stored
from statecast.service.state.stream import Run, Stream, sequence_of
from statecast.service.stores.interface import CONFLICT, Commit, Store, StoreError
from statecast.service.stream_ids import check_stream_id
from statecast.service.threads import compute
from statecast.service.ticks.admission import Admission
from statecast.service.ticks.applier import Applier
from statecast.service.ticks.batcher import Batcher
from statecast.service.ticks.blocks import Block
from statecast.service.ticks.costs import Costs
from statecast.service.ticks.long_runs import step_long_run
from statecast.service.ticks.race import Race
from statecast.service.transfers import Transfers
from statecast.service.watching.reader import Reader

_ATTEMPTS_TO_CREATE = 50
_STREAMS_PER_LOAD = 100


class Listing(NamedTuple):
    streams: dict[str, Stored | ServiceError]
    last_id: str  # empty if no stream follows


class Streams:
    def __init__(
        self, settings: Settings, store: Store, models: ServedModels, metrics: Metrics
    ) -> None:
        self._store = store
        self.models = models
        self._cache = StreamCache(settings.cache_megabytes << 20)
        self.loader = Loader(store, models)
        self.reader = Reader(store, self.loader)
        self._admission = Admission(store, settings.max_streams)
        self.transfers = Transfers(store, self.loader, self._admission)
        applier = Applier(store, self.loader, self._cache, self._admission, metrics)
        self.batcher = Batcher(applier, Costs(models, self._likely_model), metrics)
        metrics.cached_streams.set_function(lambda: len(self._cache))
        metrics.cached_bytes.set_function(lambda: self._cache.bytes)
        metrics.waiting_ticks.set_function(lambda: self.batcher.waiting_ticks)

    async def model_of(self, stream_id: str) -> ServedModel:
        """The stream's model as the store has it, or the one that it would get."""
        found = (await self.loader.find([stream_id]))[stream_id]
        if isinstance(found, StoreError):
            raise found
        return found.model if isinstance(found, Stored) else self._likely_model(stream_id)

    async def models_of(self, stream_ids: Sequence[str]) -> dict[str, ServedModel]:
        """Each stream's model, or the one that it would get. The cache is taken at its word."""
        models = {name: self._likely_model(name) for name in stream_ids}
        unknown = [name for name in models if self._cache.peek(name) is None]
        for start in range(0, len(unknown), limits.PAGE_STREAMS):
            found = await self.loader.find(unknown[start : start + limits.PAGE_STREAMS])
            models |= {name: one.model for name, one in found.items() if isinstance(one, Stored)}
        return models

    async def create(self, stream_id: str, model: ServedModel | None) -> Stored:
        check_stream_id(stream_id)
        model = model or self.models.for_new_stream(stream_id)
        room = await self._admission.make_room(1)
        for _ in range(_ATTEMPTS_TO_CREATE):
            commit = _empty_page(Stream(stream_id, model, model.start))
            if room and (stored := await self._write(commit, model)):
                return stored
            found = (await self.loader.find([stream_id]))[stream_id]
            if isinstance(found, ServiceError):
                raise found
            if found is not None:
                if found.model.model != model.model:
                    problem = "it exists with another model; UpdateStream can change that"
                    raise stream_error("STREAM_EXISTS", stream_id, problem)
                return found
            if not room:
                raise self._admission.no_room()
        raise stream_error(CONFLICT.reason, stream_id, CONFLICT)

    async def update(self, stream_id: str, model: ServedModel | None, *, reset: bool) -> Stored:
        async with self.batcher.holding(stream_id):
            async for _ in Race(self._store).attempts(stream_id):
                stored, history = await self.loader.get_with_history(stream_id)
                target = model or stored.model
                if not reset and target.model == stored.model.model:
                    return stored
                commit = await _plan_update(stored, None if reset else history, target)
                if updated := await self._write(commit, target):
                    return updated
        raise stream_error(CONFLICT.reason, stream_id, CONFLICT)

    async def delete(self, stream_id: str) -> None:
        check_stream_id(stream_id)
        async with self.batcher.holding(stream_id):
            self._cache.drop(stream_id)
            if not await self._store.delete(stream_id):
                raise not_found(stream_id)

    async def list(self, prefix: str, after: str, count: int) -> Listing:
        stream_ids = await self._store.list_ids(prefix, after, count + 1)
        found: dict[str, Found] = {}
        step = min(_STREAMS_PER_LOAD, limits.PAGE_BYTES // self.models.largest_state) or 1
        taken = size = 0
        while taken < min(count, len(stream_ids)) and size < limits.PAGE_BYTES:
            part = await self.loader.find(stream_ids[taken : min(count, taken + step)])
            models = [stored.model for stored in part.values() if isinstance(stored, Stored)]
            size += sum(len(model.start) + len(model.text) for model in models)
            found |= part
            taken += len(part)
        for stored in found.values():
            if isinstance(stored, StoreError):
                raise stored
        streams = {name: stored for name, stored in found.items() if stored is not None}
        return Listing(streams, stream_ids[taken - 1] if len(stream_ids) > taken else "")

    def _likely_model(self, stream_id: str) -> ServedModel:
        stream = self._cache.peek(stream_id)
        return stream.model if stream else self.models.for_new_stream(stream_id)

    async def _write(self, commit: Commit, model: ServedModel) -> Stored | None:
        """Commit one new page. Returns None if another writer came first."""
        [write] = commit.replaces
        self._cache.drop(write.stream_id)
        failure = (await self._store.commit(commit)).get(write.stream_id)
        if failure is None:
            return Stored(write.stream_id, model, read_page(write.page))
        if failure is not CONFLICT:
            raise failure
        return None


async def _plan_update(
    stored: Stored, history: Sequence[bytes] | None, model: ServedModel
) -> Commit:
    """Start `model` afresh, and run it over the kept ticks if given the history."""
    stream = stored.stream(model.start)
    stream.model = model
    if history is None or not stored.kept_ticks:
        sequence_of(stream.state)[:] = stored.position().sequence
        return _empty_page(stream)
    advice = "set `reset` to drop them"
    if model.shape != stored.model.shape:
        problem = f"the model takes other values or inputs than the kept ticks have; {advice}"
        raise stream_error("INCOMPATIBLE_MODEL", stored.id, problem)
    limits.check_work(stored.kept_ticks * model.tick_seconds)
    checkpoint, ticks = stored.since_checkpoint(history)
    sequence_of(stream.state)[:] = sequence_of(checkpoint)
    block, commit = Block(np.arange(stored.kept_ticks), [stored.id], ticks), Commit()
    results = await compute(
        stored.kept_ticks * model.tick_seconds,
        lambda: step_long_run(stream, block, REPLAY, Stamp.draw(), commit, afresh=True),
    )
    for result in results:
        for row in np.flatnonzero(result.statuses)[:1].tolist():
            message = f"{result.error(row)}, in the kept ticks; {advice}"
            raise ServiceError("INCOMPATIBLE_MODEL", message)
    return commit


def _empty_page(stream: Stream) -> Commit:
    runs = [Run(stream.state.tobytes(), b"")]
    return Commit(replaces=[stream.plan_pages(runs, Stamp.draw(), afresh=True)])
