"""`run`, `smooth` and `forecast` for a table of many series."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from statecast.analysis.columns import Columns, without_judgements
from statecast.analysis.cores import CORES
from statecast.analysis.data import Data, Sample, input_table
from statecast.analysis.future import future_indexes
from statecast.analysis.panels import Panel, joined, some_ticks
from statecast.analysis.tables.fields import as_pandas
from statecast.analysis.tables.frames import Groups, arrange
from statecast.filters.arrays import Floats, Integers
from statecast.filters.refusals import TickError
from statecast.filters.stepper import Stepper
from statecast.filters.ticks import Ticks

_STATE_BYTES = 32 << 20  # A state can be far larger than a short series, so only some are held.


class _Batch(NamedTuple):
    series: slice
    panel: Panel
    ticks: Ticks
    bounds: Integers


class LongTable:
    def __init__(
        self, sample: Sample, groups: Groups, stepper: Stepper, quantiles: Sequence[float]
    ) -> None:
        self._sample, self._groups = sample, groups
        self._stepper, self._quantiles = stepper, quantiles

    @property
    def index(self) -> pd.Index:
        return self._groups.index_of(np.diff(self._groups.bounds), self._sample.index)

    def filter(self) -> Columns:
        parts = []
        for batch in self._batches():
            with self._located(batch):
                parts += batch.panel.filter_in_parts(batch.ticks, batch.bounds)
        return joined(parts)

    def smooth(self, lag: int | None) -> Columns:
        parts = []
        for batch in self._batches():
            with self._located(batch):
                parts.append(batch.panel.smooth(batch.ticks, batch.bounds, lag))
        return joined(parts)

    def forecast(
        self, steps: int, every: int, future_inputs: Data | None, risk: Sequence[float]
    ) -> tuple[Columns, pd.Index]:
        inputs = None if future_inputs is None else self._paths(future_inputs, steps)
        parts, due = [], []
        for batch in self._batches():
            first, panel = batch.series.start, batch.panel
            with self._located(batch):
                panel.advance(batch.ticks, batch.bounds)
            due.append(times := panel.times_ahead(steps * every))
            own = None if inputs is None else inputs[first * steps : batch.series.stop * steps]
            try:
                parts.append(self._ahead(panel, times, own, every, risk))
            except TickError as error:
                series = self._groups.describe(first + error.index // steps)
                raise TickError(error.reason, f"in the forecast of {series}: {error}") from None
        labels = future_indexes(self._sample, self._groups.bounds, np.concatenate(due), every)
        return joined(parts), self._groups.index_of(steps, labels)

    def _ahead(
        self,
        panel: Panel,
        times: Integers,
        inputs: Floats | None,
        every: int,
        risk: Sequence[float],
    ) -> Columns:
        if not len(risk):
            columns = panel.forecast(times, inputs, every)
            return without_judgements(columns, self._stepper, self._sample.names)
        return panel.each_ahead(
            times, inputs, every, lambda it, steps, own, *rest: it.outlook(steps, own, risk, *rest)
        )

    def _paths(self, given: Data, steps: int) -> Floats:
        """The inputs ahead of each series in turn: its own rows, or one path for them all."""
        keys, given = self._groups.keys, as_pandas(given)
        if isinstance(given, pd.Series | pd.DataFrame) and set(keys.names) <= set(
            given.index.names
        ):
            given = given.reset_index(list(keys.names))
        if not isinstance(given, pd.DataFrame) or not set(keys.names) <= set(given.columns):
            path = input_table(self._sample.model, given)
            assert path is not None
            if len(path) != steps:
                raise ValueError(
                    f"{steps} steps ahead need as many rows of inputs, got {len(path)}; for a "
                    "path of each series, give `future_inputs` the columns of `by`"
                )
            return np.tile(path, (len(keys), 1))
        series = keys.get_indexer(pd.MultiIndex.from_frame(given[list(keys.names)]))
        counts = np.bincount(series[series >= 0], minlength=len(keys))
        for odd in np.flatnonzero(counts != steps)[:1].tolist():
            raise ValueError(
                f"{steps} steps ahead need as many rows of inputs, got {counts[odd]} for "
                f"{self._groups.describe(odd)}"
            )
        found = arrange(given, None, list(keys.names), self._is_input)
        rows = np.arange(len(given)) if found.rows is None else found.rows
        rows = rows[np.argsort(series[rows], kind="stable")][(series < 0).sum() :]
        paths = input_table(self._sample.model, found.data)
        assert paths is not None
        return paths[rows]

    def _is_input(self, names: list[str]) -> bool:
        return not set(names).isdisjoint(self._sample.model.input_names)

    def _batches(self) -> Iterator[_Batch]:
        bounds, count = self._groups.bounds, len(self._groups.keys)
        size = max(_STATE_BYTES // (8 * self._stepper.state_size), 4 * CORES)
        for first, end in pairwise([*range(0, count, size), count]):
            panel = Panel(self._stepper, self._sample.names, self._quantiles)
            panel.grow(end - first)
            own = bounds[first : end + 1]
            ticks = some_ticks(self._sample.ticks, slice(own[0], own[-1]))
            streams = np.repeat(np.arange(end - first), np.diff(own))
            yield _Batch(slice(first, end), panel, ticks._replace(streams=streams), own - own[0])

    @contextmanager
    def _located(self, batch: _Batch) -> Iterator[None]:
        try:
            yield
        except TickError as error:
            row = int(self._groups.bounds[batch.series.start]) + error.index
            raise self._sample.locate(TickError(error.reason, str(error), row)) from None
