"""Put rows oldest first. Only a file that has to be sorted is held in memory."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from statecast.analysis.tables.series import directions, grouped
from statecast.cli.tables.reversing import last_row_first
from statecast.cli.tables.table import Table, TableError, concatenate


class Ranked(NamedTuple):
    table: Table
    ranks: NDArray[Any] | None


class _Direction:
    """Compares each row's time with that of the row before it in the same series."""

    def __init__(self) -> None:
        self._last: dict[str, Any] = {}

    def of(self, chunk: Ranked) -> NDArray[np.int8]:
        """Per row: 1 if later, -1 if earlier, and 0 for a tie or the start of a series."""
        table, ranks = chunk
        if ranks is None:
            return np.zeros(len(table), np.int8)
        keys, codes = table.series()
        rows, bounds = grouped(codes)
        ranks, signs = ranks[rows], np.empty(len(table), np.int8)
        before = [self._last.get(k, r) for k, r in zip(keys, ranks[bounds[:-1]], strict=True)]
        self._last.update(zip(keys, ranks[bounds[1:] - 1], strict=True))
        signs[rows] = directions(ranks, bounds, before)
        return signs


def oldest_first(
    chunks: Iterator[Ranked], order: str | None, announce: Callable[[str], None], hint: str
) -> Iterator[Table]:
    """`announce` is told the order found, before the first table is given.

    `hint` ends the message about a row that is out of order.
    """
    if (first := next(chunks, None)) is None:
        raise TableError("there are no rows of data")
    chunks = chain([first], chunks)
    if order == "file" or first.ranks is None:
        announce("in the file's order")
        yield from (replace(table, time_nanos=None) for table, _ in chunks)
    elif order == "time":
        held = list(chunks)
        ranks = np.concatenate([ranks for _, ranks in held if ranks is not None])
        table = concatenate([table for table, _ in held])
        if len(ranks) != len(table):
            raise TableError("the index is not all numbers, so --order time cannot sort it")
        announce("sorted by time")
        yield table.take(np.argsort(ranks, kind="stable"))
    else:
        newest_first = _Direction().of(first).sum() < 0
        tables = (
            last_row_first(_checked(chunks, -1, hint))
            if newest_first
            else _checked(chunks, 1, hint)
        )
        oldest = next(tables)
        announce("newest first" if newest_first else "oldest first")
        yield from chain([oldest], tables)


def _checked(chunks: Iterator[Ranked], sign: int, hint: str) -> Iterator[Table]:
    direction = _Direction()
    for chunk in chunks:
        table = chunk.table
        for row in np.flatnonzero(direction.of(chunk) == -sign)[:1]:
            raise TableError(
                f"line {table.lines[row]}: the time {table.time_labels[row]} is out of order; give "
                "--order time to sort the rows, or --order file to keep them and ignore their times"
                f" (if the clocks went back there, give --time-zone){hint}"
            )
        yield table
