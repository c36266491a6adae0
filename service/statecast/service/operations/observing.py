"""Sending ticks: one at a time, or as columns. All of them end in the same batcher."""

import asyncio
from collections.abc import Sequence
from itertools import filterfalse

import numpy as np

from statecast.filters.arrays import Integers
from statecast.filters.report import Query
from statecast.service import costs, limits
from statecast.service.access import Grant
from statecast.service.errors import invalid
from statecast.service.operations.ahead import Horizon, rejoined
from statecast.service.operations.batches import Batch, blocks_of, tick_count
from statecast.service.operations.requests import query_of
from statecast.service.state.loader import Loader
from statecast.service.state.served_models import ServedModel
from statecast.service.state.stored import Stored
from statecast.service.stores.interface import StoreError
from statecast.service.stream_ids import check_stream_id
from statecast.service.ticks.batcher import Batcher
from statecast.service.ticks.blocks import Block, SingleTick
from statecast.service.ticks.outlook import Outlook
from statecast.service.ticks.results import Share
from statecast.service.work import compute

_STREAMS_PER_READ = 256


class Observing:
    """A share has the figures that were asked for, and may have others."""

    def __init__(
        self, batcher: Batcher, loader: Loader, outlook: Outlook, horizon: Horizon | None
    ) -> None:
        self._horizon = horizon
        self._batcher = batcher
        self._loader = loader
        self._outlook = outlook

    async def observe(
        self, grant: Grant, tick: SingleTick, levels: Sequence[float], states: bool
    ) -> Share:
        """Read the share before the next await."""
        return await self._batcher.apply_one(tick, self._checked(grant, tick, levels, states))

    def submit(
        self, grant: Grant, tick: SingleTick, levels: Sequence[float], states: bool
    ) -> asyncio.Future[Share]:
        """For a caller that sends on before it has its answers. Its ticks keep their order."""
        return self._batcher.submit_one(tick, self._checked(grant, tick, levels, states))

    async def observe_batch(
        self, grant: Grant, batch: Batch, levels: Sequence[float], *, states: bool
    ) -> tuple[Share, Integers]:
        """Also gives each tick's number of values."""
        values, named = len(batch.values), len(batch.stream_ids)
        grant.check_write(batch.stream_ids[:1])
        query = query_of(levels, states=states, median=False)
        limits.check_figures(values * len(levels))
        count = await self._count_ticks(batch)
        limits.check_limit(count, limits.BATCH_TICKS, "ticks in a batch")
        self._batcher.check_room(count)

        def read() -> tuple[list[Block], Integers]:
            blocks, value_counts = blocks_of(batch, count)
            for block in blocks:
                grant.check_write(block.stream_ids)
            return blocks, value_counts

        blocks, value_counts = await compute(costs.columns(count + values, named), read)
        if states:
            await self._check_state_figures(blocks, values * len(levels))
        ahead = None
        if self._horizon:
            blocks, ahead, places = self._horizon.divide(blocks, count)
        share = await self._batcher.submit(blocks, query) if blocks else Share([], 0, query)
        return rejoined(share, ahead, places) if ahead else share, value_counts

    async def _count_ticks(self, batch: Batch) -> int:
        if (count := tick_count(batch)) is not None:
            return count
        [model] = await self._models_of(batch.stream_ids, trust_cache=False)
        count, left_over = divmod(len(batch.values), width := model.shape[0])
        if left_over:
            raise invalid(
                f"the stream takes {width} values per tick, got {len(batch.values)} in all"
            )
        return count

    async def _check_state_figures(self, blocks: Sequence[Block], others: int) -> None:
        for block in blocks:
            models = await self._models_of(block.stream_ids, trust_cache=True)
            widths = {model: costs.state_columns(model.stepper) for model in set(models)}
            of_streams = np.array(list(map(widths.__getitem__, models)))
            others += int(of_streams[block.ticks.streams].sum())
        limits.check_figures(others)

    async def _models_of(self, names: Sequence[str], *, trust_cache: bool) -> list[ServedModel]:
        """The model that each stream has, or would get."""
        models = {name: self._outlook.likely_model(name) for name in names}
        unsure = list(filterfalse(self._outlook.is_cached, names) if trust_cache else names)
        for first in range(0, len(unsure), _STREAMS_PER_READ):
            found = await self._loader.find(unsure[first : first + _STREAMS_PER_READ])
            for name, each in found.items():
                if isinstance(each, Stored):
                    models[name] = each.model
                elif isinstance(each, StoreError) and not trust_cache:
                    raise each
        return list(models.values())

    def _checked(
        self, grant: Grant, tick: SingleTick, levels: Sequence[float], states: bool
    ) -> Query:
        grant.check_write([tick.stream_id])
        limits.check_limit(
            len(tick.values) + len(tick.inputs), limits.TICK_NUMBERS, "numbers in a tick"
        )
        if len(tick.stream_id) > limits.STREAM_ID_BYTES:
            check_stream_id(tick.stream_id)  # now, so that nothing large waits in the queue
        if self._horizon:
            self._horizon.check(tick.stream_id, tick.time)
        return query_of(levels, states=states)
