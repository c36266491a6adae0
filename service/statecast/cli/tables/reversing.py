"""Turning a table round, in bounded memory."""

import json
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import IO

import numpy as np

from statecast.cli.tables.table import Table

_BYTES_IN_MEMORY = 32 << 20


def last_row_first(chunks: Iterable[Table]) -> Iterator[Table]:
    """Every chunk is read before any is given. Those of a long table wait in a temporary file."""
    with tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY) as spool:
        starts = []
        for chunk in chunks:
            starts.append(spool.tell())
            _save(spool, chunk.take(np.arange(len(chunk))[::-1]))
        for start in reversed(starts):
            spool.seek(start)
            yield _load(spool, like=chunk)


def _save(spool: IO[bytes], table: Table) -> None:
    spool.write(json.dumps([table.time_labels, table.keys]).encode() + b"\n")
    nanos = np.empty(0) if table.time_nanos is None else table.time_nanos
    for column in (table.values, table.inputs, table.lines, nanos):
        np.save(spool, column, allow_pickle=False)


def _load(spool: IO[bytes], like: Table) -> Table:
    labels, keys = json.loads(spool.readline())
    values, inputs, lines, nanos = (np.load(spool) for _ in range(4))
    return replace(
        like,
        values=values,
        inputs=inputs,
        time_labels=labels,
        time_nanos=nanos if len(nanos) else None,
        lines=lines,
        keys=keys,
    )
