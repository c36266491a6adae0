"""Ticks as columns: the fastest way to send them."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from statecast.client import encoding, errors
from statecast.client.batch_answers import BatchAnswers
from statecast.client.delivery import Delivery, Verdicts, outcome_of
from statecast.client.naming import by_name
from statecast.client.results import Outcome
from statecast.client.session import Reply, Session, Steps
from statecast.figures.columns import blank
from statecast.figures.shapes import TICK, VALUE, Figure
from statecast.figures.table import FIGURES
from statecast.v1 import stream_service_pb2 as pb

_ANY_PREVIOUS = 2**64 - 1
_TICKS_PER_CALL, _NUMBERS_PER_CALL = 10_000, 1_000_000
_TICKS_WITH_STATE = 1_000  # per call: only the server knows how many states a tick will bring
_OUTCOMES = {"outcomes": np.int8, "sequences": np.uint64, "tick_counts": np.uint64}
_BATCHED = [figure for figure in FIGURES if figure.batch]
_PER_VALUE = [name for figure in _BATCHED if figure.per == VALUE for name in figure.batch_fields]

Index = slice | NDArray[np.intp]


def _index(rows: Sequence[int]) -> Index:
    return slice(rows.start, rows.stop) if isinstance(rows, range) else np.array(rows, np.intp)


class _Numbers:
    """The values or the inputs of every tick."""

    def __init__(self, numbers: ArrayLike, name: str) -> None:
        self.table, self.present, self.was_flat = encoding.rows(numbers, name)

    def pack(self, index: Index, counted: bool) -> tuple[list[float], list[int]]:
        """Back to back, and how many each tick has, if that needs saying."""
        table = self.table[index]
        if self.present is None:
            return table.ravel().tolist(), [table.shape[1]] * (len(table) * counted)
        return table[self.present[index]].tolist(), self.present[index].sum(axis=1).tolist()


class _Columns:
    def __init__(
        self,
        stream_ids: str | Sequence[str],
        values: ArrayLike,
        inputs: ArrayLike | None,
        times: Any,
        template: pb.ObserveBatchRequest,
    ) -> None:
        self._values, self._template = _Numbers(values, "values"), template
        count, width = self._values.table.shape
        self._inputs = _Numbers(np.empty((count, 0)) if inputs is None else inputs, "inputs")
        self._time = [encoding.nanos(times)] if encoding.is_one_time(times) else None
        self._times = None if times is None or self._time else encoding.nanos_column(times)
        self._one_stream = isinstance(stream_ids, str)
        ids = [stream_ids] * count if isinstance(stream_ids, str) else list(stream_ids)
        self.stream_ids: Sequence[str] = ids
        _check_lengths(count, stream_ids=ids, inputs=self._inputs.table, times=self._times)
        levels = len(template.quantile_levels)
        size = 1 + width * (1 + levels) + self._inputs.table.shape[1]
        most = _TICKS_WITH_STATE if template.include_state else _TICKS_PER_CALL
        self.ticks_per_round = max(1, min(most, _NUMBERS_PER_CALL // size))
        self._answers: dict[str, Any] = {
            name: np.zeros(count, dtype) for name, dtype in _OUTCOMES.items()
        }
        self._answers["inserted"] = np.zeros(count, np.bool_)
        for figure in _BATCHED:
            if figure.is_named or not figure.optional:
                self._open(figure)
        self._asked = [
            figure
            for figure in _BATCHED
            if not figure.batch_option or getattr(template, figure.batch_option)
        ]

    def _open(self, figure: Figure) -> None:
        """Start a figure's columns as those of ticks with no estimate."""
        shape = self._values.table.shape[: 1 if figure.per == TICK else 2]
        shapes = shape, shape, (*shape, len(self._template.quantile_levels))
        for name, shape in zip(figure.batch_fields, shapes, strict=False):
            self._answers[name] = {} if figure.is_named else blank(figure, shape)

    def request(
        self, rows: Sequence[int], sequences: list[int] | None, previous: list[int] | None
    ) -> tuple[str, object]:
        index, ids = _index(rows), self.stream_ids
        if self._one_stream:
            ids = ids[:1]
        else:
            ids = ids[index] if isinstance(index, slice) else [ids[row] for row in rows]
        if sequences and previous and 0 in sequences:
            previous = [p if s else _ANY_PREVIOUS for s, p in zip(sequences, previous, strict=True)]
        values, value_counts = self._values.pack(index, counted=len(ids) == 1)
        inputs, input_counts = self._inputs.pack(index, counted=False)
        message = pb.ObserveBatchRequest(
            stream_ids=ids,
            values=values,
            value_counts=value_counts,
            inputs=inputs,
            input_counts=input_counts,
            time_unix_nanos=self._time if self._times is None else self._times[index].tolist(),
            sequences=sequences,
            previous_sequences=previous,
        )
        message.MergeFrom(self._template)
        return "ObserveBatch", message

    def absorb(self, rows: Sequence[int], reply: Reply) -> Verdicts:
        if isinstance(reply.error, errors.RefusedError):
            raise reply.error
        if reply.error:
            failures = dict.fromkeys(range(len(rows)), reply.error)
            return Verdicts([outcome_of(reply.error)] * len(rows), [0] * len(rows), failures)
        response, index = reply.response, _index(rows)
        for name in _OUTCOMES:
            self._answers[name][index] = np.asarray(getattr(response, name))
        self._answers["inserted"][[rows[place] for place in response.inserted]] = True
        for figure in self._asked:
            if figure.is_named:
                self._unpack_named(figure, response, index)
            else:
                self._unpack(figure, response, index)
        outcomes = self._answers["outcomes"][index].tolist()
        sequences = self._answers["sequences"][index].tolist()
        like = {  # of very many errors, only some come with a message
            fault.reason: f"{fault.reason}, as for another tick of the batch: {fault.message}"
            for fault in response.errors
            if fault.message
        }
        faults = {
            fault.index: errors.from_tick(
                fault.reason,
                fault.message or like.get(fault.reason, fault.reason),
                sequences[fault.index],
                unknown=outcomes[fault.index] == Outcome.UNKNOWN,
            )
            for fault in response.errors
        }
        return Verdicts(outcomes, sequences, faults)

    def _unpack(self, figure: Figure, response: pb.ObserveBatchResponse, index: Index) -> None:
        present = self._values.present
        for name in figure.batch_fields:
            if not (given := getattr(response, name)):
                continue
            if name not in self._answers:
                self._open(figure)
            column, figures = self._answers[name], np.asarray(given)
            if present is None or figure.per == TICK:
                column[index] = figures.reshape(-1, *column.shape[1:])
            else:
                part = column[index]
                part[present[index]] = figures.reshape(-1, *column.shape[2:])
                column[index] = part

    def _unpack_named(
        self, figure: Figure, response: pb.ObserveBatchResponse, index: Index
    ) -> None:
        sets = list(_sets(response, figure.label, index))
        for field in figure.batch_fields:
            columns, figures = self._answers[field], np.asarray(getattr(response, field))
            for names, rows, starts in sets:
                for offset, name in enumerate(names):
                    if name not in columns:
                        columns[name] = blank(figure, (len(self.stream_ids),))
                    columns[name][rows] = figures[offset:][starts]

    def answers(self, failures: dict[int, errors.ClientError]) -> BatchAnswers:
        columns = dict(self._answers)
        for row, error in failures.items():
            columns["outcomes"][row] = outcome_of(error)
        if self._values.was_flat:
            columns |= {name: columns[name][:, 0] for name in _PER_VALUE if name in columns}
        return BatchAnswers(**columns, errors=dict(sorted(failures.items())))


def _sets(
    response: pb.ObserveBatchResponse, label: str, index: Index
) -> Iterator[tuple[list[str], Index, Index]]:
    """Each set of names, the rows that have it, and where their figures start in the response."""
    sets = [named.names[:] for named in getattr(response, f"{label}_sets")]
    if len(sets) == 1:
        yield sets[0], index, slice(None, None, len(sets[0]))
        return
    rows = np.arange(index.start, index.stop) if isinstance(index, slice) else index
    numbers = np.asarray(getattr(response, f"{label}_set_indexes"), np.intp)
    sizes = np.array([len(names) for names in sets], np.intp)[numbers]
    starts = np.cumsum(sizes) - sizes
    for number, names in enumerate(sets):
        ticks = np.flatnonzero(numbers == number)
        yield names, rows[ticks], starts[ticks]


def _check_lengths(count: int, **columns: Any) -> None:
    for name, column in columns.items():
        if column is not None and len(column) != count:
            raise encoding.refusal(f"there are values for {count} ticks, but {len(column)} {name}")


def observe_batch(
    session: Session,
    stream_ids: str | Sequence[str],
    values: ArrayLike,
    *,
    inputs: ArrayLike | None = None,
    times: Sequence[encoding.TimeLike | None] | ArrayLike | encoding.TimeLike | None = None,
    sequences: ArrayLike | None = None,
    quantiles: Sequence[float] = (),
    include_predicted: bool = False,
    include_state: bool = False,
    skip_refused: bool = True,
) -> Steps[BatchAnswers]:
    """Send any number of ticks: an id for each or one for all, and a number or a row for each.

    `times` too has one for each tick, or is one for all. `include_state` adds the states, the
    learned parameters, the revised regimes and the diagnostics.

    A tick that is refused does not stop the rest, and is in the answers' `errors`. Without
    `skip_refused`, it holds back the later ticks of its stream, if they have sequences.
    """
    if isinstance(stream_ids, str):
        values, inputs = yield from by_name(session, stream_ids, values, inputs, table=True)
    template = pb.ObserveBatchRequest(
        quantile_levels=quantiles, include_predicted=include_predicted, include_state=include_state
    )
    carrier = _Columns(stream_ids, values, inputs, times, template)
    numbers = None if sequences is None else encoding.sequence_column(sequences)
    _check_lengths(len(carrier.stream_ids), sequences=numbers)
    delivery = Delivery(session, carrier, numbers, skip_refused)
    failure = yield from delivery.run()
    answers = carrier.answers(delivery.failures)
    if failure:
        failure.answers = answers
        raise failure
    return answers
