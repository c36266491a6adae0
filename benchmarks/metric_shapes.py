"""Healthy metrics of everyday shapes at any spacing, and the faults that can be planted in them."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.signal import lfilter

SHAPES = (
    "requests",
    "delay",
    "failures",
    "heap",
    "hourly job",
    "growth",
    "queue",
    "white",
    "total",
    "pods",
    "pod cpu",
    "nightly job",
    "smoothed",
)

Fault = Callable[[np.ndarray], np.ndarray]


def healthy(shape: str, days: float, spacing: str = "1min", seed: int = 0) -> pd.Series:
    """It starts on a Monday."""
    count = int(pd.Timedelta(days=days) / pd.Timedelta(spacing))
    times = pd.date_range("2026-02-02", periods=count, freq=spacing, tz="UTC")
    random, day = np.random.default_rng(seed), (times - times[0]) / pd.Timedelta(days=1)
    day = day.to_numpy()
    load = 1 - 0.5 * np.cos(2 * np.pi * day) * np.where(day % 7 >= 5, 0.7, 1)
    wander = lfilter([0.6], [1, -0.8], random.normal(size=count))
    requests = random.poisson(4000 * load * np.exp(0.02 * wander))
    pods = np.ceil(pd.Series(requests / 600, times).rolling("10min").max().to_numpy())
    late = np.random.default_rng([seed, 1]).uniform(0, 15, int(days) + 1)[day.astype(int)]
    values = {
        "requests": requests,
        "delay": 50 * np.exp(0.1 * wander) + 5 * np.abs(random.standard_t(3, count)),
        "failures": random.poisson(0.05 * load),
        "heap": 300 + np.cumsum(random.gamma(8, 0.8, count)) % 500,
        "hourly job": 10 + wander + 30 * (times.minute.to_numpy() < 5),
        "growth": 100 + 3 * day + 2 * wander,
        "queue": lfilter([1], [1, -0.7], random.exponential(20, count) * (wander > 1.5)),
        "white": random.normal(size=count),
        "total": requests.cumsum(),
        "pods": pods,
        "pod cpu": requests / pods / 8,
        "nightly job": 10 + wander + 40 * (abs(day % 1 * 1440 - late - 130) < 20),
        "smoothed": pd.Series(requests, times).rolling("5min").mean().to_numpy(),
    }
    return pd.Series(values[shape], times, float, "y")


def scaled(factor: float, over: int = 1) -> Fault:
    return lambda y: y * np.interp(np.arange(1, len(y) + 1), [0, over], [1, factor])


def storm(rate: float) -> Fault:
    return lambda y: y + np.random.default_rng(0).poisson(rate, len(y))


def frozen(values: np.ndarray) -> np.ndarray:
    return np.full(len(values), values[0])


def leak(values: np.ndarray) -> np.ndarray:
    return values[0] + 6.0 * np.arange(len(values))


def planted(series: pd.Series, start: int, ticks: int, fault: Fault) -> pd.Series:
    values = series.to_numpy().copy()
    values[start : start + ticks] = fault(values[start : start + ticks])
    return pd.Series(values, series.index, name=series.name)


def openings(incident: pd.Series | np.ndarray) -> np.ndarray:
    """Whether an incident opens at each tick."""
    numbers = np.asarray(incident)
    return (numbers > 0) & (np.diff(numbers, prepend=0) != 0)
