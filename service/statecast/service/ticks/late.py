"""Finding the streams whose ticks are to be put into their pasts, and doing that."""

import asyncio
from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from statecast.filters.arrays import Integers
from statecast.filters.compiling import short_entry_point
from statecast.filters.frame import COUNTERS, TIME
from statecast.filters.report import Query
from statecast.filters.ticks import NO_TIME
from statecast.filters.views import floats_from, integers_at
from statecast.service import costs
from statecast.service.errors import ServiceError, stream_error
from statecast.service.past.corrector import Corrector
from statecast.service.past.inserting import Answers, Insertion, lateness
from statecast.service.past.replaying import Present
from statecast.service.past.timeline import Timeline
from statecast.service.state.paging import first_page
from statecast.service.state.served_models import ServedModel
from statecast.service.stores.interface import CONFLICT, Commit, Store, StoreError
from statecast.service.ticks.blocks import Block, rows_by_label
from statecast.service.ticks.results import Failed, Result, Stepped

_AT_ONCE = 16


def late_streams(block: Block, addresses: Integers, models: list[ServedModel]) -> NDArray[np.bool_]:
    """Those that have a late tick, and a model that takes it."""
    late, ticks = np.zeros(len(models), np.bool_), block.ticks
    _read_times(addresses, lasts := np.empty(len(addresses), np.int64))
    for model, rows in rows_by_label(models, ticks.streams):
        if model.takes_late and model.shape == block.shape:
            streams, times = ticks.streams[rows], ticks.times[rows]
            if model.has_periods:
                for stream, own in rows_by_label(list(range(len(models))), streams):
                    late[stream] |= lateness(model, lasts.item(stream), times[own]).any()
            else:
                _find_late(streams, times, lasts, late)
    return late


def compile_lateness() -> None:
    none = np.empty(0, np.int64)
    _read_times(none, none)
    _find_late(none, none, none, np.empty(0, np.bool_))


@short_entry_point
def _read_times(addresses: Integers, times: Integers) -> None:
    for stream in range(len(addresses)):
        times[stream] = integers_at(floats_from(addresses[stream], (COUNTERS,)), 0, (COUNTERS,))[
            TIME
        ]


@short_entry_point
def _find_late(
    streams: Integers, times: Integers, lasts: Integers, late: NDArray[np.bool_]
) -> None:
    for row in range(len(streams)):
        late[streams[row]] |= times[row] != NO_TIME and times[row] < lasts[streams[row]]
        lasts[streams[row]] = max(lasts[streams[row]], times[row])


class LateTicks:
    def __init__(self, store: Store, corrector: Corrector) -> None:
        self._store = store
        self._corrector = corrector

    async def apply(
        self, block: Block, models: Sequence[ServedModel], query: Query
    ) -> list[Result]:
        """`models` are those that the streams get if they are new."""
        results: list[Result] = []
        for first in range(0, len(models), _AT_ONCE):
            parts = [
                self._apply(
                    block.of_streams(np.arange(len(models)) == stream), models[stream], query
                )
                for stream in range(len(models))[first : first + _AT_ONCE]
            ]
            results += [result for part in await asyncio.gather(*parts) for result in part]
        return results

    async def _create(self, stream_id: str, model: ServedModel) -> None:
        """Unless another writer is first."""
        commit = Commit(replaces=[first_page(stream_id, model)[0]])
        failure = (await self._store.commit(commit)).get(stream_id)
        if isinstance(failure, StoreError):
            raise StoreError(failure.cause)  # which leaves no doubt, since it had no ticks

    async def _apply(self, block: Block, model: ServedModel, query: Query) -> list[Result]:
        [stream_id], count = block.stream_ids, len(block.places)

        def edit(timeline: Timeline) -> tuple[Present | None, Answers]:
            if timeline.model.shape != block.shape:
                raise stream_error(CONFLICT.reason, stream_id, CONFLICT)
            return Insertion(timeline, block.ticks, query).run()

        seconds, seconds_a_row = costs.inserting(model.rates, block.ticks.times, model.tick_size)
        seconds += count * model.rates.seconds(query)
        correct = partial(self._corrector.correct, stream_id, edit, seconds, seconds_a_row)
        try:
            try:
                corrected = await correct()
            except ServiceError as error:
                if error.reason != "STREAM_NOT_FOUND":
                    raise
                await self._create(stream_id, model)
                corrected = await correct()
        except ServiceError as error:
            return [Failed(block.places, error, model)]
        model, report, errors = corrected.outcome
        answered = np.setdiff1d(np.arange(count), list(errors)).astype(np.int64)
        results: list[Result] = [Stepped.of(block, model, report).select(answered)] * bool(
            len(answered)
        )
        return results + [
            Failed(block.places[[row]], error, model) for row, error in errors.items()
        ]
