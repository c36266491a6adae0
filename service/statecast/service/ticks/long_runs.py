"""Many ticks of one stream, as in a backfill, of which the record keeps only the last."""

from itertools import pairwise

import numpy as np

from statecast.filters.report import Query
from statecast.filters.ticks import Status, Ticks
from statecast.service.state.record import Stamp, take, write_ticks
from statecast.service.state.stream import Run, Stream, open_state
from statecast.service.stores.interface import Commit
from statecast.service.ticks.blocks import Block
from statecast.service.ticks.results import Stepped


def step_long_run(
    stream: Stream,
    block: Block,
    query: Query,
    stamp: Stamp,
    commit: Commit,
    *,
    afresh: bool = False,
) -> list[Stepped]:
    """Step the ticks, pausing where the checkpoint and the snapshot fall if all are applied."""
    model, count = stream.model, len(block.places)
    states = stream.state[np.newaxis]
    passed, applied, results = {0: states.tobytes()}, 0, []
    for start, end in pairwise(sorted({0, *_page_starts(count, model.kept_ticks), count})):
        ticks = take(block.ticks, slice(start, end))
        report = model.stepper.step(states, ticks, query)
        part = Block(block.places[start:end], block.stream_ids, ticks)
        results.append(Stepped.of(part, model, report))
        applied += end - start - int(np.count_nonzero(report.statuses))
        passed[applied] = states.tobytes()
    if not applied:
        stream.plan_check(commit)
        return results
    ticks = block.ticks
    if applied < count:
        statuses = np.concatenate([result.statuses for result in results])
        ticks = take(ticks, np.flatnonzero(statuses == Status.APPLIED.value))
    starts = _page_starts(applied, model.kept_ticks)
    runs = [
        Run(_state_after(start, stream, ticks, passed), write_ticks(take(ticks, slice(start, end))))
        for start, end in pairwise([*starts, applied])
    ]
    afresh = afresh or starts[0] > 0
    commit.replaces.append(stream.plan_pages(runs, stamp, afresh=afresh))
    return results


def _page_starts(count: int, kept_ticks: int) -> list[int]:
    """Of `count` ticks, the last gets a page of its own, and those to keep get the one before."""
    return sorted({max(0, count - 1 - kept_ticks), count - 1})


def _state_after(count: int, stream: Stream, ticks: Ticks, passed: dict[int, bytes]) -> bytes:
    """The state after `count` applied ticks. Refusals move the pauses, and then this replays."""
    if count not in passed:
        nearest = max(known for known in passed if known < count)
        states = open_state(passed[nearest])[np.newaxis]
        stream.model.stepper.step(states, take(ticks, slice(nearest, count)))
        passed[count] = states.tobytes()
    return passed[count]
