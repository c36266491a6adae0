"""The labels of the rows that a forecast adds."""

import warnings

import numpy as np
import pandas as pd

from statecast.analysis.times import as_dates, label_unit
from statecast.models.grammar import duration_nanos, is_calendar_unit

RECENT_ROWS = 30  # whose spacing goes on

_MONTH, _DAY = duration_nanos("1mo"), duration_nanos("1d")


def future_index(index: pd.Index, steps: int, step: str | None) -> pd.Index:
    """What follows an index: by the model's `step`, by its own spacing, or else the steps ahead."""
    recent = as_dates(index[-RECENT_ROWS:].dropna().unique())
    found: pd.Index | None = None
    if len(recent) and isinstance(recent, pd.PeriodIndex):
        found = _periods(recent, steps, step)
    elif len(recent) and isinstance(recent, pd.DatetimeIndex):
        found = _instants(recent, steps, step)
    elif len(recent) and pd.api.types.is_integer_dtype(recent):
        found = _numbers(recent, steps, step)
    if found is None:
        return pd.RangeIndex(1, steps + 1, name="steps_ahead")
    return found.rename(index.name)


def _usual(gaps: np.ndarray) -> int:
    return int(np.sort(gaps)[(len(gaps) - 1) // 2])


def _periods(past: pd.PeriodIndex, steps: int, step: str | None) -> pd.Index | None:
    if step is None:
        return pd.period_range(past[-1] + 1, periods=steps)
    instants = _instants(past.to_timestamp(), steps, step)
    return None if instants is None else instants.to_period(past.freqstr)


def _numbers(past: pd.Index, steps: int, step: str | None) -> pd.Index | None:
    stride: float = max(_usual(np.diff(past)), 1) if len(past) > 1 else 1
    if step is not None and (unit := label_unit(step)):
        stride = round(duration_nanos(step) / unit, 9)
    if stride % 1:
        return None
    last = int(past[-1])
    return pd.RangeIndex(last + int(stride), last + int(stride) * (steps + 1), int(stride))


def _instants(past: pd.DatetimeIndex, steps: int, step: str | None) -> pd.DatetimeIndex | None:
    if step is None and past.freq is None and len(past) < 2:
        return None
    if step is not None:
        nanos = duration_nanos(step)
    else:
        both = past if len(past) > 1 else pd.date_range(past[0], periods=2, freq=past.freq)
        nanos = pd.TimedeltaIndex(both[1:] - both[:-1]).sort_values()[(len(both) - 2) // 2].value
    fine = bool(nanos % 1000 or past[-1].nanosecond)
    if past[-1].year + 1.1 * steps * nanos / (12 * _MONTH) > (2260 if fine else 9998):
        return None
    past = past.as_unit("ns" if fine else "us")
    months = round(nanos / _MONTH)
    if step is not None:
        if is_calendar_unit(step) and months and abs(nanos / _MONTH - months) < 1e-9:
            return _months(past, steps, months)
    elif months and (past.is_month_end.all() or (past.day == past.day[0]).all()):
        return _months(past, steps, months)
    frequency = None if step else _frequency(past, nanos)
    spacing = frequency or pd.Timedelta(int(nanos), "ns")
    return pd.date_range(past[-1], periods=steps + 1, freq=spacing, unit=past.unit)[1:]


def _frequency(past: pd.DatetimeIndex, nanos: float) -> str | pd.offsets.BaseOffset | None:
    with warnings.catch_warnings(action="ignore"):  # Of a new return type, which would do too.
        found = past.freq or (pd.infer_freq(past) if len(past) > 2 else None)
    skips_weekends = past.day_of_week.max() < 5 and past[-1].week != past[0].week
    if found is None and nanos in (_DAY, 2 * _DAY, 3 * _DAY) and skips_weekends:
        return "B"  # Working days, with holidays among them.
    return found


def _months(past: pd.DatetimeIndex, steps: int, stride: int) -> pd.DatetimeIndex:
    """The same day of later months, or their last day if they are shorter."""
    last = past[-1].tz_localize(None)
    day = 31 if past.is_month_end.all() else last.day
    months = np.datetime64(last, "M") + stride * np.arange(1, steps + 1)
    days = np.minimum(months.astype("M8[D]") + (day - 1), (months + 1).astype("M8[D]") - 1)
    future = pd.DatetimeIndex(days).as_unit(past.unit) + (last - last.normalize())
    return future.tz_localize(past.tz, np.ones(steps, bool), "shift_forward")
