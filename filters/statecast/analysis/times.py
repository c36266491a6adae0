"""From dates, instants and numbers to the times of ticks."""

import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from statecast.filters.arrays import Floats, Integers
from statecast.models.grammar import duration_nanos

_YEAR = duration_nanos("1y")
_ISO_DATE = re.compile(r"\d{4}-\d\d")


def unix_nanos(times: Any) -> Integers:
    """Dates, instants, or numbers of seconds. A time with no zone is taken as UTC."""
    index = pd.Index(times)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.TimedeltaIndex):
        index = index + pd.Timestamp(0)
    try:
        if pd.api.types.is_numeric_dtype(index):
            parts, seconds = np.modf(index.to_numpy(np.float64))
            if not (abs(seconds) < 9e9).all():
                raise ValueError(f"got {seconds[np.argmax(~(abs(seconds) < 9e9))]:g}")
            nanos: Integers = seconds.astype(np.int64) * 10**9
            nanos += np.rint(parts * 1e9).astype(np.int64)
            return nanos
        instants = pd.to_datetime(index, utc=True).as_unit("ns").tz_localize(None)
    except (OverflowError, TypeError, ValueError) as error:
        wanted = "dates, instants or seconds since 1970, in the years 1678 to 2261"
        raise ValueError(f"times must be {wanted}: {error}") from None
    return np.asarray(instants).view(np.int64)


def label_unit(step: str) -> float | None:
    """The nanoseconds in a unit of rows' plain numbers: a year or a second, as `step` has it."""
    return _YEAR if step.endswith("y") else 1e9 if step.endswith("s") else None


def numbers_as_times(numbers: Floats, step: str, remedy: str) -> Integers:
    if (unit := label_unit(step)) is None:
        raise ValueError(
            f"step: {step} needs dates or instants, and the times are plain numbers; "
            f"{remedy}, or give the step in seconds or years"
        )
    nanos = (numbers - 1970 * (unit == _YEAR)) * unit
    if not (abs(nanos) < 9e18).all():
        raise ValueError("`step` needs times within the years 1685 to 2255")
    return np.rint(nanos).astype(np.int64)


def as_dates(index: pd.Index) -> pd.Index:
    """An index of date objects or of ISO 8601 text as a DatetimeIndex, and any other as it is."""
    kind = index.inferred_type
    if kind in ("date", "datetime") or (kind == "string" and _ISO_DATE.match(str(index[:1].max()))):
        for utc in (False, True):  # Mixed offsets have no zone in common but UTC.
            with suppress(ValueError):
                return pd.DatetimeIndex(pd.to_datetime(index, format="ISO8601", utc=utc))
    return index


def index_times(index: pd.Index, step: str | None) -> Integers | None:
    """The times that an index gives. A model with a `step` may not lose them unawares."""
    index = as_dates(index)
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex):
        try:
            return unix_nanos(index)
        except ValueError:
            if step is not None:
                raise
    if step is None or not len(index):
        return None
    if isinstance(index, pd.RangeIndex) and not (step.endswith("y") and 1685 < index[0] < 2255):
        return None  # It only counts rows.
    if not pd.api.types.is_numeric_dtype(index):
        raise ValueError("`step` needs times: give an index of dates, or pass `times`")
    return numbers_as_times(index.to_numpy(np.float64), step, "pass `times`")
