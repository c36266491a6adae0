"""The covariance of the next tick, and the risk of a weighted sum of the values.

The library and the server both ask here.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from statecast.analysis.probing import Probe
from statecast.analysis.risk import risk_of, risk_query
from statecast.filters.arrays import Floats
from statecast.filters.frame import Frame
from statecast.filters.report import MEAN, QUANTILES, STDDEV, Query
from statecast.filters.stepper import Stepper
from statecast.filters.ticks import LARGEST_VALUE, Series
from statecast.models.grammar import suggestion

MOST_STEPS = 1_000
Weights = Sequence[float] | Mapping[str, float] | Any  # or an array, or a Series by name


@dataclass(frozen=True)
class PortfolioRisk:
    """Of the weighted sum of the modelled changes over the steps ahead."""

    mean: float
    volatility: float
    levels: tuple[float, ...]
    value_at_risk: Floats  # the quantile at each level
    expected_shortfall: Floats  # the mean beyond it
    names: tuple[str, ...]
    contributions: Floats  # of each value; they sum to `volatility`


def weights_of(weights: Weights, names: Sequence[str]) -> Floats:
    """One for each value. Given by name, those that are left out are 0."""
    if hasattr(weights, "items") and not _is_numbered(weights, names):
        pairs = list(weights.items())
        weights = weights_by_name(
            [str(name) for name, _ in pairs], [one for _, one in pairs], names
        )
    try:
        row = np.asarray(weights, np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"the weights must be numbers: {error}") from None
    if row.shape != (len(names),):
        got = len(row) if row.ndim == 1 else f"an array of shape {row.shape}"
        raise ValueError(f"a portfolio needs {len(names)} weights, one for each value; got {got}")
    for place in np.flatnonzero(~(abs(row) <= LARGEST_VALUE))[:1]:
        problem = "at most 1e100" if np.isfinite(row[place]) else "finite"
        raise ValueError(f"the weight of {names[place]!r} must be {problem}, got {row[place]}")
    return row


def weights_by_name(
    given: Sequence[str], weights: Sequence[float], names: Sequence[str]
) -> list[float]:
    if len(given) != len(weights):
        raise ValueError(f"there are {len(given)} names, but {len(weights)} weights")
    known, found = set(names), dict[str, float]()
    for name, weight in zip(given, weights, strict=True):
        if name in found:
            raise ValueError(f"weights: {name!r} is given twice")
        if name not in known:
            problem = f"the model has no value {name[:100]!r}"
            raise ValueError(f"weights: {problem}; {suggestion(name, names)}")
        found[name] = weight
    return [found.get(name, 0.0) for name in names]


def _is_numbered(weights: Any, names: Sequence[str]) -> bool:
    """Whether this is a Series that has only its default index."""
    labels = [label for label, _ in weights.items()]
    is_plain = not isinstance(weights, Mapping) and labels == list(range(len(labels)))
    return is_plain and not set(map(str, labels)) <= set(names)


def checked_horizon(steps: int) -> int:
    if not isinstance(steps, int | np.integer) or not 1 <= steps <= MOST_STEPS:
        raise ValueError(f"a portfolio looks 1 to {MOST_STEPS:,} steps ahead, got {steps!r}")
    return int(steps)


def _moments(
    stepper: Stepper, state: Floats, series: Series, summed: bool, held: Floats
) -> tuple[Floats, Floats]:
    found = stepper.engine.moments_ahead(stepper.header(state).rest.copy(), series, summed)
    return found or Probe(stepper, state, np.flatnonzero(held)).moments(len(series.values), summed)


def next_covariance(stepper: Stepper, state: Floats) -> Floats:
    """On the modelled scale. It is NaN for a value that cannot be forecast yet."""
    series = stepper.series(state, stepper.ticks_ahead(state, 1, None))
    covariance = _moments(stepper, state, series, True, np.ones(stepper.frame.values))[1]
    unknown = ~np.isfinite(covariance.diagonal())
    covariance[unknown] = covariance[:, unknown] = np.nan
    return covariance


class TooFewTicksError(ValueError):
    """A value that the portfolio holds cannot be forecast yet."""


class Portfolio(NamedTuple):
    """Weights of a model's values. Values that `are_levels` change from their last one."""

    names: Sequence[str]
    weights: Floats
    are_levels: bool = False

    def sums_steps(self, frame: Frame) -> bool:
        return frame.differences or not (self.are_levels or frame.logs)

    def distribution(
        self,
        stepper: Stepper,
        state: Floats,
        steps: int,
        levels: Floats,
        inputs: Floats | None = None,
    ) -> tuple[float, Floats, Floats]:
        """Its mean, the contributions to its volatility, and its quantiles at `levels`."""
        weights, held, summed = self.weights, self.weights != 0, self.sums_steps(stepper.frame)
        series = stepper.series(state, stepper.ticks_ahead(state, checked_horizon(steps), inputs))
        means, covariance = _moments(stepper, state, series, summed, weights)
        means = means if summed else means - stepper.header(state).anchors
        for place in np.flatnonzero(held & ~np.isfinite(means + covariance.diagonal()))[:1]:
            raise TooFewTicksError(f"{self.names[place]!r} has had too few ticks to be forecast")
        size = abs(weights).max() or 1.0  # taken out, so that no square overflows
        unit, parts = weights / size, np.zeros(len(weights))
        parts[held] = unit[held] * (covariance[np.ix_(held, held)] @ unit[held])
        spread, mean = np.sqrt(max(parts.sum(), 0.0)), float(weights[held] @ means[held])
        if not spread:
            return mean, 0.0 * parts, np.full(len(levels), mean)
        scores: Floats | None = levels
        if len(levels):
            rows = series if summed else Series._make(column[-1:] for column in series)
            scores = stepper.engine.sum_scores(stepper.header(state).rest, rows, unit, levels)
        if scores is None:
            blend = np.sign(weights) * abs(parts) / abs(parts).sum()
            scores = _scores(stepper, state, blend, levels, steps, summed)
        return mean, size * parts / spread, mean + size * spread * scores

    def risk(
        self, stepper: Stepper, state: Floats, levels: Sequence[float], steps: int
    ) -> PortfolioRisk:
        """The last inputs hold."""
        levels = tuple(map(float, levels))
        needed = np.array(risk_query(levels).levels)
        mean, parts, quantiles = self.distribution(stepper, state, steps, needed)
        volatility, names = float(parts.sum()), tuple(self.names)
        return PortfolioRisk(mean, volatility, levels, *risk_of(quantiles), names, parts)


def _scores(
    stepper: Stepper, state: Floats, blend: Floats, levels: Floats, steps: int, summed: bool
) -> Floats:
    """The values' own standardised quantiles, averaged; a short position has its other tail.

    That is exact for one value, and where all have one shape, as under a normal or a t.
    """
    query = Query((*levels, *(1 - levels)), forecast=False)
    predicted = Probe(stepper, state, np.flatnonzero(blend)).predicted(steps, query)
    weights = blend[blend != 0, np.newaxis]
    spreads = np.where(predicted[:, [STDDEV]] > 0, predicted[:, [STDDEV]], np.inf)
    lower, upper = np.hsplit((predicted[:, QUANTILES:] - predicted[:, [MEAN]]) / spreads, 2)
    scores = (weights * np.where(weights > 0, lower, upper)).sum(axis=0)
    normal = query.level_table[1, : len(levels)]
    # What the engine does not sum itself comes nearer to a normal, as its skew would.
    apart = steps if summed and not stepper.frame.differences else 1
    return np.asarray(normal + (scores - normal) / np.sqrt(apart))
