"""A stream's latest state, and the answer to its last tick."""

from typing import NamedTuple

from statecast.filters.arrays import Floats
from statecast.filters.report import Figures, Query
from statecast.filters.ticks import Ticks
from statecast.service.state.past import Past
from statecast.service.state.rows import ticks_of
from statecast.service.state.stored import Stored


class Ending(NamedTuple):
    stored: Stored
    past: Past | None = None  # it has the last tick, if an event has taken that out of the page

    def seconds(self, query: Query) -> float:
        if self.past is None:
            return self.stored.replay_seconds(query)
        return self.past.seconds(self.past.starts.item(-1) - 1, 1, query)

    def replay(self, query: Query) -> tuple[Floats, Figures | None]:
        if self.past is None:
            state, report = self.stored.replay(query)
            return state, report and report.figures()
        return self.past.replay(len(self.past.rows) - 1, query)

    def ticks(self) -> Ticks:
        """Some of the latest."""
        return self.stored.ticks() if self.past is None else ticks_of(self.past.rows[-1:])
