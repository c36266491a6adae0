"""Deciding which waiting ticks go next.

Short jobs share a batch: whatever is waiting when the last such batch ends, with no timer. Long
jobs run beside them, and heavy ones beside those, each in parts on its share of the cores. A stream
is in one running batch at a time, and its jobs keep their order.
"""

import asyncio
import logging
import sys
from collections import deque
from collections.abc import AsyncIterator, Collection, Sequence
from contextlib import asynccontextmanager

import numpy as np

from statecast.analysis.cores import CORES
from statecast.filters.report import Query
from statecast.service import limits
from statecast.service.errors import ServiceError
from statecast.service.metrics import Metrics
from statecast.service.threads import HEAVY_SECONDS, LONG_SECONDS
from statecast.service.ticks.applier import Applier
from statecast.service.ticks.blocks import Block, SingleTick
from statecast.service.ticks.costs import Costs
from statecast.service.ticks.jobs import Job, Share, batch_of, covering, shares_of
from statecast.service.ticks.results import Failed, Result
from statecast.service.ticks.turns import Lane, Turn, Turns

_LONG_JOBS = 4
_HEAVY_JOBS = min(16, max(2, CORES))
_MOST_CORES = 8  # for one long job
_SHARED_TICKS = 2_048
_SHARED_LEVELS = 16  # every tick of a batch pays for every level
# A stream that is not cached may turn out to be heavy. The next shared batch then waits this long.
_OVERDUE_SECONDS, _OVERDUE_BATCHES = 0.1, 8
_NO_QUERY = Query(predicted=False, forecast=False)

_log = logging.getLogger(__name__)


class Batcher:
    def __init__(self, applier: Applier, costs: Costs, metrics: Metrics) -> None:
        self._applier = applier
        self._costs = costs
        self._metrics = metrics
        self._loop = asyncio.get_running_loop()
        self._turns = Turns()
        self._short = Lane(1, limits.WAITING_SECONDS)
        self._long = Lane(_LONG_JOBS, limits.WAITING_SECONDS)
        self._heavy = Lane(_HEAVY_JOBS, limits.WAITING_HEAVY_SECONDS)
        self._holds = Lane(sys.maxsize, limits.WAITING_SECONDS)
        self._tasks: set[asyncio.Task[None]] = set()
        self._overdue: set[Turn] = set()  # the first turn of each such batch
        self._never: asyncio.Future[Share] = self._loop.create_future()

    @property
    def waiting_ticks(self) -> int:
        return self._short.waiting_ticks + self._long.waiting_ticks + self._heavy.waiting_ticks

    async def apply_one(self, tick: SingleTick, query: Query) -> Share:
        """Like `submit_one`, but faster when nothing else is under way. Read the share at once."""
        lane = self._short
        if not lane.free or not self._turns.is_idle(tick.stream_id):
            return await self.submit_one(tick, query)
        lane.free -= 1
        turn = self._turns.take(Job(tick, 1, {tick.stream_id}, query, self._never), lane)
        try:
            result = await self._applier.apply_lone(tick, query)
        finally:
            lane.free += 1
            self._turns.end(turn)
            if turn.followers or lane.ready:
                self._dispatch()
        if result is None:
            return await self.submit_one(tick, query)
        self._metrics.count_batch(1, [result])
        return Share([(result, 0, 1)], 0, query)

    def submit_one(self, tick: SingleTick, query: Query) -> asyncio.Future[Share]:
        heavy = self._costs.likely_model(tick.stream_id).tick_seconds > LONG_SECONDS
        job = Job(tick, 1, {tick.stream_id}, query, self._loop.create_future())
        return self._submit(job, self._heavy if heavy else self._short).job.done

    def submit(self, blocks: list[Block], query: Query) -> asyncio.Future[Share]:
        count = sum([len(block.places) for block in blocks])
        seconds = self._costs.seconds(blocks, query)
        limits.check_work(seconds)
        if seconds > min(HEAVY_SECONDS, count * LONG_SECONDS):
            lane = self._heavy
        else:
            lane = self._long if seconds > LONG_SECONDS or count > _SHARED_TICKS else self._short
        stream_ids: Collection[str] = blocks[0].stream_ids
        if len(blocks) > 1:
            stream_ids = set[str]().union(*[block.stream_ids for block in blocks])
        job = Job(blocks, count, stream_ids, query, self._loop.create_future())
        return self._submit(job, lane, seconds).job.done

    @asynccontextmanager
    async def holding(self, stream_id: str) -> AsyncIterator[None]:
        """Take a turn among a stream's ticks. Those that come later wait until it ends."""
        job = Job(None, 0, {stream_id}, _NO_QUERY, self._loop.create_future())
        turn = self._submit(job, self._holds)
        try:
            await job.done
            yield
        finally:
            if job.done.done() and not job.done.cancelled():
                self._turns.end(turn)
                self._dispatch()

    async def drain(self) -> None:
        while self._tasks:
            await asyncio.wait(self._tasks)

    def _submit(self, job: Job, lane: Lane, seconds: float = 0.0) -> Turn:
        if (
            lane.waiting_seconds > lane.patience
            or lane.waiting_ticks + job.count > limits.WAITING_TICKS
            or lane.waiting_calls >= limits.WAITING_CALLS
        ):
            raise ServiceError("OVERLOADED", "too many ticks are waiting; slow down and try again")
        lane.waiting_calls += 1
        lane.waiting_ticks += job.count
        lane.waiting_seconds += seconds
        turn = self._turns.take(job, lane, seconds)
        if not turn.awaited:
            lane.ready.append(turn)
            if lane.free:
                self._dispatch()
        return turn

    def _dispatch(self) -> None:
        """Start all that can start."""
        while self._holds.ready:
            turn = _leave_queue(self._holds.ready.popleft())
            if turn.job.done.cancelled():
                self._turns.end(turn)
            else:
                turn.job.done.set_result(Share([], 0, _NO_QUERY))
        for lane in (self._long, self._heavy):
            while lane.free and lane.ready:
                turn = _leave_queue(lane.ready.popleft())
                self._start([turn], turn.job.query)
        if self._short.free and self._short.ready:
            self._start(*_gather(self._short))

    def _start(self, turns: Sequence[Turn], query: Query) -> None:
        turns[0].lane.free -= 1
        task = self._loop.create_task(self._run(turns, query))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _run(self, turns: Sequence[Turn], query: Query) -> None:
        first, timer = turns[0], None
        if first.lane is self._short:
            timer = self._loop.call_later(_OVERDUE_SECONDS, self._pass_by, first)
        try:
            if jobs := [turn.job for turn in turns if not turn.job.done.cancelled()]:
                await self._answer(jobs, query, first.seconds)
        finally:
            if timer:
                timer.cancel()
            if first in self._overdue:
                self._overdue.remove(first)
            else:
                first.lane.free += 1
            for turn in turns:
                self._turns.end(turn)
            self._dispatch()

    def _pass_by(self, first: Turn) -> None:
        if len(self._overdue) < _OVERDUE_BATCHES:
            self._overdue.add(first)
            first.lane.free += 1
            self._dispatch()

    def _share_of_cores(self) -> int:
        running = sum(not task.done() for task in self._tasks)
        return max(1, min(CORES // running, _MOST_CORES))

    async def _answer(self, jobs: Sequence[Job], query: Query, seconds: float) -> None:
        count, results = sum([job.count for job in jobs]), list[Result]()
        cores = self._share_of_cores() if seconds > 2 * LONG_SECONDS else None
        try:
            for blocks in self._costs.slices(batch_of(jobs), results):
                results += await self._applier.apply(blocks, query, cores)
        except Exception:
            _log.exception("a batch failed", extra={"fields": {"ticks": count}})
            error = ServiceError("OUTCOME_UNKNOWN", "the server failed in mid-batch; see its log")
            results = [Failed(np.arange(count), error)]
        for job, share in zip(jobs, shares_of(jobs, results, query), strict=True):
            if not job.done.cancelled():
                job.done.set_result(share)
        self._metrics.count_batch(count, results)


def _gather(lane: Lane) -> tuple[list[Turn], Query]:
    """The next shared batch: ready jobs, and those that follow nothing but jobs in it."""
    candidates, batch = lane.ready, list[Turn]()
    left: deque[Turn] = deque()
    awaited: dict[Turn, int] = {}
    query, room = _NO_QUERY, _SHARED_TICKS
    followers: deque[Turn] = deque()
    while room and len(left) < _SHARED_TICKS and (candidates or followers):
        turn = (candidates or followers).popleft()
        if turn.job.count <= room and (wider := _widen(query, turn.job)):
            batch.append(_leave_queue(turn))
            query, room = wider, room - turn.job.count
            for follower in turn.followers:
                awaited[follower] = awaited.get(follower, follower.awaited) - 1
                if not awaited[follower] and follower.lane is lane:
                    followers.append(follower)
        elif not turn.awaited:
            left.appendleft(turn)
    candidates.extendleft(left)
    return batch, query


def _leave_queue(turn: Turn) -> Turn:
    turn.started = True
    turn.lane.waiting_calls -= 1
    turn.lane.waiting_seconds -= turn.seconds
    turn.lane.waiting_ticks -= turn.job.count
    return turn


def _widen(query: Query, job: Job) -> Query | None:
    """The query of a batch that takes in this job too, unless that would ask for too much."""
    if query is _NO_QUERY or query is job.query:
        return job.query
    wider = covering(query, job.query)
    most = max(_SHARED_LEVELS, min(len(query.levels), len(job.query.levels)))
    return wider if len(wider.levels) <= most else None
