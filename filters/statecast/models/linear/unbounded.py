"""The unbounded scale on which particles carry open parameters, and their default priors on it.

Both are expressions: a parameter's value is one of the unbounded variables, and a default prior's
place is one of the data's scales.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from statecast.filters.arrays import Floats
from statecast.models.beliefs import Belief
from statecast.models.expressions.rewriting import substitute
from statecast.models.expressions.tree import Term, Variable, apply
from statecast.models.priors import Prior
from statecast.models.unknowns import Free, groups_in, lag_coefficients

# The default priors on the unbounded scale, about their origins. The tails of the first let a
# variance be a millionth of what the changes suggest, as it is under a steep trend.
_LOG_VARIANCE = Prior("laplace", (0.0, 1.6))
_LOG_STDDEV = Prior("laplace", (0.0, 0.8))
_LOGIT = Prior("student_t", (8.0, 0.0, 1.4))
_NUMBER = Prior("student_t", (4.0, 0.0, 1.0))
_MEAN = Prior("student_t", (2.0, 0.0, 2.0))

# However long a stream runs, a log or a logit keeps this spread, so that it can still move.
_LEAST_SPREAD = 0.02


class UsualBelief(Belief):
    """One of the default priors, in closed form, because scipy.stats takes a second to load."""

    def quantiles(self, levels: Floats) -> Floats:
        *degrees, _, scale = self.prior.arguments
        if not degrees:
            return np.asarray(-scale * np.sign(levels - 0.5) * np.log(1 - abs(2 * levels - 1)))
        from scipy.special import stdtrit

        return np.asarray(scale * stdtrit(degrees[0], levels))

    def log_prior(self, unbounded: float) -> float:
        return float(self.log_densities(np.asarray(unbounded)))

    def log_densities(self, points: Floats) -> Floats:
        """Up to a constant."""
        *degrees, _, scale = self.prior.arguments
        if not degrees:
            return -abs(points) / scale
        return np.asarray(-(degrees[0] + 1) / 2 * np.log1p((points / scale) ** 2 / degrees[0]))


class Carried(NamedTuple):
    """A parameter's unbounded value is `origin + unit x` a draw from its `belief`."""

    belief: Belief
    lower: float
    upper: float
    origin: Term = 0.0
    unit: Term = 1.0
    stretch: float = 0.0


def scale_variable(row: int) -> Variable:
    """The scale of a value, or of an input: those are counted after the values."""
    return Variable(f"scale {row}")


def mean_variable(row: int) -> Variable:
    return Variable(f"mean {row}")


def carry(free: Sequence[Free], values: int) -> tuple[list[Carried], dict[Variable, Term]]:
    """How each parameter is carried, and its value in terms of the variables, now unbounded."""
    groups = [[free[place] for place in places] for places in groups_in(free)]
    parts = {one.name: part for group in groups for one, part in _parts(group)}
    carried = [_carried(parts.get(one.name, one), values) for one in free]
    found = {
        one.variable: _bounded(one.variable, how.lower, how.upper)
        for one, how in zip(free, carried, strict=True)
    }
    for group in groups:
        terms = [found[one.variable] for one in group]
        form = group[0].form
        terms = _covariance(terms) if form == "covariance" else lag_coefficients(terms, form)
        found |= {one.variable: term for one, term in zip(group, terms, strict=True)}
    for one in free:
        if (one.lower, one.upper, one.start, one.given.prior) == (-math.inf, math.inf, None, None):
            for polynomial in one.intercept_of:
                total = sum(substitute(polynomial, found), 0.0)
                found[one.variable] = found[one.variable] * (1 - total)
    return carried, found


def _parts(group: Sequence[Free]) -> list[tuple[Free, Free]]:
    """A group is carried as partial correlations, with the variances of a covariance."""
    size = math.isqrt(2 * len(group)) if group[0].form == "covariance" else 0
    diagonal = {row * (row + 3) // 2 for row in range(size)}
    return [
        (one, replace(one, form="variance", lower=0.0))
        if place in diagonal
        else (one, replace(one, lower=-1.0, upper=1.0))
        for place, one in enumerate(group)
    ]


def _carried(one: Free, values: int) -> Carried:
    bounds = one.lower, one.upper
    least = _LEAST_SPREAD if any(map(math.isfinite, bounds)) else 0.0
    stretch = {"variance": 1.0, "stddev": 0.5}.get(one.form, 0.0)
    if one.given.prior:
        return Carried(Belief.of(one.name, one.given, "", bounds, least), *bounds, stretch=stretch)
    size = one.size
    per = 1.0 if size.per_input is None else scale_variable(values + size.per_input)
    scale = scale_variable(size.value) / per
    typical = size.share * (apply("power", scale, float(size.power)) if size.power else 1.0)
    origin, unit, prior = _place(one, typical, stretch)
    tails = one.given.drift_tails or "normal"
    belief = UsualBelief(one.name, prior, -math.inf, math.inf, one.given.drift or 0.0, tails, least)
    return Carried(belief, *bounds, origin, unit, stretch)


def _place(one: Free, typical: Term, stretch: float) -> tuple[Term, Term, Prior]:
    """The origin, the unit and the shape of a default prior."""
    width = one.upper - one.lower
    start = one.start if one.start is not None and one.lower < one.start < one.upper else None
    centre: Term = mean_variable(one.size.value) if one.size.centred else 0.0
    if one.lower == -math.inf and one.upper == math.inf:
        return centre if start is None else start, typical, _MEAN if one.size.centred else _NUMBER
    of_spread = _LOG_VARIANCE if stretch == 1 else _LOG_STDDEV
    if math.isfinite(width):
        share = apply("min", typical / width, 0.5) if stretch else 0.5
        share = share if start is None else (start - one.lower) / width
        return apply("log", share / (1 - share)), 1.0, of_spread if stretch else _LOGIT
    bound, side = (one.lower, 1.0) if math.isfinite(one.lower) else (one.upper, -1.0)
    distance = typical if stretch else apply("max", typical, side * (centre - bound))
    distance = apply("max", distance, 1e-250) if start is None else abs(start - bound)
    return apply("log", distance), 1.0, of_spread if stretch else _NUMBER


def _bounded(unbounded: Term, lower: float, upper: float) -> Term:
    if math.isfinite(lower) and math.isfinite(upper):
        return lower + (upper - lower) * apply("logistic", unbounded)
    if math.isfinite(lower):
        return lower + apply("exp", unbounded)
    return upper - apply("exp", unbounded) if math.isfinite(upper) else unbounded


def _covariance(parts: Sequence[Term]) -> list[Term]:
    """A lower triangle from one with variances on the diagonal and partial correlations below."""
    roots: list[list[Term]] = []
    cells: list[Term] = []
    while len(cells) < len(parts):
        *partial, variance = parts[len(cells) :][: len(roots) + 1]
        rest, root = apply("sqrt", variance), []
        for correlation in partial:
            root.append(rest * correlation)
            rest = rest * apply("sqrt", 1 - correlation * correlation)
        cells += [sum((a * b for a, b in zip(root, row, strict=False)), 0.0) for row in roots]
        cells.append(variance)
        roots.append([*root, rest])
    return cells
