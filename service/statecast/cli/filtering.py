"""The work of `statecast run`: a filter for each series of a file, a piece at a time."""

import argparse
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from statecast.analysis.columns import Columns, Tabulator
from statecast.analysis.future import RECENT_ROWS
from statecast.cli.future_rows import future_labels
from statecast.cli.given_file import read_given, rows_for
from statecast.cli.table_ticks import located, ticks_of
from statecast.cli.tables.reader import read_chunks, read_table
from statecast.cli.tables.table import Table
from statecast.cli.tables.writer import Column, beside
from statecast.filters.stepper import Pace
from statecast.models import Model
from statecast.models.table_keys import with_zone

_ROWS_AT_ONCE = 100_000  # Their results are many times larger than they are.


def filter_file(model: Model, arguments: argparse.Namespace) -> Iterator[dict[str, Column]]:
    """The columns of the result, for some rows at a time. Only a smoother holds the whole file."""
    smooths = arguments.smooth or arguments.lag is not None
    tables: Iterable[Table] = (
        [read_table(arguments)]
        if smooths
        else (piece for chunk in read_chunks(arguments) for piece in chunk.pieces(_ROWS_AT_ONCE))
    )
    given = filters = None
    for table in tables:
        filters = filters or _Filters(with_zone(model, table.zone), arguments, smooths)
        if arguments.given and given is None:  # before any row is written, in case it is bad
            given = read_given(arguments, [*table.value_names, *table.input_names])
        yield beside(table.labels(), filters.step(table))
    if filters and (steps := arguments.forecast or (0 if given is None else len(given))):
        yield from filters.forecasts(steps, table, given)


class _Filters:
    def __init__(self, model: Model, arguments: argparse.Namespace, smooths: bool) -> None:
        self._model, self._stepper = model, model.stepper()
        self._quantiles, self._lag = arguments.quantiles, arguments.lag
        self.smooths, self._every = smooths, arguments.every
        self._series: dict[str, Tabulator] = {}
        self._recent_labels: dict[str, list[str]] = {}

    def step(self, table: Table) -> Columns:
        """The results of these rows, in their order."""
        if table.keys is None:
            return self._step_one("", table)
        rows = table.rows_by_key()
        results = [self._step_one(key, table.take(found)) for key, found in rows.items()]
        order = np.argsort(np.concatenate(list(rows.values())))
        return {name: np.concatenate([one[name] for one in results])[order] for name in results[0]}

    def _step_one(self, key: str, table: Table) -> Columns:
        ticks = ticks_of(table, self._model, warn=not self._series)  # of the first rows only
        if key not in self._series:
            self._series[key] = Tabulator(self._stepper, table.value_names, self._quantiles)
        labels = self._recent_labels.get(key, []) + table.time_labels[-RECENT_ROWS:]
        self._recent_labels[key] = labels[-RECENT_ROWS:]
        series = self._series[key]
        with located(table):
            return series.smooth(ticks, self._lag) if self.smooths else series.filter(ticks)

    def forecasts(
        self, steps: int, last: Table, given: pd.DataFrame | None
    ) -> Iterator[dict[str, Column]]:
        key_name, every, count = last.key_name, self._every, steps * self._every
        for key, series in self._series.items():
            due = self._stepper.times_ahead(series.state, count)
            times = future_labels(self._recent_labels[key], count, self._model.step, due, last.zone)
            times = times[every - 1 :: every]
            labels = {"time": times} | ({key_name: [key] * steps} if key_name else {})
            inputs, held = (
                (None, None) if given is None else rows_for(given, times, len(series.names))
            )
            columns = series.forecast(steps, inputs, held, Pace(every, due))
            for name in series.names if self.smooths else ():
                columns[f"{name}.smoothed"] = columns[f"{name}.predicted"]
                columns[f"{name}.smoothed_stddev"] = columns[f"{name}.predicted_stddev"]
            yield beside(labels, columns)
