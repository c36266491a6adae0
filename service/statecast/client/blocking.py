"""The client for code that waits for its answers."""

import contextlib
import functools
import queue
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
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


def _blocking(
    operation: Callable[Concatenate[Session, Arguments], Steps[Result]],
) -> Callable[Concatenate["Client", Arguments], Result]:
    @functools.wraps(operation)
    def method(self: "Client", /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        return self._run(operation(self, *args, **kwargs))

    return method


class Client(Session):
    """A connection to a server, or to several replicas. Threads may share one."""

    create_stream = _blocking(streams.create_stream)
    get_stream = _blocking(streams.get_stream)
    update_stream = _blocking(streams.update_stream)
    delete_stream = _blocking(streams.delete_stream)
    resume = _blocking(streams.resume)
    observe = _blocking(ticks.observe)
    observe_batch = _blocking(batches.observe_batch)
    forecast = _blocking(streams.forecast)
    crossing = _blocking(streams.crossing)
    covariance = _blocking(portfolios.covariance)
    portfolio = _blocking(portfolios.portfolio)
    query = _blocking(fleet.query)
    incidents = _blocking(fleet.incidents)
    adopt = _blocking(streams.adopt)
    history = _blocking(history)
    amend = _blocking(amending.amend)
    rewind = _blocking(amending.rewind)
    smooth = _blocking(streams.smooth)
    fit_stream = _blocking(streams.fit_stream)
    import_streams = _blocking(transfers.import_streams)
    list_model_kinds = _blocking(streams.list_model_kinds)

    def list_streams(self, prefix: str = "") -> Iterator[Stream]:
        """The streams whose ids start so, in order."""
        token = ""
        while True:
            page, token = self._run(streams.list_page(self, prefix, token))
            yield from page
            if not token:
                return

    def export_streams(self, prefix: str = "") -> Iterator[transfers.ExportedStream]:
        """The streams whose ids start so, whole, for `import_streams`."""
        token = ""
        while True:
            page, token = self._run(transfers.export_page(self, prefix, token))
            yield from page
            if not token:
                return

    def observe_stream(
        self,
        source: Iterable[ticks.Tick],
        *,
        quantiles: Sequence[float] = (),
        include_state: bool = False,
    ) -> Iterator[Answer]:
        """Answer ticks in order as they come, many at a time. A refusal is an answer's `error`.

        `source` is read ahead, by a thread of its own, and may block between ticks.
        """
        messages = (ticks.encode(tick, quantiles, include_state) for tick in source)
        for waiting in _read_ahead(messages):
            yield from self._run(ticks.send(self, waiting))

    def watch(
        self,
        stream_id: str = "",
        *,
        prefix: str = "",
        past_ticks: int = 0,
        quantiles: Sequence[float] = (),
        include_state: bool = False,
        include_changes: bool = False,
        after_cursors: Mapping[str, int] | None = None,
    ) -> Iterator[WatchedTick]:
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
                for response in responses:
                    yield from watch.absorb(response)
            except grpc.RpcError as failure:
                time.sleep(watch.pause_after(call, errors.from_status(failure, call.address)))
            finally:
                responses.cancel()

    def close(self) -> None:
        self._mark_closed()
        for channel in self._channels.values():
            channel.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()

    def _open(self, address: str) -> tuple[Any, Any]:
        channel = channels.open_blocking(address, self._tls)
        self._stop_on_closing(keepalive.check_in_thread(channel))
        return channel, StreamServiceStub(channel)

    def _run(self, steps: Steps[Result]) -> Result:
        replies = None
        with contextlib.closing(steps):
            while True:
                try:
                    step, replies = steps.send(replies), None
                except StopIteration as finished:
                    result: Result = finished.value
                    return result
                if isinstance(step, list):
                    started = [self._start(call, alone=len(step) == 1) for call in step]
                    replies = [finish() for finish in started]
                elif isinstance(step, float):
                    time.sleep(step)
                else:
                    step.result()

    def _start(self, call: Call, alone: bool) -> Callable[[], Reply]:
        """Begin a call, and return what waits for it. A call on its own needs no future."""
        method = self._method(call)
        settings = {"timeout": call.timeout, "metadata": self._metadata}
        if call.method == "ObserveStream":
            return functools.partial(_collect, call, method(call.argument, **settings))
        if alone:
            return functools.partial(_wait, call, lambda: method(call.argument, **settings))
        return functools.partial(_wait, call, method.future(call.argument, **settings).result)


def _wait(call: Call, response: Callable[[], Any]) -> Reply:
    try:
        return Reply(response())
    except grpc.RpcError as failure:
        return Reply(None, errors.from_status(failure, call.address))


def _collect(call: Call, responses: Iterator[Any]) -> Reply:
    received: list[Any] = []
    return _wait(call, lambda: received.extend(responses))._replace(response=received)


def _read_ahead(items: Iterator[Result]) -> Iterator[list[Result]]:
    """Whatever has come since the last time, and at least one item."""
    arrived: queue.Queue[Result | BaseException] = queue.Queue(ticks.WINDOW)
    abandoned = threading.Event()

    def read() -> None:
        try:
            while not abandoned.is_set():
                arrived.put(next(items))
        except BaseException as ending:  # StopIteration too.
            arrived.put(ending)

    threading.Thread(target=read, daemon=True).start()
    try:
        while True:
            taken = [arrived.get(), *(arrived.get() for _ in range(arrived.qsize()))]
            if waiting := [item for item in taken if not isinstance(item, BaseException)]:
                yield waiting
            if isinstance(taken[-1], StopIteration):
                return
            if isinstance(taken[-1], BaseException):
                raise taken[-1]
    finally:
        abandoned.set()
        for _ in range(arrived.qsize()):  # Makes room for the reader to finish.
            arrived.get()
