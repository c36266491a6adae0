"""Deciding which waiting ticks go next.

Short jobs share a batch: whatever is waiting when the last such batch ends, with no timer. Long
jobs run beside them, and heavy ones beside those, each in parts on its share of the cores. A stream
is in one running batch at a time, and its jobs keep their order.
"""

import asyncio
import logging
import sys
from collections.abc import AsyncIterator, Collection, Sequence
from contextlib import asynccontextmanager
from time import monotonic, thread_time

import numpy as np

from statecast.analysis.cores import CORES
from statecast.filters.report import Query
from statecast.filters.stepper import REPLAY
from statecast.service import costs, limits
from statecast.service.errors import ServiceError
from statecast.service.metrics import Metrics
from statecast.service.state.issuing import issuing
from statecast.service.ticks.applier import Applier
from statecast.service.ticks.blocks import Block, SingleTick
from statecast.service.ticks.outlook import Outlook
from statecast.service.ticks.queues import Job, Queue, StreamOrder
from statecast.service.ticks.results import Failed, Result, Share
from statecast.service.ticks.sharing import SHARED_TICKS, batch_of, gather, shares_of
from statecast.service.work import HEAVY_SECONDS, LONG_SECONDS, work_for

_LONG_JOBS = 4
_HEAVY_JOBS = min(16, max(2, CORES))
_MOST_CORES = 8  # for one long job
# A stream may turn out to be heavy, or its master slow. The next shared batch then waits this long.
_OVERDUE_SECONDS, _OVERDUE_BATCHES = 0.1, 8
# A long job that takes its queue's last place first pauses, until batches stop pouring in.
_ROUND_SECONDS, _QUIET_ROUNDS, _LONGEST_PAUSE = 0.001, 6, 0.25

_log = logging.getLogger(__name__)


class Batcher:
    def __init__(self, applier: Applier, outlook: Outlook, metrics: Metrics) -> None:
        self._applier = applier
        self._outlook = outlook
        self._metrics = metrics
        self._loop = asyncio.get_running_loop()
        self._order = StreamOrder()
        self._short = Queue(1, limits.WAITING_SECONDS, limits.WAITING_TICKS)
        self._long = Queue(_LONG_JOBS, limits.WAITING_SECONDS, limits.WAITING_TICKS)
        self._heavy = Queue(_HEAVY_JOBS, limits.WAITING_HEAVY_SECONDS, limits.WAITING_HEAVY_TICKS)
        self._holds = Queue(sys.maxsize, limits.WAITING_SECONDS, limits.WAITING_TICKS)
        self._tasks: set[asyncio.Task[None]] = set()
        self._overdue: set[Job] = set()  # the first job of each such batch
        self._lone: Job | None = None  # the one that is taking the short cut
        self._lone_timer: asyncio.TimerHandle | None = None
        self._arrivals = 0  # of batches, whether or not they had room
        self._never: asyncio.Future[Share] = self._loop.create_future()

    @property
    def waiting_ticks(self) -> int:
        return self._short.ticks + self._long.ticks + self._heavy.ticks

    async def apply_one(self, tick: SingleTick, query: Query) -> Share:
        """Like `submit_one`, but faster when nothing else is under way. Read the share at once."""
        queue, query = self._short, issuing(query)
        if self._lone or not queue.free or not self._order.is_idle(tick.stream_id):
            return await self.submit_one(tick, query)
        queue.free -= 1
        self._order.add(job := Job(tick, 1, {tick.stream_id}, query, self._never, queue))
        self._lone = job
        try:
            result = await self._applier.apply_lone(tick, query)
        finally:
            if self._lone_timer:
                self._lone_timer.cancel()
            self._lone = self._lone_timer = None
            self._give_place_back(job)
            followed = bool(job.followers)
            self._order.end(job)
            if followed or queue.ready:
                self._dispatch()
        if result is None:
            return await self.submit_one(tick, query)
        self._metrics.count_batch(1, [result])
        return Share([(result, 0, 1)], 0, query)

    def submit_one(self, tick: SingleTick, query: Query) -> asyncio.Future[Share]:
        query = issuing(query)
        seconds = self._outlook.tick_seconds(tick, query) + costs.committing(1, 0)
        done, queue = self._loop.create_future(), self._queue_for(1, seconds)
        return self._submit(Job(tick, 1, {tick.stream_id}, query, done, queue, seconds))

    def submit(self, blocks: list[Block], query: Query) -> asyncio.Future[Share]:
        """Cancelling the answer stops the work, unless it is short or already being committed."""
        count, query = sum([len(block.places) for block in blocks]), issuing(query)
        seconds = sum([self._outlook.block_seconds(block, query) for block in blocks])
        if count > 1:
            limits.check_work(seconds)
        stream_ids: Collection[str] = blocks[0].stream_ids
        if len(blocks) > 1:
            stream_ids = set[str]().union(*[block.stream_ids for block in blocks])
        done, queue = self._loop.create_future(), self._queue_for(count, seconds)
        return self._submit(Job(blocks, count, stream_ids, query, done, queue, seconds))

    def check_room(self, count: int) -> None:
        """Refuse a batch of so many ticks now, unread, if even light ones would be refused."""
        self._arrivals += 1
        self._queue_for(count, costs.committing(count, 0)).check_room()

    @asynccontextmanager
    async def holding(self, stream_id: str) -> AsyncIterator[None]:
        """Take a place among a stream's ticks. Those that come later wait until it ends."""
        job = Job(None, 0, {stream_id}, REPLAY, self._loop.create_future(), self._holds)
        self._submit(job)
        try:
            await job.done
            yield
        finally:
            if job.done.done() and not job.done.cancelled():
                self._order.end(job)
                self._dispatch()

    async def drain(self) -> None:
        while self._tasks:
            await asyncio.wait(self._tasks)

    def _queue_for(self, count: int, seconds: float) -> Queue:
        if seconds > min(HEAVY_SECONDS, count * LONG_SECONDS):
            return self._heavy
        return self._long if seconds > LONG_SECONDS or count > SHARED_TICKS else self._short

    def _submit(self, job: Job) -> asyncio.Future[Share]:
        job.queue.enter(job)
        self._order.add(job)
        if not job.awaited:
            job.queue.ready.append(job)
            if job.queue.free or self._lone:
                self._dispatch()
        return job.done

    def _dispatch(self) -> None:
        """Start all that can start."""
        while self._holds.ready:
            job = self._holds.leave(self._holds.ready.popleft())
            if job.done.cancelled():
                self._order.end(job)
            else:
                job.done.set_result(Share([], 0, REPLAY))
        for queue in (self._long, self._heavy):
            while queue.free and queue.ready:
                job = queue.leave(queue.ready.popleft())
                self._start([job], job.query)
        if self._short.free and self._short.ready:
            self._start(*gather(self._short))
        elif self._short.ready and self._lone and not self._lone_timer:  # only now is it in the way
            self._lone_timer = self._loop.call_later(_OVERDUE_SECONDS, self._pass_by, self._lone)

    def _start(self, jobs: Sequence[Job], query: Query) -> None:
        jobs[0].queue.free -= 1
        task = self._loop.create_task(self._run(jobs, query))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _run(self, jobs: Sequence[Job], query: Query) -> None:
        first, timer = jobs[0], None
        if first.queue is self._short:
            timer = self._loop.call_later(_OVERDUE_SECONDS, self._pass_by, first)
        try:
            if first.queue is not self._short and not first.queue.free:
                await self._let_calls_in()
            if wanted := [job for job in jobs if not job.done.cancelled()]:
                work_for(wanted[0].done if len(wanted) == 1 else self._never)
                await self._answer(wanted, query)
        finally:
            if timer:
                timer.cancel()
            self._give_place_back(first)
            for job in jobs:
                self._order.end(job)
            self._dispatch()

    async def _let_calls_in(self) -> None:
        """gRPC hands over one call for each round of the loop, which long jobs make slow.

        Those that it still holds take memory, and cannot be told that the server is overloaded.
        """
        end, quiet = monotonic() + _LONGEST_PAUSE, 0
        while quiet < _QUIET_ROUNDS and monotonic() < end:
            arrivals, busy = self._arrivals, thread_time()
            await asyncio.sleep(_ROUND_SECONDS)
            quiet = quiet + 1 if self._arrivals == arrivals else 0
            if quiet and thread_time() - busy < _ROUND_SECONDS / 5:
                return  # the loop was idle

    def _pass_by(self, first: Job) -> None:
        if len(self._overdue) < _OVERDUE_BATCHES:
            self._overdue.add(first)
            first.queue.free += 1
            self._dispatch()

    def _give_place_back(self, first: Job) -> None:
        if first in self._overdue:
            self._overdue.remove(first)
        else:
            first.queue.free += 1

    def _share_of_cores(self) -> int:
        running = sum(not task.done() for task in self._tasks)
        return max(1, min(CORES // running, _MOST_CORES))

    async def _answer(self, jobs: Sequence[Job], query: Query) -> None:
        count, results = sum([job.count for job in jobs]), list[Result]()
        divides = jobs[0].seconds > 2 * LONG_SECONDS
        cores = self._share_of_cores() if divides else 1
        try:
            for blocks in self._outlook.slices(batch_of(jobs), results):
                if divides and len(blocks) == 1:
                    blocks = blocks[0].divide(max(2, cores))
                results += await self._applier.apply(blocks, query, cores)
                if jobs[0].done.cancelled() and len(jobs) == 1:
                    break
        except Exception:
            _log.exception("a batch failed", extra={"fields": {"ticks": count}})
            error = ServiceError("OUTCOME_UNKNOWN", "the server failed in mid-batch; see its log")
            results = [Failed(np.arange(count), error)]
        for job, share in zip(jobs, shares_of(jobs, results, query), strict=True):
            if not job.done.cancelled():
                job.done.set_result(share)
        self._metrics.count_batch(count, results)
