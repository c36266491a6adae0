"""Choosing the ticks to draw from a long history, so that no spike and no incident is lost.

The axis is cut into equal buckets, and each keeps the ticks that stand out in it. The buckets lie
on multiples of a power of two, so two of them make one of the next width. A history can thus be
thinned a page at a time, with the same result as all at once.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Columns = Mapping[str, NDArray[Any]]  # with "x", which never falls

MOST_TICKS = 2_000  # so many are drawn as they are
_BUCKETS = 700  # at most, and over half as many


def joined(earlier: Columns, later: Columns) -> Columns:
    return {name: np.concatenate([column, later[name]]) for name, column in earlier.items()}


def thinned(ticks: Columns) -> Columns:
    """The first and the last, and each bucket's highest, lowest and most alarming."""
    anomaly = np.where(ticks["blamed"], ticks["anomaly_score"], np.nan)
    incident = np.where(ticks["incident"] > 0, ticks["incident_score"], np.nan)
    rows = outstanding(ticks["x"], [ticks["value"], -ticks["value"], anomaly, incident])
    return {name: column[rows] for name, column in ticks.items()}


def outstanding(x: NDArray[Any], figures: Iterable[NDArray[Any]]) -> NDArray[np.intp]:
    """The first and the last row, and those at which a figure is its bucket's highest."""
    span = x[-1] - x[0]
    buckets = x // 2.0 ** math.ceil(math.log2(span / _BUCKETS)) if span else np.zeros(len(x))
    kept = [_highest(buckets, figure) for figure in figures]
    return np.unique(np.concatenate([[0, len(x) - 1], *kept]))


def _highest(buckets: NDArray[Any], figure: NDArray[Any]) -> NDArray[np.intp]:
    """The first row with the highest figure, in each bucket that has a figure."""
    starts = np.flatnonzero(np.diff(buckets, prepend=-np.inf))
    highest = np.repeat(np.fmax.reduceat(figure, starts), np.diff(starts, append=len(buckets)))
    rows = np.flatnonzero(figure == highest)
    return np.asarray(rows[np.diff(buckets[rows], prepend=-np.inf) != 0])
