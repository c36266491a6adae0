"""Why a model with one row for each period of the calendar refuses a tick, in words."""

import numpy as np

from statecast.filters.arrays import Floats, Integers
from statecast.filters.refusals import TickError
from statecast.filters.ticks import NO_TIME, Series, Status
from statecast.filters.wide.layout import Months
from statecast.filters.wide.months import LAST_MONTH, month_of


def months_of(series: Series) -> Integers:
    """The month of each tick, counted from 1970. All must have times."""
    clocks = series.moments[:, 0].tolist()
    return np.array(list(map(month_of, series.times.tolist(), clocks)), np.int64)


def refused_row(months: Months, series: Series) -> TickError | None:
    """The error for the first tick that is out of place, if all have times."""
    numbers = months_of(series)
    repeats = np.append(False, np.diff(numbers // months.step) == 0)
    has_quarterly = ~np.isnan(series.values[:, months.quarterly]).all(axis=1)
    for row in np.flatnonzero(repeats | (has_quarterly & (numbers % 3 != LAST_MONTH))).tolist():
        return out_of_place(months, series.values[row], int(series.times[row]), row)
    return None


def out_of_place(months: Months, values: Floats, time: int, row: int) -> TickError:
    present = months.quarterly[~np.isnan(values[months.quarterly])]
    if len(present) and (time == NO_TIME or month_of(time, np.nan) % 3 != LAST_MONTH):
        message = (
            f"value {present[0] + 1} is quarterly, so its place is the last month of its quarter: "
            "March, June, September or December; if it is dated by the first, move it two months on"
        )
    else:
        message = "the tick before is in the same period; give each period's values in one row"
    return TickError(Status.IMPOSSIBLE_TICK.name, message, row)
