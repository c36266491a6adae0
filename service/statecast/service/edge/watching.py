"""The messages of one Watch call."""

from collections.abc import Iterator
from time import perf_counter

from statecast.filters.report import Query
from statecast.filters.ticks import NO_TIME
from statecast.service.edge.descriptions import change_message
from statecast.service.edge.estimates import fill_estimate
from statecast.service.edge.statuses import Context
from statecast.service.errors import ServiceError
from statecast.service.metrics import Metrics
from statecast.service.watching.retelling import Place, Told
from statecast.v1 import stream_service_pb2 as pb

_TICKS_PER_RESPONSE = 64  # few, because the loop is held while one is made


class WatchCall:
    def __init__(self, request: pb.WatchRequest, context: Context, metrics: Metrics) -> None:
        self._request, self._context, self._metrics = request, context, metrics
        self._response, self._started = pb.WatchResponse(), perf_counter()

    async def begin(self) -> None:
        self._metrics.rpc_seconds("Watch").observe(perf_counter() - self._started)
        await self._context.write(pb.WatchResponse())

    async def put(self, stream_id: str, news: Told | ServiceError, query: Query) -> float:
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


def places_of(request: pb.WatchRequest) -> dict[str, Place]:
    counted = {name: Place(tick_count=count) for name, count in request.after_tick_counts.items()}
    return counted | {name: Place(cursor) for name, cursor in request.after_cursors.items()}


def _messages(
    stream_id: str, news: Told | ServiceError, request: pb.WatchRequest, query: Query
) -> Iterator[pb.WatchedTick]:
    if isinstance(news, ServiceError):
        error = pb.TickError(reason=news.reason, message=str(news))
        yield pb.WatchedTick(stream_id=stream_id, error=error)
        return
    changes = [
        pb.WatchedTick(stream_id=stream_id, change=change_message(change), cursor=change.cursor)
        for change in news.changes
        if request.include_changes
    ]
    names = "time", "sequence", "values", "inputs", "cursor"
    rows = zip(*(news.rows[name].tolist() for name in names), strict=True)
    for row, (time, sequence, values, inputs, cursor) in enumerate(rows):
        while changes and changes[0].cursor < cursor:
            yield changes.pop(0)
        tick = pb.WatchedTick(
            stream_id=stream_id,
            sequence=sequence,
            values=values,
            inputs=inputs,
            skipped=0 if row else news.skipped,
            cursor=cursor if request.include_changes else 0,
        )
        if time != NO_TIME:
            tick.time.FromNanoseconds(time)
        assert news.figures is not None
        tick.estimate.tick_count = news.tick_counts.item(row)
        fill_estimate(tick.estimate, news.model.stepper.names, news.figures, row, query, request)
        yield tick
    yield from changes
