"""Putting a server together, and taking it down in order."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass

from statecast.analysis.warming import warm_up
from statecast.models.grammar import duration_nanos
from statecast.service.addresses import check_addresses
from statecast.service.edge.http.listener import HttpListener
from statecast.service.edge.listener import Listener
from statecast.service.edge.servicer import StreamService
from statecast.service.health import follow_health
from statecast.service.kernels import compile_kernels
from statecast.service.metrics import Metrics
from statecast.service.operations.assembly import Operations
from statecast.service.page.api import PageApi
from statecast.service.settings import Settings
from statecast.service.state.expiry import keep_expiring
from statecast.service.state.served_models import ServedModels
from statecast.service.stores.interface import Store
from statecast.service.tls import http_context
from statecast.service.web import serving_http
from statecast.service.worker_metrics import Worker, sharing_metrics

# On a cold cache, only the engines that new streams get by default are awaited for longer.
_COMPILE_SECONDS = 50.0

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Server:
    address: str
    metrics_address: str  # empty if it is off
    http_address: str  # likewise
    store: str


def check(settings: Settings) -> None:
    """Find what is wrong with the ports and the certificates, before the wait for the compiler."""
    http_context(settings)
    for warning in check_addresses(settings):
        _log.warning("%s", warning)


@asynccontextmanager
async def running(settings: Settings, worker: Worker | None = None) -> AsyncIterator[Server]:
    """A server that is ready on entry, and drained on exit. Raises `OSError` or `ValueError`."""
    if worker is None:  # or else its parent has done so
        check(settings)
    async with AsyncExitStack() as stack:
        store = _store_of(settings)
        stack.push_async_callback(store.close)
        for warning in await store.open():
            _log.warning("%s", warning)
        if worker is None:
            warm_up(patience=_COMPILE_SECONDS)
        compile_kernels()
        models = ServedModels(settings.rules, settings.kept_ticks)
        metrics = Metrics()
        metrics.store_up.set(1)
        if worker:
            metrics.exposed = stack.enter_context(sharing_metrics(worker, metrics.registry))
        operations = Operations(settings, store, models, metrics)
        metrics_address = ""
        if settings.metrics_listen:
            page = PageApi(settings, operations, lambda: listener.address)
            metrics_address = stack.enter_context(serving_http(settings, metrics, operations, page))
        stack.callback(operations.doubts.stop)
        stack.push_async_callback(operations.batcher.drain)
        service = StreamService(operations, settings.tokens, metrics)
        listener = Listener(settings, service)
        await listener.start()
        listeners: list[Listener | HttpListener] = [listener]
        stack.push_async_callback(_drain, listeners, settings.drain_timeout)
        http_address = ""
        if settings.http_listen:
            http = HttpListener(
                settings.http_listen, settings, service, operations.samples, listener.is_serving
            )
            listeners.append(http)
            http_address = http.address
        stack.callback(asyncio.create_task(follow_health(store, listener, metrics)).cancel)
        if settings.expire_after:
            expiring = keep_expiring(store, duration_nanos(settings.expire_after) / 1e9)
            stack.callback(asyncio.create_task(expiring).cancel)
        yield Server(listener.address, metrics_address, http_address, store.description)


async def _drain(listeners: list[Listener | HttpListener], seconds: float) -> None:
    await asyncio.gather(*[listener.drain(seconds) for listener in listeners])


def _store_of(settings: Settings) -> Store:
    if settings.redis:
        from statecast.service.stores.redis_store import RedisStore

        return RedisStore(settings.redis, settings.store_timeout, settings.wait_for_replicas)
    from statecast.service.stores.sqlite_store import SqliteStore

    return SqliteStore(settings.data_folder, settings.store_timeout)
