"""From the forms that `given` can take to a row for each step ahead."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from statecast.analysis.data import Data, as_table
from statecast.analysis.times import as_dates
from statecast.filters.arrays import Floats
from statecast.models.grammar import suggestion

Given = Data | Mapping[str, Any]


def given_frame(given: Given, names: Sequence[str]) -> pd.DataFrame:
    """With a column for each of the model's values, whose `names` are those of the result."""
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
        raise ValueError(f"given: {column!r} is not a value; {suggestion(column, names)}")
    if not given.columns.is_unique:
        raise ValueError("given: two columns have one name")
    return given.reindex(columns=list(names))


def given_rows(given: pd.DataFrame, future: pd.Index) -> Floats:
    """Rows go by their labels where those are the forecast's, and otherwise from its first step."""
    labels, dated = as_dates(given.index), pd.DatetimeIndex | pd.PeriodIndex
    if isinstance(labels, dated) and isinstance(future, dated):
        places = _instants(future, future).get_indexer(_instants(labels, future))
    elif future.astype(str).isin(labels.astype(str)).any() and not _only_counts(labels):
        places = future.astype(str).get_indexer(labels.astype(str))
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


def _only_counts(labels: pd.Index) -> bool:
    return labels.equals(pd.RangeIndex(len(labels)))


def _instants(labels: pd.Index, future: pd.Index) -> pd.Index:
    """Labels in the form of `future`: any date within a period stands for that period."""
    if isinstance(labels, pd.PeriodIndex):
        labels = labels.to_timestamp()
    instants = pd.to_datetime(labels, utc=True).tz_localize(None)
    return instants.to_period(future.freqstr) if isinstance(future, pd.PeriodIndex) else instants
