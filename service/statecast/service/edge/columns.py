"""From the results of a batch to the columns of its answer."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from statecast.figures.columns import split
from statecast.figures.shapes import QUANTILES, TICK, Cell, Figure
from statecast.figures.table import FIGURES, Names
from statecast.filters.arrays import Floats, Integers
from statecast.filters.ticks import Status
from statecast.service.edge import wire
from statecast.service.edge.estimate_plans import quantile_columns
from statecast.service.edge.estimates import outcome_of
from statecast.service.ticks.results import ANSWERED_AGAIN, INSERTED, Failed, Result, Share, Stepped
from statecast.v1 import stream_service_pb2 as pb

_ERRORS_WITH_MESSAGES = 1_000
_ONE_BYTE = 128  # a whole number below this takes one
_NO_LEVELS = slice(0)  # faster than an empty list
_BATCHED = [(place, figure) for place, figure in enumerate(FIGURES) if figure.batch]

# Indexed by a status. Those below 0 count from the end.
_OUTCOMES = np.full(len(Status) + 2, pb.OUTCOME_REJECTED, np.uint8)
_OUTCOMES[[Status.APPLIED, INSERTED]] = pb.OUTCOME_APPLIED
_OUTCOMES[[Status.DUPLICATE, ANSWERED_AGAIN]] = pb.OUTCOME_DUPLICATE


def batch_response(
    request: pb.ObserveBatchRequest, value_counts: Integers, share: Share
) -> pb.ObserveBatchResponse:
    results = [
        result if end - start == len(result.places) else result.select(slice(start, end))
        for result, start, end in share.parts
    ]
    answer = _Answer(request, value_counts, share)
    for result in results:
        answer.take_in(result)
    response = answer.message()
    inserted = [
        result.places[result.statuses == INSERTED] - share.first_place
        for result in results
        if isinstance(result, Stepped) and result.model.takes_late
    ]
    if inserted:
        response.inserted.extend(np.sort(np.concatenate(inserted)).tolist())
    refused = sorted(
        (entry for result in results for entry in _refusals(result)), key=lambda e: e[0]
    )
    explained = set()
    for number, (place, result, row) in enumerate(refused):
        if isinstance(result, Failed):
            reason = result.error.reason
        else:
            reason = Status(result.statuses[row]).name
        entry = response.errors.add(index=place - share.first_place, reason=reason)
        if number < _ERRORS_WITH_MESSAGES or reason not in explained:
            error = result.error if isinstance(result, Failed) else result.error(row)
            entry.reason, entry.message = error.reason, str(error)
            explained.add(reason)
    return response


def _refusals(result: Result) -> Iterator[tuple[int, Result, int]]:
    if isinstance(result, Failed):
        rows = np.arange(len(result.places))
    else:
        rows = np.flatnonzero(result.statuses > Status.DUPLICATE.value)
    for place, row in zip(result.places[rows].tolist(), rows.tolist(), strict=True):
        yield place, result, row


class _Answer:
    """The columns, in the order of the request. A tick with no estimate has blanks."""

    def __init__(
        self, request: pb.ObserveBatchRequest, value_counts: Integers, share: Share
    ) -> None:
        self._count, self._values = len(value_counts), len(request.values)
        self._first_place = share.first_place
        self._value_starts = value_counts.cumsum() - value_counts
        self._levels = quantile_columns(share.query, request.quantile_levels)
        self._columns: dict[str, NDArray[Any]] = {
            "outcomes": np.zeros(self._count, np.uint8),
            "sequences": np.zeros(self._count, np.uint64),
            "tick_counts": np.zeros(self._count, np.uint64),
        }
        self._distribution = (QUANTILES + len(share.query.levels),)
        self._plain: list[tuple[int, Figure]] = []  # each after its place in `Figures`
        self._named: list[tuple[int, _Named]] = []
        self._tables: dict[Figure, Floats] = {}  # with a row for each tick, or for each value
        for place, figure in _BATCHED:
            if figure.batch_option and not getattr(request, figure.batch_option):
                continue
            if figure.is_named:
                self._named.append((place, _Named(figure, self._count)))
            else:
                self._plain.append((place, figure))

    def _table(self, figure: Figure) -> Floats:
        if (table := self._tables.get(figure)) is None:
            rows = self._count if figure.per == TICK else self._values
            cell = self._distribution if figure.cell is Cell.DISTRIBUTION else ()
            table = self._tables[figure] = np.empty((rows, *cell))
            table.fill(np.nan)
        return table

    def take_in(self, result: Result) -> None:
        columns, places = self._columns, _span(result.places - self._first_place)
        if isinstance(result, Failed):
            columns["outcomes"][places] = outcome_of(result.error)
            columns["sequences"][places] = result.error.sequence or 0
            return
        columns["outcomes"][places] = _OUTCOMES[result.statuses]
        columns["sequences"][places] = result.sequences
        columns["tick_counts"][places] = result.tick_counts
        if (result.statuses > Status.APPLIED.value).any():
            result = result.select(np.flatnonzero(result.statuses <= Status.APPLIED.value))
            places = result.places - self._first_place
        if len(result.places):
            self._take_figures(result, places)

    def _take_figures(self, result: Stepped, places: Integers | slice) -> None:
        names, figures = result.model.stepper.names, result.figures
        cells = _cells(self._value_starts[places], figures.volatility.shape[1])
        is_whole = len(result.places) == self._count
        for place, figure in self._plain:
            if not names.gives(figure):
                continue
            table = figures[place]
            if is_whole:
                self._tables[figure] = table
            elif table.ndim == 1:
                self._table(figure)[places] = table
            elif table.ndim == 2:
                self._table(figure)[cells] = table.ravel()
            else:
                _rows(self._table(figure))[cells] = _rows(table)
        for place, named in self._named:
            named.take_in(names, places, figures[place])

    def message(self) -> pb.ObserveBatchResponse:
        response, columns = pb.ObserveBatchResponse(), self._columns
        for _, figure in self._plain:
            if not figure.optional or figure in self._tables:
                parts = split(figure, self._table(figure), self._levels or _NO_LEVELS)
                columns.update(zip(figure.batch_fields, parts, strict=True))
        for _, named in self._named:
            columns |= named.columns()
            sets = getattr(response, f"{named.figure.label}_sets")
            for names in named.sets:
                sets.add(names=names)
        wire.merge_columns(response, columns)
        return response


class _Named:
    """A figure whose cells have names, which differ between models. They lie back to back."""

    def __init__(self, figure: Figure, count: int) -> None:
        self.figure = figure
        self.sets: dict[tuple[str, ...], int] = {}
        self._count = count
        self._tables: list[tuple[Integers | slice, int, Floats]] = []  # with their sets' numbers

    def take_in(self, names: Names, places: Integers | slice, table: Floats) -> None:
        self._tables.append((places, self._number(names.of(self.figure)), table))

    def columns(self) -> dict[str, NDArray[Any]]:
        whole = [table for _, _, table in self._tables if len(table) == self._count]
        if whole:
            indexes, cells = np.zeros(self._count, np.uint8), whole[0]
        else:
            indexes, cells = self._gathered()
        columns = dict(zip(self.figure.batch_fields, split(self.figure, cells, ()), strict=True))
        return columns | {f"{self.figure.label}_set_indexes": indexes}

    def _gathered(self) -> tuple[NDArray[Any], Floats]:
        indexes = np.full(self._count, -1)
        for places, number, _ in self._tables:
            indexes[places] = number
        if (lacking := indexes < 0).any():
            indexes[lacking] = self._number(())
        widths = np.array([len(names) for names in self.sets], np.int64)[indexes]
        starts = widths.cumsum() - widths
        parts = (QUANTILES,) if self.figure.cell is Cell.MOMENTS else ()
        cells = np.empty((widths.sum(), *parts))
        for places, _, table in self._tables:
            if table.size:
                cells[_cells(starts[places], table.shape[1])] = table.reshape(-1, *parts)
        return indexes.astype(np.uint8) if len(self.sets) <= _ONE_BYTE else indexes, cells

    def _number(self, names: tuple[str, ...]) -> int:
        return self.sets.setdefault(names, len(self.sets))


def _rows(table: Floats) -> NDArray[np.void]:
    """Each row of the last axis as one item, which numpy moves several times as fast."""
    return table.ravel().view(f"V{8 * table.shape[-1]}")


def _span(rising: Integers) -> Integers | slice:
    """The same indexes as a slice, which is faster, if they have no gap."""
    first, last = rising.item(0), rising.item(-1)
    return slice(first, last + 1) if last - first + 1 == len(rising) else rising


def _cells(starts: Integers, width: int) -> Integers | slice:
    """The indexes of rows of `width` cells, from where each starts."""
    first, last = starts.item(0), starts.item(-1)
    if last - first == width * (len(starts) - 1):
        return slice(first, last + width)
    return starts if width == 1 else (starts[:, None] + np.arange(width)).reshape(-1)
