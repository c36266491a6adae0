"""The ticks of one `ObserveStream` call, from when they are read until they are answered."""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterator
from time import perf_counter
from typing import NamedTuple

from statecast.service import limits
from statecast.service.access import Grant
from statecast.service.edge.estimates import observe_response, refusal_response
from statecast.service.edge.requests import single_tick
from statecast.service.errors import ServiceError
from statecast.service.metrics import Metrics
from statecast.service.operations.observing import Observing
from statecast.service.ticks.results import Share
from statecast.v1 import stream_service_pb2 as pb

_GATHERING_SECONDS = 0.005


class _Submitted(NamedTuple):
    request: pb.ObserveRequest
    answer: asyncio.Future[Share] | ServiceError
    received: float


class Feed:
    """Ticks are read ahead of their answers, so that they can share batches.

    gRPC hands them over more slowly than the store commits. So while earlier answers are still to
    be written, new ticks gather for a moment; otherwise each would get a commit of its own.
    """

    def __init__(self, observing: Observing, grant: Grant, metrics: Metrics) -> None:
        self._observing, self._grant, self._metrics = observing, grant, metrics
        self._room = asyncio.Semaphore(limits.UNANSWERED_STREAMED_TICKS)
        self._gathered: list[tuple[pb.ObserveRequest, float]] = []
        self._submitted: asyncio.Queue[_Submitted | None] = asyncio.Queue()
        self._next: _Submitted | None = None  # to be answered
        self._answers_due = 0
        self._timer: asyncio.TimerHandle | None = None

    async def read(self, requests: AsyncIterator[pb.ObserveRequest]) -> None:
        async for request in requests:
            self._grant.check_write([request.stream_id])  # which ends the call
            await self._room.acquire()
            self._gathered.append((request, perf_counter()))
            if not self._answers_due:
                self._submit_gathered()
            elif not self._timer:
                loop = asyncio.get_running_loop()
                self._timer = loop.call_later(_GATHERING_SECONDS, self._submit_gathered)

    def end(self) -> None:
        """No more is read. `responses` ends once it has answered all that was."""
        self._submit_gathered()
        self._submitted.put_nowait(None)

    def abandon(self) -> None:
        """Its caller has left, so the ticks that still wait are not applied.

        All go at once: were a later one applied, a resent one would be taken for a duplicate.
        """
        self._gathered.clear()
        queued = [self._submitted.get_nowait() for _ in range(self._submitted.qsize())]
        for tick in (self._next, *queued):
            if tick and not isinstance(tick.answer, ServiceError):
                tick.answer.cancel()

    async def responses(self) -> AsyncGenerator[pb.ObserveResponse, None]:
        seconds, index = self._metrics.rpc_seconds("ObserveStream"), 0
        while (tick := await self._submitted.get()) is not None:
            self._next = tick
            yield await _response(tick, index)
            seconds.observe(perf_counter() - tick.received)
            self._room.release()
            index, self._answers_due = index + 1, self._answers_due - 1
            if not self._answers_due:
                self._submit_gathered()

    def _submit_gathered(self) -> None:
        if self._timer:
            self._timer.cancel()
        gathered, self._gathered, self._timer = self._gathered, [], None
        for request, received in gathered:
            self._submitted.put_nowait(self._submit(request, received))
        self._answers_due += len(gathered)

    def _submit(self, request: pb.ObserveRequest, received: float) -> _Submitted:
        try:
            answer = self._observing.submit(
                self._grant, single_tick(request), request.quantile_levels, request.include_state
            )
            return _Submitted(request, answer, received)
        except ServiceError as error:  # the request may be huge, and may wait long
            self._metrics.count_failed(error.reason, 1)
            brief = pb.ObserveRequest(stream_id=request.stream_id[: limits.STREAM_ID_BYTES])
            return _Submitted(brief, ServiceError(error.reason, str(error)), received)


async def _response(tick: _Submitted, index: int) -> pb.ObserveResponse:
    request, answer, _ = tick
    if isinstance(answer, ServiceError):
        return refusal_response(request.stream_id, index, answer)
    response = observe_response(request, await asyncio.shield(answer))  # only `abandon` drops it
    if isinstance(response, ServiceError):
        return refusal_response(request.stream_id, index, response)
    return response
