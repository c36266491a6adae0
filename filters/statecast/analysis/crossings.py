"""When a series will reach a limit."""

from dataclasses import astuple, dataclass
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from statecast.analysis.data import Data, sample_of
from statecast.analysis.future import RECENT_ROWS, future_index
from statecast.analysis.reaching import Reach, limit_of, reach
from statecast.analysis.running import located
from statecast.analysis.times import as_dates
from statecast.models.reading import ModelLike


@dataclass(frozen=True)
class Crossing:
    """A time is None if it lies beyond the span. Without times, each is a count of steps."""

    probability: float
    """Of reaching the limit at some step within the span."""
    earliest: Any
    """The 5% point of the time at which it is first reached."""
    time: Any
    """The median."""
    latest: Any
    """The 95% point."""


def span_of(within: str | int | timedelta) -> str | int:
    return f"{within.total_seconds():.6f}s" if isinstance(within, timedelta) else within


def crossing_in(found: Reach, dates: pd.Index | None, zone: str | None) -> Crossing:
    """With times in the form of `dates`, or else in `zone`."""
    if found.times is None:
        return Crossing(found.probability, *found.steps)
    times = np.array([time for time in found.times if time is not None], np.int64)
    labels: pd.Index = pd.DatetimeIndex(times.view("M8[ns]"), tz="UTC").tz_convert(zone or "UTC")
    if dates is not None and len(times):
        labels = future_index(dates, len(times), None, times, zone)
    return Crossing(found.probability, *[*labels, None, None, None][:3])


def crossing(
    data: Data,
    model: ModelLike = None,
    *,
    above: float | None = None,
    below: float | None = None,
    within: str | int | timedelta,
    value: str | None = None,
    inputs: Data | None = None,
    times: ArrayLike | None = None,
) -> Crossing:
    """The chance that a series reaches a limit after its last row, and when it first does.

    `within` is a duration such as "60d", or a number of steps. `value` names the column that has
    the limit, if there are several. The last inputs hold.
    """
    sample = sample_of(data, model, inputs, times)
    names = dict(zip(sample.names, sample.model.value_names, strict=False))
    limit = limit_of(sample.model, above, below, span_of(within), value and names.get(value, value))
    stepper = sample.model.stepper()
    with located(sample):
        stepper.step_all(state := stepper.start(), sample.ticks)
    found = reach(stepper, state, limit)
    labels = as_dates((sample.index if sample.timeline is None else sample.timeline)[-RECENT_ROWS:])
    if sample.is_dated and isinstance(labels, pd.DatetimeIndex):
        return crossing_in(found, labels, sample.clock)
    if sample.is_dated and isinstance(labels, pd.PeriodIndex):
        instants = astuple(crossing_in(found, labels.to_timestamp(), None))[1:]
        return Crossing(
            found.probability, *(it and pd.Period(it, labels.freqstr) for it in instants)
        )
    return crossing_in(found, None, None)
