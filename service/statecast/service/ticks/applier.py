"""Applying a batch: find its streams, step, commit, and try again for those that lost a race."""

import asyncio
import logging
from collections.abc import Mapping, Sequence
from functools import lru_cache
from time import perf_counter

import numpy as np
from numpy.typing import NDArray

from statecast.filters.arrays import Integers
from statecast.filters.report import Query
from statecast.service import limits
from statecast.service.errors import ServiceError
from statecast.service.metrics import Metrics
from statecast.service.state.cache import HELD, USED, StreamCache
from statecast.service.state.doubts import DoubtLog
from statecast.service.state.entries import ADDRESS, END
from statecast.service.state.loader import Loader
from statecast.service.state.served_models import ServedModel
from statecast.service.stores.interface import CONFLICT, Commit, Store, StoreError
from statecast.service.ticks.admission import Admission
from statecast.service.ticks.blocks import Block, SingleTick, rows_by_label
from statecast.service.ticks.fetching import fetch
from statecast.service.ticks.late import LateTicks, late_streams
from statecast.service.ticks.lone import LoneStep
from statecast.service.ticks.race import Race
from statecast.service.ticks.results import Failed, Result
from statecast.service.ticks.retries import answer_from_store
from statecast.service.ticks.stepping import Attempt
from statecast.service.work import AbandonedError, compute

_LONE_MODELS = 64
_PARTS_AT_ONCE = 16

_log = logging.getLogger(__name__)


class Applier:
    """Batches that run at the same time must have no stream in common."""

    def __init__(
        self,
        store: Store,
        loader: Loader,
        cache: StreamCache,
        admission: Admission,
        metrics: Metrics,
        doubts: DoubtLog,
        late: LateTicks,
    ) -> None:
        self._late = late
        self._admission = admission
        self._store = store
        self._loader = loader
        self._cache = cache
        self._metrics = metrics
        self._doubts = doubts
        self._lone_step = lru_cache(_LONE_MODELS)(LoneStep)

    async def apply_lone(self, tick: SingleTick, query: Query) -> Result | None:
        """The usual case, quickly. None means that nothing was done, and `apply` must take over."""
        cache = self._cache
        if not (slot := cache.slot_of(tick.stream_id)):
            return None
        lone = self._lone_step(cache.models[slot], query)
        failure: ServiceError | None = CONFLICT
        cache.marks[slot] = HELD
        try:
            if (commit := lone.step(cache.entries[slot : slot + 1], tick)) is None:
                failure = None
                return None
            failure = (await self._commit(commit)).get(tick.stream_id)
        finally:
            cache.marks[slot] = USED
            if failure is not None:
                cache.drop(tick.stream_id)
        result = lone.result
        if failure is None:
            self._doubts.count_commit(result.block.stream_ids, (result.model,))
            return result
        return None if failure is CONFLICT else Failed(result.places, failure, result.model)

    async def apply(self, blocks: Sequence[Block], query: Query, cores: int) -> list[Result]:
        """Every tick is in exactly one of the results, and all that they say is committed.

        Up to `cores` blocks step at once, while the store commits the others.
        """
        stepping, results = asyncio.Semaphore(cores), list[Result]()
        width = _PARTS_AT_ONCE if len(blocks) > 1 and _are_apart(blocks) else 1
        for first in range(0, len(blocks), width):
            tasks = []
            for block in blocks[first : first + width - 1]:
                tasks.append(asyncio.create_task(self._settle(block, query, stepping)))
                await asyncio.sleep(0)
                await asyncio.sleep(0)  # uvloop sends a commit only between turns of its loop
            for block in blocks[first + width - 1 : first + width]:
                results += await self._settle(block, query, stepping)
            for task in tasks:
                results += await task
        return results

    async def _settle(self, block: Block, query: Query, cores: asyncio.Semaphore) -> list[Result]:
        results: list[Result] = []
        race = Race(self._store)
        try:
            while True:
                settled, lost = await self._attempt(block, query, cores)
                results += settled
                if lost is None:
                    return results
                block = lost
                if not await race.go_again(block.stream_ids):
                    return [*results, Failed(block.places, CONFLICT)]
        except BaseException as error:
            slots = self._cache.find(block.stream_ids)
            self._cache.free(slots[slots != 0])
            if isinstance(error, AbandonedError):
                return results
            if isinstance(error, ServiceError):
                return [*results, Failed(block.places, error)]
            if not isinstance(error, Exception):
                raise
            _log.exception("a batch failed", extra={"fields": {"ticks": len(block.places)}})
            failure = ServiceError("OUTCOME_UNKNOWN", "the server failed in mid-batch; see its log")
            return [*results, Failed(block.places, failure)]

    async def _attempt(
        self, block: Block, query: Query, cores: asyncio.Semaphore
    ) -> tuple[list[Result], Block | None]:
        """What is settled, and the ticks of the streams that lost a race."""
        cache, results = self._cache, list[Result]()
        slots = cache.hold(block.stream_ids)
        if missing := list(map(block.stream_ids.__getitem__, np.flatnonzero(slots == 0).tolist())):
            self._metrics.cache_misses.inc(len(missing))
            errors = await fetch(missing, self._loader, cache, self._admission)
            if errors:
                results += _failed(block, errors, [None] * len(slots))
                block = block.of_streams(
                    np.array([name not in errors for name in block.stream_ids])
                )
                if not block.stream_ids:
                    return results, None
            slots = cache.find(block.stream_ids)
        if self._loader.models.some_take_late:
            models = cache.models[slots].tolist()
            late = late_streams(block, cache.entries[slots, ADDRESS], models)
            if late.any():
                return await self._attempt_apart(block, late, slots, query, cores, results)
        return await self._step_and_commit(block, slots, query, cores, results)

    async def _attempt_apart(
        self,
        block: Block,
        late: NDArray[np.bool_],
        slots: Integers,
        query: Query,
        cores: asyncio.Semaphore,
        results: list[Result],
    ) -> tuple[list[Result], Block | None]:
        """The streams that have late ticks go last, each as a correction."""
        models, lost = self._cache.models[slots[late]].tolist(), None
        self._cache.free(slots[late])
        if not late.all():
            rest = block.of_streams(~late)
            results, lost = await self._step_and_commit(rest, slots[~late], query, cores, results)
        return results + await self._late.apply(block.of_streams(late), models, query), lost

    async def _step_and_commit(
        self,
        block: Block,
        slots: Integers,
        query: Query,
        cores: asyncio.Semaphore,
        results: list[Result],
    ) -> tuple[list[Result], Block | None]:
        cache = self._cache
        entries, models = cache.entries[slots], cache.models[slots].tolist()
        attempt = Attempt(block, entries, models, cache.ledgers[slots], query, cache.slabs[slots])
        seconds = attempt.seconds
        if (
            len(block.places) > 1
        ):  # one tick must pass, or a long gap would stop its stream for good
            limits.check_work(seconds)
        with self._admission.creating(len(slots) - int(np.count_nonzero(entries[:, END]))):
            async with cores:
                await compute(seconds, attempt.run)
            failures: dict[str, ServiceError] = {}
            if attempt.retries:
                failures = await answer_from_store(attempt.retries, query, self._loader)
                _withdraw(attempt.commit, failures)
            failures |= await self._commit(attempt.commit)
        self._doubts.count_commit(block.stream_ids, models)
        if attempt.ledgers:
            cache.set_ledgers(slots[list(attempt.ledgers)], list(attempt.ledgers.values()))
        stored = entries[:, END] != 0
        if attempt.outdated:
            stored[attempt.outdated] = False
        if not failures and stored.all():
            cache.keep(slots, entries)
            return results + attempt.results, None
        errors_of = list(map(failures.get, block.stream_ids))
        sound = np.array([error is None for error in errors_of])
        cache.free(slots[~(sound & stored)])
        cache.keep(slots[sound & stored], entries[sound & stored])
        results += _of_sound_streams(attempt.results, block, sound)
        lasting = {name: error for name, error in failures.items() if error is not CONFLICT}
        results += _failed(block, lasting, models) if lasting else ()
        lost = np.array([error is CONFLICT for error in errors_of])
        return results, block.of_streams(lost) if lost.any() else None

    async def _commit(self, commit: Commit) -> dict[str, ServiceError]:
        if not (commit.appends or commit.replaces):
            return {}
        started = perf_counter()
        failures = await self._store.commit(commit)
        self._metrics.commit_seconds.observe(perf_counter() - started)
        if failures:
            conflicts = list(failures.values()).count(CONFLICT)
            self._metrics.conflicts.inc(conflicts)
            for stream_id, _, _, data in commit.appends if conflicts < len(failures) else ():
                if not data and isinstance(error := failures.get(stream_id), StoreError):
                    failures[stream_id] = StoreError(error.cause)  # a check leaves no doubt
        return failures


def _are_apart(blocks: Sequence[Block]) -> bool:
    stream_ids = [block.stream_ids for block in blocks]
    return len(set[str]().union(*stream_ids)) == sum(map(len, stream_ids))


def _failed(
    block: Block, errors: Mapping[str, ServiceError], models: Sequence[ServedModel | None]
) -> list[Result]:
    labels = list(zip(map(errors.get, block.stream_ids), models, strict=True))
    return [
        Failed(block.places[rows], error, model)
        for (error, model), rows in rows_by_label(labels, block.ticks.streams)
        if error is not None
    ]


def _of_sound_streams(
    results: Sequence[Result], block: Block, sound: NDArray[np.bool_]
) -> list[Result]:
    kept = []
    for result in results:
        rows = sound[block.ticks.streams[np.searchsorted(block.places, result.places)]]
        if rows.any():
            kept.append(result if rows.all() else result.select(np.flatnonzero(rows)))
    return kept


def _withdraw(commit: Commit, failures: Mapping[str, ServiceError]) -> None:
    if failures:
        commit.appends = [write for write in commit.appends if write[0] not in failures]
        commit.replaces = [write for write in commit.replaces if write.stream_id not in failures]
