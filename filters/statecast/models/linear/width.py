"""Which linear models take their values one at a time, on the wide engine.

A stored state is laid out for the engine that these rules choose, so they must not change.
"""

from collections.abc import Iterable

from statecast.models.expressions.tree import variables_in
from statecast.models.linear.state_space import (
    ELAPSED,
    INTERCEPT,
    LARGEST_STATE,
    TICK_NUMBER,
    StateSpace,
)

FEWEST_WIDE_VALUES = 16
_FEWEST_COPIES, _COPIED_STATES = 7, 16


def copies_for(space: StateSpace, states: int) -> int:
    """How many copies of so many states a wide model has room for."""
    usual = max(_FEWEST_COPIES, _COPIED_STATES // max(states, 1))
    return min(space.open_gaps or usual, space.values)


def states_read(space: StateSpace, values: Iterable[int]) -> int:
    """How many of the states reach to the last that these values read."""
    rows = set(values)
    read = (column for (row, column), term in space.design.items() if row in rows and term != 0)
    return 1 + max(read, default=INTERCEPT)


def is_wide(space: StateSpace, accumulates: bool) -> bool:
    """Raises ValueError if the model has too many values to be run in any other way."""
    if space.values < FEWEST_WIDE_VALUES:
        return False
    if (obstacle := _obstacle(space, accumulates)) and space.values > LARGEST_STATE:
        raise ValueError(f"a model has at most {LARGEST_STATE} values if {obstacle}")
    # Only the linear engine is exact for any number of open sums, so it keeps what it can run.
    is_exact = accumulates and space.open_gaps is None and space.values <= LARGEST_STATE
    return not (obstacle or is_exact)


def _obstacle(space: StateSpace, accumulates: bool) -> str | None:
    if any(row != column and term != 0 for (row, column), term in space.noise_covariance.items()):
        return "their noises are correlated"
    if space.predicts_blind:
        return "one of them depends on another of the same tick"
    weights = (term for (_, column), term in space.design.items() if column != INTERCEPT)
    of_the_tick = [TICK_NUMBER, ELAPSED, *space.all_inputs()]
    if accumulates and not variables_in(weights).isdisjoint(of_the_tick):
        return "it takes differences and its design changes from tick to tick"
    return None
