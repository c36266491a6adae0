"""Many series of one model, stepped together and on every core."""

import copy
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import TypeVar

import numpy as np

from statecast.analysis.columns import Columns, Tabulator
from statecast.analysis.cores import CORES
from statecast.filters.arrays import Floats, Integers
from statecast.filters.frame import TIME, UNTIMED
from statecast.filters.lateness import naming_blocker
from statecast.filters.refusals import TickError
from statecast.filters.report import Query, Report
from statecast.filters.schedule.moments import fill_times, packed
from statecast.filters.stepper import REPLAY, Pace, Stepper
from statecast.filters.ticks import NO_TIME, Ticks

Item = TypeVar("Item")
Result = TypeVar("Result")

_WORTH_THREADS = 0.005  # seconds of work
_SHARES_A_CORE = 4  # so that a core that is held up does not hold up the rest


def on_every_core(
    work: Callable[[Item], Result], items: Sequence[Item], seconds: float
) -> list[Result]:
    """The results in order, or the first item's error. `seconds` is the rough cost of them all."""
    if len(items) < 2 or CORES < 2 or seconds < _WORTH_THREADS:
        return list(map(work, items))
    pool = ThreadPoolExecutor(CORES)
    try:
        return list(pool.map(work, items))
    finally:
        pool.shutdown(cancel_futures=True)


def joined(parts: Sequence[Columns]) -> Columns:
    if len(parts) == 1:
        return parts[0]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def some_ticks(ticks: Ticks, rows: slice | Integers) -> Ticks:
    return Ticks._make(column[rows] for column in ticks)


class Panel:
    """The states of many series. Each gives what a `Tabulator` of its own would give.

    Its methods take ticks whose series lie together, with the `bounds` of each among them.
    A `TickError` has the position of the tick among all those given, and spoils the panel.
    """

    def __init__(self, stepper: Stepper, names: Sequence[str], quantiles: Sequence[float]) -> None:
        self.stepper, self._quantiles = stepper, quantiles
        self._table = Tabulator(stepper, names, quantiles)  # which stays at the start
        self.states: list[Floats] = []
        self._addresses = np.empty(0, np.int64)

    def grow(self, count: int) -> None:
        """Start more series, until there are so many."""
        if (more := count - len(self.states)) > 0:
            block = np.tile(self._table.state, (more, 1))
            addresses = block.ctypes.data + block.strides[0] * np.arange(more)
            self.states.extend(block)
            self._addresses = np.append(self._addresses, addresses)

    def part(self, series: slice) -> "Panel":
        """Some of the series, whose states stay in this panel."""
        part = copy.copy(self)
        part.states, part._addresses = self.states[series], self._addresses[series]
        return part

    def table_of(self, series: int) -> Tabulator:
        """One series, whose state stays in the panel."""
        return Tabulator(self.stepper, self._table.names, self._quantiles, self.states[series])

    def filter(self, ticks: Ticks, bounds: Integers) -> Columns:
        return joined(self.filter_in_parts(ticks, bounds))

    def filter_in_parts(self, ticks: Ticks, bounds: Integers) -> list[Columns]:
        """For a caller that joins them to more, and so copies them only once."""
        query, tabulate = self._table.query, self._table.tabulate

        def work(rows: slice) -> Columns:
            return tabulate(ticks.values[rows], self._step(ticks, rows, query).figures())

        return self._in_shares(work, bounds)

    def advance(self, ticks: Ticks, bounds: Integers) -> None:
        """`filter`, for a caller that wants only the states."""
        self._in_shares(lambda rows: self._step(ticks, rows, REPLAY).statuses[:0], bounds)

    def smooth(self, ticks: Ticks, bounds: Integers, lag: int | None) -> Columns:
        def work(rows: slice) -> Columns:
            own = some_ticks(ticks, rows)
            table = self.table_of(own.streams[0])
            try:
                return table.smooth(own._replace(streams=np.zeros_like(own.streams)), lag)
            except TickError as error:
                raise TickError(error.reason, str(error), rows.start + error.index) from None

        return joined(on_every_core(work, _slices(bounds.tolist()), self._seconds(bounds[-1])))

    def times_ahead(self, steps: int) -> Integers:
        """A row for each series of when its next ticks are due. It ends in NO_TIME if not known."""
        times = np.full((len(self.states), steps), NO_TIME)
        start, schedule = self._table.state, packed(self.stepper.frame.schedule)
        header = self.stepper.header(start)
        counters, habits = (
            (part.ctypes.data - start.ctypes.data) // 8 for part in (header.counters, header.habits)
        )
        learned = slice(habits, habits + len(header.habits))
        for state, due in zip(self.states, times, strict=True):
            cells = state.view(np.int64)
            if cells[counters + TIME] != NO_TIME and not cells[counters + UNTIMED]:
                fill_times(schedule, cells[learned], due)
        times[times[:, -1] == NO_TIME] = NO_TIME
        return times

    def forecast(self, times: Integers, inputs: Floats | None = None, every: int = 1) -> Columns:
        """The rows ahead of each series in turn, at `times_ahead`. This uses up the states.

        `inputs` has a row for each row of the result.
        """
        (count, reach), frame = times.shape, self.stepper.frame
        if every > 1 or type(self.stepper).forecast is not Stepper.forecast:
            return self.each_ahead(times, inputs, every, Tabulator.forecast)
        values = np.full((times.size, frame.values), np.nan)
        held = np.full((times.size, frame.inputs), np.nan) if inputs is None else inputs
        ticks = Ticks.of_one_stream(values, held, times.ravel())
        ticks.streams[:] = np.repeat(np.arange(count), reach)
        return self.filter(ticks, reach * np.arange(count + 1))

    def each_ahead(
        self,
        times: Integers,
        inputs: Floats | None,
        every: int,
        look: Callable[..., Columns],
        given: Floats | None = None,
    ) -> Columns:
        """Look ahead series by series. `look` takes a tabulator, and what its `forecast` does."""
        steps = times.shape[1] // every

        def work(series: int) -> Columns:
            own = None if inputs is None else inputs[series * steps : (series + 1) * steps]
            pace = Pace(every, None if times[series, -1] == NO_TIME else times[series])
            try:
                return look(self.table_of(series), steps, own, given, pace)
            except TickError as error:
                raise TickError(error.reason, str(error), series * steps) from None

        return joined(on_every_core(work, range(len(times)), self._seconds(times.size)))

    def _seconds(self, ticks: int) -> float:
        return float(ticks * self.stepper.engine.tick_seconds)

    def _in_shares(self, work: Callable[[slice], Result], bounds: Integers) -> list[Result]:
        """Whole series, in shares of about as many ticks each."""
        count = int(bounds[-1])
        if (seconds := self._seconds(count)) < _WORTH_THREADS or len(bounds) < 3:
            return [work(slice(0, count))]
        even = np.linspace(0, count, CORES * _SHARES_A_CORE + 1)
        cuts = np.unique(bounds[np.searchsorted(bounds, even)])
        return on_every_core(work, _slices(cuts.tolist()), seconds)

    def _step(self, ticks: Ticks, rows: slice, query: Query) -> Report:
        own = some_ticks(ticks, rows)
        report = self.stepper.step_at(self._addresses, own, query)
        if report.statuses.any():
            row = int(np.flatnonzero(report.statuses)[0])
            earlier = own.times[:row][own.streams[:row] == own.streams[row]]
            header = self.stepper.header(self.states[own.streams[row]])
            last = earlier.max() if len(earlier) else header.counters[TIME]
            error = naming_blocker(self.stepper.refusal(own, report, row), int(last))
            raise TickError(error.reason, str(error), rows.start + row)
        return report


def _slices(cuts: Iterable[int]) -> list[slice]:
    return [slice(start, end) for start, end in pairwise(cuts)]
