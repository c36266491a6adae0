"""The file of `run --given`: a path for some values, and perhaps for the inputs."""

import argparse
import copy
from collections.abc import Sequence

import numpy as np
import pandas as pd

from statecast.analysis.given import given_rows
from statecast.cli.tables.reader import columns_among, read_table
from statecast.filters.arrays import Floats


def read_given(arguments: argparse.Namespace, names: Sequence[str]) -> pd.DataFrame:
    """A column for each of `names`. The flags for the form of numbers and dates apply too."""
    flags = copy.copy(arguments)
    flags.file, flags.input, flags.time = arguments.given, [], []
    flags.sheet = flags.header_line = None
    if not (found := columns_among(flags, names)):
        raise ValueError(
            f"--given: {flags.file} has no column named {' or '.join(map(repr, names))}"
        )
    flags.column = found
    table = read_table(flags)
    counts = table.time_labels == [str(row) for row in range(1, len(table) + 1)]
    index = None if counts else table.time_labels
    return pd.DataFrame(table.values, index, found).reindex(columns=list(names))


def rows_for(given: pd.DataFrame, labels: Sequence[str], values: int) -> tuple[Floats, Floats]:
    """The inputs and the values at the steps that have these labels."""
    rows = given_rows(given, pd.Index(labels))
    return np.ascontiguousarray(rows[:, values:]), rows[:, :values]
