"""From requests to ticks and queries. What is wrong with a request in itself is found here."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from statecast.filters.arrays import Floats, Integers
from statecast.filters.report import Query
from statecast.filters.ticks import ANY_SEQUENCE, NO_SEQUENCE, NO_TIME, Ticks
from statecast.service import limits
from statecast.service.errors import ServiceError
from statecast.service.stream_ids import check_stream_id
from statecast.service.ticks.blocks import Block, SingleTick, number_streams
from statecast.v1 import stream_service_pb2 as pb

MEDIAN = 0.5

_ANY_SEQUENCE = int(ANY_SEQUENCE)
_TICK_COLUMNS = (
    "time_unix_nanos",
    "sequences",
    "previous_sequences",
    "value_counts",
    "input_counts",
)


def query_of(
    levels: Sequence[float], *, predicted: bool = True, states: bool = False, median: bool = True
) -> Query:
    limits.check_limit(len(levels), limits.QUANTILE_LEVELS, "quantile levels")
    return _query(tuple(levels), predicted, states, median)


@lru_cache(256)
def _query(levels: tuple[float, ...], predicted: bool, states: bool, median: bool) -> Query:
    try:
        distinct = tuple(dict.fromkeys((MEDIAN, *levels) if median else levels))
        return Query(distinct, predicted=predicted, states=states)
    except ValueError as error:
        raise invalid(str(error)) from None


def invalid(message: str) -> ServiceError:
    return ServiceError("INVALID_REQUEST", message)


def single_tick(request: pb.ObserveRequest) -> tuple[SingleTick, Query]:
    query, time = query_of(request.quantile_levels, states=request.include_state), NO_TIME
    if request.HasField("time"):
        seconds, nanos = request.time.seconds, request.time.nanos
        time = seconds * 1_000_000_000 + nanos
        if not (0 <= nanos < 1_000_000_000 and NO_TIME < time < -NO_TIME):
            message = f"a time lies between the years 1678 and 2261, got {seconds} s and {nanos} ns"
            raise ServiceError("INVALID_TIME", message)
    chained = request.HasField("previous_sequence")
    previous = request.previous_sequence if chained else _ANY_SEQUENCE
    stream_id, values, inputs = request.stream_id, request.values, request.inputs
    limits.check_limit(len(values) + len(inputs), limits.TICK_NUMBERS, "numbers in a tick")
    if len(stream_id) > limits.STREAM_ID_BYTES:
        check_stream_id(stream_id)  # now, so that nothing large waits in the queue
    return SingleTick(stream_id, values[:], inputs[:], time, request.sequence, previous), query


def tick_count(request: pb.ObserveBatchRequest) -> int | None:
    """How many ticks a batch has, or None if only its stream's model can tell."""
    lengths = {name: len(getattr(request, name)) for name in _TICK_COLUMNS}
    lengths = {name: length for name, length in lengths.items() if length}
    if len(request.stream_ids) != 1:
        lengths["stream_ids"] = len(request.stream_ids)
    if len(lengths) > 1 and len(request.time_unix_nanos) == 1:
        del lengths["time_unix_nanos"]  # it stands for every tick
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise invalid(f"these columns need one entry per tick, but {listed}")
    return next(iter(lengths.values()), None)


def batch_blocks(request: pb.ObserveBatchRequest, count: int) -> tuple[list[Block], Integers]:
    """The batch's `count` ticks, a block for each shape, and each tick's number of values."""
    limits.check_limit(count, limits.BATCH_TICKS, "ticks in a batch")
    values, inputs = np.array(request.values, np.float64), np.array(request.inputs, np.float64)
    value_counts = _widths(request.value_counts, len(values), count, "value")
    input_counts = _widths(request.input_counts, len(inputs), count, "input")
    stream_ids = request.stream_ids[:]
    times = _column(request.time_unix_nanos, count, NO_TIME, np.int64)
    sequences = _column(request.sequences, count, NO_SEQUENCE, np.uint64)
    previous = _column(request.previous_sequences, count, ANY_SEQUENCE, np.uint64)
    blocks = []
    for rows in _rows_by_shape(value_counts, input_counts):
        places = np.arange(count)[rows]
        if len(stream_ids) == 1:
            distinct, streams = stream_ids, np.zeros(len(places), np.int64)
        elif isinstance(rows, slice):
            distinct, streams = number_streams(stream_ids)
        else:
            distinct, streams = number_streams([stream_ids[row] for row in rows.tolist()])
        tables = _table(values, value_counts, rows), _table(inputs, input_counts, rows)
        ticks = Ticks(streams, *tables, times[rows], sequences[rows], previous[rows])
        blocks.append(Block(places, distinct, ticks))
    return blocks, value_counts


def _column(
    given: Sequence[int], count: int, default: object, dtype: type[np.integer]
) -> NDArray[Any]:
    if len(given) > 1:
        return np.array(given, dtype)
    return np.full(count, given[0] if given else default, dtype)


def _widths(given: Sequence[int], total: int, count: int, noun: str) -> Integers:
    widths: Integers = _column(given, count, total // max(count, 1), np.int64)
    if (needed := int(widths.sum())) != total:
        if given:
            raise invalid(f"{noun}_counts adds up to {needed}, but there are {total} {noun}s")
        raise invalid(f"{total} {noun}s do not divide among {count} ticks; give {noun}_counts")
    return widths


def _rows_by_shape(value_counts: Integers, input_counts: Integers) -> Sequence[Integers | slice]:
    shapes = value_counts << 32 | input_counts
    if not len(shapes):
        return []
    if (shapes == shapes[0]).all():
        return [slice(None)]
    order = np.argsort(shapes, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(shapes[order])) + 1)


def _table(flat: Floats, widths: Integers, rows: Integers | slice) -> Floats:
    if isinstance(rows, slice):
        return flat.reshape(len(widths), widths[0])
    starts = (widths.cumsum() - widths)[rows]
    table: Floats = flat[starts[:, None] + np.arange(widths[rows[0]])]
    return table
