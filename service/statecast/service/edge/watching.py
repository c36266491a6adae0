"""The messages of one Watch call."""

from collections.abc import Iterator
from time import perf_counter

from statecast.filters.report import Query
from statecast.filters.ticks import NO_TIME
from statecast.service.edge.estimates import fill_estimate
from statecast.service.edge.statuses import Context
from statecast.service.errors import ServiceError
from statecast.service.metrics import Metrics
from statecast.service.watching.passages import Passage
from statecast.v1 import stream_service_pb2 as pb

_TICKS_PER_RESPONSE = 64  # few, because the loop is held while one is made


class WatchCall:
    def __init__(self, request: pb.WatchRequest, context: Context, metrics: Metrics) -> None:
        self._request, self._context, self._metrics = request, context, metrics
        self._response, self._started = pb.WatchResponse(), perf_counter()

    async def begin(self) -> None:
        self._metrics.rpc_seconds("Watch").observe(perf_counter() - self._started)
        await self._context.write(pb.WatchResponse())

    async def put(self, stream_id: str, news: Passage | ServiceError, query: Query) -> float:
        waited = 0.0
        for tick in _messages(stream_id, news, self._request, query):
            self._response.ticks.append(tick)
            if len(self._response.ticks) == _TICKS_PER_RESPONSE:
                waited += await self.flush()
        return waited

    async def flush(self) -> float:
        started = perf_counter()
        if self._response.ticks:
            await self._context.write(self._response)
            self._response = pb.WatchResponse()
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
