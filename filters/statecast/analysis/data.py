"""From arrays, Series and DataFrames to a model's ticks."""

import functools
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from statecast.analysis.tables.dates import part_of_year
from statecast.analysis.tables.fields import as_pandas
from statecast.analysis.tables.frames import Arranged, By, Groups, arrange, names_columns
from statecast.analysis.tables.time_columns import periods_across
from statecast.analysis.times import (
    as_dates,
    has_no_zone,
    index_times,
    localized,
    on_the_calendars_clock,
    unix_nanos,
    zone_of,
)
from statecast.filters.arrays import Floats, Integers
from statecast.filters.refusals import TickError
from statecast.filters.ticks import NO_TIME, Ticks
from statecast.models.doubts import can_doubt, doubts_about
from statecast.models.grammar import ModelError
from statecast.models.model import Model
from statecast.models.reading import ModelLike, load_model
from statecast.models.table_keys import lacks_calendar, with_calendar, with_column_names, with_zone

Data = ArrayLike | pd.DataFrame
TimesLike = ArrayLike | str | None
"""The times themselves, or the name of their column."""


@dataclass(frozen=True)
class Sample:
    """A model with the data that it is to run on, oldest first."""

    model: Model
    names: Sequence[str]  # of the values
    ticks: Ticks
    index: pd.Index  # of the results
    timeline: pd.Index | None  # the labels that a forecast goes on from, if any
    is_dated: bool = False  # those gave the ticks their times
    clock: str | None = None  # the zone in which times that name none were read, if not UTC
    rows: Integers | None = None  # each tick's row in the data, if they were put in order
    groups: Groups | None = None

    def locate(self, error: TickError) -> TickError:
        if error.reason.startswith("WRONG_") or not len(self.index):
            return error
        place = f"at {(self.index if self.timeline is None else self.timeline)[error.index]}"
        if self.groups:
            series = int(np.searchsorted(self.groups.bounds, error.index, "right")) - 1
            place = f"in the series {self.groups.describe(series)}, {place}"
        if error.reason == "LATE_TICK" and self.timeline is self.index and self.is_dated:
            error = TickError(error.reason, f"{error}; sort_index() sorts the rows", error.index)
        row = error.index if self.rows is None else int(self.rows[error.index])
        return TickError(error.reason, f"{place}: {error}", row)


def sample_of(
    data: Data, model: ModelLike, inputs: Data | None, times: TimesLike, by: By = None
) -> Sample:
    """Match data to a model. A DataFrame's columns are taken by name where the model names them."""
    data, inputs, times = as_pandas(data), as_pandas(inputs), as_pandas(times)
    given, is_named = _column_names(inputs), bool(names_columns(data, times))
    found = _arranged(data, model, given, times, by)
    index = None
    if found is not None:
        data, index, times = found.data, found.data.index, None if is_named else times
    column = found and found.times
    labels = index if times is None else pd.Index(times)
    if column:
        labels = column.labels if column.dates is None else column.dates
    rows, groups = (found.rows, found.groups) if found else (None, None)
    is_turned = rows is not None
    if labels is not None and rows is not None:
        labels = labels[rows]
    model = _model_for(model, data, given, labels, times is not None, groups)
    if isinstance(data, pd.DataFrame):
        if inputs is None and model.input_names:
            inputs = _named(data, model.input_names)
        data = _matched(data, model)
    values = as_table(data, "values")
    if not len(values):
        values = values.reshape(0, len(model.value_names))
    if isinstance(inputs, pd.Series | pd.DataFrame) and index is not None:
        inputs = _aligned(inputs, index)
    regressors = input_table(model, inputs)
    index = timeline = pd.RangeIndex(len(values)) if index is None else index
    if column:
        timeline = column.labels
        index = timeline if is_named or groups else index
    elif times is not None and (groups or rows is not None):
        timeline = as_dates(pd.Index(times))
        index = timeline if groups else index
    if rows is not None:
        values, index, timeline = values[rows], index[rows], timeline[rows]
        if regressors is not None and len(regressors) == len(rows):
            regressors = regressors[rows]
    is_timeless = bool(found and groups and not (column or found.has_timed_index)) and times is None
    if is_timeless and model.step is not None:
        raise ValueError("`step` needs times: pass `times`")
    nanos = None
    if labels is not None:
        nanos = index_times(labels, model.step) if times is None else unix_nanos(labels)
    clock = None
    if nanos is not None and model.calendar and has_no_zone(labels):
        nanos, clock = _on_the_clock(model, nanos, groups)
    ticks = Ticks.of_one_stream(values, regressors, nanos)
    is_whole = nanos is not None and len(nanos) == len(ticks.inputs) == len(values)
    order = _in_order_of_time(ticks.times, groups) if model.inserts_late and is_whole else None
    if order is not None:
        ticks = Ticks._make(part[order] for part in ticks)
        index, timeline = index[order], timeline[order]
        rows = order if rows is None else rows[order]
    names = _column_names(data) or model.value_names
    if len(set(names)) < len(names):
        raise ValueError(f"two columns are named {max(names, key=list(names).count)!r}")
    if can_doubt(model):
        own = _longest(groups)
        for doubt in doubts_about(model, names, ticks.values[own], ticks.inputs[own]):
            warnings.warn(doubt, stacklevel=3)
    is_dated = nanos is not None and (times is None or groups is not None or is_turned)
    ahead = None if is_timeless else timeline
    return Sample(model, names, ticks, index, ahead, is_dated, clock, rows, groups)


def _arranged(
    data: Data, model: ModelLike, inputs: list[str], times: TimesLike, by: By
) -> Arranged | None:
    if not isinstance(data, pd.Series | pd.DataFrame):
        if by is not None or isinstance(times, str):
            argument = "times" if by is None else "by"
            raise ValueError(f"`{argument}` names a column, so the data must be a table")
        return None

    def is_modelled(columns: list[str]) -> bool:
        others = [name for name in _column_names(data) if name not in {*columns, *inputs}]
        try:
            without = load_model(with_column_names(model, others, inputs))
        except ModelError:
            return True
        named = {*without.value_names, *without.input_names}
        left = [name for name in others if name not in without.input_names]
        return not named.isdisjoint(columns) or len(left) < len(without.value_names)

    found = arrange(data, times, by, is_modelled)
    if found.groups and not len(data):
        raise ValueError("the table has no rows, so `by` finds no series")
    return found


def _longest(groups: Groups | None) -> slice:
    """The rows of the series that stands for the table where a model is matched to it."""
    if groups is None:
        return slice(None)
    series = np.diff(groups.bounds).argmax()
    return slice(*groups.bounds[series : series + 2])


def _model_for(
    model: ModelLike,
    data: Data,
    inputs: list[str],
    labels: pd.Index | None,
    are_times: bool,
    groups: Groups | None,
) -> Model:
    """The model, with the keys that the table fills in."""
    if labels is not None and groups:
        labels = labels[_longest(groups)]
    is_dated = labels is not None and (
        are_times or isinstance(as_dates(labels), pd.DatetimeIndex | pd.PeriodIndex)
    )
    keys = with_column_names(model, [n for n in _column_names(data) if n not in inputs], inputs)
    if not isinstance(keys, Model):
        if is_dated and lacks_calendar(keys):
            keys = with_calendar(keys, unix_nanos(labels))
        keys = _loaded(keys)
    found = with_zone(keys, zone_of(labels))
    if not is_dated and found.needs_times:
        raise ValueError(f"`{found.needs_times}` needs dates: pass `times`, or an index of dates")
    return found


def _loaded(keys: dict[str, Any]) -> Model:
    """One model is often run on many series, and is then validated once."""
    if all(type(value) in (str, int, float, bool) for value in keys.values()):
        return _flat_model(**{str(key): value for key, value in keys.items()})
    return load_model(keys)


@functools.lru_cache(maxsize=16, typed=True)
def _flat_model(**keys: Any) -> Model:
    return load_model(keys)


def _on_the_clock(
    model: Model, nanos: Integers, groups: Groups | None
) -> tuple[Integers, str | None]:
    if groups is None:
        return on_the_calendars_clock(model, nanos)
    if (clock := on_the_calendars_clock(model, nanos[_longest(groups)])[1]) is not None:
        parts = np.split(nanos, groups.bounds[1:-1])
        nanos = np.concatenate([localized(part, clock) for part in parts])
    return nanos, clock


def _in_order_of_time(times: Integers, groups: Groups | None) -> Integers | None:
    """As a server would leave them. A tick with no time comes after all that came before it."""
    if groups:  # which are sorted already
        return None
    latest = np.maximum.accumulate(times)
    times = np.where(times == NO_TIME, latest, times)
    return None if np.array_equal(times, latest) else np.argsort(times, kind="stable")


def input_table(model: Model, inputs: Data | None) -> Floats | None:
    inputs = as_pandas(inputs)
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
        if isinstance(data, pd.Series) and types[0] == np.float64:
            table = np.asarray(data.values)
        elif isinstance(data, pd.Series | pd.DataFrame):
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
    if model.input_names:
        frame = frame.loc[:, [name not in model.input_names for name in _column_names(frame)]]
    columns, names = _column_names(frame), list(model.value_names)
    if any(
        len(columns) != len(names) or columns.index(name) != names.index(name)
        for name in set(names) & set(columns)
    ):
        return _named(frame, model.value_names)
    if (count := len(model.value_names)) != frame.shape[1]:
        remedy = "select the columns to model"
        if periods_across(columns) or sum(map(bool, map(part_of_year, columns))) == 12:
            remedy = "time runs across the columns, so `melt` the table to a row for each time"
        raise TickError(
            "WRONG_VALUE_COUNT",
            f"the model takes {count} value{'s' * (count != 1)} per tick, got {frame.shape[1]} "
            f"({', '.join(_column_names(frame))}); {remedy}",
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
