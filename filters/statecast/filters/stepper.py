"""An engine in its frame: the one way in which ticks are applied, offline and live."""

import math
import threading
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from statecast.figures.table import INCIDENT_FIGURES
from statecast.filters.arrays import Floats, Integers
from statecast.filters.driver import SEQUENCES, STATUSES, TICK_COUNTS, Setup, fill_series
from statecast.filters.editing import CannotRescale, HoldsParameters, KnowsUsual
from statecast.filters.engine import Engine, Smoothed
from statecast.filters.frame import (
    HEADER_UPGRADES,
    TICK_COUNT,
    TIME,
    UNTIMED,
    Frame,
    Header,
    header_of,
    start_header,
)
from statecast.filters.incidents import editing
from statecast.filters.incidents.calling import OPEN
from statecast.filters.incidents.judging import judge_address
from statecast.filters.lateness import naming_blocker
from statecast.filters.packing import Packed
from statecast.filters.refusals import TickError, refusal
from statecast.filters.report import Layout, Query, Report, layout_of
from statecast.filters.rescaling import rescaled
from statecast.filters.schedule.habits import resume
from statecast.filters.schedule.layout import HABITS, KEPT_DAYS, KEPT_UNTIL
from statecast.filters.schedule.moments import packed, times_after
from statecast.filters.ticks import MOMENT_FIELDS, NO_TIME, Series, Status, Ticks
from statecast.filters.versions import FIRST_VERSION, IncompatibleStateError, StateVersion

REPLAY = Query(predicted=False, forecast=False)
_KEPT_QUERIES = 8


class Pace(NamedTuple):
    """Which steps a forecast gives, and when they come."""

    every: int = 1  # each row is this many steps after the one before
    times: Integers | None = None  # of all the steps, if not when the schedule has them due
    own_volatility: bool = False  # where steps are skipped, a row's is its own, not the next step's


EACH_STEP = Pace()


class Stepper:
    """Steps any number of streams that share a model. It holds no stream's state itself."""

    def __init__(self, frame: Frame, engine: Engine, kind: str = "the model") -> None:
        self.kind = kind  # for errors
        widens = frame.schedule.learns_openings and not engine.takes_spread
        self.frame = frame._replace(schedule=frame.schedule._replace(widens_openings=widens))
        self.engine = engine
        self.names = engine.names
        if frame.incidents.cells:
            self.names = self.names._replace(optional=self.names.optional + INCIDENT_FIGURES)
        self.state_size = frame.header_size + engine.state_size
        self.version = StateVersion(len(HEADER_UPGRADES) + 1, len(engine.upgrades) + 1)
        self._threads = threading.local()

    @property
    def is_a_walk(self) -> bool:
        """Whether the changes of the values are uncorrelated, whatever their variances do."""
        return False

    def start(self) -> Floats:
        """The state of a stream that has seen no tick."""
        state = np.zeros(self.state_size)
        start_header(self.frame, state)
        self.engine.start(self.header(state).rest)
        return state

    def upgraded(self, state: Floats, version: StateVersion) -> Floats:
        """A copy in today's layout of a state that was stored in that of `version`.

        Raises `IncompatibleStateError`.
        """
        if min(version) < 1:
            raise IncompatibleStateError(f"the state has layout {version}, but they start at 1.1")
        if version.frame > self.version.frame or version.engine > self.version.engine:
            raise IncompatibleStateError(
                f"the state has layout {version}, from a newer statecast; "
                f"this one reads layouts up to {self.version}"
            )
        misfit = f"the state of {len(state)} numbers in layout {version} does not fit its model"
        try:
            row = np.array(state, np.float64)
            for upgrade_header in HEADER_UPGRADES[version.frame - 1 :]:
                row = upgrade_header(self.frame, row)
            header, rest = row[: self.frame.header_size], row[self.frame.header_size :]
            if version == FIRST_VERSION:
                self._hand_over_habits(self.header(row))
            for upgrade in self.engine.upgrades[version.engine - 1 :]:
                rest = upgrade(rest)
        except (IndexError, TypeError, ValueError) as error:  # how numpy refuses a wrong size
            raise IncompatibleStateError(f"{misfit}: {error}") from error
        if len(header) + len(rest) != self.state_size:
            raise IncompatibleStateError(
                f"{misfit}, which has {self.state_size} in layout {self.version}"
            )
        return np.concatenate([header, rest])

    def _hand_over_habits(self, header: Header) -> None:
        seconds, days = self.engine.first_habits(header.rest)
        if header.counters[TIME] != NO_TIME:
            spacing = round(seconds * 1e9) if 0 < seconds < 1e9 else 0
            resume(header.habits, int(header.counters[TIME]), spacing, days)

    def share_past(self, newest: Floats, older: Floats) -> None:
        """Give an older state the holidays that the stream has stored since, for a replay."""
        source, target = self.header(newest).habits, self.header(older).habits
        for cells in (slice(KEPT_UNTIL, KEPT_DAYS + 1), slice(HABITS, None)):
            target[cells] = source[cells]

    def carried_over(self, state: Floats, source: "Stepper") -> Floats:
        """A copy of a state of `source`, whose model differs in no key that shapes it."""
        theirs, start = source.header(state), self.frame.header_size - self.frame.incidents.cells
        layer = np.zeros(self.frame.incidents.cells)
        if len(layer) == len(theirs.incidents):
            layer = theirs.incidents
        elif len(layer) and isinstance(source.engine, KnowsUsual):
            editing.start_from(layer, source.engine.usual_level(theirs.rest))
        state = np.concatenate([state[:start], layer, theirs.rest])
        if not theirs.counters[TICK_COUNT]:  # so that the new model's own start holds
            self.header(state).rest[:] = self.engine.new_state()
        elif isinstance(self.engine, HoldsParameters):
            assert isinstance(source.engine, type(self.engine))
            self.engine.take_over(self.header(state).rest, source.engine)
        return state

    def rescale(self, state: Floats, factor: float | Floats) -> None:
        """Make the state what it would be if every value so far had been multiplied by `factor`.

        That is one number, or one for each value.
        Raises `CannotRescale`, and changes nothing, if the model does not allow that exactly.
        """
        if not 0 < np.min(factor) <= np.max(factor) < math.inf:
            raise ValueError(f"a factor is finite and above 0, got {factor}")
        try:
            state[:] = rescaled(self.frame, self.engine, state, factor)
        except CannotRescale as error:
            raise CannotRescale(f"{self.kind} cannot rescale its state: {error}") from None

    def adopt(self, state: Floats) -> bool:
        """Close the open incident, and make the present the usual. False if none is open."""
        return editing.adopt(self.frame, self.header(state).incidents)

    def renumber(
        self, state: Floats, later: Floats, former: Floats, source: "Stepper | None" = None
    ) -> dict[int, int]:
        """Relabel the incidents of a corrected replay in `state`, so that no number is used twice.

        `later` is the replay's end, which is `state` or one tick after it. `former` is the stream
        before the correction, a state of `source` if it had another model. An incident that it had
        too, with the same start or overlapping on the same side, keeps its number. Any other gets
        one above all that were ever given. Returns the new number for each that `later` keeps.
        """
        cells, end = self.header(state).incidents, self.header(later).incidents
        return editing.renumber(cells, end, (source or self).header(former).incidents)

    def header(self, state: Floats) -> Header:
        return header_of(self.frame, state)

    def step(self, states: Floats, ticks: Ticks, query: Query = REPLAY) -> Report:
        """Apply ticks to the rows of `states`, in place. A refused tick changes nothing."""
        if states.shape[1] != self.state_size:
            raise ValueError(f"a state has {self.state_size} numbers, got {states.shape[1]}")
        if states.dtype != np.float64 or not states.flags.carray:
            raise ValueError("states must be float64, writable and contiguous")
        addresses = states.ctypes.data + 8 * self.state_size * np.arange(len(states))
        return self.step_at(addresses, ticks, query)

    def step_at(self, addresses: Integers, ticks: Ticks, query: Query = REPLAY) -> Report:
        """`step`, for states that lie apart. The caller keeps them alive, and vouches for them."""
        check_shapes(self.frame, ticks)
        count, (setup, layout) = len(ticks.streams), self.setup(query)
        buffer = np.full(count * layout.width, np.nan)
        outcomes = np.zeros((3, count), np.int64)
        report = _report(buffer, outcomes, layout)
        if self.engine.step(setup, addresses, ticks, buffer, outcomes):
            impossible = report.statuses == Status.IMPOSSIBLE_TICK
            for figure in report.figures():
                figure[impossible] = np.nan
        return report

    def step_all(self, state: Floats, ticks: Ticks, query: Query = REPLAY) -> Report:
        """Apply all of one stream's ticks, or raise `TickError` and apply none."""
        states = state[np.newaxis].copy()
        report = self.step(states, ticks, query)
        if report.statuses.any():
            row = int(np.flatnonzero(report.statuses)[0])
            last = ticks.times[:row].max(initial=self.header(state).counters[TIME])
            raise naming_blocker(self.refusal(ticks, report, row), int(last))
        state[:] = states[0]
        return report

    def refusal(self, ticks: Ticks, report: Report, row: int) -> TickError:
        return self.why_refused(ticks, row, report.statuses[row], report.sequences[row])

    def why_refused(self, ticks: Ticks, row: int, status: int, sequence: int) -> TickError:
        return refusal(self.frame, ticks, row, status, sequence)

    def times_ahead(self, state: Floats, steps: int) -> Integers | None:
        """When the next ticks are due, unless the stream's times do not say."""
        if steps < 1:
            raise ValueError(f"a forecast is for 1 step or more, got {steps}")
        header = self.header(state)
        if header.counters[TIME] == NO_TIME or header.counters[UNTIMED]:
            return None
        times = times_after(self.frame.schedule, header.habits, steps)
        return None if times[-1] == NO_TIME else times

    def ticks_ahead(
        self, state: Floats, steps: int, inputs: Floats | None, times: Integers | None = None
    ) -> Ticks:
        """Missing ticks, at `times` or else when they are due."""
        times = self.times_ahead(state, steps) if times is None else times
        if inputs is None:
            inputs = np.full((steps, self.frame.inputs), np.nan)
        return Ticks.of_one_stream(np.full((steps, self.frame.values), np.nan), inputs, times)

    def forecast(
        self,
        state: Floats,
        steps: int,
        inputs: Floats | None,
        query: Query,
        pace: Pace = EACH_STEP,
    ) -> Report:
        """Look ahead, by feeding missing ticks to a copy of the state.

        Row h has the distribution of the tick h + 1 steps ahead as `predicted`, with the regimes
        and states of that time. Without `inputs`, which has as many rows, the last ones hold.
        """
        every, state = pace.every, state.copy()
        held = None if inputs is None else np.repeat(inputs, every, axis=0)
        ticks = self.ticks_ahead(state, steps * every, held, pace.times)
        if every == 1:
            return self.step_all(state, ticks, query)
        layout, outcomes = self.layout(query), np.zeros((3, steps), np.int64)
        buffer, sequences = np.empty(steps * layout.width), outcomes[SEQUENCES].view(np.uint64)
        report = Report(outcomes[STATUSES], outcomes[TICK_COUNTS], sequences, buffer, layout)
        figures = report.figures()
        for row, last in enumerate(range(every - 1, steps * every, every)):
            skipped = Ticks._make(one[last + 1 - every : last] for one in ticks)
            before = self.step_all(state, skipped).figures().volatility[-1]
            found = self.step_all(state, Ticks._make(one[last : last + 1] for one in ticks), query)
            report.tick_counts[row], sequences[row] = found.tick_counts[0], found.sequences[0]
            for figure, part in zip(figures, found.figures(), strict=True):
                figure[row] = part[0]
            if pace.own_volatility:
                figures.volatility[row] = before
        return report

    def series(self, state: Floats, ticks: Ticks) -> Series:
        """The ticks that follow `state`, on the modelled scale. Raises `TickError`.

        Where a missing value is a regressor of later ticks, the filter's estimate stands in for it.
        """
        frame = self.frame
        series = modelled_series(frame, ticks, state)
        if frame.incidents.cells and series.moments.size:  # `Tick.unusual` takes a run to know
            numbers = self.step(state[np.newaxis].copy(), ticks).figures().incident
            series.moments[:, -1] = np.append(self.header(state).incidents[OPEN], numbers[:-1]) > 0
        regressors = frame.memory.needs[:, 1] % (frame.inputs + frame.values) - frame.inputs
        ends = np.flatnonzero(np.isnan(series.values[:-1, regressors]).any(axis=1)) + 1
        state, first = state.copy(), 0
        for end, following in pairwise([*ends.tolist(), len(ticks.streams)]):
            report = self.step(state[np.newaxis], Ticks._make(one[first:end] for one in ticks))
            if report.statuses.any():
                break  # whatever runs the series names that tick
            later = Ticks._make(one[end:following] for one in ticks)
            series.inputs[end:following], first = modelled_series(frame, later, state).inputs, end
        return series

    def smooth(self, state: Floats, ticks: Ticks, lag: int | None = None) -> Smoothed:
        """Estimate each of the ticks that follow `state` from the `lag` after it, or from all."""
        _check_lag(lag)
        return self.engine.smooth(self.header(state).rest.copy(), self.series(state, ticks), lag)

    def step_and_smooth(
        self, state: Floats, ticks: Ticks, query: Query, lag: int | None
    ) -> tuple[Report, Smoothed]:
        """`smooth` and `step_all`, from one run of the filter where the engine can follow it."""
        _check_lag(lag)
        series, run = self.series(state, ticks), _SteppedRun(self, state.copy(), ticks, query)
        smoothed = self.engine.smooth_along(run, series, lag)
        report, state[:] = run.finish(), run.whole
        return report, smoothed

    def layout(self, query: Query) -> Layout:
        schedule = self.frame.schedule
        if schedule.widens_openings or schedule.learns_holidays:  # which start from the prediction
            query = replace(query, predicted=True)
        return layout_of(self.names, self.frame.values, query)

    def parts_for(self, work: Any) -> tuple[Any, ...]:
        """The first fields of a `Setup`, which no query changes."""
        scratch, spare = np.empty((2, self.frame.values)), np.empty(self.state_size)
        return _packed(self.engine.system), _packed(work), _packed_frame(self.frame), scratch, spare

    def setup(self, query: Query) -> tuple[Packed, Layout]:
        """All that the compiled step needs besides its ticks, with this thread's workspace."""
        local = self._threads.__dict__
        if not local:
            local["model"] = self.parts_for(self.engine.workspace())
            local["queries"] = {}
        queries: dict[Query, tuple[Packed, Layout]] = local["queries"]
        if (setup := queries.get(query)) is None:
            if len(queries) == _KEPT_QUERIES:
                queries.clear()
            layout = self.layout(query)
            setup = queries[query] = (
                Packed(Setup._make((*local["model"], query.level_table, layout, False))),
                layout,
            )
        return setup


class _SteppedRun:
    """A `Run` that goes by the step, and keeps each tick's figures."""

    def __init__(self, stepper: Stepper, whole: Floats, ticks: Ticks, query: Query) -> None:
        self.state = stepper.header(whole).rest
        self._stepper, self.whole, self._ticks, self._query = stepper, whole, ticks, query
        self._addresses = np.array([whole.ctypes.data])
        self._layout = stepper.layout(query)
        self._applied: list[tuple[Floats, Integers]] = []

    @cached_property
    def work(self) -> Any:
        return self._stepper.engine.workspace()

    @cached_property
    def _setup(self) -> Packed:
        model = self._stepper.parts_for(self.work)
        return Packed(Setup._make((*model, self._query.level_table, self._layout, True)))

    def apply(self, row: int) -> None:
        stepper, setup, layout = self._stepper, self._setup, self._layout
        tick = Ticks._make(column[row : row + 1] for column in self._ticks)
        buffer, outcomes = np.full(layout.width, np.nan), np.zeros((3, 1), np.int64)
        if stepper.engine.step(setup, self._addresses, tick, buffer, outcomes):
            raise refusal(stepper.frame, self._ticks, row, Status.IMPOSSIBLE_TICK)
        self._applied.append((buffer, outcomes))

    def finish(self) -> Report:
        """Apply the ticks that are left, and return the report of them all."""
        if not self._applied:
            return self._stepper.step_all(self.whole, self._ticks, self._query)
        for row in range(len(self._applied), len(self._ticks.streams)):
            self.apply(row)
        self._stepper.engine.put_away(self.state, self.work)
        buffers, outcomes = zip(*self._applied, strict=True)
        rows, layout = np.array(buffers), self._layout
        report = _report(np.empty(rows.size), np.hstack(outcomes), layout)
        places = _report(np.arange(float(layout.width)), outcomes[0], layout).figures()
        for figure, place in zip(report.figures(), places, strict=True):
            figure[:] = rows[:, place[0].astype(int)]
        return report


def _report(buffer: Floats, outcomes: Integers, layout: Layout) -> Report:
    sequences = outcomes[SEQUENCES].view(np.uint64)
    return Report(outcomes[STATUSES], outcomes[TICK_COUNTS], sequences, buffer, layout)


def _check_lag(lag: int | None) -> None:
    if lag is not None and lag < 0:
        raise ValueError(f"a smoother's lag is 0 or more, got {lag}")


def _packed(part: Any) -> Any:
    return Packed(part) if hasattr(part, "_fields") else part


def _packed_frame(frame: Frame) -> Any:
    frame = frame._replace(schedule=packed(frame.schedule))
    if frame.incidents.cells:
        code = judge_address(Packed(frame))
        frame = frame._replace(incidents=frame.incidents._replace(code=code))
    return Packed(frame)


def modelled_series(frame: Frame, ticks: Ticks, state: Floats | None = None) -> Series:
    """The ticks that follow `state`, or that start a stream, on the modelled scale."""
    check_shapes(frame, ticks)
    count = len(ticks.streams)
    series = Series(
        values=np.empty_like(ticks.values),
        inputs=np.empty((count, frame.inputs + frame.memory.further)),
        carried=np.empty_like(ticks.values),
        elapsed=np.empty(count),
        numbers=np.empty(count, np.int64),
        times=np.empty(count, np.int64),
        log_jacobians=np.empty(count),
        moments=np.empty((count, MOMENT_FIELDS * frame.schedule.tells_engine)),
    )
    if state is None:
        start_header(frame, state := np.zeros(frame.header_size))
    scratch = np.empty((2, frame.values))
    row, status = fill_series(_packed_frame(frame), state := state.copy(), ticks, series, scratch)
    if status != Status.APPLIED:
        last = int(header_of(frame, state).counters[TIME])
        raise naming_blocker(refusal(frame, ticks, row, status), last)
    return series


def check_shapes(frame: Frame, ticks: Ticks) -> None:
    """Compiled code checks no bounds, so a wrong shape must stop here."""
    count = len(ticks.streams)
    for noun, table, width in (
        ("value", ticks.values, frame.values),
        ("input", ticks.inputs, frame.inputs),
    ):
        if table.shape[1:] != (width,):
            plural = "" if width == 1 else "s"
            message = f"the model takes {width} {noun}{plural} per tick, got {table.shape[-1]}"
            raise TickError(f"WRONG_{noun.upper()}_COUNT", message)
        if len(table) != count:
            raise ValueError(f"there are {count} ticks, but {len(table)} rows of {noun}s")
    if len(ticks.times) != count:
        raise ValueError(f"there are {count} ticks, but {len(ticks.times)} times")
