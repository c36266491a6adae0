"""Printing rows of many streams: a table in a terminal, and CSV otherwise."""

import sys
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from statecast.cli.json_text import time_text

if TYPE_CHECKING:
    from statecast.client import IncidentRows, StreamRows


_SCORES = ("_score", "severity", "volatility")


def print_rows(rows: "StreamRows | IncidentRows", in_table: Sequence[str], plural: str) -> int:
    """A table has only the columns `in_table`. Returns 1 if some stream could not be read."""
    if sys.stdout.isatty():
        _print_table({name: rows.columns[name] for name in in_table})
        print(f"{len(rows):,} of {rows.total:,} {plural}")
    else:
        from statecast.cli.tables.writer import CsvWriter

        with CsvWriter() as writer:
            writer.write({name: _plain(column) for name, column in rows.columns.items()})
    for error in rows.errors.values():
        print(f"statecast: {error}", file=sys.stderr)
    if more := rows.error_count - len(rows.errors):
        print(f"statecast: {more:,} more streams cannot be read", file=sys.stderr)
    return int(rows.error_count > 0)


def _plain(column: NDArray[Any]) -> Any:
    if column.dtype.kind == "M":
        return ["" if np.isnat(time) else time_text(time) for time in column]
    return column.tolist() if column.dtype.kind == "O" else column


def _print_table(columns: Mapping[str, NDArray[Any]]) -> None:
    padded = []
    for name, column in columns.items():
        if column.dtype.kind == "f":
            digits = ".0f" if name == "age" else ".3g" if name.endswith(_SCORES) else ".7g"
            cells = ["" if np.isnan(number) else format(number, digits) for number in column]
        else:
            cells = list(map(str, _plain(column)))
        pad = str.rjust if column.dtype.kind in "fi" else str.ljust
        width = max(map(len, [name, *cells]))
        padded.append([pad(cell, width) for cell in (name, *cells)])
    for row in zip(*padded, strict=True):
        print("  ".join(row).rstrip())
