"""Telling load balancers whether this server is of any use, and operators whether all is well."""

import asyncio
import logging

from statecast.service.edge.listener import Listener
from statecast.service.metrics import Metrics
from statecast.service.stores.interface import Store, StoreError

_PROBE_SECONDS = 1.0

_log = logging.getLogger(__name__)


async def follow_health(store: Store, listener: Listener, metrics: Metrics) -> None:
    """A store that is full, or partly away, is so for every server. If they all turned unready,
    no call could reach the rest of it, and no delete could make room."""
    reported = True, True
    while True:
        try:
            failure, serving = await store.probe(), True
        except StoreError as error:
            failure, serving = error, False
        if reported != (serving, failure is None):
            reported = serving, failure is None
            if failure and serving:
                _log.warning(
                    "the store fails, or cannot confirm, some or all commits: %s", failure.cause
                )
            else:
                _log.warning("%s", failure or "the store is available again")
            metrics.store_up.set(failure is None)
            await listener.report_health(serving=serving)
        await asyncio.sleep(_PROBE_SECONDS)
