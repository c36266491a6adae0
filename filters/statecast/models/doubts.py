"""Warnings that data are valid, but are not what a model means by them."""

from collections.abc import Iterator, Sequence

import numpy as np

from statecast.filters.arrays import Floats
from statecast.models.model import Model

_FEWEST_ROWS = 20
_ROWS_READ = 10_000
_WANDERS = 0.25  # the variance of a level's changes is less than this share of its own


def can_doubt(model: Model) -> bool:
    """Whether any data could draw a warning."""
    return type(model).doubts is not Model.doubts or _leaves_inputs_as_levels(model)


def doubts_about(model: Model, columns: Sequence[str], values: Floats, inputs: Floats) -> list[str]:
    """`columns` name the values. Tables of the wrong shape are left for the filter to refuse."""
    if values.shape[1] != len(model.value_names):
        return []
    found = list(model.doubts(columns, values))
    if inputs.shape == (len(values), len(model.input_names)):
        found += _levels_against_changes(model, values[-_ROWS_READ:], inputs[-_ROWS_READ:])
    return found


def _leaves_inputs_as_levels(model: Model) -> bool:
    return model.takes_differences and bool(model.input_names) and model.input_transform is None


def _levels_against_changes(model: Model, values: Floats, inputs: Floats) -> Iterator[str]:
    if not _leaves_inputs_as_levels(model):
        return
    for name, column in zip(model.input_names, inputs.T, strict=True):
        with np.errstate(all="ignore"):
            levels = np.log(values) if model.transform == "log_return" else values
            suspect = any(_needs_differences(np.diff(one), column) for one in levels.T)
        if suspect and not _takes_lags(model):
            transform = model.transform if np.nanmin(column) > 0 else "difference"
            yield (
                f"`transform: {model.transform}` applies to the values alone, so their changes are "
                f"explained by the level of the input {name!r}. To use its changes, set "
                f"`input_transform: {transform}`. To keep its level, set `input_transform: none`."
            )


def _needs_differences(changes: Floats, regressor: Floats) -> bool:
    """Whether it wanders like a price, and its level does not explain `changes` better."""
    table = np.array([changes, regressor[1:], np.diff(regressor)])
    table = table[:, np.isfinite(table).all(axis=0)]
    _, level, moves = table
    if len(np.unique(moves.round(9))) < _FEWEST_ROWS / 2 or len(moves) < _FEWEST_ROWS:
        return False  # too short, a dummy or a trend
    _, by_level, by_moves = abs(np.corrcoef(table)[0])
    explains = by_level > max(by_moves, 3 / np.sqrt(len(moves)))
    return bool(moves.var() < _WANDERS * level.var() and not explains)


def _takes_lags(model: Model) -> bool:
    """If so, its own arithmetic may take the differences."""
    memory = model.frame().memory
    return memory.further > 0 and not memory.dated
