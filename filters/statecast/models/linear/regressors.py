"""Names for the further inputs of `filters.memory`, and the memory that a model's terms need."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from statecast.models.expressions.tree import Term, Variable, variables_in

if TYPE_CHECKING:
    from statecast.filters.memory import Memory

LONGEST_LAG = 100

CLOCK = Variable("clock")  # the steps since the stream began, from 1


def input_variable(position: int, lag: int = 0) -> Variable:
    return Variable(f"input {position}", -lag)


def value_variable(position: int, lag: int = 0) -> Variable:
    """A value on the modelled scale. With no lag it is the tick's own."""
    return Variable(f"value {position}", -lag)


def _at_lag(inputs: int, values: int, lag: int) -> list[Variable]:
    lagged = [input_variable(position, lag) for position in range(inputs)]
    return lagged + [value_variable(position, lag) for position in range(values)]


def all_inputs(inputs: int, values: int, terms: Iterable[Term]) -> list[Variable]:
    """What an engine is given as a tick's inputs, if its model is made of these terms."""
    plain, used = _at_lag(inputs, 0, 0), variables_in(terms)
    names = {one.name for one in [*_at_lag(inputs, values, 0), CLOCK]}
    lags = [-one.shift for one in used.difference(plain) if one.name in names]
    if not lags:
        return plain
    lagged = [one for lag in range(max(lags) + 1) for one in _at_lag(inputs, values, lag)]
    return [*lagged, CLOCK, *(Variable(f"guess {position}") for position in range(values))]


def memory_for(
    offered: Sequence[Variable],
    inputs: int,
    terms_by_value: Sequence[Iterable[Term]],
    fills_gaps: bool,
    start: Mapping[Variable, float],
) -> "Memory":
    """`offered` is from `all_inputs`. Each value needs the values that are in its terms."""
    from statecast.filters.memory import Memory

    places = {one: place for place, one in enumerate(offered) if one.name.startswith("value ")}
    needs = sorted(
        (value, places[one])
        for value, terms in enumerate(terms_by_value)
        for one in variables_in(terms) & places.keys()
    )
    known = {**dict.fromkeys(offered[:inputs], 0.0), CLOCK: 1.0, **start}
    return Memory(
        len(offered) - inputs,
        fills_gaps,
        np.array(needs, np.int64).reshape(-1, 2),
        np.array([known.get(one, np.nan) for one in offered], np.float64),
    )
