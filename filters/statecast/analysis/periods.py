"""Merging releases and revisions into the rows of their periods, as a server does."""

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.frame import TIME, UNTIMED
from statecast.filters.refusals import TickError
from statecast.filters.report import Query, Report
from statecast.filters.stepper import Stepper, check_shapes
from statecast.filters.ticks import NO_TIME, Status, Ticks
from statecast.models.model import Model


class PeriodRows:
    """The rows that a stream has had since `state`, for a model with one row a period."""

    def __init__(self, model: Model, stepper: Stepper, state: Floats) -> None:
        self._model, self._stepper = model, stepper
        self._start_from(state)

    def _start_from(self, state: Floats) -> None:
        self._base = state.copy()
        self._rows: dict[int, tuple[int, Floats]] = {}  # by period, in order: the time and values

    def note(self, ticks: Ticks, state: Floats) -> None:
        """Keep ticks that have just been applied, and have left `state`."""
        if (ticks.times == NO_TIME).any():
            self._start_from(state)
            return
        for time, values in zip(ticks.times.tolist(), ticks.values.copy(), strict=True):
            self._rows[self._period(time)] = time, values
        if len(self._rows) > 2 * (least := self._model.least_kept_ticks):
            rows = list(self._rows.items())
            self._stepper.step_all(self._base, _as_ticks(dict(rows[:-least])))
            self._rows = dict(rows[-least:])

    def apply(self, tick: Ticks, state: Floats, query: Query) -> Report:
        """Move `state` by one tick. The report is that of the last row, as it now stands."""
        check_shapes(self._stepper.frame, tick)
        time, counters = int(tick.times[0]), self._stepper.header(state).counters
        last = int(counters[TIME])
        if NO_TIME in (time, last) or counters[UNTIMED] or self._period(time) > self._period(last):
            report = self._stepper.step_all(state, tick, query)
            self.note(tick, state)
            return report
        period, earliest = self._period(time), int(self._stepper.header(self._base).counters[TIME])
        if earliest != NO_TIME and period <= self._period(earliest):
            raise TickError(
                Status.LATE_TICK.name,
                "the filter no longer has the row of this period, since a saved or changed one "
                "keeps no rows; give a new Filter the whole table, or use a server",
            )
        time, values = self._rows.get(period, (time, tick.values[0]))
        merged = np.where(np.isnan(tick.values[0]), values, tick.values[0])
        rows = dict(sorted((self._rows | {period: (time, merged)}).items()))
        ticks, replayed = _as_ticks(rows), self._base.copy()
        self._stepper.step_all(replayed, Ticks._make(column[:-1] for column in ticks))
        report = self._stepper.step_all(replayed, Ticks._make(one[-1:] for one in ticks), query)
        self._rows, state[:] = rows, replayed
        return report

    def _period(self, time: int) -> int:
        return self._model.period_of(time) or 0


def _as_ticks(rows: dict[int, tuple[int, Floats]]) -> Ticks:
    times, values = zip(*rows.values(), strict=True)
    return Ticks.of_one_stream(np.array(values), None, times)
