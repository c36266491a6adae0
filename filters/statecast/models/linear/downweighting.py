"""Ticks that count for less, as noise on a linear model's values."""

from statecast.filters.arrays import Floats
from statecast.models.expressions.tree import Term, apply
from statecast.models.linear.regressors import CLOCK
from statecast.models.linear.state_space import StateSpace


def excess_at(spans: Floats) -> Term:
    """1 / weight - 1 at the time that a dated clock shows. Every weight must be above 0."""
    excess: Term = 0.0
    for first, end, weight in spans.tolist():
        inside = apply("less_equal", first, CLOCK) * apply("less", CLOCK, end)
        excess = apply("max", excess, inside * (1 / weight - 1))
    return excess


def downweighted(space: StateSpace, spans: Floats) -> StateSpace:
    """Give a tick of weight w the noise that makes its own shocks and noise 1 / w times as large.

    The frame sees to a weight of 0.
    """
    if not len(spans := spans[(spans[:, -1] > 0) & (spans[:, -1] < 1)]):
        return space
    if space.reads(CLOCK):
        raise ValueError("downweight: equations that use t take only a weight of 0")
    excess = excess_at(spans)
    for value in range(space.values):
        noise = space.noise_covariance.get((value, value), 0.0)
        space.noise_covariance[value, value] = noise + excess * (noise + _shocks_in(space, value))
    space.dated = True
    return space


def _shocks_in(space: StateSpace, value: int) -> Term:
    """The variance that one step's shocks give a value."""
    effects: dict[int, Term] = {}
    for (state, shock), loading in space.shock_loadings.items():
        if (weight := space.design.get((value, state), 0.0)) != 0:
            effects[shock] = effects.get(shock, 0.0) + weight * loading
    variance: Term = 0.0
    for (row, column), cell in space.shock_covariance.items():
        variance += effects.get(row, 0.0) * cell * effects.get(column, 0.0)
    return variance
