"""Value at risk, expected shortfall and volatility over a horizon, from a forecast's quantiles.

A level up to 0.5 is about the lower tail, and one above it about the upper tail. With Q the
quantile function and p the tail's probability, the value at risk is Q(p), and

    expected shortfall = (1 / p) * integral of Q(u) from 0 to p = integral of Q(p e^-s) e^-s ds.

The second form is smooth even for a power-law tail, so a short Gauss-Legendre rule does for it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.frame import Frame
from statecast.filters.report import MEAN, QUANTILES, STDDEV, Query
from statecast.filters.stepper import EACH_STEP, Pace, Stepper

LEAST_TAIL = 1e-6

# The last millionth of the tail counts as if it lay at its own edge. So the figure is finite even
# where the true mean is not, as above a price whose log has a t distribution.
_DEPTH = np.log(1e6)
_NODES = 16


class Risk(NamedTuple):
    """Each is (steps, values, levels), on the scale sent."""

    value_at_risk: Floats
    expected_shortfall: Floats


def _rule() -> tuple[Floats, Floats]:
    """Shares of the tail's probability, from the whole of it down, and their weights."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    shares = np.exp(-_DEPTH * np.array([0, *(nodes + 1) / 2, 1]))
    weights = shares * np.array([0, *weights * _DEPTH / 2, 1])
    return shares, weights / weights.sum()


_SHARES, _WEIGHTS = _rule()


def risk_query(levels: Sequence[float]) -> Query:
    """The quantiles that these levels of risk need. Raises `ValueError` for a bad level."""
    needed: list[float] = []
    for level in levels:
        if not LEAST_TAIL <= level <= 1 - LEAST_TAIL:
            raise ValueError(f"a level of risk lies between 0.000001 and 0.999999, got {level}")
        needed += (level * _SHARES if level <= 0.5 else 1 - (1 - level) * _SHARES).tolist()
    return Query(tuple(needed), forecast=False)


def forecast_risk(
    stepper: Stepper,
    state: Floats,
    steps: int,
    inputs: Floats | None,
    levels: Sequence[float],
    pace: Pace = EACH_STEP,
) -> Risk:
    predicted = stepper.forecast(state, steps, inputs, risk_query(levels), pace).figures().predicted
    return risk_of(predicted[:, :, QUANTILES:])


def risk_of(quantiles: Floats) -> Risk:
    """From the quantiles of a `risk_query`, along the last axis."""
    *others, count = quantiles.shape
    quantiles = quantiles.reshape(*others, count // len(_SHARES), len(_SHARES))
    edge = quantiles[..., 0]
    return Risk(edge, edge + (quantiles - edge[..., np.newaxis]) @ _WEIGHTS)


def horizon_volatility(frame: Frame, predicted: Floats) -> Floats:
    """The standard deviation of the whole change from now to each step; under logs, of its log."""
    spread = predicted[..., STDDEV]
    with np.errstate(invalid="ignore", divide="ignore"):
        return spread / predicted[..., MEAN] if frame.logs else spread
