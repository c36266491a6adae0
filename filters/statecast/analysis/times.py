"""From dates, instants and numbers to the times of ticks."""

import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from statecast.filters.arrays import Floats, Integers
from statecast.models.grammar import duration_nanos
from statecast.models.model import Model
from statecast.models.zones import known_zone, zone_with_offsets

_YEAR = duration_nanos("1y")
_LATEST_ROWS = 20_000  # whose offsets are read one by one
_NANOS_IN = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_ISO_DATE = re.compile(r"\d{4}-\d\d")


def unix_nanos(times: Any) -> Integers:
    """Dates, instants, or numbers of seconds. A time with no zone is taken as UTC."""
    if isinstance(times, pd.DatetimeIndex) and len(times):  # the usual case, and so the quick one
        counts, scale = np.asarray(times.view(np.int64)), _NANOS_IN[times.unit]
        if -(2**63 // scale) < counts.min() and counts.max() < 2**63 // scale:
            return np.asarray(counts * scale)
    index = pd.Index(times)
    if isinstance(index.dtype, pd.ArrowDtype):
        index = as_dates(index)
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
    if isinstance(index, pd.DatetimeIndex | pd.RangeIndex):
        return index
    if isinstance(index.dtype, pd.ArrowDtype) and index.dtype.kind == "M":
        return pd.DatetimeIndex(index.astype(object), name=index.name)
    kind = index.inferred_type
    if kind in ("date", "datetime") or (kind == "string" and _ISO_DATE.match(str(index[:1].max()))):
        for utc in (False, True):  # Mixed offsets have no zone in common but UTC.
            with suppress(ValueError):
                return pd.DatetimeIndex(pd.to_datetime(index, format="ISO8601", utc=utc))
    return index


def has_no_zone(labels: pd.Index | None) -> bool:
    dates = None if labels is None else as_dates(labels)
    return isinstance(dates, pd.PeriodIndex) or getattr(dates, "tz", "") is None


def zone_of(labels: pd.Index | None) -> str | None:
    """The zone that dates name, or one that has their offsets. UTC says nothing of a stream."""
    dates = None if labels is None else as_dates(labels)
    if labels is None or not isinstance(dates, pd.DatetimeIndex) or dates.tz is None:
        return None
    zone = known_zone(str(dates.tz))
    if (
        len(dates)
        and not dates.hasnans
        and (zone is None or (zone == "UTC" and labels.dtype.kind == "O"))
    ):
        offsets = [int(pd.Timestamp(one).strftime("%z")[:5] or 0) for one in labels[-_LATEST_ROWS:]]
        seconds = [int(one.timestamp()) for one in dates[-_LATEST_ROWS:]]
        zone = zone_with_offsets(seconds, [seconds_ahead(one) for one in offsets])
    return None if zone == "UTC" else zone


def seconds_ahead(offset: int) -> int:
    """From hours and minutes written as one number, such as -330."""
    return (abs(offset) // 100 * 3_600 + abs(offset) % 100 * 60) * (-1 if offset < 0 else 1)


def localized(clock: Integers, zone: str) -> Integers:
    """The hour that comes twice is told apart by the order of the rows, or else is the first."""
    step = -1 if clock[0] > clock[-1] else 1
    index = pd.DatetimeIndex(clock[::step].astype("datetime64[ns]"))
    try:
        local = index.tz_localize(zone, ambiguous="infer", nonexistent="shift_forward")
    except Exception:  # Its type depends on the release of pandas.
        first = np.ones(len(index), bool)
        local = index.tz_localize(zone, ambiguous=first, nonexistent="shift_forward")
    return np.array(local.tz_convert(None).to_numpy("datetime64[ns]").astype(np.int64)[::step])


def on_the_calendars_clock(model: Model, nanos: Integers) -> tuple[Integers, str | None]:
    """Times with no zone are UTC, unless more of them fall in the declared hours as local times."""
    zone, day = model.time_zone, round(duration_nanos("1d"))
    if zone is None or model.calendar is None or not (nanos % day).any():
        return nanos, None
    local = pd.DatetimeIndex(nanos.view("M8[ns]"), tz="UTC").tz_convert(zone).tz_localize(None)
    as_utc = model.calendar.in_hours(np.array(local).view(np.int64)).sum()
    if model.calendar.in_hours(nanos).sum() <= as_utc:
        return nanos, None
    return localized(nanos, zone), zone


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
