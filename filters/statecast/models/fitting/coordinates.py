"""Coordinates in which an optimiser can move freely, and in which a step of 1 is a large one."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.linear.loading import square_root
from statecast.filters.ticks import Series
from statecast.models.expressions.tree import Term
from statecast.models.unknowns import Free, Size, groups_in, lag_coefficients

# A standard deviation is KNEE * sinh(coordinate) times its typical size. That is a log scale for
# ordinary sizes, but it passes smoothly through zero, where many variances have their optimum.
_KNEE = 0.03
_TYPICAL = math.asinh(1 / _KNEE)
_FARTHEST = 100.0  # A line search may try any coordinate, and must not overflow.

# How close to a bound that is not a variance's zero a parameter may come, as a share of its size.
_MARGIN = 1e-6


class Scales(NamedTuple):
    """The units of a series, by which a parameter's `Size` is read."""

    changes: Floats
    means: Floats
    inputs: Floats

    @classmethod
    def of(cls, series: Series) -> "Scales":
        present = [column[~np.isnan(column)] for column in series.values.T]
        return cls(
            np.array([_root_mean_square(np.diff(column), column) for column in present]),
            np.array([column.mean() if len(column) else 0.0 for column in present]),
            np.array([_root_mean_square(column) for column in series.inputs.T]),
        )

    def typical(self, size: Size) -> float:
        per = 1.0 if size.per_input is None else self.inputs[size.per_input]
        return float(size.share * (self.changes[size.value] / per) ** size.power)


def _root_mean_square(*choices: Floats) -> float:
    """Of the first of `choices` that is not all zero, or else 1."""
    return next((math.sqrt(one @ one / len(one)) for one in choices if one.any()), 1.0)


class Coordinates:
    """Maps rows of coordinates to rows of parameters. Only `lower` and `upper` limit them."""

    def __init__(self, free: Sequence[Free], scales: Scales) -> None:
        self.free = free
        self._unit = np.array([scales.typical(one.size) for one in free])
        self._origin = np.zeros(len(free))
        self.start, self.lower, self.upper = np.zeros((3, len(free)))
        self._groups = groups_in(free)
        self.is_variance = np.array([one.form == "variance" for one in free])
        self.is_spread = np.array([one.form in ("variance", "covariance") for one in free])
        for place in range(len(free)):
            self.start[place], self.lower[place], self.upper[place] = self._place(place, scales)
        for places in self._groups:
            if free[places[0]].form == "covariance":
                rows, columns = np.tril_indices(math.isqrt(2 * len(places)))
                self.start[places] = _TYPICAL * (rows == columns)
        self.start = self.start.clip(self.lower, self.upper)

    def _place(self, place: int, scales: Scales) -> tuple[float, float, float]:
        """A parameter's start and bounds, as coordinates."""
        one = self.free[place]
        if one.form == "variance":
            start = self._unit[place] if not one.start else one.start
            limits = np.array([start, one.lower, one.upper]) / self._unit[place]
            start, lower, upper = np.arcsinh(np.sqrt(limits) / _KNEE).clip(max=40)
            return start, lower if lower > 0 else -upper, upper
        if one.form not in ("number", "stddev"):
            limit = 40.0 if one.form == "covariance" else 7.0
            return 0.0, -limit, limit
        width = one.upper - one.lower
        unit = self._unit[place] = width / 4 if width < 4 * self._unit[place] else self._unit[place]
        if one.start is not None:
            origin = one.start
        elif math.isfinite(width):
            origin = one.lower + width / 2
        else:
            origin = scales.means[one.size.value] if one.size.centred else 0.0
            origin = min(max(origin, one.lower + unit / 2), one.upper - unit / 2)
        self._origin[place] = origin
        return 0.0, (one.lower - origin) / unit + _MARGIN, (one.upper - origin) / unit - _MARGIN

    def parameters(self, points: Floats) -> Floats:
        spreads = _KNEE * np.sinh(np.minimum(abs(points), _FARTHEST))
        found: Floats = self._origin + self._unit * np.where(self.is_spread, spreads**2, points)
        for places in self._groups:
            form = self.free[places[0]].form
            if form == "covariance":
                rows, columns = np.tril_indices(size := math.isqrt(2 * len(places)))
                roots = np.zeros((len(points), size, size))
                signed = np.copysign(spreads[:, places], points[:, places])
                roots[:, rows, columns] = np.sqrt(self._unit[places]) * signed
                found[:, places] = (roots @ roots.transpose(0, 2, 1))[:, rows, columns]
            else:
                found.T[places] = lag_coefficients(np.tanh(points.T[places]), form)
        for place, one in enumerate(self.free):
            for polynomial in one.intercept_of:
                if one.lower == -math.inf and one.upper == math.inf and one.start is None:
                    found[:, place] *= 1 - sum(self._value(term, found) for term in polynomial)
        return found

    def _value(self, term: Term, found: Floats) -> Floats | float:
        if isinstance(term, float):
            return term
        return found[:, next(i for i, one in enumerate(self.free) if one.variable == term)]

    def scatter(self, count: int, seed: int) -> Floats:
        """Points to start from, the usual start first."""
        offsets = np.random.default_rng(seed).standard_normal((count, len(self.free)))
        offsets *= np.where(self.is_variance, 1.2, 0.6)
        offsets[:3] = np.array([[0], [-1], [1]]) * self.is_variance
        points: Floats = (self.start + offsets).clip(self.lower, self.upper)
        return points

    def locate(self, parameters: Floats) -> Floats:
        """The coordinates of parameters that are plain numbers, variances or covariances."""
        point: Floats = (parameters - self._origin) / self._unit
        point[self.is_variance] = np.arcsinh(np.sqrt(point[self.is_variance].clip(0)) / _KNEE)
        for places in self._groups:
            rows, columns = np.tril_indices(size := math.isqrt(2 * len(places)))
            matrix, roots = np.zeros((2, size, size))
            matrix[rows, columns] = matrix[columns, rows] = parameters[places]
            square_root(matrix, roots)
            point[places] = np.arcsinh(roots[columns, rows] / np.sqrt(self._unit[places]) / _KNEE)
        return point
