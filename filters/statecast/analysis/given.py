"""From the forms that `given` can take to a row for each step ahead."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from statecast.analysis.data import Data, as_table
from statecast.analysis.times import as_dates
from statecast.filters.arrays import Floats, Integers
from statecast.models.grammar import suggestion

Given = Data | Mapping[str, Any]


def given_frame(given: Given, names: Sequence[str], input_names: Sequence[str]) -> pd.DataFrame:
    """With a column for each of the model's values, whose `names` are those of the result."""
    if isinstance(given, pd.Series) and given.name in input_names:
        given = given.to_frame()
    if isinstance(given, Mapping):
        given = pd.DataFrame({name: pd.Series(path) for name, path in given.items()})
    elif isinstance(given, pd.Series) and (given.name is not None or len(names) == 1):
        given = given.to_frame(names[0] if len(names) == 1 else given.name)
    elif not isinstance(given, pd.DataFrame):
        table = as_table(given, "given values")
        if table.shape[1] != len(names):
            raise ValueError(f"given: name its columns, or give one for each of {', '.join(names)}")
        given = pd.DataFrame(table, columns=list(names))
    given = given.rename(columns=str)
    for column in given.columns.difference(list(names)):
        if column in input_names:
            raise ValueError(f"given: {column!r} is an input, so pass its path as `future_inputs`")
        raise ValueError(f"given: {column!r} is not a value; {suggestion(column, names)}")
    if not given.columns.is_unique:
        raise ValueError("given: two columns have one name")
    return given.reindex(columns=list(names))


def given_rows(given: pd.DataFrame, future: pd.Index) -> Floats:
    """Rows go by their labels, or from the first step where those only count them from 0."""
    if not given.index.equals(pd.RangeIndex(len(given))):
        places = _places(_as_times(given.index), _as_times(future))
    elif len(given) > len(future):
        raise ValueError(f"given has {len(given)} rows, but the forecast has {len(future)} steps")
    else:
        places = np.arange(len(given))
    for label in given.index[places < 0][:1]:
        raise ValueError(
            f"given: {label} is not a step of the forecast, which runs from {future[0]} to "
            f"{future[-1]}; ask for more steps, or give rows with no labels"
        )
    for label in given.index[pd.Index(places).duplicated()][:1]:
        raise ValueError(f"given: there are two rows for {label}")
    rows = np.full((len(future), given.shape[1]), np.nan)
    rows[places] = as_table(given, "given values")
    return rows


def _as_times(labels: pd.Index) -> pd.Index:
    """Text as the dates, quarters or numbers that it spells."""
    if labels.inferred_type == "string" and labels.str.fullmatch(r"\d{4}-?Q[1-4]").all():
        return pd.PeriodIndex(labels, freq="Q")
    if labels.inferred_type == "string":
        with suppress(ValueError):
            labels = pd.Index(pd.to_numeric(labels.to_series()))
    return as_dates(labels)


def _places(labels: pd.Index, future: pd.Index) -> Integers:
    """The step that each label names, or -1. Any date within a period stands for that period."""
    if isinstance(labels, pd.PeriodIndex):
        labels = labels.to_timestamp()
    if isinstance(labels, pd.DatetimeIndex) and isinstance(future, pd.PeriodIndex):
        labels = labels.tz_localize(None).to_period(future.freqstr)
    elif isinstance(labels, pd.DatetimeIndex) and isinstance(future, pd.DatetimeIndex):
        # A time with no zone is on the data's clock.
        labels = labels.tz_convert(future.tz) if labels.tz else labels.tz_localize(future.tz)
    elif not (is_numeric_dtype(labels) and is_numeric_dtype(future)):
        labels, future = labels.astype(str), future.astype(str)
    return future.get_indexer(labels)
