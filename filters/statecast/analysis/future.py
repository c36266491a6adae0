"""The labels of the rows that a forecast adds: its schedule's times, in the form of the index."""

import numpy as np
import pandas as pd

from statecast.analysis.data import Sample
from statecast.analysis.times import as_dates, label_unit
from statecast.filters.arrays import Floats, Integers
from statecast.filters.schedule.days import DAY
from statecast.filters.schedule.moments import habits_of, times_after
from statecast.filters.stepper import Pace, Stepper
from statecast.filters.ticks import NO_TIME
from statecast.models.grammar import duration_nanos
from statecast.models.schedules import schedule_of

RECENT_ROWS = 60  # whose spacing goes on, where labels are not the times of ticks

_CYCLE_MICROS = 146_097 * DAY // 1000  # every 400 years, dates and days of the week repeat
_EARLIEST_MICROS = -(2**63 // 1000) + 1
_LAST_YEAR = 9_999


def rows_ahead(
    sample: Sample, stepper: Stepper, state: Floats, steps: int, every: int = 1
) -> tuple[pd.Index, Pace]:
    """The labels of a forecast from the state after a sample, and the pace that goes with them."""
    model, count = sample.model, steps * every
    is_declared = model.step is not None or model.calendar is not None
    past = sample.index if sample.timeline is None else sample.timeline
    times = None if is_declared or not sample.is_dated else _by_frequency(past, count)
    times = stepper.times_ahead(state, count) if times is None else times
    # A step is a unit of the times, so it says nothing of an index that did not give them.
    known = (model.step, times, sample.clock) if sample.is_dated else (None, None, None)
    return future_index(past, count, *known)[every - 1 :: every], Pace(every, times)


def future_indexes(sample: Sample, bounds: Integers, times: Integers, every: int) -> pd.Index:
    """The labels of the forecasts of many series in turn. `times` has a row for each."""
    count, kept = times.shape[1], slice(every - 1, None, every)
    if sample.timeline is None:
        steps = np.tile(np.arange(count)[kept], len(times))
        return pd.RangeIndex(1, count + 1, name="steps_ahead").take(steps)
    past, are_known = as_dates(sample.timeline), sample.is_dated & (times[:, -1] != NO_TIME)
    step, clock = (sample.model.step, sample.clock) if sample.is_dated else (None, None)
    if isinstance(past, pd.DatetimeIndex) and past.tz is None and are_known.all():
        return future_index(past[-1:].fillna(past.max()), 0, step, times[:, kept].ravel(), clock)
    codes = past.factorize()[0]
    found: dict[tuple[bytes, bytes], int] = {}  # Most series end on the same labels.
    indexes: list[pd.Index] = []
    chosen = []
    for start, end, due, is_known in zip(bounds, bounds[1:], times, are_known, strict=False):
        recent = slice(max(start, end - RECENT_ROWS), end)
        if (key := (codes[recent].tobytes(), due.tobytes())) not in found:
            found[key] = len(indexes)
            indexes.append(
                future_index(past[recent], count, step, due if is_known else None, clock)
            )
        chosen.append(found[key])
    if any(index.name == "steps_ahead" for index in indexes):  # One series has no schedule.
        dated = (index for index in indexes if index.name != "steps_ahead")
        if (like := next(dated, None)) is not None:
            blank = like[:1].where([False]).repeat(count)
            indexes = [blank if index.name == "steps_ahead" else index for index in indexes]
    rows = count * np.array(chosen)[:, np.newaxis] + np.arange(count)[kept]
    return indexes[0].append(indexes[1:]).take(rows.ravel())


def _by_frequency(index: pd.Index, steps: int) -> Integers | None:
    """An index with a `freq` declares its schedule."""
    if not isinstance(index, pd.DatetimeIndex) or index.freq is None or not len(index):
        return None
    try:
        later = pd.date_range(index[-1], periods=steps + 1, freq=index.freq)[1:].as_unit("ns")
    except (OverflowError, ValueError):
        return None
    return np.array(later.tz_convert(None) if later.tz else later).view(np.int64)


def future_index(
    index: pd.Index, steps: int, step: str | None, times: Integers | None, zone: str | None = None
) -> pd.Index:
    """What follows an index, or else the steps ahead.

    `times` are those of the steps, if the index gave the ticks theirs. One with no zone of its own
    is in `zone`, or UTC.
    """
    recent = as_dates(index[-RECENT_ROWS:].dropna().unique())
    found: pd.Index | None = None
    if len(recent) and isinstance(recent, pd.PeriodIndex):
        found = _periods(recent, steps, step, times)
    elif len(recent) and isinstance(recent, pd.DatetimeIndex):
        found = _instants(recent, steps, step, times, zone)
    elif len(recent) and pd.api.types.is_integer_dtype(recent):
        found = _numbers(recent, steps, step, times)
    if found is None:
        return pd.RangeIndex(1, steps + 1, name="steps_ahead")
    return found.rename(index.name)


def _periods(
    past: pd.PeriodIndex, steps: int, step: str | None, times: Integers | None
) -> pd.Index | None:
    if (instants := _instants(past.to_timestamp(), steps, step, times)) is not None:
        periods = instants.to_period(past.freqstr)
        if step is not None or (periods.is_unique and periods[0] > past[-1]):
            return periods
    return None if step else pd.period_range(past[-1] + 1, periods=steps)


def _numbers(
    past: pd.Index, steps: int, step: str | None, times: Integers | None
) -> pd.Index | None:
    if step is not None and (unit := label_unit(step)):
        stride = round(duration_nanos(step) / unit, 9)
        if times is not None and unit == 1e9 and not stride % 1:
            return pd.Index(times // 10**9)
    elif (dates := _written_as_numbers(past, steps)) is not None:
        return dates
    else:
        stride = max(np.sort(np.diff(past))[len(past) // 2 - 1], 1) if len(past) > 1 else 1
    if stride % 1:
        return None
    last = int(past[-1])
    return pd.RangeIndex(last + int(stride), last + int(stride) * (steps + 1), int(stride))


def _written_as_numbers(past: pd.Index, steps: int) -> pd.Index | None:
    """What follows dates such as 202312 or 20231231."""
    for form, scale in (("%Y%m", 100), ("%Y%m%d", 10_000)):
        if 1800 * scale < past.min() <= past.max() < 2200 * scale:
            dates = pd.DatetimeIndex(pd.to_datetime(past.astype(str), format=form, errors="coerce"))
            if not dates.hasnans and (later := _instants(dates, steps, None, None)) is not None:
                return later.strftime(form).astype(np.int64)
    return None


def _instants(
    past: pd.DatetimeIndex,
    steps: int,
    step: str | None,
    times: Integers | None,
    zone: str | None = None,
) -> pd.DatetimeIndex | None:
    if times is None:
        return _by_labels(past, steps, step)
    future = pd.DatetimeIndex(times.view("M8[ns]"), tz="UTC").tz_convert(past.tz or zone or "UTC")
    clock = past.tz_localize(None)
    if past.tz and not (times % DAY).any() and (clock == clock.normalize()).all():
        # The stream took these for dates, as it does London's midnights until summer comes.
        future = _in_zone(future.tz_localize(None).round("D"), past)
    future = future if past.tz else future.tz_localize(None)
    return future.as_unit("ns" if (times % 1000).any() else "us")


def _by_labels(past: pd.DatetimeIndex, steps: int, step: str | None) -> pd.DatetimeIndex | None:
    """For dates that gave no times, as those outside the years 1678 to 2261 cannot."""
    if step is None and past.freq is not None:
        try:
            return pd.date_range(past[-1], periods=steps + 1, freq=past.freq, unit="us")[1:]
        except (OverflowError, ValueError):
            return None
    micros = np.array(past.tz_localize(None).as_unit("us")).view(np.int64)
    shift = (micros[0] - _EARLIEST_MICROS) // _CYCLE_MICROS * _CYCLE_MICROS
    if not past.is_monotonic_increasing or micros[-1] - shift >= -_EARLIEST_MICROS:
        return None
    schedule = schedule_of(step, None, None, "declared")
    times = times_after(schedule, habits_of(schedule, 1000 * (micros - shift)), steps)
    known = times[times != NO_TIME] // 1000 + shift
    future = _in_zone(pd.DatetimeIndex(known.view("M8[us]")), past)
    if len(known) == steps:
        return future
    if not len(known) or future[-1].year > _LAST_YEAR:
        return None
    # The rest lie past the end of nanosecond times, and follow from an earlier cycle.
    recent = pd.DatetimeIndex(past.as_unit("us").append(future))[-RECENT_ROWS:]
    rest = _by_labels(recent, steps - len(known), step)
    return None if rest is None else pd.DatetimeIndex(future.append(rest))


def _in_zone(clock: pd.DatetimeIndex, past: pd.DatetimeIndex) -> pd.DatetimeIndex:
    return clock.tz_localize(past.tz, np.ones(len(clock), bool), "shift_forward")
