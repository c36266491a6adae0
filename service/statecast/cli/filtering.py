"""The work of `statecast run`: a filter for each series of a file, a piece at a time."""

import argparse
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd

from statecast.analysis.columns import Columns, Tabulator
from statecast.analysis.future import RECENT_ROWS
from statecast.analysis.panels import Panel
from statecast.analysis.tables.series import grouped
from statecast.cli.future_rows import future_labels
from statecast.cli.given_file import read_given, rows_for
from statecast.cli.table_ticks import located, ticks_of
from statecast.cli.tables.reader import read_chunks, read_table
from statecast.cli.tables.table import Table
from statecast.cli.tables.writer import Column, beside
from statecast.filters.arrays import Integers
from statecast.filters.refusals import TickError
from statecast.filters.ticks import NO_TIME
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
        filters = filters or _Filters(
            with_zone(model, table.zone), table.value_names, arguments, smooths
        )
        if arguments.given and given is None:  # before any row is written, in case it is bad
            given = read_given(arguments, [*table.value_names, *table.input_names])
        yield beside(table.labels(), filters.step(table))
    if filters and (steps := arguments.forecast or (0 if given is None else len(given))):
        yield from filters.forecasts(steps, table, given)


class _Filters:
    def __init__(
        self, model: Model, names: Sequence[str], arguments: argparse.Namespace, smooths: bool
    ) -> None:
        self._model, self._names = model, names
        self._panel = Panel(model.stepper(), names, arguments.quantiles)
        self._lag, self._smooths, self._every = arguments.lag, smooths, arguments.every
        self._series: dict[str, int] = {}  # each key's place in the panel
        self._forecasts = bool(arguments.forecast or arguments.given)
        self._recent_labels: dict[str, list[str]] = {}

    def step(self, table: Table) -> Columns:
        """The results of these rows, in their order."""
        keys, codes = table.series()
        rows, bounds = grouped(codes)
        if len(keys) > 1:
            table = table.take(rows)
        if not self._series:  # Doubts are about the first rows of one series.
            ticks_of(table.take(np.arange(bounds[1])) if len(keys) > 1 else table, self._model)
        ticks = ticks_of(table, self._model, warn=False)
        places = [self._series.setdefault(key, len(self._series)) for key in keys]
        ticks.streams[:] = np.repeat(places, np.diff(bounds))
        self._panel.grow(len(self._series))
        for key, start, end in zip(keys * self._forecasts, bounds, bounds[1:], strict=False):
            labels = table.time_labels[max(start, end - RECENT_ROWS) : end]
            self._recent_labels[key] = (self._recent_labels.get(key, []) + labels)[-RECENT_ROWS:]
        with located(table):
            if self._smooths:
                columns = self._panel.smooth(ticks, bounds, self._lag)
            else:
                columns = self._panel.filter(ticks, bounds)
        if len(keys) == 1:
            return columns
        order = np.empty_like(rows)
        order[rows] = np.arange(len(rows))
        return {name: column[order] for name, column in columns.items()}

    def forecasts(
        self, steps: int, last: Table, given: pd.DataFrame | None
    ) -> Iterator[dict[str, Column]]:
        """The rows ahead of each series in turn, for some series at a time."""
        every, keys = self._every, list(self._series)
        size = max(_ROWS_AT_ONCE // (steps * every), 1)
        for first in range(0, len(keys), size):
            own, panel = keys[first : first + size], self._panel.part(slice(first, first + size))
            due = panel.times_ahead(steps * every)
            times = self._labels(own, due, last.zone)
            try:
                if given is None:
                    columns = panel.forecast(due, None, every)
                else:
                    path = rows_for(given, times, len(self._names))
                    columns = panel.each_ahead(due, path[0], every, Tabulator.forecast, path[1])
            except TickError as error:
                if not last.key_names:
                    raise
                series = last.describe(own[error.index // steps])
                raise ValueError(f"in the forecast of {series}: {error}") from None
            for name in self._names if self._smooths else ():
                columns[f"{name}.smoothed"] = columns[f"{name}.predicted"]
                columns[f"{name}.smoothed_stddev"] = columns[f"{name}.predicted_stddev"]
            labels = last.key_columns([key for key in own for _ in range(steps)])
            yield beside({"time": times, **labels}, columns)

    def _labels(self, keys: list[str], due: Integers, zone: str | None) -> list[str]:
        known: dict[tuple[object, ...], list[str]] = {}  # Most series end on the same labels.
        labels, every = [], self._every
        for key, times in zip(keys, due, strict=True):
            recent = self._recent_labels[key]
            is_dated = times[-1] != NO_TIME and len(recent[-1]) >= 10 and recent[-1][4] == "-"
            if is_dated and not recent[-1].endswith("Z"):  # Only their form matters then.
                recent = recent[-1:]
            if (case := (times.tobytes(), *recent)) not in known:
                own = None if times[-1] == NO_TIME else times
                known[case] = future_labels(recent, len(times), self._model.step, own, zone)
            labels += known[case][every - 1 :: every]
        return labels
