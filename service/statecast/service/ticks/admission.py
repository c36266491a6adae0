"""The limit on the number of streams."""

import asyncio
import math
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic

from statecast.service import limits
from statecast.service.errors import ServiceError
from statecast.service.stores.interface import Store

# The store's streams are counted again after this long, or sooner before a refusal.
_STALE_SECONDS, _STALE_FOR_REFUSAL_SECONDS = 5.0, 0.1


class Admission:
    def __init__(self, store: Store, most_streams: int) -> None:
        self._store = store
        self._most = most_streams
        self._count, self._counted = 0, -math.inf
        self._unwritten = 0
        self._counting = asyncio.Lock()

    async def make_room(self, wanted: int) -> int:
        """Count in as many new streams as there is room for, and return how many that is."""
        async with self._counting:
            full = self._count + wanted > self._most
            stale = _STALE_FOR_REFUSAL_SECONDS if full else _STALE_SECONDS
            if monotonic() - self._counted > stale:
                self._count = self._unwritten + await self._store.count()
                self._counted = monotonic()
        granted = max(0, min(wanted, self._most - self._count))
        self._count += granted
        return granted

    def no_room(self) -> ServiceError:
        return limits.LimitError(f"the limit is {self._most:,} streams; see --max-streams")

    @contextmanager
    def creating(self, count: int) -> Iterator[None]:
        """While new streams are on their way to the store, its own count lacks them."""
        self._unwritten += count
        try:
            yield
        finally:
            self._unwritten -= count
