"""Gaps in time and missing values, as smoothers need to see them."""

import numpy as np

from statecast.filters.arrays import Floats, Integers
from statecast.filters.ticks import Series


def every_step(series: Series, longest: int) -> tuple[Series, Integers]:
    """The series with its gaps as missing ticks, and where its own rows stand in that.

    A gap counts as at most `longest` steps.
    """
    steps = np.minimum(series.elapsed, longest).astype(np.int64)
    rows, whole = (
        np.cumsum(steps) - 1,
        Series._make(np.repeat(one, steps, axis=0) for one in series),
    )
    skipped = np.arange(steps.sum()) - np.repeat(rows + 1 - steps, steps)
    whole.values[np.setdiff1d(np.arange(len(skipped)), rows)] = np.nan
    whole.carried[:] += skipped[:, np.newaxis]
    whole.elapsed[:] = 1.0
    return whole, rows


def last_present(table: Floats, before: Floats) -> Floats:
    """For each cell, the last number above it in its column. `before` stands above them all."""
    table = np.vstack([before, table])[:-1]
    rows = np.where(np.isnan(table), 0, np.arange(len(table))[:, np.newaxis])
    return np.take_along_axis(table, np.maximum.accumulate(rows), axis=0)
