"""The columns that tell the series of a long table apart."""

import argparse
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from statecast.analysis.tables.names import PART_NAMES, TIME_NAMES, fold
from statecast.analysis.tables.series import Codes, combined, missing_keys
from statecast.analysis.tables.time_columns import Kind
from statecast.cli.tables.cells import Block, trimmed
from statecast.cli.tables.columns import Columns
from statecast.cli.tables.layout import Layout
from statecast.cli.tables.table import KEY_JOINT, TableError


def read_keys(block: Block, layout: Layout, columns: list[int]) -> list[str]:
    parts = [trimmed(block.columns[column]) for column in columns]
    keys: list[str] = pc.binary_join_element_wise(*parts, KEY_JOINT).to_pylist()
    if (nameless := KEY_JOINT * (len(parts) - 1)) in keys:
        line, name = block.lines[keys.index(nameless)], layout.name(columns[0])
        raise TableError(f"line {line}, column {name!r}: the series has no name")
    for part, column in zip(parts[:-1], columns, strict=False):
        for row in np.flatnonzero(np.array(pc.match_substring(part, KEY_JOINT)))[:1]:
            place = f"line {block.lines[row]}, column {layout.name(column)!r}"
            raise TableError(f"{place}: the name holds the control character {KEY_JOINT!r}")
    return keys


def _codes(cells: pa.Array) -> Codes:
    return np.array(trimmed(cells).dictionary_encode().indices, np.int64)


def spare_columns(layout: Layout, columns: Columns) -> list[int]:
    """Those that could be keys, and are not: text, and then whole numbers."""
    used = {*columns.values.values(), *columns.inputs.values(), *columns.time, *columns.keys}
    free = [c for c in range(len(layout.names)) if c not in used]
    free = [c for c in free if fold(layout.names[c]) not in TIME_NAMES | PART_NAMES]
    numbers = [c for c in free if layout.kinds[c] is Kind.NUMBER]
    whole = [c for c in numbers if all(map(str.isalnum, layout.sample(c)))]
    return [c for c in free if layout.kinds[c] is Kind.TEXT] + whole


def refuse_long_table(
    block: Block, ranks: NDArray[Any], layout: Layout, columns: Columns, flags: argparse.Namespace
) -> None:
    """Several series under one another must not pass for one."""
    if (ranks[1:] > ranks[:-1]).all():
        return
    texts: dict[int, Codes] = {}
    numbers: dict[int, Codes] = {}
    for column in spare_columns(layout, columns)[:16]:
        codes = _codes(block.columns[column])
        (texts if layout.kinds[column] is Kind.TEXT else numbers)[column] = codes
    series = combined(
        [np.zeros(len(ranks), np.int64), *(_codes(block.columns[c]) for c in columns.keys)]
    )
    if not (missing := missing_keys(ranks, series, texts, numbers)):
        return
    keys, first = columns.keys + missing, block.row(0)
    every = " ".join(f"--by {layout.flag_value(column)}" for column in keys)
    one = " ".join(f"--where {layout.condition(column, first.cell(column))}" for column in keys)
    raise TableError(
        f"each time comes once for each {' and '.join(repr(layout.name(c)) for c in keys)}, as in "
        f"a long table; give {f'{every} for all of its series, or ' * flags.takes_by}{one} for "
        "one. If it is all one series, give --order time"
    )
