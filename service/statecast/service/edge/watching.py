"""The Watch call."""

import asyncio
from collections.abc import Iterator
from contextlib import suppress
from time import perf_counter

from statecast.filters.report import Query
from statecast.filters.ticks import NO_TIME
from statecast.service import limits
from statecast.service.edge.estimates import fill_estimate
from statecast.service.edge.requests import invalid, query_of
from statecast.service.edge.statuses import Context, abort
from statecast.service.errors import ServiceError
from statecast.service.metrics import Metrics
from statecast.service.stores.interface import StoreError
from statecast.service.stream_ids import check_stream_id
from statecast.service.watching.passages import Passage
from statecast.service.watching.reader import Reader
from statecast.service.watching.watch import Watch
from statecast.v1 import stream_service_pb2 as pb

_SHORTEST_PAUSE, _STORE_PAUSE, _LONGEST_PAUSE = 0.05, 0.25, 5.0
_TICKS_PER_RESPONSE = 64  # few, because the loop is held while one is made


class Watchers:
    def __init__(self, reader: Reader, metrics: Metrics) -> None:
        self._reader = reader
        self._metrics = metrics
        self._stopping = asyncio.Event()
        self._count = 0

    def stop(self) -> None:
        self._stopping.set()

    async def serve(self, request: pb.WatchRequest, context: Context) -> None:
        self._count += 1
        self._metrics.watchers.inc()
        try:
            if self._count > limits.WATCHERS:
                raise ServiceError(
                    "OVERLOADED", f"this server has {limits.WATCHERS} watchers already"
                )
            await self._serve(request, context)
        except ServiceError as error:
            self._metrics.errors[error.reason].inc()
            await abort(context, error)
        finally:
            self._count -= 1
            self._metrics.watchers.dec()

    async def _serve(self, request: pb.WatchRequest, context: Context) -> None:
        started = perf_counter()
        _check(request)
        query = query_of(request.quantile_levels, states=request.include_state)
        watch = Watch(self._reader, request.stream_id, request.prefix, query)
        await watch.begin(request.past_ticks, request.after_tick_counts)
        self._metrics.rpc_seconds["Watch"].observe(perf_counter() - started)
        await context.write(pb.WatchResponse())
        while not self._stopping.is_set():
            busy = await _send_news(watch, request, query, context)
            # The watchers rest in proportion to their work, which leaves the ticks their time.
            pause = min(max(_SHORTEST_PAUSE, 2 * busy * self._count), _LONGEST_PAUSE)
            with suppress(TimeoutError):
                await asyncio.wait_for(self._stopping.wait(), pause)
        raise ServiceError("SHUTTING_DOWN", "the server is stopping")


def _check(request: pb.WatchRequest) -> None:
    if request.stream_id and request.prefix:
        raise invalid("give a stream_id or a prefix, not both")
    if request.stream_id:
        check_stream_id(request.stream_id)
    limits.check_limit(len(request.prefix.encode()), limits.STREAM_ID_BYTES, "bytes in a prefix")
    limits.check_limit(request.past_ticks, limits.WATCHED_TICKS, "past ticks")


async def _send_news(
    watch: Watch, request: pb.WatchRequest, query: Query, context: Context
) -> float:
    """Returns the seconds that it took, less those spent waiting for the watcher."""
    started, response = perf_counter(), pb.WatchResponse()
    try:
        async for stream_id, news in watch.news():
            for tick in _messages(stream_id, news, request, query):
                response.ticks.append(tick)
                if len(response.ticks) == _TICKS_PER_RESPONSE:
                    started += await _timed_write(context, response)
                    response = pb.WatchResponse()
    except StoreError:
        started -= _STORE_PAUSE  # a watch outlasts the store's absence, and rests meanwhile
    if response.ticks:
        started += await _timed_write(context, response)
    return perf_counter() - started


async def _timed_write(context: Context, response: pb.WatchResponse) -> float:
    started = perf_counter()
    await context.write(response)
    return perf_counter() - started


def _messages(
    stream_id: str, news: Passage | ServiceError, request: pb.WatchRequest, query: Query
) -> Iterator[pb.WatchedTick]:
    if isinstance(news, ServiceError):
        error = pb.TickError(reason=news.reason, message=str(news))
        yield pb.WatchedTick(stream_id=stream_id, error=error)
        return
    ticks, names = news.ticks, news.stored.model.stepper.names
    before = news.cursor.tick_count - len(ticks.times)
    for row, time in enumerate(ticks.times.tolist()):
        tick = pb.WatchedTick(
            stream_id=stream_id,
            sequence=ticks.sequences.item(row),
            values=ticks.values[row].tolist(),
            inputs=ticks.inputs[row].tolist(),
            skipped=0 if row else news.skipped,
        )
        if time != NO_TIME:
            tick.time.FromNanoseconds(time)
        tick.estimate.tick_count = before + row + 1
        fill_estimate(tick.estimate, names, news.figures, row, query, request)
        yield tick
