"""Several server processes on one port, and the parent that replaces any that dies.

The parent loads the compiled filters and then forks, so a worker starts at once and shares that
memory. To be safe to fork, the parent starts no thread and opens nothing of gRPC's.
"""

import gc
import json
import logging
import multiprocessing
import signal
import socket
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import astuple
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from pathlib import Path

from statecast.analysis.warming import warm_up
from statecast.service.addresses import resolve
from statecast.service.logs import start_logging
from statecast.service.process import STOP_SIGNALS, announce, run_server
from statecast.service.server import Server, check
from statecast.service.settings import Settings, split_address
from statecast.service.worker_metrics import Worker

_LOOK_SECONDS = 0.1
_LEAST_LIFE_SECONDS = 1.0  # a worker that keeps dying is not started more often than this
_EXIT_SECONDS = 5.0  # beyond the drain

_log = logging.getLogger(__name__)


def serve_with_workers(settings: Settings) -> None:
    """Serve until SIGTERM or SIGINT, then have every worker drain."""
    if sys.platform != "linux":
        raise ValueError("--workers needs Linux; elsewhere, run replicas on ports of their own")
    start_logging(settings.log_format)
    check(settings)
    warm_up()
    gc.freeze()
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="statecast-"))
        shared = {"listen": settings.listen, "http_listen": settings.http_listen}
        held = {name: stack.enter_context(_holding(at)) for name, at in shared.items() if at}
        _Parent(settings.model_copy(update=held), Path(folder)).run()


@contextmanager
def _holding(address: str) -> Iterator[str]:
    """Bound but not listening, a socket settles a port of 0 and keeps the port between workers."""
    family, target = resolve(address)[0]
    with socket.socket(family) as held:
        held.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        held.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
        held.bind(target)
        yield f"{split_address(address)[0]}:{held.getsockname()[1]}"


class _Parent:
    def __init__(self, settings: Settings, folder: Path) -> None:
        self._settings = settings
        self._folder = folder
        self._children: dict[int, tuple[BaseProcess, float]] = {}  # each with when it started
        self._stopping = False

    def run(self) -> None:
        for number in STOP_SIGNALS:
            signal.signal(number, self._stop_soon)
        try:
            first = self._start(0)
            self._settings = self._settings.model_copy(
                update={"metrics_listen": first.metrics_address}
            )
            for worker in range(1, self._settings.workers):
                self._start(worker)
            announce(self._settings, first)
            while not self._stopping:
                self._replace_the_dead()
                time.sleep(_LOOK_SECONDS)
        finally:
            self._stop_all()

    def _stop_soon(self, *_: object) -> None:
        self._stopping = True

    def _start(self, number: int) -> Server:
        """Wait until the worker serves, or raise `OSError` with its reason."""
        context = multiprocessing.get_context("fork")
        ours, theirs = context.Pipe(duplex=False)
        worker = Worker(number, self._settings.workers, self._folder)
        child = context.Process(target=_work, args=(self._settings, worker, theirs))
        with ours:
            with theirs:
                child.start()
            self._children[number] = child, time.monotonic()
            while not wait([ours], _LOOK_SECONDS):
                if self._stopping:
                    child.terminate()
            try:
                news = json.loads(ours.recv_bytes())
            except EOFError:
                news = f"worker {number} ended as it started"
        if isinstance(news, str):
            raise OSError(news)
        _log.info("a worker started", extra={"fields": {"worker": number, "pid": child.pid}})
        return Server(*news)

    def _replace_the_dead(self) -> None:
        for number, (child, started) in list(self._children.items()):
            if self._stopping or child.is_alive():
                continue
            if time.monotonic() - started >= _LEAST_LIFE_SECONDS:
                fields = {"worker": number, "pid": child.pid, "status": child.exitcode}
                _log.error("a worker died", extra={"fields": fields})
                try:
                    self._start(number)
                except OSError as error:
                    _log.error("%s", error, extra={"fields": {"worker": number}})

    def _stop_all(self) -> None:
        deadline = time.monotonic() + self._settings.drain_timeout + _EXIT_SECONDS
        for child, _ in self._children.values():
            child.terminate()
        for child, _ in self._children.values():
            child.join(max(0, deadline - time.monotonic()))
            child.kill()


def _work(settings: Settings, worker: Worker, parent: Connection) -> None:
    def tell(news: object) -> None:
        parent.send_bytes(json.dumps(news).encode())

    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_DFL)
    start_logging(settings.log_format, worker=worker.number)
    if worker.number:
        settings = settings.model_copy(update={"metrics_listen": ""})
    try:
        run_server(settings, lambda server: tell(astuple(server)), worker)
    except (OSError, ValueError) as error:
        tell(str(error))
        sys.exit(1)
