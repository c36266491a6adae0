"""The file of `run --given`: a path for some values, and perhaps for the inputs."""

import argparse
import copy
import difflib
from collections.abc import Sequence

import numpy as np
import pandas as pd

from statecast.analysis.given import given_rows
from statecast.analysis.tables.names import TIME_NAMES, fold
from statecast.analysis.tables.time_columns import Kind
from statecast.cli.tables.columns import choose_columns
from statecast.cli.tables.layout import Layout
from statecast.cli.tables.reader import read_layout, read_table
from statecast.filters.arrays import Floats
from statecast.models.grammar import suggestion


def read_given(arguments: argparse.Namespace, names: Sequence[str]) -> pd.DataFrame:
    """A column for each of `names`. The flags for the form of numbers and dates apply too."""
    flags = copy.copy(arguments)
    flags.file, flags.input, flags.time = arguments.given, [], []
    flags.sheet = flags.header_line = flags.last_line = flags.frequency = None
    flags.where, flags.column = [], []
    layout = read_layout(flags)
    if not (found := [name for name in names if fold(name) in map(fold, layout.names)]):
        raise ValueError(
            f"--given: {flags.file} has no column named {' or '.join(map(repr, names))}"
        )
    flags.column = found
    _refuse_other_numbers(layout, flags, names)
    table = read_table(flags)
    counts = table.time_labels == [str(row) for row in range(1, len(table) + 1)]
    index = None if counts else table.time_labels
    return pd.DataFrame(table.values, index, found).reindex(columns=list(names))


def _refuse_other_numbers(layout: Layout, flags: argparse.Namespace, names: Sequence[str]) -> None:
    """A path under a misspelt name must not be left out, nor be taken for the rows' labels."""
    columns = choose_columns(layout, flags)
    absent = [fold(name) for name in names if name not in columns.values]
    for column, name in enumerate(layout.names):
        if column in columns.values.values() or not name or fold(name) in TIME_NAMES:
            continue
        is_path = layout.kinds[column] is Kind.NUMBER and column not in columns.time
        if is_path or difflib.get_close_matches(fold(name), absent, cutoff=0.8):
            raise ValueError(
                f"--given: the column {name!r} of {flags.file} is not a value or an input; "
                f"{suggestion(name, names)}"
            )


def rows_for(given: pd.DataFrame, labels: Sequence[str], values: int) -> tuple[Floats, Floats]:
    """The inputs and the values at the steps that have these labels."""
    rows = given_rows(given, pd.Index(labels))
    return np.ascontiguousarray(rows[:, values:]), rows[:, :values]
