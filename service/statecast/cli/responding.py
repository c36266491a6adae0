"""The work of `statecast responses`."""

import argparse
from collections.abc import Hashable

import numpy as np
import pandas as pd

from statecast.analysis.joint_forecasts import joint_paths
from statecast.analysis.plots.responses import plot_responses
from statecast.analysis.plots.time_axis import quarters_of
from statecast.analysis.responses import QUARTERLY, STEADY_STATE, response_table
from statecast.cli.future_rows import future_labels
from statecast.cli.table_ticks import located, ticks_of
from statecast.cli.tables.reader import read_table
from statecast.cli.tables.table import Table
from statecast.cli.tables.writer import Column, beside
from statecast.filters.ticks import Ticks
from statecast.models import Model
from statecast.models.table_keys import with_zone


def response_columns(model: Model, arguments: argparse.Namespace) -> dict[str, Column]:
    chosen = arguments.shock, arguments.variable, arguments.smooth, arguments.quantiles
    if arguments.file is None:
        ticks = Ticks.of_one_stream(np.empty((0, len(model.value_names))))
        found = response_table(model, ticks, {STEADY_STATE: -1}, arguments.steps, *chosen)
    else:
        with located(table := read_table(arguments)):
            rows = [_row_at(table, text) for text in arguments.at] or [len(table) - 1]
            dates: dict[Hashable, int] = {table.time_labels[row]: row for row in rows}
            found = response_table(model, ticks_of(table, model), dates, arguments.steps, *chosen)
        found.attrs[QUARTERLY] = quarters_of(pd.Index(table.time_labels)) is not None
    if arguments.plot:
        plot_responses(found, arguments.plot)
    return {str(name): column.to_numpy() for name, column in found.reset_index().items()}


def _row_at(table: Table, text: str) -> int:
    """The row with this label, or else the last within the period that it names."""
    if text in table.time_labels:
        return len(table.time_labels) - 1 - table.time_labels[::-1].index(text)
    try:
        period = pd.Period(text)
        if table.time_nanos is not None:
            inside = (period.start_time.value <= table.time_nanos) & (
                table.time_nanos <= period.end_time.value
            )
            return int(np.flatnonzero(inside).max())
    except (ValueError, AttributeError, OverflowError):
        pass
    first, last = table.time_labels[0], table.time_labels[-1]
    raise ValueError(f"--at {text}: no row has that time; the file runs from {first} to {last}")


def joint_columns(model: Model, arguments: argparse.Namespace) -> dict[str, Column]:
    with located(table := read_table(arguments)):
        paths = joint_paths(model, ticks_of(table, model), arguments.steps, arguments.joint)
        stepper = with_zone(model, table.zone).stepper()
        stepper.step_all(state := stepper.start(), ticks_of(table, model, warn=False))
    steps, draws, _ = paths.shape
    due = stepper.times_ahead(state, steps)
    labels: dict[str, Column] = {
        "draw": np.repeat(np.arange(draws), steps),
        "time": future_labels(table.time_labels, steps, model.step, due, table.zone) * draws,
    }
    values = paths.T.reshape(-1, draws * steps)
    return beside(labels, dict(zip(table.value_names, values, strict=True)))
