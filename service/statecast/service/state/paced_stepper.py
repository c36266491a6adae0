"""A stepper that can be stopped. Every tick, replay and forecast of the service goes through it."""

from functools import cache
from itertools import pairwise

import numpy as np

from statecast.filters.arrays import Integers
from statecast.filters.engine import Engine
from statecast.filters.frame import Frame
from statecast.filters.report import Query, Report
from statecast.filters.stepper import REPLAY, Stepper
from statecast.filters.ticks import Ticks
from statecast.service import costs
from statecast.service.state.record import take
from statecast.service.work import check_budget

_STRETCH_SECONDS = 0.05


class PacedStepper(Stepper):
    """It steps a long run in stretches, and checks the budget before each."""

    def __init__(self, frame: Frame, engine: Engine, kind: str) -> None:
        super().__init__(frame, engine, kind)
        self.rates = costs.Rates.of(self)

    def step_at(self, addresses: Integers, ticks: Ticks, query: Query = REPLAY) -> Report:
        """If it raises, the states are left part of the way."""
        check_budget()
        count = len(ticks.streams)
        if count < 2 or count * self.rates.at_most(query) < _STRETCH_SECONDS:
            return super().step_at(addresses, ticks, query)
        totals = costs.running_seconds([self.rates], addresses, ticks, query)
        edges = np.flatnonzero(np.diff(totals // _STRETCH_SECONDS)) + 1
        if not len(edges):
            return super().step_at(addresses, ticks, query)
        layout, counters = self.layout(query), np.empty((3, count), np.int64)
        buffer = np.empty(count * layout.width)
        whole = Report(counters[0], counters[1], counters[2].view(np.uint64), buffer, layout)
        for start, end in pairwise([0, *edges.tolist(), count]):
            check_budget()
            part = super().step_at(addresses, take(ticks, slice(start, end)), query)
            for column, stretch in zip(columns_of(whole), columns_of(part), strict=True):
                column[start:end] = stretch
        return whole


def paced(stepper: Stepper) -> PacedStepper:
    """It keeps whatever a kind's own class of stepper does differently."""
    own: type = type(stepper)
    return _paced_class(own)(stepper.frame, stepper.engine, stepper.kind)


@cache
def _paced_class(own: type) -> type[PacedStepper]:
    return type(f"Paced{own.__name__}", (PacedStepper, own), {})


def columns_of(report: Report) -> tuple[np.ndarray, ...]:
    """Views of all that it has for each tick."""
    return report.statuses, report.tick_counts, report.sequences, *report.figures()
