"""A call's ticks while they wait; how calls become one batch, and get their parts back."""

import asyncio
from bisect import bisect_right
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

from statecast.filters.report import Query
from statecast.service.ticks.blocks import Block, SingleTick, blocks_of_singles, merge
from statecast.service.ticks.results import Result


class Share(NamedTuple):
    """A call's part of a batch's results."""

    parts: list[tuple[Result, int, int]]  # each with the first row and the end of the call's rows
    first_place: int
    query: Query  # the batch's, which covers the call's own


@dataclass(slots=True, eq=False)
class Job:
    ticks: SingleTick | list[Block] | None  # None only holds the streams
    count: int
    stream_ids: Collection[str]  # distinct
    query: Query
    done: asyncio.Future[Share]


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
def covering(first: Query, second: Query) -> Query:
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
