"""Deciding which waiting ticks go next.

Short jobs share a batch: whatever is waiting when the last such batch ends, with no timer. A long
job runs beside them. A stream is in one running batch at a time, and its jobs keep their order.
"""

import asyncio
import logging
import os
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager

import numpy as np

from statecast.filters.report import Query
from statecast.service import limits
from statecast.service.errors import ServiceError
from statecast.service.metrics import Metrics
from statecast.service.state.served_models import ServedModel
from statecast.service.threads import LONG_SECONDS
from statecast.service.ticks.applier import Applier
from statecast.service.ticks.blocks import Block, SingleTick
from statecast.service.ticks.jobs import Job, Share, batch_of, covering, shares_of
from statecast.service.ticks.results import Failed, Result

_TICK_SECONDS = 4e-6  # what a tick costs outside its filter
_LONG_JOBS = max(4, os.cpu_count() or 1)
_SHARED_TICKS = 2_048
_SHARED_LEVELS = 16  # every tick of a batch pays for every level
_NO_QUERY = Query(predicted=False, forecast=False)

_log = logging.getLogger(__name__)


class Batcher:
    def __init__(
        self, applier: Applier, likely_model: Callable[[str], ServedModel], metrics: Metrics
    ) -> None:
        self._applier = applier
        self._likely_model = likely_model
        self._metrics = metrics
        self._loop = asyncio.get_running_loop()
        self._waiting: list[Job] = []
        self._busy: set[str] = set()
        self._tasks: set[asyncio.Task[None]] = set()
        self._sharing = False  # a shared batch is running
        self._long_jobs = 0
        self.waiting_ticks = 0

    async def apply_one(self, tick: SingleTick, query: Query) -> Share:
        """Like `submit_one`, but faster when nothing else is under way. Read the share at once."""
        if self._sharing or self._waiting or tick.stream_id in self._busy:
            return await self.submit_one(tick, query)
        self._sharing = True
        self._busy.add(tick.stream_id)
        try:
            result = await self._applier.apply_lone(tick, query)
        finally:
            self._sharing = False
            self._busy.remove(tick.stream_id)
            if self._waiting:
                self._dispatch()
        if result is None:
            return await self.submit_one(tick, query)
        self._metrics.count_batch(1, [result])
        return Share([(result, 0, 1)], 0, query)

    def submit_one(self, tick: SingleTick, query: Query) -> asyncio.Future[Share]:
        alone = self._likely_model(tick.stream_id).tick_seconds > LONG_SECONDS
        return self._submit(
            Job(tick, 1, {tick.stream_id}, query, alone, self._loop.create_future())
        )

    def submit(self, blocks: list[Block], query: Query) -> asyncio.Future[Share]:
        count, seconds, stream_ids = 0, 0.0, set[str]()
        for block in blocks:
            count += len(block.places)
            model = self._likely_model(block.stream_ids[0])
            seconds += len(block.places) * (_TICK_SECONDS + model.tick_seconds)
            stream_ids.update(block.stream_ids)
        alone = seconds > LONG_SECONDS
        return self._submit(
            Job(blocks, count, stream_ids, query, alone, self._loop.create_future())
        )

    @asynccontextmanager
    async def holding(self, stream_id: str) -> AsyncIterator[None]:
        """Take a turn among a stream's ticks. Those that come later wait until it ends."""
        job = Job(None, 0, {stream_id}, _NO_QUERY, True, self._loop.create_future())
        try:
            await self._submit(job)
            yield
        finally:
            if job.done.done() and not job.done.cancelled():
                self._busy.remove(stream_id)
                self._dispatch()

    async def drain(self) -> None:
        while self._tasks:
            await asyncio.wait(self._tasks)

    def _submit(self, job: Job) -> asyncio.Future[Share]:
        too_many = self.waiting_ticks + job.count > limits.WAITING_TICKS
        if too_many or len(self._waiting) >= limits.WAITING_CALLS:
            raise ServiceError("OVERLOADED", "too many ticks are waiting; slow down and try again")
        self._waiting.append(job)
        self.waiting_ticks += job.count
        if job.alone or not self._sharing:
            self._dispatch()
        return job.done

    def _dispatch(self) -> None:
        """Start all that can start."""
        shared: list[Job] = []
        left: list[Job] = []
        ahead: set[str] = set()  # the streams of the jobs that are left waiting
        gathered: set[str] = set()
        query, room = _NO_QUERY, 0 if self._sharing else _SHARED_TICKS
        for job in self._waiting:
            streams = job.stream_ids
            free = streams.isdisjoint(self._busy) and streams.isdisjoint(ahead)
            if job.done.cancelled():
                self.waiting_ticks -= job.count
            elif free and job.alone and streams.isdisjoint(gathered) and self._start_alone(job):
                pass
            elif free and not job.alone and job.count <= room and (wider := _widen(query, job)):
                shared.append(job)
                gathered |= streams
                query, room = wider, room - job.count
            else:
                left.append(job)
                ahead |= streams
        self._waiting = left
        if shared:
            self._sharing = True
            self._start(shared, gathered, query)

    def _start_alone(self, job: Job) -> bool:
        if job.ticks is None:
            self._busy |= job.stream_ids
            job.done.set_result(Share([], 0, job.query))
        elif self._long_jobs < _LONG_JOBS:
            self._long_jobs += 1
            self._start([job], job.stream_ids, job.query)
        else:
            return False
        return True

    def _start(self, jobs: Sequence[Job], stream_ids: set[str], query: Query) -> None:
        count = sum([job.count for job in jobs])
        self.waiting_ticks -= count
        self._busy |= stream_ids
        task = self._loop.create_task(self._run(jobs, count, stream_ids, query))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _run(
        self, jobs: Sequence[Job], count: int, stream_ids: set[str], query: Query
    ) -> None:
        results: Sequence[Result]
        try:
            results = await self._applier.apply(batch_of(jobs), query)
        except Exception:
            _log.exception("a batch of %d ticks failed", count)
            error = ServiceError("OUTCOME_UNKNOWN", "the server failed in mid-batch; see its log")
            results = [Failed(np.arange(count), error)]
        for job, share in zip(jobs, shares_of(jobs, results, query), strict=True):
            if not job.done.cancelled():
                job.done.set_result(share)
        self._busy -= stream_ids
        if jobs[0].alone:
            self._long_jobs -= 1
        else:
            self._sharing = False
        if self._waiting:
            self._dispatch()
        self._metrics.count_batch(count, results)


def _widen(query: Query, job: Job) -> Query | None:
    """The query of a batch that takes in this job too, unless that would ask for too much."""
    if query is _NO_QUERY or query is job.query:
        return job.query
    wider = covering(query, job.query)
    most = max(_SHARED_LEVELS, min(len(query.levels), len(job.query.levels)))
    return wider if len(wider.levels) <= most else None
