"""What a stream's history does not store, and a replay gives: states, regimes and incidents."""

from typing import NamedTuple

from statecast.filters.incidents.log import Incident, incidents_in
from statecast.filters.report import Figures, Query
from statecast.filters.stepper import REPLAY
from statecast.filters.ticks import Ticks
from statecast.service import costs, limits
from statecast.service.access import Grant
from statecast.service.state.loader import Loader
from statecast.service.state.record import take
from statecast.service.state.stored import Stored
from statecast.service.work import WorkQueue


class Replay(NamedTuple):
    first: int  # the ticks before these
    ticks: Ticks
    figures: Figures


class Inspecting:
    def __init__(self, loader: Loader) -> None:
        self._loader = loader
        self._queue = WorkQueue("replays", limits.WAITING_ANALYSES)

    async def find(self, grant: Grant, stream_id: str) -> Stored:
        """This replays nothing."""
        grant.check_read([stream_id])
        return await self._loader.get(stream_id)

    async def incidents(self, stored: Stored) -> list[Incident]:
        stepper = stored.model.stepper
        if not stepper.frame.incidents.cells:
            return []
        seconds = min(stored.replay_seconds(REPLAY), limits.WORK_SECONDS)
        state, _ = await self._queue.compute(seconds, lambda: stored.replay(REPLAY))
        return incidents_in(stepper.header(state).incidents)

    async def replay(self, grant: Grant, stream_id: str, query: Query, most: int) -> Replay:
        grant.check_read([stream_id])
        stored, state, ticks = await self._loader.get_kept(stream_id)
        stepper, wanted = stored.model.stepper, take(ticks, slice(-most, None))

        def run() -> Figures:
            stepper.step_all(state, take(ticks, slice(-most)))
            return stepper.step_all(state, wanted, query).figures()

        seconds = costs.answering(stored.model.rates, state, ticks, len(wanted.times), query)
        figures = await self._queue.compute(seconds, run)
        return Replay(stored.tick_count - len(wanted.times), wanted, figures)
