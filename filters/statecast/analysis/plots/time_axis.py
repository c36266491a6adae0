"""The horizontal axis of a chart of results."""

import re
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from statecast.analysis.times import as_dates

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_QUARTER = re.compile(r"\d{4}-?Q[1-4]")
_QUARTERS_APART = np.array([1, 2, 4, 8, 20, 40, 80, 200, 400, 800])
_INCHES_A_LABEL = 0.7


def quarters_of(index: pd.Index) -> pd.PeriodIndex | None:
    """The rows' quarters, if they are named so, or are dated whole quarters apart."""
    if isinstance(index, pd.PeriodIndex):
        return index if index.freqstr.startswith("Q") else None
    if index.inferred_type == "string" and all(map(_QUARTER.fullmatch, index)):
        return pd.PeriodIndex(index, freq="Q")
    if not isinstance(dates := as_dates(index), pd.DatetimeIndex) or dates.hasnans:
        return None
    months = np.diff(12 * dates.year + dates.month)
    if len(months) and months.min() == 3 and not (months % 3).any():
        return dates.tz_localize(None).to_period("Q")
    return None


def positions(index: pd.Index) -> pd.Index:
    """Where the rows are drawn: at their times or numbers if those rise, and else in order."""
    index = as_dates(index) if (quarters := quarters_of(index)) is None else quarters
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    usable = isinstance(index, pd.DatetimeIndex) or pd.api.types.is_numeric_dtype(index)
    return index if usable and index.is_monotonic_increasing else pd.RangeIndex(len(index))


def label_quarters(figure: "Figure", index: pd.Index) -> None:
    """Mark the panels' axes as 1990Q1, if the rows of `index` are quarters."""
    if (quarters := quarters_of(index)) is None or not quarters.is_monotonic_increasing:
        return
    every = pd.period_range(quarters[0], quarters[-1])
    for axes in figure.axes:
        room = figure.get_figwidth() * axes.get_position().width / _INCHES_A_LABEL
        apart = _QUARTERS_APART[np.argmax(len(every) <= room * _QUARTERS_APART)]
        marked = every[(4 * every.qyear + every.quarter - 1) % apart == 0]
        axes.set_xticks(marked.to_timestamp(), marked.astype(str))
