"""A server as the whole of a process: its loop, its signals and its log."""

import asyncio
import gc
import logging
import signal
import sys
from collections.abc import Callable

from statecast.service.logs import start_logging
from statecast.service.server import running
from statecast.service.settings import Settings

# A busy thread gives the interpreter back to the loop this soon. Python's default is 5 ms.
_SWITCH_SECONDS = 2e-4
# A batch makes thousands of short-lived tuples, none in a cycle. The default is 700.
_ALLOCATIONS_PER_COLLECTION = 20_000

_log = logging.getLogger(__name__)


def serve(settings: Settings) -> None:
    """Serve until SIGTERM or SIGINT, then drain."""
    start_logging(settings.log_format)
    sys.setswitchinterval(_SWITCH_SECONDS)
    gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
    with asyncio.Runner(loop_factory=_loop_factory()) as runner:
        runner.run(_serve(settings))


def _loop_factory() -> Callable[[], asyncio.AbstractEventLoop]:
    if sys.platform == "win32":
        return asyncio.new_event_loop
    import uvloop

    return uvloop.new_event_loop


async def _serve(settings: Settings) -> None:
    loop, stop = asyncio.get_running_loop(), asyncio.Event()
    async with running(settings) as server:
        for number in (signal.SIGTERM, signal.SIGINT):
            if sys.platform == "win32":
                signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
            else:
                loop.add_signal_handler(number, stop.set)
        gc.freeze()  # what the imports and the compiler left need never be searched again
        metrics = server.metrics_address or "off"
        ready = f"statecast is ready: grpc={server.address} metrics={metrics} store={server.store}"
        print(ready, file=sys.stderr, flush=True)
        await stop.wait()
        _log.info("stopping: the calls under way have %g s to end", settings.drain_timeout)
