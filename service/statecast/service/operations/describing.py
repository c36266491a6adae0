"""A stream with the answer to its last tick, as several calls give it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from statecast.filters.report import Figures, Query
from statecast.service import limits
from statecast.service.operations.requests import query_of
from statecast.service.past.corrector import Corrected
from statecast.service.state.doubts import doubts_of_stream
from statecast.service.state.issuing import issuing
from statecast.service.state.loader import Loader
from statecast.service.state.stored import Stored
from statecast.service.work import WorkQueue

CORRECTED = issuing(query_of(()))  # what a correction works out for the last tick


class Described(NamedTuple):
    stored: Stored
    query: Query
    figures: Figures | None  # of its last tick
    warnings: Sequence[str]


class Describer:
    def __init__(self, loader: Loader, readings: WorkQueue) -> None:
        self._loader = loader
        self._readings = readings

    async def describe(
        self, stored: Stored, levels: Sequence[float] = (), *, states: bool = False
    ) -> Described:
        query, ending = query_of(levels, states=states), await self._loader.ending(stored)
        # Whatever a page took to write must be readable, so this is never refused as too long.
        stored, seconds = ending.stored, min(ending.seconds(query), limits.WORK_SECONDS)
        _, figures = await self._readings.compute(seconds, lambda: ending.replay(query))
        return Described(stored, query, figures, await self._doubts(stored))

    async def describe_corrected(
        self, corrected: Corrected[Any], warnings: Sequence[str] = ()
    ) -> Described:
        stored, present, _ = corrected
        if present is None:
            return await self.describe(stored)
        return Described(
            stored, CORRECTED, present.figures, [*warnings, *await self._doubts(stored)]
        )

    async def _doubts(self, stored: Stored) -> Sequence[str]:
        if not (stored.model.can_doubt and stored.kept_ticks):
            return ()
        return await doubts_of_stream(self._loader, stored.id)
