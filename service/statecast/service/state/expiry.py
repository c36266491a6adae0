"""Deleting streams that have not changed for a long time.

Redis's own expiry would cost every commit a command, could part a page from its history, and would
leave the id in the index. So servers look through the pages, which say when they were written.
"""

import asyncio
import logging
import random
import time
from collections.abc import Sequence

from statecast.service.state.record import RecordError, read_page
from statecast.service.stores.interface import Store, StoreError, Version

_STREAMS_PER_STEP = 100
_SWEEPS_PER_AGE = 10
_LEAST_PERIOD, _LONGEST_PERIOD = 0.5, 3_600.0
_REST_PER_WORK = 9  # a sweep takes a tenth of the time, at most

_log = logging.getLogger(__name__)


async def keep_expiring(store: Store, seconds: float) -> None:
    """It waits before the first sweep too, so that senders can come back after an outage."""
    period = min(max(seconds / _SWEEPS_PER_AGE, _LEAST_PERIOD), _LONGEST_PERIOD)
    while True:
        await asyncio.sleep(period * random.uniform(0.5, 1))
        try:
            if count := await sweep(store, time.time() - seconds):
                _log.info("deleted %d streams that were idle for %g s", count, seconds)
        except StoreError as error:
            _log.warning("could not look for idle streams: %s", error)


async def sweep(store: Store, cutoff: float) -> int:
    """Delete the streams last written before `cutoff`, unless a tick comes first. Counts them."""
    count, after = 0, ""
    while stream_ids := await store.list_ids("", after, _STREAMS_PER_STEP, partial=True):
        started, after = time.monotonic(), stream_ids[-1]
        texts = await store.load(stream_ids)
        for idle in await asyncio.to_thread(_idle, stream_ids, texts, cutoff):
            count += await store.delete(*idle)
        await asyncio.sleep(_REST_PER_WORK * (time.monotonic() - started))
    return count


def _idle(
    stream_ids: Sequence[str], texts: Sequence[bytes | StoreError | None], cutoff: float
) -> list[Version]:
    """A record that cannot be read is left alone."""
    found = []
    for stream_id, text in zip(stream_ids, texts, strict=True):
        try:
            page = read_page(text) if isinstance(text, bytes) else None
        except RecordError:
            continue
        if page and page.written + 1 <= cutoff:  # the stamp is rounded down to a second
            found.append((stream_id, page.trailer_offset, page.log.version))
    return found
