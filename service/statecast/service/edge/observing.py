"""The three ways of sending ticks. All of them end in the same batcher."""

import asyncio
from collections.abc import AsyncIterator
from time import perf_counter
from typing import NamedTuple

from statecast.filters.report import Query
from statecast.service import limits
from statecast.service.edge.columns import batch_response
from statecast.service.edge.estimates import observe_response, refusal_response
from statecast.service.edge.intake import Intake
from statecast.service.edge.requests import batch_blocks, invalid, query_of, single_tick, tick_count
from statecast.service.edge.statuses import Context, abort, unary
from statecast.service.errors import ServiceError
from statecast.service.metrics import Metrics
from statecast.service.streams import Streams
from statecast.service.threads import compute
from statecast.service.ticks.blocks import SingleTick
from statecast.service.ticks.jobs import Share
from statecast.v1 import stream_service_pb2 as pb

# Roughly what it costs to read or to write one number of a batch, one id, and one result.
_NUMBER_SECONDS, _ID_SECONDS, _RESULT_SECONDS = 2e-8, 2e-7, 30e-6


class _Streamed(NamedTuple):
    request: pb.ObserveRequest
    tick: tuple[SingleTick, Query] | ServiceError
    received: float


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
        """The ticks that arrive while answers are being written go together, as the next batch."""
        taken: asyncio.Queue[_Streamed | None] = asyncio.Queue()
        room = asyncio.Semaphore(limits.UNANSWERED_STREAMED_TICKS)
        reader = asyncio.create_task(self._read(requests, taken, room))
        self._readers.add(reader)
        reader.add_done_callback(lambda _: taken.put_nowait(None))
        seconds, index = self.metrics.rpc_seconds["ObserveStream"], 0
        try:
            while ticks := await _all_waiting(taken):
                answers = [self._submit(streamed.tick) for streamed in ticks]
                for (request, _, received), answer in zip(ticks, answers, strict=True):
                    await context.write(await _streamed_response(request, answer, index))
                    seconds.observe(perf_counter() - received)
                    room.release()
                    index += 1
        finally:
            reader.cancel()
            self._readers.discard(reader)
        if reader.cancelled() or self._draining:
            message = "the server is stopping, and has applied no tick that it has not answered"
            await abort(context, ServiceError("SHUTTING_DOWN", message))
        reader.result()

    @unary
    async def ObserveBatch(self, request: pb.ObserveBatchRequest) -> pb.ObserveBatchResponse:
        levels, values = request.quantile_levels, len(request.values)
        query = query_of(levels, predicted=request.include_predicted, median=False)
        limits.check_limit(values * len(levels), limits.ANSWER_QUANTILES, "quantiles in an answer")
        count = await self._count_ticks(request)
        seconds = _NUMBER_SECONDS * (count + values) + _ID_SECONDS * len(request.stream_ids)
        blocks, value_counts = await compute(seconds, lambda: batch_blocks(request, count))
        if not blocks:
            return pb.ObserveBatchResponse()
        share = await self.streams.batcher.submit(blocks, query)
        seconds = _NUMBER_SECONDS * values * (5 + len(levels)) + _RESULT_SECONDS * len(share.parts)
        return await compute(seconds, lambda: batch_response(request, value_counts, share))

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

    def _submit(
        self, tick: tuple[SingleTick, Query] | ServiceError
    ) -> asyncio.Future[Share] | ServiceError:
        try:
            if not isinstance(tick, ServiceError):
                return self.streams.batcher.submit_one(*tick)
        except ServiceError as error:
            tick = error
        self.metrics.count_failed(tick.reason, 1)
        return tick

    async def _read(
        self,
        requests: AsyncIterator[pb.ObserveRequest],
        taken: asyncio.Queue[_Streamed | None],
        room: asyncio.Semaphore,
    ) -> None:
        if self._draining:
            return
        async for request in requests:
            await room.acquire()
            try:
                taken.put_nowait(_Streamed(request, single_tick(request), perf_counter()))
            except ServiceError as error:  # the request may be huge, and may wait long
                brief = pb.ObserveRequest(stream_id=request.stream_id[: limits.STREAM_ID_BYTES])
                taken.put_nowait(_Streamed(brief, error.with_traceback(None), perf_counter()))


async def _all_waiting(taken: asyncio.Queue[_Streamed | None]) -> list[_Streamed]:
    """At least one tick, or none once the reader has ended."""
    ticks = [await taken.get(), *(taken.get_nowait() for _ in range(taken.qsize()))]
    if ticks[-1] is None:
        taken.put_nowait(None)
    return [tick for tick in ticks if tick is not None]


async def _streamed_response(
    request: pb.ObserveRequest, answer: asyncio.Future[Share] | ServiceError, index: int
) -> pb.ObserveResponse:
    response = (
        answer if isinstance(answer, ServiceError) else observe_response(request, await answer)
    )
    if isinstance(response, ServiceError):
        return refusal_response(request.stream_id, index, response)
    return response
