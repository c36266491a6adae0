"""From arrays, Series and DataFrames to a model's ticks."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from statecast.analysis.times import (
    as_dates,
    has_no_zone,
    index_times,
    on_the_calendars_clock,
    unix_nanos,
    zone_of,
)
from statecast.filters.arrays import Floats
from statecast.filters.refusals import TickError
from statecast.filters.ticks import NO_TIME, Ticks
from statecast.models.doubts import doubts_about
from statecast.models.model import Model
from statecast.models.reading import ModelLike, load_model
from statecast.models.table_keys import lacks_calendar, with_calendar, with_column_names, with_zone

Data = ArrayLike | pd.DataFrame


@dataclass(frozen=True)
class Sample:
    """A model with the data that it is to run on."""

    model: Model
    names: Sequence[str]  # of the values
    ticks: Ticks
    index: pd.Index
    is_dated: bool = False  # the index gave the ticks their times
    clock: str | None = None  # the zone in which times that name none were read, if not UTC

    def locate(self, error: TickError) -> TickError:
        if error.reason.startswith("WRONG_") or not len(self.index):
            return error
        return TickError(error.reason, f"at {self.index[error.index]}: {error}", error.index)


def sample_of(data: Data, model: ModelLike, inputs: Data | None, times: ArrayLike | None) -> Sample:
    """Match data to a model. A DataFrame's columns are taken by name where the model names them."""
    given = _column_names(inputs)
    columns = [name for name in _column_names(data) if name not in given]
    labels = _dates_of(data, times)
    dated = labels is not None and isinstance(as_dates(labels), pd.DatetimeIndex | pd.PeriodIndex)
    dates = labels if dated else times
    keys = with_column_names(model, columns, given)
    if dates is not None and not isinstance(keys, Model) and lacks_calendar(keys):
        keys = with_calendar(keys, unix_nanos(dates))
    model = with_zone(load_model(keys), zone_of(labels))
    if dates is None and model.needs_times:
        raise ValueError(f"`{model.needs_times}` needs dates: pass `times`, or an index of dates")
    if isinstance(data, pd.DataFrame):
        if inputs is None and model.input_names:
            inputs = _named(data, model.input_names)
        data = _matched(data, model)
    values = as_table(data, "values")
    if not len(values):
        values = values.reshape(0, len(model.value_names))
    index = data.index if isinstance(data, pd.Series | pd.DataFrame) else pd.RangeIndex(len(values))
    if isinstance(inputs, pd.Series | pd.DataFrame) and isinstance(data, pd.Series | pd.DataFrame):
        inputs = _aligned(inputs, index)
    nanos = index_times(index, model.step) if times is None else unix_nanos(times)
    clock = None
    if nanos is not None and model.calendar and has_no_zone(labels):
        nanos, clock = on_the_calendars_clock(model, nanos)
    ticks = Ticks.of_one_stream(values, input_table(model, inputs), nanos)
    if model.inserts_late and nanos is not None and len(nanos) == len(ticks.inputs) == len(values):
        ticks, index = _in_order_of_time(ticks, index)
    names = _column_names(data) or model.value_names
    if len(set(names)) < len(names):
        raise ValueError(f"two columns are named {max(names, key=list(names).count)!r}")
    for doubt in doubts_about(model, names, ticks.values, ticks.inputs):
        warnings.warn(doubt, stacklevel=3)
    return Sample(model, names, ticks, index, times is None and nanos is not None, clock)


def _in_order_of_time(ticks: Ticks, index: pd.Index) -> tuple[Ticks, pd.Index]:
    """As a server would leave them. A tick with no time comes after all that came before it."""
    latest = np.maximum.accumulate(ticks.times)
    if np.array_equal(times := np.where(ticks.times == NO_TIME, latest, ticks.times), latest):
        return ticks, index
    order = np.argsort(times, kind="stable")
    return Ticks._make(column[order] for column in ticks), index[order]


def _dates_of(data: Data, times: ArrayLike | None) -> pd.Index | None:
    if times is not None:
        return pd.Index(times)  # type: ignore[arg-type]
    return data.index if isinstance(data, pd.Series | pd.DataFrame) else None


def input_table(model: Model, inputs: Data | None) -> Floats | None:
    if isinstance(inputs, pd.DataFrame) and set(model.input_names) & set(_column_names(inputs)):
        inputs = _named(inputs, model.input_names)
    if inputs is None and model.input_names:
        raise ValueError(f"the model needs the inputs {', '.join(model.input_names)}")
    return None if inputs is None else as_table(inputs, "inputs")


def as_table(data: Data, noun: str) -> Floats:
    types = list(data.dtypes) if isinstance(data, pd.DataFrame) else [getattr(data, "dtype", None)]
    for one in types:
        if getattr(one, "kind", "") in ("M", "m", "c"):  # These would convert without a word.
            raise ValueError(f"the {noun} must be real numbers, got {one}")
    try:
        if isinstance(data, pd.Series | pd.DataFrame):
            table = data.to_numpy(np.float64, na_value=np.nan)
        elif isinstance(data, np.ma.MaskedArray):
            table = np.ma.filled(data.astype(np.float64), np.nan)
        else:
            table = np.asarray(data, np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"the {noun} must be numbers: {error}") from None
    if table.ndim not in (1, 2):
        raise ValueError(f"the {noun} need a row for each tick, got {table.ndim} dimensions")
    return table if table.ndim == 2 else table[:, np.newaxis]


def _matched(frame: pd.DataFrame, model: Model) -> pd.DataFrame:
    """A frame's values: in order, unless a column that the model names is out of its place."""
    frame = frame.loc[:, [name not in model.input_names for name in _column_names(frame)]]
    columns, names = _column_names(frame), list(model.value_names)
    if any(
        len(columns) != len(names) or columns.index(name) != names.index(name)
        for name in set(names) & set(columns)
    ):
        return _named(frame, model.value_names)
    if (count := len(model.value_names)) != frame.shape[1]:
        raise TickError(
            "WRONG_VALUE_COUNT",
            f"the model takes {count} value{'s' * (count != 1)} per tick, got {frame.shape[1]} "
            f"({', '.join(_column_names(frame))}); select the columns to model",
        )
    return frame


def _aligned(inputs: pd.Series | pd.DataFrame, index: pd.Index) -> pd.Series | pd.DataFrame:
    if inputs.index.equals(index):
        return inputs
    if not inputs.index.is_unique or (len(index) and not index.isin(inputs.index).any()):
        raise ValueError(
            "the index of the inputs does not match that of the values; "
            "pass them as an array to match rows by position"
        )
    return inputs.reindex(index)


def _column_names(data: Data | None) -> list[str]:
    if isinstance(data, pd.DataFrame):
        return [str(column) for column in data.columns]
    return [str(data.name)] if isinstance(data, pd.Series) and data.name is not None else []


def _named(frame: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    columns = _column_names(frame)
    for name in names:
        if name not in columns:
            raise ValueError(f"the model needs a column {name!r}; there are {', '.join(columns)}")
    return frame.iloc[:, [columns.index(name) for name in names]]
