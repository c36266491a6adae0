"""Filtering, smoothing, forecasting and fitting a whole series."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import pandas as pd

from statecast.analysis.columns import DEFAULT_QUANTILES, Tabulator, checked_steps
from statecast.analysis.data import Data, Sample, TimesLike, input_table, sample_of
from statecast.analysis.fitting import fit_ticks
from statecast.analysis.future import rows_ahead
from statecast.analysis.given import Given, given_frame, given_rows
from statecast.analysis.long_tables import LongTable
from statecast.analysis.posterior_states import posterior_states
from statecast.analysis.results import frame_of
from statecast.analysis.tables.fields import as_pandas
from statecast.analysis.tables.frames import By
from statecast.filters.arrays import Floats
from statecast.filters.refusals import TickError
from statecast.filters.stepper import Stepper
from statecast.models.fitting.results import Fit
from statecast.models.model import Model
from statecast.models.reading import ModelLike

# Making a stepper takes as long as ten thousand ticks, and one model is often run on many series.
_last_stepper: list[tuple[Model, Stepper, Floats]] = []


@contextmanager
def located(sample: Sample) -> Iterator[None]:
    """Name the row in the error of a tick that is refused."""
    try:
        yield
    except TickError as error:
        raise sample.locate(error) from None


def _tabulator(sample: Sample, quantiles: Sequence[float]) -> Tabulator:
    model = sample.model
    known, stepper, start = _last_stepper[0] if _last_stepper else (None, None, None)
    is_same = known is model or (type(known) is type(model) and known.to_json() == model.to_json())
    if stepper is None or start is None or not is_same:
        start = (stepper := model.stepper()).start()
    _last_stepper[:] = [(model, stepper, start)]
    return Tabulator(stepper, sample.names, quantiles, start.copy())


def _long_table(sample: Sample, quantiles: Sequence[float]) -> LongTable:
    assert sample.groups
    return LongTable(sample, sample.groups, _tabulator(sample, quantiles).stepper, quantiles)


def run(
    data: Data,
    model: ModelLike = None,
    *,
    inputs: Data | None = None,
    times: TimesLike = None,
    quantiles: Sequence[float] = DEFAULT_QUANTILES,
    by: By = None,
) -> pd.DataFrame:
    """Filter a series. Each row of the result uses that row of `data` and those before it.

    `data` is a list, an array, a Series, or a table of pandas, polars or Arrow, with a row per
    tick and NaN for what is missing. `model` is a kind's name, a map, a file or a `Model`.
    `times` are the times or the name of their column; by default, an index or a column of dates.
    `by` names the columns that tell apart the series of a long table.
    """
    sample = sample_of(data, model, inputs, times, by)
    if sample.groups:
        table = _long_table(sample, quantiles)
        columns, index = table.filter(), table.index
    else:
        with located(sample):
            columns, index = _tabulator(sample, quantiles).filter(sample.ticks), sample.index
    columns |= {name: columns[name].copy() for name in sample.names}  # not the caller's memory
    return frame_of(columns, index)


def smooth(
    data: Data,
    model: ModelLike = None,
    *,
    lag: int | None = None,
    inputs: Data | None = None,
    times: TimesLike = None,
    quantiles: Sequence[float] = DEFAULT_QUANTILES,
    by: By = None,
) -> pd.DataFrame:
    """As `run`, with states and regimes estimated from `lag` later rows too, or from all.

    So are the columns `y.smoothed` and `y.smoothed_stddev`, which fill in the blank cells of `y`.
    """
    sample = sample_of(data, model, inputs, times, by)
    if sample.groups:
        table = _long_table(sample, quantiles)
        return pd.DataFrame(table.smooth(lag), table.index)
    with located(sample):
        return pd.DataFrame(_tabulator(sample, quantiles).smooth(sample.ticks, lag), sample.index)


def forecast(
    data: Data,
    model: ModelLike = None,
    steps: int | None = None,
    *,
    inputs: Data | None = None,
    future_inputs: Data | None = None,
    times: TimesLike = None,
    quantiles: Sequence[float] = DEFAULT_QUANTILES,
    risk: Sequence[float] = (),
    given: Given | None = None,
    every: int = 1,
    by: By = None,
) -> pd.DataFrame:
    """The `steps` rows that follow a series. Without `future_inputs`, the last inputs hold.

    Levels of `risk` add value at risk, expected shortfall and volatility over each horizon.
    `given` holds some values to a path: it has a column for each, and NaN where they are free.
    `steps` is 1 by default, or the length of `given`. Rows are `every` steps apart.
    """
    sample = sample_of(data, model, inputs, times, by)
    if sample.groups:
        if given is not None:
            raise ValueError("`given` holds one series to a path, so it cannot be used with `by`")
        steps = checked_steps(1 if steps is None else steps, every)
        return frame_of(*_long_table(sample, quantiles).forecast(steps, every, future_inputs, risk))
    tabulator, given = _tabulator(sample, quantiles), as_pandas(given)
    with located(sample):
        tabulator.stepper.step_all(tabulator.state, sample.ticks)
    future = None if future_inputs is None else input_table(sample.model, future_inputs)
    path = None if given is None else given_frame(given, sample.names, sample.model.input_names)
    steps = checked_steps(steps if steps is not None else 1 if path is None else len(path), every)
    index, pace = rows_ahead(sample, tabulator.stepper, tabulator.state, steps, every)
    rows = None if path is None else given_rows(path, index)
    return pd.DataFrame(tabulator.outlook(steps, future, risk, rows, pace), index)


def fit(
    data: Data,
    model: ModelLike,
    *,
    inputs: Data | None = None,
    times: TimesLike = None,
    method: str | None = None,
    **options: Any,
) -> Fit:
    """Estimate every parameter of a model that is not a number.

    `options` belong to the method, as `starts`, `iterations` and `seed` do to maximum likelihood.
    """
    sample = sample_of(data, model, inputs, times)
    with located(sample):
        found = fit_ticks(sample.model, sample.ticks, method, **options)
        if found.method != "mcmc":
            return found
        states = posterior_states(found, sample.ticks, sample.names)
    return replace(found, states=pd.DataFrame(states, sample.index))
