"""Creating, reading, changing, listing and deleting streams."""

import json
from collections.abc import Sequence
from contextlib import AsyncExitStack
from functools import partial
from typing import NamedTuple

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.report import Figures, Query
from statecast.filters.stepper import REPLAY
from statecast.filters.ticks import Ticks
from statecast.filters.views import address_of
from statecast.models.model import Model
from statecast.service import costs, limits
from statecast.service.access import Grant
from statecast.service.errors import ServiceError, stream_error
from statecast.service.operations.models import ModelKeys, Models
from statecast.service.operations.requests import (
    allowed_prefix,
    page_token,
    query_of,
    read_page_token,
)
from statecast.service.state.cache import StreamCache
from statecast.service.state.doubts import doubts_of_stream
from statecast.service.state.entries import Entry, open_state, sequence_of, table_of
from statecast.service.state.loader import Found, Loader, not_found
from statecast.service.state.paging import Run, plan_pages
from statecast.service.state.record import Stamp, read_page
from statecast.service.state.served_models import ServedModel
from statecast.service.state.stored import Stored
from statecast.service.stores.interface import CONFLICT, Commit, Store, StoreError
from statecast.service.stream_ids import check_stream_id
from statecast.service.ticks.admission import Admission
from statecast.service.ticks.batcher import Batcher
from statecast.service.ticks.blocks import Block
from statecast.service.ticks.race import Race
from statecast.service.ticks.results import Stepped
from statecast.service.ticks.stepping import Attempt
from statecast.service.work import WorkQueue

_ADVICE = "set `reset` to drop them"
_ATTEMPTS_TO_CREATE = 50
_STREAMS_PER_LOAD = _DEFAULT_PAGE_STREAMS = 100


class Described(NamedTuple):
    stored: Stored
    query: Query
    figures: Figures | None  # of its last tick
    warnings: Sequence[str]


class Listing(NamedTuple):
    streams: dict[str, Stored | ServiceError]
    next_page_token: str


class Streams:
    def __init__(
        self,
        store: Store,
        loader: Loader,
        cache: StreamCache,
        admission: Admission,
        batcher: Batcher,
        models: Models,
        readings: WorkQueue,
    ) -> None:
        self._store = store
        self._loader = loader
        self._cache = cache
        self._admission = admission
        self._batcher = batcher
        self._models = models
        self._readings = readings

    async def create(self, grant: Grant, stream_id: str, keys: ModelKeys | None) -> Described:
        """Without `keys`, the stream gets its rule's model."""
        grant.check_write([stream_id])
        check_stream_id(stream_id)
        if keys is None:
            model = self._loader.models.for_new_stream(stream_id)
            asked = model.model
        else:
            asked, model = await self._models.build(keys)
        room = await self._admission.make_room(1)
        for _ in range(_ATTEMPTS_TO_CREATE):
            commit = _empty_page(stream_id, model, Entry(0), 0)
            if room and (stored := await self._write(commit, model)):
                return await self._describe(stored)
            if (found := await self._find_confirmed(stream_id)) is not None:
                if not asked.matches_stored(json.loads(found.model.text)):
                    problem = "it exists with another model; UpdateStream can change that"
                    raise stream_error("STREAM_EXISTS", stream_id, problem)
                return await self._describe(found)
            if not room:
                raise self._admission.no_room()
        raise stream_error(CONFLICT.reason, stream_id, CONFLICT)

    async def get(
        self, grant: Grant, stream_id: str, levels: Sequence[float], *, states: bool, confirm: bool
    ) -> Described:
        grant.check_read([stream_id])
        stored = await (self._find_confirmed if confirm else self._loader.get)(stream_id)
        if stored is None:
            raise not_found(stream_id)
        return await self._describe(stored, levels, states=states)

    async def update(
        self, grant: Grant, stream_id: str, keys: ModelKeys | None, *, reset: bool
    ) -> Described:
        """Without `keys`, the stream keeps its model."""
        grant.check_write([stream_id])
        asked = None if keys is None else (await self._models.build(keys))[0]
        async with self._batcher.holding(stream_id):
            stored = await self._update(stream_id, asked, reset=reset)
        return await self._describe(stored)

    async def adopt(self, grant: Grant, stream_id: str) -> Described:
        """Make the stream's present values the usual ones, if it is in an incident."""
        grant.check_write([stream_id])
        async with self._batcher.holding(stream_id):
            stored = await self._adopt(stream_id)
        return await self._describe(stored)

    async def delete(self, grant: Grant, stream_id: str) -> None:
        grant.check_write([stream_id])
        check_stream_id(stream_id)
        async with self._batcher.holding(stream_id):
            self._cache.drop(stream_id)
            if not await self._store.delete(stream_id):
                raise not_found(stream_id)

    async def list(self, grant: Grant, prefix: str, page_size: int, token: str) -> Listing:
        count = min(page_size or _DEFAULT_PAGE_STREAMS, limits.PAGE_STREAMS)
        prefix = allowed_prefix(grant, prefix)
        stream_ids = await self._store.list_ids(prefix, read_page_token(token), count + 1)
        found: dict[str, Found] = {}
        step = min(_STREAMS_PER_LOAD, limits.PAGE_BYTES // self._loader.models.largest_state) or 1
        taken = size = 0
        while taken < min(count, len(stream_ids)) and size < limits.PAGE_BYTES:
            part = await self._loader.find(stream_ids[taken : min(count, taken + step)])
            models = [stored.model for stored in part.values() if isinstance(stored, Stored)]
            size += sum(len(model.start) + len(model.text) for model in models)
            found |= part
            taken += len(part)
        for stored in found.values():
            if isinstance(stored, StoreError):
                raise stored
        streams = {name: stored for name, stored in found.items() if stored is not None}
        return Listing(streams, page_token(stream_ids[taken - 1] if stream_ids[taken:] else ""))

    async def _describe(
        self, stored: Stored, levels: Sequence[float] = (), *, states: bool = False
    ) -> Described:
        query = query_of(levels, states=states)
        # Whatever a page took to write must be readable, so this is never refused as too long.
        seconds = min(stored.replay_seconds(query), limits.WORK_SECONDS)
        _, report = await self._readings.compute(seconds, lambda: stored.replay(query))
        if report is None:
            return Described(stored, query, None, ())
        doubts = await doubts_of_stream(self._loader, stored.id) if stored.model.can_doubt else ()
        return Described(stored, query, report.figures(), doubts)

    async def _find_confirmed(self, stream_id: str) -> Stored | None:
        """The stream, at a version that is as safe as if this call had written it."""
        async with AsyncExitStack() as stack:
            held = False
            async for _ in Race(self._store).attempts(stream_id):
                found = (await self._loader.find([stream_id]))[stream_id]
                if isinstance(found, ServiceError):
                    raise found
                if found is None or await self._store.confirm(found.version):
                    return found
                if not held:  # it is busy, and a turn keeps out only the ticks of other servers
                    await stack.enter_async_context(self._batcher.holding(stream_id))
                    held = True
        raise stream_error(CONFLICT.reason, stream_id, CONFLICT)

    async def _update(self, stream_id: str, asked: Model | None, *, reset: bool) -> Stored:
        async for _ in Race(self._store).attempts(stream_id):
            stored, history = await self._loader.get_with_history(stream_id)
            target = await self._models.replacing(stored.model, asked)
            if not reset and target.model == stored.model.model:
                if await self._store.confirm(stored.version):
                    return stored
                continue
            _, end, version = stored.version
            entry = Entry(0, end, version=version).afresh()
            if reset or not stored.kept_ticks:
                commit = _empty_page(stream_id, target, entry, stored.position().sequence)
            else:
                state, ticks = stored.since_checkpoint(history)
                state = _start_for(target, stored, state)
                commit = await self._run_again(stream_id, target, state, ticks, entry)
            if updated := await self._write(commit, target):
                return updated
        raise stream_error(CONFLICT.reason, stream_id, CONFLICT)

    async def _adopt(self, stream_id: str) -> Stored:
        async for _ in Race(self._store).attempts(stream_id):
            stored, _ = await self._loader.get_with_history(stream_id)
            model, stepper = stored.model, stored.model.stepper
            if not stepper.frame.incidents.cells:
                problem = "it has incidents off; UpdateStream can turn them on"
                raise stream_error("INCOMPATIBLE_MODEL", stream_id, problem)
            seconds = min(stored.replay_seconds(REPLAY), limits.WORK_SECONDS)
            state, _ = await self._readings.compute(seconds, partial(stored.replay, REPLAY))
            if not stepper.adopt(state):
                if await self._store.confirm(stored.version):
                    return stored
                continue
            _, end, version = stored.version
            entry, runs = Entry(0, end, version=version).afresh(), [Run(state.tobytes(), b"")]
            commit = Commit(replaces=[plan_pages(stream_id, model, entry, runs, Stamp.draw())[0]])
            if updated := await self._write(commit, model):
                return updated
        raise stream_error(CONFLICT.reason, stream_id, CONFLICT)

    async def _run_again(
        self, stream_id: str, model: ServedModel, state: Floats, ticks: Ticks, entry: Entry
    ) -> Commit:
        """A new record, from running `model` over the kept ticks that follow `state`."""
        entries = table_of([entry._replace(address=address_of(state))])
        block = Block(np.arange(len(ticks.times)), [stream_id], ticks)
        attempt = Attempt(block, entries, [model], REPLAY, state)
        seconds = attempt.seconds + costs.writing_pages(1, len(model.start))
        await self._readings.compute(seconds, attempt.run)
        for result in attempt.results:
            assert isinstance(result, Stepped)
            for row in np.flatnonzero(result.statuses)[:1].tolist():
                message = f"{result.error(row)}, in the kept ticks; {_ADVICE}"
                raise ServiceError("INCOMPATIBLE_MODEL", message)
        return attempt.commit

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


def _start_for(model: ServedModel, stored: Stored, checkpoint: Floats) -> Floats:
    """Where a new model starts on the kept ticks: afresh, unless it filters as before."""
    if model.model.differs_only_in_incidents(stored.model.model):
        return model.stepper.carried_over(checkpoint, stored.model.stepper)
    if model.shape != stored.model.shape:
        problem = f"the model takes other values or inputs than the kept ticks have; {_ADVICE}"
        raise stream_error("INCOMPATIBLE_MODEL", stored.id, problem)
    sequence_of(state := open_state(model.start))[:] = sequence_of(checkpoint)
    return state


def _empty_page(stream_id: str, model: ServedModel, entry: Entry, sequence: int) -> Commit:
    sequence_of(state := open_state(model.start))[:] = sequence
    write, _ = plan_pages(stream_id, model, entry, [Run(state.tobytes(), b"")], Stamp.draw())
    return Commit(replaces=[write])
