"""How the correlations of a series' values have moved."""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from statecast.analysis.data import Data, TimesLike, sample_of
from statecast.analysis.portfolios import next_covariance
from statecast.analysis.running import located
from statecast.filters.arrays import Floats, Integers
from statecast.filters.stepper import Stepper
from statecast.filters.ticks import Ticks
from statecast.models.grammar import suggestion
from statecast.models.reading import ModelLike

SUMMARY = ("mean", "q0.1", "q0.9")
_FEW_VALUES, _ROWS = 4, 500


def correlations(
    data: Data,
    model: ModelLike = "covariance",
    *,
    pairs: Sequence[tuple[str, str]] | None = None,
    every: int | None = None,
    inputs: Data | None = None,
    times: TimesLike | None = None,
) -> pd.DataFrame:
    """The correlations of the next tick, as of `every` so many rows; by default, about 500 rows.

    The columns `mean`, `q0.1` and `q0.9` sum up all pairs. Each of `pairs` adds one such as
    `AAPL/MSFT`, and by default every pair does if there are at most four values.
    """
    sample = sample_of(data, model, inputs, times)
    with located(sample):
        stepper = sample.model.stepper()
        rows, columns = correlation_columns(stepper, sample.ticks, sample.names, pairs, every)
    return pd.DataFrame(columns, sample.index[rows])


def correlation_columns(
    stepper: Stepper,
    ticks: Ticks,
    names: Sequence[str],
    pairs: Sequence[tuple[str, str]] | None,
    every: int | None,
) -> tuple[Integers, dict[str, Floats]]:
    count, upper = len(ticks.values), np.triu_indices(len(names), 1)
    if len(names) < 2:
        raise ValueError("correlations need a model with two values or more")
    if every is not None and (not isinstance(every, int | np.integer) or every < 1):
        raise ValueError(f"`every` is a whole number of rows, 1 or more, got {every!r}")
    if pairs is None:
        pairs = list(combinations(names, 2)) if len(names) <= _FEW_VALUES else []
    places = [_places(pair, names) for pair in pairs]
    stepper.step_all(stepper.start(), ticks)  # so that a bad tick is named by its own row
    rows = np.arange(count - 1, -1, -(every or math.ceil(count / _ROWS) or 1))[::-1]
    table, state, done = np.full((len(rows), 3 + len(pairs)), np.nan), stepper.start(), 0
    for line, row in zip(table, rows, strict=True):
        stepper.step_all(state, Ticks._make(column[done : row + 1] for column in ticks))
        done, covariance = row + 1, next_covariance(stepper, state)
        seen = ~np.isnan(stepper.header(state).anchors) & (covariance.diagonal() > 0)
        spreads = np.sqrt(np.where(seen, covariance.diagonal(), np.nan))
        matrix = covariance / np.outer(spreads, spreads)
        if len(known := matrix[upper][~np.isnan(matrix[upper])]):
            line[:] = known.mean(), *np.quantile(known, [0.1, 0.9]), *(matrix[at] for at in places)
    titles = (*SUMMARY, *("/".join(pair) for pair in pairs))
    return rows, dict(zip(titles, table.T, strict=True))


def _places(pair: Sequence[str], names: Sequence[str]) -> tuple[int, int]:
    if isinstance(pair, str) or len(pair) != 2:
        raise ValueError(f"a pair is two names, got {pair!r}")
    for name in pair:
        if name not in names:
            raise ValueError(f"the model has no value {name!r}; {suggestion(str(name), names)}")
    return list(names).index(pair[0]), list(names).index(pair[1])
