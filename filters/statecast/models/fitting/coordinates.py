"""Coordinates in which an optimiser can move freely, and in which a step of 1 is a large one."""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from statecast.filters.arrays import Floats, Integers
from statecast.filters.linear.loading import square_root
from statecast.filters.ticks import Series
from statecast.models.expressions.tree import Term
from statecast.models.unknowns import (
    Free,
    Size,
    groups_in,
    lag_coefficients,
    partial_autocorrelations,
)

# A standard deviation is KNEE * sinh(coordinate) times its typical size. That is a log scale for
# ordinary sizes, but it passes smoothly through zero, where many variances have their optimum.
_KNEE = 0.03
WIDEST = 40.0  # the bound on such a coordinate, where the model gives none
_LONGEST_MEMORY = 7.0  # the bound on the inverse tanh of a partial autocorrelation
_FARTHEST = 100.0  # A line search may try any coordinate, and must not overflow.

# How close to a bound that is not a variance's zero a parameter may come, as a share of its size.
MARGIN = 1e-6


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
        self._power = np.array([1 + (one.form == "variance") for one in free])
        self.is_scale = np.array([one.form in ("variance", "stddev") for one in free])
        self.is_lag = np.array([one.form in ("stationary", "invertible") for one in free])
        self.is_number = np.array([one.form == "number" for one in free])
        self._only_scales = bool(self.is_scale.all())
        self._intercepts = [
            (place, polynomial)
            for place, one in enumerate(free)
            for polynomial in one.intercept_of
            if (one.lower, one.upper, one.start) == (-math.inf, math.inf, None)
        ]
        for place in range(len(free)):
            self.start[place], self.lower[place], self.upper[place] = self._place(place, scales)
        for places in self._covariances():
            rows, columns = _triangle(len(places))
            guesses = [free[place].guess for place in places]
            roots = np.array(rows == columns if None in guesses else guesses, np.float64)
            self.start[places] = np.arcsinh(roots / _knees(rows, columns))
        self.start = self.start.clip(self.lower, self.upper)

    def _covariances(self) -> list[list[int]]:
        return [places for places in self._groups if not self.is_lag[places[0]]]

    def _place(self, place: int, scales: Scales) -> tuple[float, float, float]:
        """A parameter's start and bounds, as coordinates."""
        one = self.free[place]
        if self.is_scale[place]:
            unit, root = self._unit[place], 1 / self._power[place]
            start, lower, upper = (
                min(math.asinh((size / unit) ** root / _KNEE), WIDEST)
                for size in (one.start or min(unit, one.upper / 2), one.lower, one.upper)
            )
            return start, lower if lower > 0 else -upper, upper
        if one.form == "covariance":
            return 0.0, -WIDEST, WIDEST
        if self.is_lag[place]:
            return math.atanh(one.guess or 0.0), -_LONGEST_MEMORY, _LONGEST_MEMORY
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
        start = 0.0 if one.guess is None else (one.guess - origin) / unit
        return start, (one.lower - origin) / unit + MARGIN, (one.upper - origin) / unit - MARGIN

    def parameters(self, points: Floats) -> Floats:
        sinhs = np.sinh(np.minimum(abs(points), _FARTHEST))
        found: Floats = self._unit * (_KNEE * sinhs) ** self._power
        if self._only_scales:
            return found
        found = np.where(self.is_scale, found, self._origin + self._unit * points)
        for places in self._groups:
            form = self.free[places[0]].form
            if form == "covariance":
                rows, columns = _triangle(len(places))
                roots = np.zeros((len(points), rows[-1] + 1, rows[-1] + 1))
                signed = _knees(rows, columns) * np.copysign(sinhs[:, places], points[:, places])
                roots[:, rows, columns] = np.sqrt(self._unit[places]) * signed
                found[:, places] = (roots @ roots.transpose(0, 2, 1))[:, rows, columns]
            else:
                found.T[places] = lag_coefficients(np.tanh(points.T[places]), form)
        for place, polynomial in self._intercepts:
            found[:, place] *= 1 - sum(self._value(term, found) for term in polynomial)
        return found

    def _value(self, term: Term, found: Floats) -> Floats | float:
        if isinstance(term, float):
            return term
        return found[:, next(i for i, one in enumerate(self.free) if one.variable == term)]

    def scatter(self, count: int, generator: np.random.Generator) -> Floats:
        """Points about the start, far enough apart to lie under different maxima."""
        shocks = generator.standard_normal((count, len(self.free)))
        points: Floats = self.start + np.where(self.is_scale, 1.3, 1.0) * shocks
        for place in np.flatnonzero(self.is_number).tolist():
            start, lower, upper = self.start[place], self.lower[place], self.upper[place]
            if self.free[place].quadratic:
                points[:, place] = start
            elif upper - lower < 5:
                points[:, place] = lower + (upper - lower) * generator.beta(0.6, 0.6, count)
            elif (room := min(start - lower, upper - start)) < 3:
                side = 1 if start - lower < upper - start else -1
                points[:, place] = start + side * (max(room, 0.1) * np.exp(shocks[:, place]) - room)
        for places in self._covariances():
            rows, columns = _triangle(len(places))
            roots = shocks[:, places] / np.sqrt(rows + 1)
            roots *= np.exp(1.3 * generator.standard_normal((count, rows[-1] + 1)))[:, rows]
            points[:, places] = np.arcsinh(roots / _knees(rows, columns))
        return points.clip(self.lower, self.upper)

    def corners(self, point: Floats) -> Floats:
        """Variants of a point, in sets of ten, near which short series often have another maximum.

        In some, one scale stands for all the variation. In others, each lag polynomial has a
        root near 1 or -1, where an autoregression and a moving average can nearly cancel.
        """
        scales = np.flatnonzero(self.is_scale & (self.is_scale.sum() > 1))
        firsts = [places[0] for places in self._groups if self.is_lag[places[0]]]
        signs = (1, -1) if firsts else ()
        corners: Floats = np.tile(point, (len(scales) + len(signs), 10, 1))
        for points, place in zip(corners, scales, strict=False):
            points[:, self.is_scale] = 0.3
            points[:, place] = np.linspace(3.0, 7.5, 10)
        for points, sign in zip(corners[len(scales) :], signs, strict=True):
            points[:, self.is_lag] = 0.0
            points[:, firsts] = sign * np.linspace(1.2, 2.1, 10)[:, np.newaxis]
            points[:, firsts[1:]] += sign * 0.5
        return corners.clip(self.lower, self.upper)

    def locate(self, parameters: Floats) -> Floats:
        """The inverse of `parameters`. A lag polynomial that is out of range is put at zero."""
        means = parameters.copy()
        for place, polynomial in self._intercepts:
            lags = [self._value(term, parameters[np.newaxis]) for term in polynomial]
            means[place] /= np.ravel(1 - sum(lags))[0]
        point: Floats = (means - self._origin) / self._unit
        for places in self._groups:
            if self.is_lag[places[0]]:
                sign = 1 if self.free[places[0]].form == "stationary" else -1
                point[places] = np.arctanh(partial_autocorrelations(sign * means[places]) or 0.0)
        sizes = point[self.is_scale].clip(0) ** (1 / self._power[self.is_scale])
        point[self.is_scale] = np.arcsinh(sizes / _KNEE)
        for places in self._covariances():
            rows, columns = _triangle(len(places))
            matrix, roots = np.zeros((2, rows[-1] + 1, rows[-1] + 1))
            matrix[rows, columns] = matrix[columns, rows] = parameters[places]
            square_root(matrix, roots)
            shares = roots[columns, rows] / np.sqrt(self._unit[places])
            point[places] = np.arcsinh(shares / _knees(rows, columns))
        return point


@cache
def _triangle(cells: int) -> tuple[Integers, Integers]:
    """The rows and the columns of a lower triangle with this many cells."""
    rows, columns = np.tril_indices(math.isqrt(2 * cells))
    return rows, columns


def _knees(rows: Integers, columns: Integers) -> Floats:
    """Off the diagonal of a Cholesky factor, zero is an ordinary value and needs no fine scale."""
    return np.where(rows == columns, _KNEE, 0.5)
