"""From a batch's columns to blocks. What is wrong with a batch in itself is found here."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from statecast.filters.arrays import Floats, Integers
from statecast.filters.ticks import ANY_SEQUENCE, NO_SEQUENCE, NO_TIME, Ticks
from statecast.service.errors import invalid
from statecast.service.ticks.blocks import Block, number_streams


class Batch(NamedTuple):
    """Ticks as columns. One id, or one time, may stand for every tick."""

    stream_ids: Sequence[str]
    values: Sequence[float]  # each tick's, back to back
    inputs: Sequence[float] = ()
    # Each of these is empty, or has an entry for each tick.
    time_unix_nanos: Sequence[int] = ()
    sequences: Sequence[int] = ()
    previous_sequences: Sequence[int] = ()
    value_counts: Sequence[int] = ()
    input_counts: Sequence[int] = ()


_TICK_COLUMNS = Batch._fields[3:]


def tick_count(batch: Batch) -> int | None:
    """How many ticks a batch has, or None if only its stream's model can tell."""
    lengths = {name: len(getattr(batch, name)) for name in _TICK_COLUMNS}
    lengths = {name: length for name, length in lengths.items() if length}
    if len(batch.stream_ids) != 1:
        lengths["stream_ids"] = len(batch.stream_ids)
    if len(lengths) > 1 and len(batch.time_unix_nanos) == 1:
        del lengths["time_unix_nanos"]  # it stands for every tick
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise invalid(f"these columns need one entry per tick, but {listed}")
    return next(iter(lengths.values()), None)


def blocks_of(batch: Batch, count: int) -> tuple[list[Block], Integers]:
    """The batch's `count` ticks, a block for each shape, and each tick's number of values."""
    values, inputs = np.array(batch.values, np.float64), np.array(batch.inputs, np.float64)
    value_counts = _widths(batch.value_counts, len(values), count, "value")
    input_counts = _widths(batch.input_counts, len(inputs), count, "input")
    stream_ids = list(batch.stream_ids[:])
    times = _column(batch.time_unix_nanos, count, NO_TIME, np.int64)
    sequences = _column(batch.sequences, count, NO_SEQUENCE, np.uint64)
    previous = _column(batch.previous_sequences, count, ANY_SEQUENCE, np.uint64)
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
