"""How short calls become one batch, and get their parts of it back."""

from bisect import bisect_right
from collections import deque
from collections.abc import Sequence
from functools import lru_cache
from itertools import groupby

from statecast.filters.report import Query
from statecast.service.ticks.blocks import Block, SingleTick, blocks_of_singles, merge
from statecast.service.ticks.queues import Job, Queue
from statecast.service.ticks.results import Result, Share

SHARED_TICKS = 2_048
_SHARED_SECONDS = 0.02
_SHARED_LEVELS = 16  # every tick of a batch pays for every level


def gather(queue: Queue) -> tuple[list[Job], Query]:
    """The next shared batch: ready jobs, and those that follow nothing but jobs in it."""
    candidates, batch = queue.ready, list[Job]()
    left: deque[Job] = deque()
    followers: deque[Job] = deque()
    awaited: dict[Job, int] = {}
    query, room, seconds = candidates[0].query, SHARED_TICKS, 0.0
    while room and seconds < _SHARED_SECONDS and len(left) < SHARED_TICKS:
        if not (candidates or followers):
            break
        job = (candidates or followers).popleft()
        if job.count <= room and (wider := _widen(query, job.query)):
            batch.append(queue.leave(job))
            query, room, seconds = wider, room - job.count, seconds + job.seconds
            for follower in job.followers:
                awaited[follower] = awaited.get(follower, follower.awaited) - 1
                if not awaited[follower] and follower.queue is queue:
                    followers.append(follower)
        elif not job.awaited:
            left.appendleft(job)
    candidates.extendleft(left)
    return batch, query


def _widen(query: Query, other: Query) -> Query | None:
    """The query of a batch that takes in another too, unless that would ask for too much."""
    if query is other:
        return query
    wider = _covering(query, other)
    most = max(_SHARED_LEVELS, min(len(query.levels), len(other.levels)))
    return wider if len(wider.levels) <= most else None


def batch_of(jobs: Sequence[Job]) -> list[Block]:
    blocks: list[Block] = []
    place = 0
    for is_single, run in groupby(jobs, lambda job: isinstance(job.ticks, SingleTick)):
        if is_single:
            singles = [job.ticks for job in run if isinstance(job.ticks, SingleTick)]
            blocks += blocks_of_singles(singles, place)
            place += len(singles)
            continue
        for job in run:
            for block in job.ticks if isinstance(job.ticks, list) else ():
                blocks.append(block._replace(places=block.places + place) if place else block)
            place += job.count
    return merge(blocks) if len(blocks) > 1 else blocks


@lru_cache(256)
def _covering(first: Query, second: Query) -> Query:
    """A query for all that either asks for."""
    return Query(
        tuple(dict.fromkeys(first.levels + second.levels)),
        predicted=first.predicted or second.predicted,
        forecast=first.forecast or second.forecast,
        states=first.states or second.states,
    )


def shares_of(jobs: Sequence[Job], results: Sequence[Result], query: Query) -> list[Share]:
    if len(jobs) == 1:
        return [Share([(r, 0, len(r.places)) for r in results if len(r.places)], 0, query)]
    shares, ends, place = [], [], 0
    for job in jobs:
        shares.append(Share([], place, query))
        place += job.count
        ends.append(place)
    for result in results:
        places, row = result.places.tolist(), 0
        while row < len(places):
            owner = bisect_right(ends, places[row])
            end = bisect_right(places, ends[owner] - 1, row)
            shares[owner].parts.append((result, row, end))
            row = end
    return shares
