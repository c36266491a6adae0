"""What a stream's history does not store, and a replay gives: states, regimes and incidents."""

from typing import NamedTuple

import numpy as np

from statecast.filters.arrays import Integers
from statecast.filters.incidents.log import Incident, incidents_in
from statecast.filters.report import Figures, Query
from statecast.filters.stepper import REPLAY
from statecast.service import limits
from statecast.service.access import Grant
from statecast.service.state.loader import Loader
from statecast.service.state.past import Past
from statecast.service.state.rows import ticks_of
from statecast.service.state.stored import Outline, Stored
from statecast.service.work import WorkQueue

_STATES = Query(predicted=False, forecast=False, states=True)
# A replay of states takes about this long, or up to the longest if that gives the usual number.
_SECONDS, _LONGEST_SECONDS, _USUAL_TICKS = 0.5, 3.0, 2_000
_NUMBERS = 1 << 21


class Replay(NamedTuple):
    stored: Stored
    first_count: int  # the ticks before these
    times: Integers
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

    async def states(self, grant: Grant, stream_id: str, first: int, end: int) -> Replay:
        """Those of the kept ticks after `first` and up to `end`, or as many of the last of them as
        take a moment. They are the present model's, on the ticks as they now stand.
        """
        stored = await self.find(grant, stream_id)
        end = min(end, stored.tick_count)
        first = min(max(first, end - _affordable(stored)), end)

        def choose(_: Stored, outline: Outline) -> tuple[int, int]:
            return outline.at_count(first), outline.at_count(max(first, end - 1)) + 1

        past = await self._loader.get_past(stream_id, choose, stored)
        start, stop = np.clip([first, end], past.first_count, None) - past.first_count
        seconds = min(past.seconds(start, stop - start, _STATES), limits.WORK_SECONDS)
        return await self._queue.compute(seconds, lambda: _replay(past, int(start), int(stop)))


def _affordable(stored: Stored) -> int:
    seconds, width = stored.model.rates.seconds(_STATES), stored.model.stepper.layout(_STATES).width
    ticks = max(_SECONDS / seconds, min(_USUAL_TICKS, _LONGEST_SECONDS / seconds))
    return max(1, min(int(ticks), _NUMBERS // width))


def _replay(past: Past, start: int, stop: int) -> Replay:
    """Of the rows from `start` to `stop`. Each stretch starts from its own checkpoint."""
    model, times, parts = past.stored.model, [], []
    for number, before in enumerate(past.starts[:-1].tolist()):
        rows, state = past.stretches[number].rows[: max(0, stop - before)], past.state_at(number)
        skipped = max(0, start - before)
        past.step(model, state, ticks_of(rows[:skipped]), REPLAY)
        parts.append(past.step(model, state, ticks_of(rows[skipped:]), _STATES))
        times.append(rows["time"][skipped:])
    figures = Figures._make(map(np.concatenate, zip(*parts, strict=True)))
    return Replay(past.stored, past.first_count + start, np.concatenate(times), figures)
