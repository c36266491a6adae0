"""Applying a batch: find its streams, step, commit, and try again for those that lost a race."""

import asyncio
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractAsyncContextManager, nullcontext
from time import perf_counter
from typing import TypeAlias

import numpy as np

from statecast.filters.report import Query
from statecast.service.errors import ServiceError
from statecast.service.metrics import Metrics
from statecast.service.state.cache import StreamCache
from statecast.service.state.loader import Loader
from statecast.service.state.stream import Stream
from statecast.service.stores.interface import CONFLICT, Commit, Store, StoreError
from statecast.service.threads import LONG_SECONDS, compute
from statecast.service.ticks.admission import Admission
from statecast.service.ticks.blocks import Block, SingleTick
from statecast.service.ticks.lone import LoneSteps
from statecast.service.ticks.race import Race
from statecast.service.ticks.results import Failed, Result, Stepped
from statecast.service.ticks.retries import answer_from_store
from statecast.service.ticks.stepping import Attempt, Group, group_by_model

_Cores: TypeAlias = AbstractAsyncContextManager[None]


class Applier:
    """Batches that run at the same time must have no stream in common."""

    def __init__(
        self,
        store: Store,
        loader: Loader,
        cache: StreamCache,
        admission: Admission,
        metrics: Metrics,
    ) -> None:
        self._admission = admission
        self._store = store
        self._loader = loader
        self._cache = cache
        self._metrics = metrics
        self._lone = LoneSteps()

    async def apply_lone(self, tick: SingleTick, query: Query) -> Result | None:
        """The usual case, quickly. None means that nothing was done, and `apply` must take over."""
        cached, _ = self._cache.use([tick.stream_id])
        if not cached or cached[0].model.tick_seconds > LONG_SECONDS:
            return None
        failure: ServiceError | None = CONFLICT
        try:
            if (planned := self._lone.step(cached[0], tick, query)) is None:
                failure = None
                return None
            result, commit = planned
            failure = (await self._commit(commit)).get(tick.stream_id)
        finally:
            if failure is not None:
                self._cache.drop(tick.stream_id)
        if failure is None:
            return result
        return None if failure is CONFLICT else Failed(result.places, failure, result.model)

    async def apply(self, blocks: Sequence[Block], query: Query, cores: int | None) -> list[Result]:
        """Every tick is in exactly one of the results, and all that they say is committed.

        Given `cores`, that many parts step at once, while the store commits the others. Streams
        that must be loaded stay together, since the limits are checked on all of them at once.
        """
        if cores is None or len(blocks) > 1 or not self._cache.holds(blocks[0].stream_ids):
            return await self._settle(blocks, query, nullcontext())
        turns, tasks = asyncio.Semaphore(cores), []
        async with asyncio.TaskGroup() as group:
            for part in blocks[0].divide(max(2, cores)):
                tasks.append(group.create_task(self._settle([part], query, turns)))
                await asyncio.sleep(0)  # uvloop sends a commit only between turns of its loop
        return [result for task in tasks for result in task.result()]

    async def _settle(self, blocks: Sequence[Block], query: Query, cores: _Cores) -> list[Result]:
        results: list[Result] = []
        race = Race(self._store)
        try:
            while blocks := await self._attempt(blocks, query, cores, results):
                if not await race.go_again([name for block in blocks for name in block.stream_ids]):
                    break
        except BaseException:
            self._forget(name for block in blocks for name in block.stream_ids)
            raise
        results += [Failed(block.places, CONFLICT) for block in blocks]
        return results

    async def _attempt(
        self, blocks: Sequence[Block], query: Query, cores: _Cores, results: list[Result]
    ) -> list[Block]:
        """Add what is settled to `results`. Returns the ticks of the streams that lost a race."""
        groups, loaded = await self._gather(blocks, results)
        if loaded:
            groups = await self._admission.admit(groups, query, results)
        attempt = Attempt(query)
        async with cores:
            await compute(sum([group.seconds for group in groups]), lambda: attempt.run(groups))
        failures: dict[str, ServiceError] = {}
        if attempt.retries:
            failures = await answer_from_store(attempt.retries, query, self._loader)
            _withdraw(attempt.commit, failures)
        failures |= await self._commit(attempt.commit)
        self._cache.add(stream for stream in loaded if stream.version)
        results += [failed for name, failed in attempt.misshapen if name not in failures]
        if not failures:
            results += attempt.results
            return []
        self._forget(failures)
        results += [_without(result, failures) for result in attempt.results]
        lost = []
        for model, block, _ in groups:
            for error, (part, _) in block.split(list(map(failures.get, block.stream_ids))).items():
                if error is CONFLICT:
                    lost.append(part)
                elif error is not None:
                    results.append(Failed(part.places, error, model))
        return lost

    async def _gather(
        self, blocks: Sequence[Block], results: list[Result]
    ) -> tuple[list[Group], list[Stream]]:
        """Group the ticks by model. Also returns the streams that had to be loaded for that."""
        cached = [self._cache.use(block.stream_ids) for block in blocks]
        missing = list({name: None for _, absent in cached for name in absent})
        groups: list[Group] = []
        if not missing:
            for block, (streams, _) in zip(blocks, cached, strict=True):
                groups += group_by_model(block, streams)
            return groups, []
        self._metrics.cache_misses.inc(len(missing))
        found = await self._loader.streams(missing)
        errors = {name: error for name, error in found.items() if isinstance(error, ServiceError)}
        loaded = [stream for stream in found.values() if isinstance(stream, Stream)]
        by_id = {stream.id: stream for some in (loaded, *(c[0] for c in cached)) for stream in some}
        for block in blocks:
            for error, (part, _) in block.split(list(map(errors.get, block.stream_ids))).items():
                if error is None:
                    groups += group_by_model(part, [by_id[name] for name in part.stream_ids])
                else:
                    results.append(Failed(part.places, error))
        return groups, loaded

    async def _commit(self, commit: Commit) -> dict[str, ServiceError]:
        if not (commit.appends or commit.replaces):
            return {}
        started = perf_counter()
        failures = await self._store.commit(commit)
        self._metrics.commit_seconds.observe(perf_counter() - started)
        if failures:
            self._metrics.conflicts.inc(sum(error is CONFLICT for error in failures.values()))
            for stream_id, _, _, data in commit.appends:
                if not data and isinstance(error := failures.get(stream_id), StoreError):
                    failures[stream_id] = StoreError(error.cause)  # a check leaves no doubt
        return failures

    def _forget(self, stream_ids: Iterable[str]) -> None:
        for stream_id in stream_ids:
            self._cache.drop(stream_id)


def _withdraw(commit: Commit, failures: Mapping[str, ServiceError]) -> None:
    commit.appends = [write for write in commit.appends if write[0] not in failures]
    commit.replaces = [write for write in commit.replaces if write.stream_id not in failures]


def _without(result: Stepped, failures: Mapping[str, ServiceError]) -> Stepped:
    sound = np.array([name not in failures for name in result.block.stream_ids])
    return (
        result if sound.all() else result.select(np.flatnonzero(sound[result.block.ticks.streams]))
    )
