"""The covariance of the next tick, and the risk of a weighted sum of the values.

The library and the server both ask here.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from statecast.analysis.probing import Probe
from statecast.analysis.risk import risk_of, risk_query
from statecast.filters.arrays import Floats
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
        places, listed = {name: place for place, name in enumerate(names)}, [0.0] * len(names)
        given = [str(name) for name, _ in weights.items()]
        for name, (_, weight) in zip(given, weights.items(), strict=True):
            if name not in places:
                problem = f"the model has no value {name[:100]!r}"
                raise ValueError(f"weights: {problem}; {suggestion(name, names)}")
            listed[places[name]] = weight
        if len(set(given)) < len(given):
            raise ValueError(f"weights: {max(given, key=given.count)!r} is given twice")
        weights = listed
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


def _series_ahead(stepper: Stepper, state: Floats, steps: int) -> Series:
    return stepper.series(state, stepper.ticks_ahead(state, steps, None))


def next_covariance(stepper: Stepper, state: Floats) -> Floats:
    """On the modelled scale. It is NaN for a value that cannot be forecast yet."""
    everything = np.ones(stepper.frame.values)
    covariance = _moments(stepper, state, _series_ahead(stepper, state, 1), True, everything)[1]
    unknown = ~np.isfinite(covariance.diagonal())
    covariance[unknown] = covariance[:, unknown] = np.nan
    return covariance


def portfolio_risk(
    stepper: Stepper,
    state: Floats,
    names: Sequence[str],
    weights: Floats,
    levels: Sequence[float],
    steps: int,
    are_levels: bool = False,
) -> PortfolioRisk:
    """The last inputs hold. Values that `are_levels` change from their last to that of `steps`."""
    frame, levels = stepper.frame, tuple(map(float, levels))
    needed, held = np.array(risk_query(levels).levels), weights != 0
    summed = frame.differences or not (are_levels or frame.logs)
    series = _series_ahead(stepper, state, checked_horizon(steps))
    means, covariance = _moments(stepper, state, series, summed, weights)
    means = means if summed else means - stepper.header(state).anchors
    for place in np.flatnonzero(held & ~np.isfinite(means + covariance.diagonal()))[:1]:
        raise ValueError(f"{names[place]!r} has had too few ticks to be forecast")
    size = abs(weights).max() or 1.0  # taken out, so that no square overflows
    unit, parts = weights[held] / size, np.zeros(len(names))
    parts[held] = unit * (covariance[np.ix_(held, held)] @ unit)
    spread, mean = np.sqrt(max(parts.sum(), 0.0)), float(weights[held] @ means[held])
    scores = np.zeros(len(needed))
    if spread and len(needed):
        rows = series if summed else Series._make(column[-1:] for column in series)
        known = stepper.engine.sum_scores(stepper.header(state).rest, rows, weights / size, needed)
        blend = np.sign(weights) * abs(parts) / abs(parts).sum()
        scores = _scores(stepper, state, blend, needed, steps, summed) if known is None else known
    edge, shortfall = risk_of(mean + size * spread * scores)
    contributions = size * parts / spread if spread else 0.0 * parts
    volatility = float(size * spread)
    return PortfolioRisk(mean, volatility, levels, edge, shortfall, tuple(names), contributions)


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
    scores, normal = (
        (weights * np.where(weights > 0, lower, upper)).sum(axis=0),
        query.level_table[1],
    )
    # What the engine does not sum itself comes nearer to a normal, as its skew would.
    apart = steps if summed and not stepper.frame.differences else 1
    return np.asarray(normal[: len(levels)] + (scores - normal[: len(levels)]) / np.sqrt(apart))
