"""A table's rows as a model's ticks."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray

from statecast.analysis.times import numbers_as_times
from statecast.cli.tables.table import Table
from statecast.filters.refusals import TickError
from statecast.filters.ticks import Ticks
from statecast.models import Model
from statecast.models.doubts import doubts_about


def times_of(table: Table, model: Model) -> NDArray[np.int64] | None:
    """A table's times. Under `step`, plain numbers are seconds, or years if that is its unit."""
    if table.time_nanos is None and model.needs_times:
        raise ValueError(f"`{model.needs_times}` needs dates: name a column of them with --time")
    if table.time_nanos is not None or model.step is None:
        return table.time_nanos
    try:
        numbers = np.array(table.time_labels, np.float64)
    except ValueError:
        raise ValueError("`step` needs times: name a column of them with --time") from None
    return numbers_as_times(numbers, model.step, "name another column with --time")


def ticks_of(table: Table, model: Model, *, warn: bool = True) -> Ticks:
    for doubt in doubts_about(model, table.value_names, table.values, table.inputs) if warn else ():
        print(f"Warning: {doubt}", file=sys.stderr)
    return Ticks.of_one_stream(table.values, table.inputs, times_of(table, model))


@contextmanager
def located(table: Table) -> Iterator[None]:
    """Name the line of the file in the error of a tick that is refused."""
    try:
        yield
    except TickError as error:
        if error.reason.startswith("WRONG_"):
            raise
        series = f", in the series {table.describe(table.keys[error.index])}" if table.keys else ""
        raise ValueError(f"line {table.lines[error.index]}{series}: {error}") from None
