"""The forecasts that any model should beat: the last value, and the value a season ago."""

import math

import numpy as np
import pandas as pd
from scipy import stats

from statecast.analysis.scoring import Forecasts
from statecast.filters.arrays import Floats, Integers
from statecast.filters.ticks import NO_TIME

_DAY = 86_400e9
_VARIANCE_GAIN = 0.06  # RiskMetrics' decay of 0.94


def naive_forecasts(
    values: Floats, season: int, horizon: int, targets: Integers, levels: Floats
) -> Forecasts:
    """The last value known at a target's phase, with a normal band from a moving variance.

    A season of 1 is the random walk.
    """
    table = pd.DataFrame(values)
    last = table.groupby(np.arange(len(table)) % season).ffill()
    squares = (table - last.shift(season)) ** 2
    variance = squares.ewm(alpha=_VARIANCE_GAIN, ignore_na=True).mean()
    variance = variance.clip(lower=1e-4 * squares.expanding().mean())  # for flat stretches
    cycles = math.ceil(horizon / season)
    mean = last.shift(season * cycles).to_numpy()[targets]
    stddev = np.sqrt(cycles * variance.shift(horizon).to_numpy()[targets])
    stddev = np.maximum(stddev, 1e-9 * np.abs(mean) + 1e-100)
    with np.errstate(over="ignore"):
        densities = pd.DataFrame(np.asarray(stats.norm.logpdf(values[targets], mean, stddev)))
    quantiles = mean[..., np.newaxis] + stddev[..., np.newaxis] * stats.norm.ppf(levels)
    return Forecasts(mean, quantiles, densities.sum(axis=1, min_count=1).to_numpy())


def calendar_season(times: Integers) -> int | None:
    """The ticks in a day, a week or a year: the shortest that holds two or more."""
    times = times[times != NO_TIME]
    gaps = np.diff(times)
    if not (gaps > 0).any():
        return None
    spacing = float(np.median(gaps[gaps > 0]))
    if spacing < 0.6 * _DAY:
        return max(round(float(np.median(np.unique(times // int(_DAY), return_counts=True)[1]))), 2)
    if spacing < 1.5 * _DAY:
        return len(np.unique(np.rint((times - times[0]) / _DAY) % 7))
    ticks = round(365.2425 * _DAY / spacing)
    return ticks if ticks > 1 else None
