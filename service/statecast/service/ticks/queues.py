"""A call's ticks while they wait, and their order within each stream."""

import asyncio
from collections import deque
from collections.abc import Collection
from dataclasses import dataclass, field
from itertools import compress, repeat
from operator import is_

from statecast.filters.report import Query
from statecast.service import limits
from statecast.service.errors import ServiceError
from statecast.service.ticks.blocks import Block, SingleTick
from statecast.service.ticks.results import Share


@dataclass(slots=True, eq=False)
class Job:
    ticks: SingleTick | list[Block] | None  # None only holds the streams
    count: int
    stream_ids: Collection[str]  # distinct
    query: Query
    done: asyncio.Future[Share]
    queue: "Queue"
    seconds: float = 0.0
    awaited: int = 0  # the jobs that must end first
    followers: list["Job"] = field(default_factory=list)
    started: bool = False


@dataclass(slots=True, eq=False)
class Queue:
    """Jobs of like length, so that many long ones hold up no short one."""

    free: int  # how many more batches may run
    patience: float  # the reckoned seconds of work that may wait
    room: int  # the ticks that may wait; the last call to get in may pass it
    ready: deque[Job] = field(default_factory=deque)  # these follow no other job
    calls: int = 0
    ticks: int = 0
    seconds: float = 0.0

    def check_room(self) -> None:
        if (
            self.seconds > self.patience
            or self.ticks >= self.room
            or self.calls >= limits.WAITING_CALLS
        ):
            raise ServiceError("OVERLOADED", "too many ticks are waiting; slow down and try again")

    def enter(self, job: Job) -> None:
        self.check_room()
        self.calls += 1
        self.ticks += job.count
        self.seconds += job.seconds

    def leave(self, job: Job) -> Job:
        job.started = True
        self.calls -= 1
        self.ticks -= job.count
        self.seconds -= job.seconds
        return job


class StreamOrder:
    """Keeps each stream's jobs in order, at a cost that does not grow with the queues."""

    def __init__(self) -> None:
        self._last: dict[str, Job] = {}
        self._alone: Job | None = None  # its streams are listed only if another job comes

    def is_idle(self, stream_id: str) -> bool:
        return stream_id not in self._listed()

    def _listed(self) -> dict[str, Job]:
        if self._alone:
            self._last, self._alone = dict.fromkeys(self._alone.stream_ids, self._alone), None
        return self._last

    def add(self, job: Job) -> None:
        """Put a job behind the last of each of its streams."""
        if not (last := self._listed()):
            self._alone = job
            return
        for earlier in set(map(last.get, job.stream_ids)):
            if earlier is not None:
                earlier.followers.append(job)
                job.awaited += 1
        last.update(dict.fromkeys(job.stream_ids, job))

    def end(self, job: Job) -> None:
        if job is self._alone:
            self._alone = None
            return
        last, stream_ids = self._last, iter(job.stream_ids)
        if job.followers:
            stream_ids = compress(stream_ids, map(is_, map(last.get, job.stream_ids), repeat(job)))
        deque(map(last.pop, stream_ids), 0)
        for follower in job.followers:
            follower.awaited -= 1
            if not follower.awaited and not follower.started:
                follower.queue.ready.append(follower)
        job.followers.clear()
