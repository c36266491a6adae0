"""A factor model as a state space.

With quarterly values the states run two months ahead of the ticks. The present quarter is then
always a function of them, so filtering and smoothing give its nowcast like any other state.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from statecast.filters.arrays import Floats
from statecast.models.factor.parameters import QUARTER, Parameters
from statecast.models.linear.state_space import INTERCEPT, StateSpace

Weights = dict[int, float]  # by state

_LEAD = 2
_QUARTER_ENDS = 5  # the totals of three months that end next month, this month and before it


class Series(NamedTuple):
    name: str
    mean: float
    scale: float
    is_quarterly: bool


class FactorSpace(NamedTuple):
    space: StateSpace
    persistence: list[float]
    readouts: Floats  # for each month of a quarter, if there are quarterly values


def count_states(factors: int, order: int, quarterly: int, own: int) -> int:
    """`own` counts the monthly values whose idiosyncratic terms must be states."""
    lags = max(order, len(QUARTER) * bool(quarterly))
    return factors * lags + quarterly * (len(QUARTER) + _QUARTER_ENDS) + own


def factor_space(
    numbers: Parameters, series: Sequence[Series], factor_names: Sequence[str], sums: bool
) -> FactorSpace:
    """With `sums`, each value is what one month adds to a change."""
    space, has_quarters = StateSpace(len(series)), any(one.is_quarterly for one in series)
    lead = _LEAD * has_quarters
    factors = _add_factors(space, numbers, lead)
    for name, lags in zip(factor_names, factors, strict=True):
        space.report(name, {lags[lead]: 1.0})
    persistence, readouts = [0.0] * len(series), list[list[Weights]]()
    for value, one in enumerate(series):
        loadings = list(zip(factors, numbers.loadings[value].tolist(), strict=True))
        ar, variance = (float(column[value]) for column in numbers[-2:])
        if one.is_quarterly or (sums and ar):
            own = space.add_states(len(QUARTER) if one.is_quarterly else 1, "stationary")
            space.add_lags(own, [ar, *[0.0] * (len(own) - 1)])
            space.add_shock(variance, {own[0]: 1.0})
            loadings.append(([*own] if one.is_quarterly else [own[0]] * (lead + 1), 1.0))
        else:
            space.noise_covariance[value, value], persistence[value] = one.scale**2 * variance, ar
        design = _in_units(one, _months(loadings, [0.0] * lead + [1.0]))
        if one.is_quarterly:
            totals = [_in_units(one, total) for total in _add_totals(space, loadings)]
            readouts += [totals[:3], totals[3:]]
            for name in ("nowcast", "backcast"):
                space.report(f"{one.name}.{name}", {})
            month = _months(loadings, [0.0] * lead + [1.0] * 3)
            design = _in_units(one._replace(mean=one.mean / 3), month) if sums else totals[lead]
        space.design |= {(value, state): weight for state, weight in design.items()}
    return FactorSpace(space, persistence, _by_month(space, readouts))


def _add_factors(space: StateSpace, numbers: Parameters, lead: int) -> list[list[int]]:
    """Returns each factor's states from the latest back. This month's come first among all."""
    count, order = len(numbers.factor_ar), numbers.factor_ar.shape[1] // len(numbers.factor_ar)
    blocks = [space.add_states(count, "stationary") for _ in range(max(order, 2 * lead + 1))]
    blocks.insert(lead, blocks.pop(0))
    factors = [[block[factor] for block in blocks] for factor in range(count)]
    sources = [state for block in blocks[:order] for state in block]
    for lags, row in zip(factors, numbers.factor_ar.tolist(), strict=True):
        space.transition |= {(lags[0], state): ar for state, ar in zip(sources, row, strict=True)}
        space.transition |= {(lags[lag], lags[lag - 1]): 1.0 for lag in range(1, len(lags))}
    space.add_shocks(numbers.factor_covariance.tolist(), [{lags[0]: 1.0} for lags in factors])
    return factors


def _months(loadings: list[tuple[list[int], float]], weights: Sequence[float]) -> Weights:
    """A sum of a standardised value's months, from the latest that the states hold."""
    return {
        lags[lag]: loading * weight
        for lags, loading in loadings
        for lag, weight in enumerate(weights)
        if loading * weight
    }


def _add_totals(space: StateSpace, loadings: list[tuple[list[int], float]]) -> list[Weights]:
    """The quarterly value, were a quarter to end in two months, in one, and so on back."""
    latest, earlier = _months(loadings, QUARTER), space.add_states(_QUARTER_ENDS, "stationary")
    space.add_lags(earlier, [0.0] * len(earlier))
    space.transition |= {(earlier[0], state): weight for state, weight in latest.items()}
    return [latest, *({state: 1.0} for state in earlier)]


def _in_units(series: Series, weights: Weights) -> Weights:
    return {state: series.scale * one for state, one in weights.items()} | {INTERCEPT: series.mean}


def _by_month(space: StateSpace, readouts: list[list[Weights]]) -> Floats:
    """`readouts` are those of the last names. The space's own readout gets every cell in use."""
    table = np.zeros((3 * bool(readouts), len(space.names), len(space.starts) + 1))
    for cell in space.readout:  # of the factors
        table[:, *cell] = 1.0
    for row, months in enumerate(readouts, len(space.names) - len(readouts)):
        for month, weights in enumerate(months):
            table[month, row, list(weights)] = list(weights.values())
            space.readout |= {(row, state): 1.0 for state in weights}
    return table
