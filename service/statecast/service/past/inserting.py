"""Ticks of which some are late, for a model that takes those: all in order, and in one commit."""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from statecast.filters.arrays import Integers
from statecast.filters.frame import TIME, admit
from statecast.filters.report import Query, Report
from statecast.filters.ticks import NO_TIME, Status, Ticks
from statecast.filters.views import address_of
from statecast.service.errors import ServiceError
from statecast.service.past.amending import place_rows, positions_at
from statecast.service.past.replaying import Former, Present, former_of, replay
from statecast.service.past.timeline import Timeline, counted
from statecast.service.state.cards import CARD_WORDS
from statecast.service.state.entries import counters_of, sequence_of
from statecast.service.state.issuing import step_and_issue
from statecast.service.state.paced_stepper import columns_of
from statecast.service.state.record import take
from statecast.service.state.rows import Rows, blank_rows, joined, words_of
from statecast.service.state.served_models import ServedModel
from statecast.service.state.terms import Terms
from statecast.service.ticks.results import INSERTED
from statecast.service.work import check_budget

_WINDOW = 1_024  # of ticks, in which the next late one is looked for
_UNKNOWN_BEFORE = (
    "predicted",
    "usual",
    "usual_lower",
    "usual_upper",
    "log_likelihood",
    "anomaly_score",
    "incident_score",
    "surprise",
)


class Answers(NamedTuple):
    model: ServedModel
    report: Report
    errors: dict[int, ServiceError]  # by row, of those that the report cannot explain


def keys_of(model: ServedModel, times: Integers) -> Integers:
    """A tick is late if its key is below an earlier one's, or with periods if it is not above."""
    if not model.has_periods:
        return times
    periods = [
        NO_TIME if time == NO_TIME else model.model.period_of(time) for time in times.tolist()
    ]
    return np.array(periods, np.int64)


def lateness(model: ServedModel, last: int, times: Integers) -> np.ndarray:
    """Which of a stream's ticks would be late if all were applied. `last` is its time."""
    keys = keys_of(model, np.append(last, times))
    reached = np.maximum.accumulate(keys)[:-1]
    late = keys[1:] <= reached if model.has_periods else keys[1:] < reached
    return np.asarray(late & (times != NO_TIME))


class Insertion:
    """Late ticks that follow one another are put in together, and all get the answer after that."""

    def __init__(self, timeline: Timeline, ticks: Ticks, query: Query) -> None:
        self._timeline, self._ticks, self._query = timeline, ticks, query
        self._model = timeline.model.on_terms(Terms(ignored=timeline.annals.ignored))
        layout, count = self._model.stepper.layout(query), len(ticks.times)
        counters, buffer = np.zeros((3, count), np.int64), np.full(count * layout.width, np.nan)
        self._report = Report(counters[0], counters[1], counters[2].view(np.uint64), buffer, layout)
        self._errors: dict[int, ServiceError] = {}
        self._former = former_of(timeline)
        self._state = replay(timeline, self._former, query).state

    def run(self) -> tuple[Present | None, Answers]:
        timeline, row, before = self._timeline, 0, self._timeline.cursor
        while row < len(self._ticks.times):
            check_budget()
            last = counters_of(self._state).item(TIME)
            late = lateness(self._model, last, self._ticks.times[row : row + _WINDOW])
            late &= self._model.takes_late  # another writer may have changed the model
            end = row + int(np.append(late != late[0], True).argmax())
            (self._insert if late[0] else self._append)(row, end)
            row = end
        present = replay(timeline, self._former, self._query) if timeline.cursor > before else None
        return present, Answers(self._model, self._report, self._errors)

    def _append(self, first: int, end: int) -> None:
        ticks, rows = (
            take(self._ticks, slice(first, end)),
            blank_rows(end - first, self._model.shape),
        )
        addresses, cards = np.array([address_of(self._state)]), np.empty((1, CARD_WORDS), np.int64)
        part = step_and_issue(self._model, addresses, ticks, self._query, words_of(rows), cards)
        for whole, own in zip(columns_of(self._report), columns_of(part), strict=True):
            whole[first:end] = own
        self._timeline.append(rows[part.statuses == Status.APPLIED.value])
        self._timeline.sequence = sequence_of(self._state).item()
        self._former = self._former and Former(self._model, self._state.copy())

    def _insert(self, first: int, end: int) -> None:
        timeline, report, sequence = self._timeline, self._report, self._timeline.sequence
        saved, taken = timeline.saved(), []
        for row in range(first, end):
            check_budget()
            if self._take(row):
                taken.append(row)
            report.tick_counts[row], report.sequences[row] = timeline.tick_count, timeline.sequence
        if not taken:
            return
        try:
            present = replay(timeline, self._former, self._query)
        except ServiceError as error:
            timeline.restore(saved)
            timeline.sequence = sequence_of(self._state)[0] = error.sequence = sequence
            report.sequences[first:end] = sequence
            self._errors |= dict.fromkeys(taken, error)
            return
        when = int(self._ticks.times[taken].min())
        position = int(np.searchsorted(timeline.clock(), when))
        verb = "merged" if self._model.has_periods else "put in"
        timeline.note("amendment", f"{verb} {counted(len(taken), 'late tick')}", position, when)
        self._state = present.state
        self._former = self._former and Former(self._model, present.state.copy())
        report.statuses[taken], report.tick_counts[taken] = INSERTED, timeline.tick_count
        assert present.figures is not None
        for name, whole, last in zip(
            present.figures._fields, report.figures(), present.figures, strict=True
        ):
            if name not in _UNKNOWN_BEFORE:
                whole[taken] = last[0]

    def _take(self, row: int) -> bool:
        """Put one late tick among the rows, unless it is refused."""
        timeline, stepper = self._timeline, self._model.stepper
        tick = take(self._ticks, slice(row, row + 1))
        untimed = tick._replace(times=np.array([NO_TIME]))
        status = self._report.statuses[row] = admit(
            stepper.frame, stepper.header(self._state), untimed, 0
        )
        if status != Status.APPLIED.value:
            return False
        try:
            position = self._position(tick.times.item())
        except ServiceError as error:
            self._errors[row] = error
            return False
        place_rows(timeline, self._row(tick, position), np.array([position]), np.empty(0, np.int64))
        timeline.sequence = sequence_of(self._state)[0] = max(
            timeline.sequence, tick.sequences.item()
        )
        return True

    def _position(self, time: int) -> int:
        """Of the row that the tick replaces or is merged into, or -1."""
        timeline, model = self._timeline, self._model
        if not model.has_periods:
            timeline.need_time(time)
            if (position := positions_at(timeline, np.array([time])).item()) < -1:
                raise timeline.error(
                    "AMBIGUOUS_TICK", "several kept ticks have this late tick's time"
                )
            return int(position)

        def period_of(when: int) -> int:
            return int(keys_of(model, np.array([when]))[0])

        timeline.need_time(min(time, period := period_of(time)))
        clock = timeline.clock()
        position = bisect_left(clock, period, key=period_of)
        return position if position < len(clock) and period_of(clock[position]) == period else -1

    def _row(self, tick: Ticks, position: int) -> Rows:
        shape, merges = self._model.shape, self._model.has_periods and position >= 0
        rows = blank_rows(1, shape)
        if position >= 0:
            rows = joined([self._timeline.rows[position : position + 1]], shape)
        else:
            rows["time"] = tick.times
        for name in ("values", "inputs"):
            given = getattr(tick, name)
            rows[name] = np.where(merges & np.isnan(given), rows[name], given)
        rows["sequence"] = tick.sequences.item() or rows["sequence"]
        return rows
