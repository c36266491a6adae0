"""A stream's latest ticks with their answers, and how good those answers have been."""

from typing import Any, NamedTuple, Self

import numpy as np

from statecast.filters.arrays import Floats, Integers
from statecast.filters.report import QUANTILES, Figures, Query
from statecast.filters.ticks import NO_TIME, Ticks

BAND = Query((0.05, 0.5, 0.95))
LOWER, MEDIAN, UPPER = range(QUANTILES, QUANTILES + 3)

CALIBRATION_TICKS = 200
_LEAST_JUDGED = 30


class Trail(NamedTuple):
    """A row for each tick, oldest first. The figures are those of the query `BAND`."""

    times: Integers
    values: Floats
    predicted: Floats
    regimes: Floats
    anomaly_scores: Floats
    warming_up: Floats

    @classmethod
    def of(cls, ticks: Ticks, figures: Figures) -> Self:
        answers = figures.predicted, figures.regimes, figures.anomaly_score, figures.warming_up
        return cls(ticks.times, ticks.values, *answers)

    def followed_by(self, later: Self) -> Self:
        columns: list[Any] = list(map(np.concatenate, zip(self, later, strict=True)))
        return type(self)(*columns)

    def latest(self, count: int) -> Self:
        columns: list[Any] = [column[-count:].copy() for column in self]
        return type(self)(*columns)

    def coverage(self, value: int) -> float:
        """The share of the values that lay within their bands."""
        seen, predicted = self.values[:, value], self.predicted[:, value]
        judged = self._judged(value)
        held = (predicted[:, LOWER] <= seen) & (seen <= predicted[:, UPPER])
        return float(held[judged].mean()) if judged.sum() >= _LEAST_JUDGED else np.nan

    def skill(self, value: int) -> float:
        """1 less the ratio of the median's mean absolute error to that of the last value's."""
        present = ~np.isnan(self.values[:, value])
        seen, judged = self.values[present, value], self._judged(value)[present][1:]
        ours = abs(seen - self.predicted[present, value, MEDIAN])[1:][judged].sum()
        theirs = abs(np.diff(seen))[judged].sum()
        return float(1 - ours / theirs) if judged.sum() >= _LEAST_JUDGED and theirs else np.nan

    def interval_seconds(self) -> float:
        """The median time between ticks, by their own times."""
        gaps = np.diff(self.times[self.times != NO_TIME] / 1e9)
        return float(np.median(gaps[gaps > 0])) if gaps.any() else np.nan

    def _judged(self, value: int) -> np.ndarray[tuple[int], np.dtype[np.bool_]]:
        known = ~np.isnan(self.values[:, value] + self.predicted[:, value, MEDIAN])
        return np.asarray(known & (self.warming_up == 0))
