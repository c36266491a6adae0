"""From the results of a batch to the columns of its answer."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from statecast.filters.arrays import Floats, Integers
from statecast.filters.report import MEAN, STDDEV
from statecast.filters.ticks import Status
from statecast.service.edge.estimates import outcome_of, quantile_columns
from statecast.service.ticks.jobs import Share
from statecast.service.ticks.results import ANSWERED_AGAIN, Failed, Result, Stepped
from statecast.v1 import stream_service_pb2 as pb

_ERRORS_WITH_MESSAGES = 1_000
_FIELDS = pb.ObserveBatchResponse.DESCRIPTOR.fields_by_name
_LENGTH_DELIMITED = 2

# Indexed by a status. ANSWERED_AGAIN is -1, the last.
_OUTCOMES = np.full(len(Status) + 1, pb.OUTCOME_REJECTED, np.uint8)
_OUTCOMES[Status.APPLIED] = pb.OUTCOME_APPLIED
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
    refused = sorted(
        (entry for result in results for entry in _refusals(result)), key=lambda e: e[0]
    )
    for number, (place, result, row) in enumerate(refused):
        entry = response.errors.add(index=place - share.first_place)
        if number < _ERRORS_WITH_MESSAGES:
            error = result.error if isinstance(result, Failed) else result.error(row)
            entry.reason, entry.message = error.reason, str(error)
        elif isinstance(result, Failed):
            entry.reason = result.error.reason
        else:
            entry.reason = Status(result.statuses[row]).name
    return response


def _refusals(result: Result) -> Iterator[tuple[int, Result, int]]:
    if isinstance(result, Failed):
        rows = np.arange(len(result.places))
    else:
        rows = np.flatnonzero(result.statuses > Status.DUPLICATE.value)
    for place, row in zip(result.places[rows].tolist(), rows.tolist(), strict=True):
        yield place, result, row


class _Answer:
    """The columns, in the order of the request. They start as those of a tick with no estimate."""

    def __init__(
        self, request: pb.ObserveBatchRequest, value_counts: Integers, share: Share
    ) -> None:
        count, values = len(value_counts), len(request.values)
        self._first_place = share.first_place
        self._value_starts = value_counts.cumsum() - value_counts
        self._levels = quantile_columns(share.query, request.quantile_levels)
        self._distributions = ("forecast", "predicted")[: 1 + request.include_predicted]
        self._columns: dict[str, NDArray[Any]] = {
            "outcomes": np.zeros(count, np.uint8),
            "warming_up": np.zeros(count, np.uint8),
            "sequences": np.zeros(count, np.uint64),
            "tick_counts": np.zeros(count, np.uint64),
            "log_likelihoods": np.full(count, np.nan),
            "anomaly_scores": np.full(count, np.nan),
            "volatilities": np.full(values, np.nan),
        }
        for name in self._distributions:
            self._columns[f"{name}_means"] = np.full(values, np.nan)
            self._columns[f"{name}_stddevs"] = np.full(values, np.nan)
            self._columns[f"{name}_quantiles"] = np.full((values, len(self._levels)), np.nan)
        self._regime_sets: dict[tuple[str, ...], int] = {}
        self._set_indexes = np.full(count, -1)
        self._regimes: list[tuple[Integers | slice, Floats]] = []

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
        columns, figures = self._columns, result.figures
        columns["warming_up"][places] = figures.warming_up
        columns["log_likelihoods"][places] = figures.log_likelihood
        columns["anomaly_scores"][places] = figures.anomaly_score
        cells = _cells(self._value_starts[places], figures.volatility.shape[1])
        columns["volatilities"][cells] = figures.volatility.reshape(-1)
        for name in self._distributions:
            table = getattr(figures, name)
            table = table.reshape(-1, table.shape[2])
            columns[f"{name}_means"][cells] = table[:, MEAN]
            columns[f"{name}_stddevs"][cells] = table[:, STDDEV]
            if self._levels:
                columns[f"{name}_quantiles"][cells] = table[:, self._levels]
        self._set_indexes[places] = self._number(result.model.stepper.names.regimes)
        self._regimes.append((places, figures.regimes))

    def message(self) -> pb.ObserveBatchResponse:
        indexes = self._set_indexes
        if (lacking := indexes < 0).any():
            indexes[lacking] = self._number(())
        widths = np.array([len(names) for names in self._regime_sets], np.int64)[indexes]
        starts, probabilities = widths.cumsum() - widths, np.empty(widths.sum())
        for places, table in self._regimes:
            probabilities[_cells(starts[places], table.shape[1])] = table.reshape(-1)
        columns = {**self._columns, "regime_probabilities": probabilities}
        if one_byte_each := len(self._regime_sets) <= 128:
            columns["regime_set_indexes"] = indexes.astype(np.uint8)
        response = pb.ObserveBatchResponse.FromString(_packed(columns))
        if not one_byte_each:
            response.regime_set_indexes.extend(indexes.tolist())
        for names in self._regime_sets:
            response.regime_sets.add(names=names)
        return response

    def _number(self, names: tuple[str, ...]) -> int:
        return self._regime_sets.setdefault(names, len(self._regime_sets))


def _span(rising: Integers) -> Integers | slice:
    """The same indexes as a slice, which is faster, if they have no gap."""
    first, last = rising.item(0), rising.item(-1)
    return slice(first, last + 1) if last - first + 1 == len(rising) else rising


def _cells(starts: Integers, width: int) -> Integers | slice:
    """The indexes of rows of `width` cells, from where each starts."""
    first, last = starts.item(0), starts.item(-1)
    if last - first == width * (len(starts) - 1):
        return slice(first, last + width)
    return (starts[:, None] + np.arange(width)).reshape(-1)


def _packed(columns: dict[str, NDArray[Any]]) -> bytes:
    """Columns in protobuf's wire format, which spares a Python number for each entry.

    A packed field of doubles, of fixed64s, or of whole numbers below 128, is just their bytes.
    """
    parts: list[bytes | memoryview] = []
    for name, column in columns.items():
        tag = _FIELDS[name].number << 3 | _LENGTH_DELIMITED
        parts += (_varint(tag), _varint(column.nbytes), column.reshape(-1).data)
    return b"".join(parts)


def _varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)
