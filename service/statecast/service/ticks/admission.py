"""The limits that can be checked only once a batch's streams have been looked up."""

import math
from collections.abc import Sequence
from time import monotonic

from statecast.filters.report import Query
from statecast.service import limits
from statecast.service.errors import ServiceError
from statecast.service.stores.interface import Store
from statecast.service.ticks.costs import work_seconds
from statecast.service.ticks.results import Failed, Result
from statecast.service.ticks.stepping import Group

# The store's streams are counted again after this long, or sooner before a refusal.
_STALE_SECONDS, _STALE_FOR_REFUSAL_SECONDS = 5.0, 0.1


class Admission:
    def __init__(self, store: Store, most_streams: int) -> None:
        self._store = store
        self._most = most_streams
        self._count, self._counted = 0, -math.inf

    async def make_room(self, wanted: int) -> int:
        """Count in as many new streams as there is room for, and return how many that is."""
        full = self._count + wanted > self._most
        if monotonic() - self._counted > (_STALE_FOR_REFUSAL_SECONDS if full else _STALE_SECONDS):
            self._count = await self._store.count()
            self._counted = monotonic()
        granted = max(0, min(wanted, self._most - self._count))
        self._count += granted
        return granted

    def no_room(self) -> ServiceError:
        return limits.LimitError(f"the limit is {self._most:,} streams; see --max-streams")

    async def admit(
        self, groups: Sequence[Group], query: Query, results: list[Result]
    ) -> list[Group]:
        """The ticks that may go on. The others are added to `results` as refused."""
        admitted = []
        for group in groups:
            try:
                limits.check_work(work_seconds(group.model, len(group.block.places), query))
            except ServiceError as error:
                results.append(Failed(group.block.places, error, group.model))
            else:
                admitted += await self._within_count(group, results)
        return admitted

    async def _within_count(self, group: Group, results: list[Result]) -> list[Group]:
        model, block, streams = group
        new = [place for place, stream in enumerate(streams) if not stream.version]
        try:
            refused, error = set(new[await self.make_room(len(new)) :] if new else ()), None
        except ServiceError as failure:
            refused, error = set(new), failure
        if not refused:
            return [group]
        parts = block.split([place in refused for place in range(len(streams))])
        results.append(Failed(parts.pop(True)[0].places, error or self.no_room(), model))
        return [Group(model, part, [streams[i] for i in kept]) for part, kept in parts.values()]
