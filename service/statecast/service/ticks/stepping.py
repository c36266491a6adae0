"""One attempt at a block: step its ticks from the states in hand, and plan the commit."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from statecast.filters.arrays import Integers
from statecast.filters.frame import COUNTERS, TIME
from statecast.filters.report import Query
from statecast.filters.ticks import Status
from statecast.filters.views import floats_from
from statecast.service import costs
from statecast.service.errors import stream_error
from statecast.service.state.appending import AppendPlanner
from statecast.service.state.entries import (
    ADDRESS,
    END,
    LIMIT,
    TICK_SIZE,
    Entry,
    count_and_time,
    open_state,
    sequence_of,
    state_at,
    table_of,
)
from statecast.service.state.issuing import heeded, step_and_issue
from statecast.service.state.ledger import Ledger
from statecast.service.state.paging import Run, plan_pages
from statecast.service.state.record import Stamp, take
from statecast.service.state.served_models import ServedModel
from statecast.service.state.terms import Terms
from statecast.service.stores.interface import Commit
from statecast.service.ticks.blocks import Block, rows_by_label
from statecast.service.ticks.results import Failed, Result, Stepped
from statecast.service.ticks.retries import Retry, match_retries


class Attempt:
    """`entries`, `models` and `ledgers` have a row for each stream. `run` changes the first.

    The query must ask for all that is stored. Nothing in `results` holds for a stream until its
    write in `commit` has succeeded.
    """

    def __init__(
        self,
        block: Block,
        entries: Integers,
        models: list[ServedModel],
        ledgers: NDArray[Any],
        query: Query,
        memory: object,
    ) -> None:
        self._memory = memory  # in which the states lie, and which must outlive the step
        self.commit = Commit()
        self.results: list[Result] = []
        self.retries: list[Retry] = []  # their figures are to be found in the store
        self.ledgers: dict[int, bytes] = {}  # the new ones, of the streams that turn a page
        self.outdated: list[int] = []  # the streams whose terms it changes
        self._ledgers, self._stamp = ledgers, Stamp.draw()
        self._block, self._entries, self._models, self._query = block, entries, models, query
        self._addresses = entries[:, ADDRESS].copy()
        self._statuses = np.full(len(block.places), Status.INVALID_VALUE.value)
        # For each stream that may need a new page: its state after so many of its rows.
        self._saved: dict[int, dict[int, bytes]] = defaultdict(dict)

    @property
    def seconds(self) -> float:
        return seconds_to_step(self._block, self._addresses, self._models, self._query)

    def run(self) -> None:
        block, entries = self._block, self._entries
        owners = block.ticks.streams
        sizes = np.bincount(owners, minlength=len(entries)) * np.maximum(entries[:, TICK_SIZE], 1)
        full = np.flatnonzero(entries[:, END] + sizes > entries[:, LIMIT]).tolist()
        pauses, groups = self._pauses(full), list(rows_by_label(self._models, owners))
        size = max(model.tick_size * (model.shape == block.shape) for model, _ in groups)
        self._planner = AppendPlanner(len(entries), len(owners), size)
        for model, rows in groups:
            if model.shape == block.shape:
                self._step(model, rows, pauses[model])
            else:
                self.results += self._refuse_shape(model, rows)
        room = (entries[:, LIMIT] - entries[:, END]) // np.maximum(entries[:, TICK_SIZE], 1)
        self.commit.appends = self._planner.plan(
            block.stream_ids, entries, owners, self._statuses, self._stamp
        )
        self._has_refusals = bool(np.count_nonzero(self._statuses))
        for stream in full:
            self._plan_pages(stream, max(0, room.item(stream)))

    @cached_property
    def _grouped(self) -> tuple[Integers, list[int]]:
        owners = self._block.ticks.streams
        ends = np.bincount(owners, minlength=len(self._entries)).cumsum()
        return np.argsort(owners, kind="stable"), [0, *ends.tolist()]

    def _rows_of(self, stream: int) -> Integers:
        order, edges = self._grouped
        return order[edges[stream] : edges[stream + 1]]

    def _page_starts(self, model: ServedModel, rows: Integers) -> list[int]:
        if len(rows) == 1:
            return [0]
        return model.retention.page_starts(self._block.ticks.times[rows], self._stamp.seconds)

    def _pauses(self, full: list[int]) -> dict[ServedModel, list[tuple[int, int, int]]]:
        """Save the states that new pages may start from, which are always a tick behind.

        Of those that come in mid-step, gives the row that follows, the stream, and its rows so far.
        """
        pauses = defaultdict(list)
        for stream in full:
            model, rows = self._models[stream], self._rows_of(stream)
            self._saved[stream][0] = state_at(self._addresses.item(stream), model)
            for count in filter(None, self._page_starts(model, rows)):
                pauses[model].append((rows.item(count), stream, count))
        return pauses

    def _step(
        self, model: ServedModel, rows: Integers | slice, pauses: list[tuple[int, int, int]]
    ) -> None:
        block, results = self._block.select(rows), []
        text = self._planner.rows[rows]
        pauses.sort()
        edges = [row for row, _, _ in pauses]
        if pauses and not isinstance(rows, slice):
            edges = np.searchsorted(rows, edges).tolist()
        for number, (start, end) in enumerate(pairwise([0, *edges, len(block.places)])):
            if number:
                _, stream, count = pauses[number - 1]
                self._saved[stream][count] = state_at(self._addresses.item(stream), model)
            part = block.select(slice(start, end)) if pauses else block
            report = step_and_issue(
                model,
                self._addresses,
                part.ticks,
                self._query,
                text[start:end],
                self._planner.cards,
            )
            results.append(self._with_last_times(Stepped.of(part, model, report)))
        if not isinstance(rows, slice):
            self._planner.rows[rows] = text
        self._statuses[rows] = statuses = np.concatenate([result.statuses for result in results])
        if np.count_nonzero(statuses):
            self.retries += match_retries(results, self._entries)
        self.results += results

    def _with_last_times(self, result: Stepped) -> Stepped:
        if not np.count_nonzero(result.statuses):
            return result
        late = result.block.ticks.streams[result.statuses == Status.LATE_TICK.value]
        times = {
            stream: floats_from(self._addresses.item(stream), (COUNTERS,)).view(np.int64).item(TIME)
            for stream in set(late.tolist())
        }
        return result._replace(last_times=times)

    def _refuse_shape(self, model: ServedModel, rows: Integers | slice) -> Iterator[Failed]:
        block = self._block.select(rows)
        side = 0 if block.shape[0] != model.shape[0] else 1
        noun, wanted = ("value", "input")[side], model.shape[side]
        plural = "" if wanted == 1 else "s"
        problem = f"its model takes {wanted} {noun}{plural} per tick, got {block.shape[side]}"
        for stream in np.unique(block.ticks.streams).tolist():
            state = floats_from(self._addresses.item(stream), (model.stepper.state_size,))
            name, sequence = block.stream_ids[stream], sequence_of(state).item()
            error = stream_error(f"WRONG_{noun.upper()}_COUNT", name, problem, sequence)
            yield Failed(self._block.places[self._rows_of(stream)], error, model)

    def _plan_pages(self, stream: int, room: int) -> None:
        rows, model = self._rows_of(stream), self._models[stream]
        applied, saved = rows, self._saved.pop(stream)
        if self._has_refusals:
            applied = rows[taken := self._statuses[rows] == Status.APPLIED.value]
            saved = {int(np.count_nonzero(taken[:count])): saved[count] for count in saved}
        if len(applied) <= room:  # after refusals, an append or a check will do
            return
        starts, size = self._page_starts(model, applied), model.tick_size
        text = self._planner.rows.take(applied, 0)[:, : size // 8].tobytes()
        runs = [
            Run(self._state_after(start, model, applied, saved), text[start * size : end * size])
            for start, end in pairwise([*starts, len(applied)])
        ]
        entry, ledger = Entry.of_row(self._entries[stream]), Ledger.read(self._ledgers[stream])
        if starts[0]:  # the run has all the ticks that are to be kept
            entry = entry.afresh()
        if (spans := model.terms.ignored) and spans[-1][1] < count_and_time(runs[-1].state)[1]:
            model = model.on_terms(Terms(model.terms.keep))  # it can step with the others again
            self.outdated.append(stream)
        name, card = (
            self._block.stream_ids[stream],
            self._planner.cards[stream, -model.card_words :],
        )
        write, entry, ledger = plan_pages(
            name, model, entry, ledger, runs, card.tobytes(), self._stamp
        )
        self.commit.replaces.append(write)
        self._entries[stream], self.ledgers[stream] = table_of([entry]), ledger.write()

    def _state_after(
        self, count: int, model: ServedModel, applied: Integers, saved: dict[int, bytes]
    ) -> bytes:
        """After `count` applied ticks. Refusals move the pauses, and then this replays."""
        if count not in saved:
            nearest = max(known for known in saved if known < count)
            state, ticks = (
                open_state(saved[nearest]),
                take(self._block.ticks, applied[nearest:count]),
            )
            ticks = heeded(
                model.terms.ignored, ticks._replace(streams=np.zeros_like(ticks.streams))
            )
            model.stepper.step_all(state, ticks)
            saved[count] = state.tobytes()
        return saved[count]


def seconds_to_step(
    block: Block, addresses: Integers, models: list[ServedModel], query: Query
) -> float:
    alike = models.count(models[0]) == len(models)
    rates = [models[0].rates] if alike else list(map(attrgetter("rates"), models))
    return costs.stepping(rates, addresses, block.ticks, query)
