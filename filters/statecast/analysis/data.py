"""From arrays, Series and DataFrames to a model's ticks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from statecast.filters.arrays import Floats, Integers
from statecast.filters.refusals import TickError
from statecast.filters.ticks import Ticks
from statecast.models.model import Model
from statecast.models.reading import ModelLike, load_model, with_column_names

Data = ArrayLike | pd.DataFrame


@dataclass(frozen=True)
class Sample:
    """A model with the data that it is to run on."""

    model: Model
    names: Sequence[str]  # of the values
    ticks: Ticks
    index: pd.Index

    def locate(self, error: TickError) -> TickError:
        if error.reason.startswith("WRONG_") or not len(self.index):
            return error
        return TickError(error.reason, f"at {self.index[error.index]}: {error}", error.index)

    def future_index(self, steps: int) -> pd.Index:
        """The index of the next rows, by its own calendar or spacing, or else the steps ahead."""
        index = self.index
        if isinstance(index, pd.PeriodIndex) and len(index):
            return pd.period_range(index[-1] + 1, periods=steps, name=index.name)
        if isinstance(index, pd.DatetimeIndex) and len(recent := index[-30:].unique()) > 2:
            frequency = index.freq or pd.infer_freq(recent) or recent.to_series().diff().median()
            return pd.date_range(index[-1], periods=steps + 1, freq=frequency, name=index.name)[1:]
        if pd.api.types.is_integer_dtype(index) and len(index) > 1:
            stride = max(int(np.median(np.diff(index))), 1)
            last = int(index[-1])
            return pd.RangeIndex(
                last + stride, last + stride * (steps + 1), stride, name=index.name
            )
        return pd.RangeIndex(1, steps + 1, name="steps_ahead")


def sample_of(data: Data, model: ModelLike, inputs: Data | None, times: ArrayLike | None) -> Sample:
    """Match data to a model. A DataFrame's columns are taken by name where the model names them."""
    given = _column_names(inputs)
    columns = [name for name in _column_names(data) if name not in given]
    model = load_model(with_column_names(model, columns, given))
    if isinstance(data, pd.DataFrame):
        if inputs is None and model.input_names:
            inputs = _named(data, model.input_names)
        data = data[[column for column in data.columns if str(column) not in model.input_names]]
        if set(model.value_names) <= set(_column_names(data)):
            data = _named(data, model.value_names)
    values = as_table(data, "values")
    index = data.index if isinstance(data, pd.Series | pd.DataFrame) else pd.RangeIndex(len(values))
    if isinstance(inputs, pd.Series | pd.DataFrame) and isinstance(data, pd.Series | pd.DataFrame):
        inputs = inputs if inputs.index.equals(index) else inputs.reindex(index)
    if times is None and isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        times = index
    nanos = None if times is None else unix_nanos(times)
    ticks = Ticks.of_one_stream(values, input_table(model, inputs), nanos)
    return Sample(model, _column_names(data) or model.value_names, ticks, index)


def input_table(model: Model, inputs: Data | None) -> Floats | None:
    if isinstance(inputs, pd.DataFrame) and set(model.input_names) & set(_column_names(inputs)):
        inputs = _named(inputs, model.input_names)
    if inputs is None and model.input_names:
        raise ValueError(f"the model needs the inputs {', '.join(model.input_names)}")
    return None if inputs is None else as_table(inputs, "inputs")


def as_table(data: Data, noun: str) -> Floats:
    try:
        if isinstance(data, pd.Series | pd.DataFrame):
            table = data.to_numpy(np.float64, na_value=np.nan)
        else:
            table = np.asarray(data, np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"the {noun} must be numbers: {error}") from None
    if table.ndim not in (1, 2):
        raise ValueError(f"the {noun} need a row for each tick, got {table.ndim} dimensions")
    return table if table.ndim == 2 else table[:, np.newaxis]


def unix_nanos(times: Any) -> Integers:
    """Dates, instants, or numbers of seconds. A time with no zone is taken as UTC."""
    index = pd.Index(times)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    try:
        if pd.api.types.is_numeric_dtype(index):
            parts, seconds = np.modf(index.to_numpy(np.float64))
            if not (abs(seconds) < 9e9).all():
                raise ValueError(f"got {seconds[np.argmax(~(abs(seconds) < 9e9))]:g}")
            nanos: Integers = seconds.astype(np.int64) * 10**9 + np.rint(parts * 1e9).astype(
                np.int64
            )
            return nanos
        instants = pd.to_datetime(index, utc=True).as_unit("ns").tz_localize(None)
    except (OverflowError, TypeError, ValueError) as error:
        wanted = "dates, instants or seconds since 1970, in the years 1678 to 2261"
        raise ValueError(f"times must be {wanted}: {error}") from None
    return np.asarray(instants).view(np.int64)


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
