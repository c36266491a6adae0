"""The three ways of sending ticks. All of them end in the same batcher."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import aclosing

import numpy as np

from statecast.service import limits
from statecast.service.edge.columns import batch_response, state_figures
from statecast.service.edge.estimates import observe_response
from statecast.service.edge.feed import Feed
from statecast.service.edge.intake import Intake
from statecast.service.edge.requests import batch_blocks, invalid, query_of, single_tick, tick_count
from statecast.service.edge.statuses import Context, abort, unary
from statecast.service.errors import ServiceError
from statecast.service.metrics import Metrics
from statecast.service.streams import Streams
from statecast.service.threads import compute
from statecast.service.ticks.blocks import Block
from statecast.v1 import stream_service_pb2 as pb

# Roughly what it costs to read or to write one number of a batch, one id, and one result.
_NUMBER_SECONDS, _ID_SECONDS, _RESULT_SECONDS = 2e-8, 2e-7, 30e-6


class ObserveCalls:
    def __init__(self, streams: Streams, metrics: Metrics) -> None:
        self.streams = streams
        self.metrics = metrics
        self.intake = Intake()
        self._readers: set[asyncio.Task[None]] = set()
        self._draining = False

    def stop_reading(self) -> None:
        """Have each streaming call answer the ticks that it has taken, and then end."""
        self._draining = True
        for reader in self._readers:
            reader.cancel()

    @unary
    async def Observe(self, request: pb.ObserveRequest) -> pb.ObserveResponse | ServiceError:
        try:
            share = await self.streams.batcher.apply_one(*single_tick(request))
        except ServiceError as error:
            self.metrics.count_failed(error.reason, 1)
            return error
        return observe_response(request, share)

    async def ObserveStream(
        self, requests: AsyncIterator[pb.ObserveRequest], context: Context
    ) -> None:
        feed = Feed(self.streams.batcher, self.metrics)
        reader = asyncio.create_task(feed.read(requests))
        reader.add_done_callback(lambda _: feed.end())
        self._readers.add(reader)
        if self._draining:
            reader.cancel()
        try:
            async with aclosing(feed.responses()) as responses:
                async for response in responses:
                    await context.write(response)
        finally:
            feed.abandon()
            reader.cancel()
            self._readers.discard(reader)
        if reader.cancelled() or self._draining:
            message = "the server is stopping, and has applied no tick that it has not answered"
            await abort(context, ServiceError("SHUTTING_DOWN", message))
        reader.result()

    @unary
    async def ObserveBatch(self, request: pb.ObserveBatchRequest) -> pb.ObserveBatchResponse:
        levels, values = request.quantile_levels, len(request.values)
        query = query_of(
            levels, predicted=request.include_predicted, states=request.include_state, median=False
        )
        limits.check_limit(values * len(levels), limits.ANSWER_QUANTILES, "quantiles in an answer")
        count = await self._count_ticks(request)
        seconds = _NUMBER_SECONDS * (count + values) + _ID_SECONDS * len(request.stream_ids)
        blocks, value_counts = await compute(seconds, lambda: batch_blocks(request, count))
        if not blocks:
            return pb.ObserveBatchResponse()
        figures = values * len(levels)
        if request.include_state:
            figures += await self._state_figures(blocks)
            limits.check_limit(figures, limits.ANSWER_QUANTILES, "figures in an answer")
        share = await self.streams.batcher.submit(blocks, query)
        seconds = _NUMBER_SECONDS * (5 * values + figures) + _RESULT_SECONDS * len(share.parts)
        return await compute(seconds, lambda: batch_response(request, value_counts, share))

    async def _state_figures(self, blocks: list[Block]) -> int:
        total = 0
        for block in blocks:
            models = await self.streams.models_of(block.stream_ids)
            widths = {model: state_figures(model.stepper.names) for model in set(models.values())}
            of_streams = np.array([widths[models[name]] for name in block.stream_ids])
            total += int(of_streams[block.ticks.streams].sum())
        return total

    async def _count_ticks(self, request: pb.ObserveBatchRequest) -> int:
        if (count := tick_count(request)) is not None:
            return count
        width, _ = (await self.streams.model_of(request.stream_ids[0])).shape
        count, left_over = divmod(len(request.values), width)
        if left_over:
            raise invalid(
                f"the stream takes {width} values per tick, got {len(request.values)} in all"
            )
        return count
