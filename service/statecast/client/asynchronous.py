"""The client for asyncio."""

import asyncio
import contextlib
import functools
from collections.abc import (
    AsyncIterable,
    AsyncIterator,
    Callable,
    Coroutine,
    Iterable,
    Mapping,
    Sequence,
)
from typing import Any, Concatenate, ParamSpec, Self

import grpc

from statecast.client import (
    amending,
    batches,
    channels,
    errors,
    fleet,
    keepalive,
    portfolios,
    streams,
    ticks,
    transfers,
)
from statecast.client.history import history
from statecast.client.results import Answer, Stream, WatchedTick
from statecast.client.session import Call, Reply, Result, Session, Steps
from statecast.client.watching import Watch
from statecast.v1.stream_service_pb2_grpc import StreamServiceStub

Arguments = ParamSpec("Arguments")


def _awaitable(
    operation: Callable[Concatenate[Session, Arguments], Steps[Result]],
) -> Callable[Concatenate["AsyncClient", Arguments], Coroutine[Any, Any, Result]]:
    @functools.wraps(operation)
    async def method(
        self: "AsyncClient", /, *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Result:
        return await self._run(operation(self, *args, **kwargs))

    return method


class AsyncClient(Session):
    """`Client`, to be awaited. The tasks of one event loop may share one."""

    create_stream = _awaitable(streams.create_stream)
    get_stream = _awaitable(streams.get_stream)
    update_stream = _awaitable(streams.update_stream)
    delete_stream = _awaitable(streams.delete_stream)
    resume = _awaitable(streams.resume)
    observe = _awaitable(ticks.observe)
    observe_batch = _awaitable(batches.observe_batch)
    forecast = _awaitable(streams.forecast)
    crossing = _awaitable(streams.crossing)
    covariance = _awaitable(portfolios.covariance)
    portfolio = _awaitable(portfolios.portfolio)
    query = _awaitable(fleet.query)
    incidents = _awaitable(fleet.incidents)
    adopt = _awaitable(streams.adopt)
    history = _awaitable(history)
    amend = _awaitable(amending.amend)
    rewind = _awaitable(amending.rewind)
    smooth = _awaitable(streams.smooth)
    fit_stream = _awaitable(streams.fit_stream)
    import_streams = _awaitable(transfers.import_streams)
    list_model_kinds = _awaitable(streams.list_model_kinds)

    async def list_streams(self, prefix: str = "") -> AsyncIterator[Stream]:
        """The streams whose ids start so, in order."""
        token = ""
        while True:
            page, token = await self._run(streams.list_page(self, prefix, token))
            for stream in page:
                yield stream
            if not token:
                return

    async def export_streams(self, prefix: str = "") -> AsyncIterator[transfers.ExportedStream]:
        """The streams whose ids start so, whole, for `import_streams`."""
        token = ""
        while True:
            page, token = await self._run(transfers.export_page(self, prefix, token))
            for stream in page:
                yield stream
            if not token:
                return

    async def observe_stream(
        self,
        source: Iterable[ticks.Tick] | AsyncIterable[ticks.Tick],
        *,
        quantiles: Sequence[float] = (),
        include_state: bool = False,
    ) -> AsyncIterator[Answer]:
        """Answer ticks in order as they come, many at a time. A refusal is an answer's `error`."""
        arrived: asyncio.Queue[Any] = asyncio.Queue(ticks.WINDOW)
        encode = functools.partial(ticks.encode, quantiles=quantiles, include_state=include_state)
        reader = asyncio.create_task(_read_ahead(source, encode, arrived))
        try:
            while True:
                taken = [await arrived.get()]
                taken += [arrived.get_nowait() for _ in range(arrived.qsize())]
                if waiting := [item for item in taken if not isinstance(item, Exception)]:
                    for answer in await self._run(ticks.send(self, waiting)):
                        yield answer
                if isinstance(taken[-1], StopAsyncIteration):
                    return
                if isinstance(taken[-1], Exception):
                    raise taken[-1]
        finally:
            reader.cancel()

    async def watch(
        self,
        stream_id: str = "",
        *,
        prefix: str = "",
        past_ticks: int = 0,
        quantiles: Sequence[float] = (),
        include_state: bool = False,
        include_changes: bool = False,
        after_cursors: Mapping[str, int] | None = None,
    ) -> AsyncIterator[WatchedTick]:
        """The ticks of one stream, or of a prefix, as anybody sends them. It never ends by itself.

        It begins when it is first iterated, with up to `past_ticks` of each stream's latest.
        `include_changes` tells of amendments and other changes too. `after_cursors` goes on from
        such a watch, given the last `cursor` of each stream.
        """
        watch = Watch(
            self,
            stream_id,
            prefix,
            past_ticks,
            quantiles,
            include_state,
            include_changes,
            after_cursors,
        )
        while True:
            call = watch.call()
            responses = self._method(call)(call.request, metadata=self._metadata)
            try:
                async for response in responses:
                    for tick in watch.absorb(response):
                        yield tick
            except grpc.RpcError as failure:
                await asyncio.sleep(
                    watch.pause_after(call, errors.from_status(failure, call.address))
                )
            finally:
                responses.cancel()

    async def close(self) -> None:
        self._mark_closed()
        for channel in self._channels.values():
            await channel.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *details: object) -> None:
        await self.close()

    def _open(self, address: str) -> tuple[Any, Any]:
        channel = channels.open_asyncio(address, self._tls)
        self._stop_on_closing(keepalive.check_on_loop(channel))
        return channel, StreamServiceStub(channel)

    async def _run(self, steps: Steps[Result]) -> Result:
        replies = None
        with contextlib.closing(steps):
            while True:
                try:
                    step, replies = steps.send(replies), None
                except StopIteration as finished:
                    result: Result = finished.value
                    return result
                if isinstance(step, list) and len(step) == 1:
                    replies = [await self._call(step[0])]
                elif isinstance(step, list):
                    replies = await asyncio.gather(*map(self._call, step))
                elif isinstance(step, float):
                    await asyncio.sleep(step)
                else:
                    await asyncio.wrap_future(step)

    async def _call(self, call: Call) -> Reply:
        method = self._method(call)
        settings = {"timeout": call.timeout, "metadata": self._metadata}
        received: list[Any] | None = None
        try:
            if call.method != "ObserveStream":
                return Reply(await method(call.argument, **settings))
            received = []
            async for response in method(call.argument, **settings):
                received.append(response)
            return Reply(received)
        except grpc.RpcError as failure:
            return Reply(received, errors.from_status(failure, call.address))


async def _read_ahead(
    source: Iterable[ticks.Tick] | AsyncIterable[ticks.Tick],
    encode: Callable[[ticks.Tick], object],
    arrived: "asyncio.Queue[Any]",
) -> None:
    """Queue each tick, and then the exception that ended them."""
    try:
        if isinstance(source, AsyncIterable):
            async for tick in source:
                await arrived.put(encode(tick))
        else:
            for tick in source:
                await arrived.put(encode(tick))
        raise StopAsyncIteration
    except Exception as ending:
        await arrived.put(ending)
