"""A server as the whole of a process: its loop, its signals and its log."""

import asyncio
import ctypes
import gc
import logging
import multiprocessing
import platform
import signal
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from statecast.service.logs import start_logging
from statecast.service.server import Server, running
from statecast.service.settings import Settings
from statecast.service.worker_metrics import Worker

STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)

# A busy thread gives the interpreter back to the loop this soon. Python's default is 5 ms.
_SWITCH_SECONDS = 2e-4
# A batch makes thousands of short-lived tuples, none in a cycle. The default is 700.
_ALLOCATIONS_PER_COLLECTION = 20_000
# More than the batches that can run at once, so that short work never queues behind long work.
_THREADS = 64
_M_ARENA_MAX = -8  # from glibc's malloc.h

_log = logging.getLogger(__name__)


def serve(settings: Settings) -> None:
    """Serve until SIGTERM or SIGINT, then drain."""
    start_logging(settings.log_format)
    run_server(settings, partial(announce, settings))


def announce(settings: Settings, server: Server) -> None:
    fields = {"grpc": server.address, "metrics": server.metrics_address or "off"}
    if server.http_address:
        fields["http"] = server.http_address
    fields["store"] = server.store
    if settings.log_format == "json":
        _log.info("statecast is ready", extra={"fields": fields})
    else:
        pairs = " ".join(f"{name}={value}" for name, value in fields.items())
        print(f"statecast is ready: {pairs}\n", end="", file=sys.stderr, flush=True)


def run_server(
    settings: Settings, when_ready: Callable[[Server], None], worker: Worker | None = None
) -> None:
    _share_one_heap()
    sys.setswitchinterval(_SWITCH_SECONDS)
    gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
    with asyncio.Runner(loop_factory=_loop_factory()) as runner:
        runner.get_loop().set_default_executor(ThreadPoolExecutor(_THREADS, "statecast"))
        runner.run(_serve(settings, when_ready, worker))


def _share_one_heap() -> None:
    """Any thread may make a stream's next state. With a heap each, all would grow to hold many."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def _loop_factory() -> Callable[[], asyncio.AbstractEventLoop]:
    if sys.platform == "win32":
        return asyncio.new_event_loop
    import uvloop

    return uvloop.new_event_loop


async def _serve(
    settings: Settings, when_ready: Callable[[Server], None], worker: Worker | None
) -> None:
    loop, stop = asyncio.get_running_loop(), asyncio.Event()
    async with running(settings, worker) as server:
        for number in STOP_SIGNALS:
            if sys.platform == "win32":
                signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
            else:
                loop.add_signal_handler(number, stop.set)
        if worker and (parent := multiprocessing.parent_process()):
            loop.add_reader(parent.sentinel, _orphaned, parent.sentinel, stop)
        gc.freeze()  # what the imports and the compiler left need never be searched again
        when_ready(server)
        await stop.wait()
        _log.info("stopping: the calls under way have %g s to end", settings.drain_timeout)


def _orphaned(sentinel: int, stop: asyncio.Event) -> None:
    asyncio.get_running_loop().remove_reader(sentinel)
    stop.set()
