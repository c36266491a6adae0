"""Ticks as columns: the fastest way to send them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from statecast.client import encoding, errors
from statecast.client.batch_answers import BatchAnswers, Floats
from statecast.client.delivery import Delivery, Verdicts, outcome_of
from statecast.client.results import Outcome
from statecast.client.session import Reply, Session, Steps
from statecast.v1 import stream_service_pb2 as pb

_ANY_PREVIOUS = 2**64 - 1
_TICKS_PER_CALL, _NUMBERS_PER_CALL = 10_000, 1_000_000
_PER_TICK: dict[str, tuple[float, type]] = {
    "outcomes": (0, np.int8),
    "sequences": (0, np.uint64),
    "tick_counts": (0, np.uint64),
    "log_likelihoods": (np.nan, np.float64),
    "anomaly_scores": (np.nan, np.float64),
    "warming_up": (False, np.bool_),
}
_PER_VALUE = (
    *("forecast_means", "forecast_stddevs", "volatilities"),
    *("predicted_means", "predicted_stddevs"),
)
_PER_LEVEL = ("forecast_quantiles", "predicted_quantiles")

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
        self._times = None if times is None else encoding.nanos_column(times)
        self._one_stream = isinstance(stream_ids, str)
        ids = [stream_ids] * count if isinstance(stream_ids, str) else list(stream_ids)
        self.stream_ids: Sequence[str] = ids
        _check_lengths(count, stream_ids=ids, inputs=self._inputs.table, times=self._times)
        levels = len(template.quantile_levels)
        size = 1 + width * (1 + levels) + self._inputs.table.shape[1]
        self.ticks_per_round = max(1, min(_TICKS_PER_CALL, _NUMBERS_PER_CALL // size))
        self._regimes: dict[str, Floats] = {}
        self._answers: dict[str, NDArray[Any]] = {
            **{name: np.full(count, *blank) for name, blank in _PER_TICK.items()},
            **{name: np.full((count, width), np.nan) for name in _PER_VALUE},
            **{name: np.full((count, width, levels), np.nan) for name in _PER_LEVEL},
        }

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
            time_unix_nanos=None if self._times is None else self._times[index].tolist(),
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
        for name in _PER_TICK:
            self._answers[name][index] = np.asarray(getattr(response, name))
        for name in (*_PER_VALUE, *_PER_LEVEL):
            if figures := getattr(response, name):
                self._unpack(self._answers[name], index, np.asarray(figures, np.float64))
        self._unpack_regimes(
            response, np.arange(rows[0], rows[-1] + 1) if isinstance(index, slice) else index
        )
        outcomes = self._answers["outcomes"][index].tolist()
        sequences = self._answers["sequences"][index].tolist()
        faults = {
            fault.index: errors.from_tick(
                fault.reason,
                fault.message,
                sequences[fault.index],
                unknown=outcomes[fault.index] == Outcome.UNKNOWN,
            )
            for fault in response.errors
        }
        return Verdicts(outcomes, sequences, faults)

    def _unpack(self, column: Floats, index: Index, figures: Floats) -> None:
        if (present := self._values.present) is None:
            column[index] = figures.reshape(-1, *column.shape[1:])
        else:
            part = column[index]
            part[present[index]] = figures.reshape(-1, *column.shape[2:])
            column[index] = part

    def _unpack_regimes(self, response: pb.ObserveBatchResponse, rows: NDArray[np.intp]) -> None:
        sets = np.asarray(response.regime_set_indexes, np.intp)
        sizes = np.array([len(named.names) for named in response.regime_sets], np.intp)[sets]
        starts = np.cumsum(sizes) - sizes
        probabilities = np.asarray(response.regime_probabilities, np.float64)
        for number, named in enumerate(response.regime_sets):
            ticks = np.flatnonzero(sets == number)
            for offset, name in enumerate(named.names):
                if name not in self._regimes:
                    self._regimes[name] = np.full(len(self.stream_ids), np.nan)
                self._regimes[name][rows[ticks]] = probabilities[starts[ticks] + offset]

    def answers(self, failures: dict[int, errors.ClientError]) -> BatchAnswers:
        columns = dict(self._answers)
        for row, error in failures.items():
            columns["outcomes"][row] = outcome_of(error)
        if self._values.was_flat:
            columns.update({name: columns[name][:, 0] for name in (*_PER_VALUE, *_PER_LEVEL)})
        in_order = dict(sorted(failures.items()))
        return BatchAnswers(**columns, regime_probabilities=self._regimes, errors=in_order)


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
    times: Sequence[encoding.TimeLike | None] | ArrayLike | None = None,
    sequences: ArrayLike | None = None,
    quantiles: Sequence[float] = (),
    include_predicted: bool = False,
    skip_refused: bool = True,
) -> Steps[BatchAnswers]:
    """Send any number of ticks: an id for each or one for all, and a number or a row for each.

    A tick that is refused does not stop the rest, and is in the answers' `errors`. Without
    `skip_refused`, it holds back the later ticks of its stream, if they have sequences.
    """
    template = pb.ObserveBatchRequest(
        quantile_levels=quantiles, include_predicted=include_predicted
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
