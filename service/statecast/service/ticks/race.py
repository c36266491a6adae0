"""Trying again after another replica has written to a stream first.

The winner of a race has the stream in its cache, and the loser must read and replay it, so a busy
winner would win for ever. A loser therefore reserves the next turn.
"""

import asyncio
from collections.abc import AsyncIterator, Sequence
from time import monotonic

from statecast.service.stores.interface import Store, StoreError

_MOST_LOSSES = 12
_POLL_SECONDS = 0.002
_PATIENCE_SECONDS = 1.0  # for the turns of others, in all, because a whole batch waits meanwhile
_LEAST_TURN_SECONDS = 0.25  # a turn ends with its commit, so this matters only if its holder dies
_TURN_IN_ATTEMPTS = 3


class Race:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._losses = 0
        self._patience = _PATIENCE_SECONDS
        self._started = monotonic()

    async def go_again(self, stream_ids: Sequence[str]) -> bool:
        """Call this after losing these streams. Returns False when it is time to give up."""
        self._losses += 1
        seconds = _LEAST_TURN_SECONDS + _TURN_IN_ATTEMPTS * (monotonic() - self._started)
        # The first loss is no sign of a race: any stream that has been elsewhere is stale here.
        if self._losses >= _MOST_LOSSES or (
            self._losses > 1 and not await self._await_turn(stream_ids, seconds)
        ):
            return False
        self._started = monotonic()
        return True

    async def attempts(self, stream_id: str) -> AsyncIterator[None]:
        """For a loop that is left as soon as it wins."""
        yield
        while await self.go_again([stream_id]):
            yield

    async def _await_turn(self, stream_ids: Sequence[str], seconds: float) -> bool:
        deadline = monotonic() + self._patience
        try:
            while not await self._store.reserve(stream_ids, seconds):
                if monotonic() > deadline:
                    return False
                await asyncio.sleep(_POLL_SECONDS)
        except StoreError:
            pass  # the next attempt finds out what that means for each stream
        self._patience = deadline - monotonic()
        return True
