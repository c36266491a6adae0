"""A series as a fit sees it: a table with a row for each step, and the factors as first columns.

Each value that was seen fixes one cell, given the others that it is a sum of. The factors and the
remaining cells are unknowns. A value's cells before its first and after its last are left out,
which changes no likelihood, and spares EM from guessing them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from statecast.filters.arrays import Floats, Integers
from statecast.filters.ticks import Series
from statecast.models.factor.parameters import QUARTER

_FEWEST_VALUES = 3
_MOST_BLANK_STEPS = 20_000


class Seen(NamedTuple):
    """One value's observations."""

    values: Floats
    rows: Integers  # of the table
    steps: Integers  # that each is a change over; 1 or 3 if it is not a change
    usual_steps: int

    def moments(self) -> tuple[float, float]:
        """The mean and the standard deviation of one that covers the usual steps."""
        lengths = self.steps / self.usual_steps
        mean = self.values.sum() / lengths.sum()
        squares = ((self.values - mean * lengths) ** 2 / lengths).sum()
        return float(mean), float(np.sqrt(squares / (len(lengths) - 1)))


class Panel(NamedTuple):
    """The table is `known` plus `spread` times the unknowns, which are in order of time."""

    known: Floats
    spread: sparse.csr_array
    spans: NDArray[np.bool_]  # the rows that each value has
    log_jacobian: float  # from the density of the cells that were fixed to that of the values
    rough: Floats  # the values' cells, with a sum shared equally among its steps; else NaN


def observations(
    series: Series, steps: Integers, names: Sequence[str], quarterly: Sequence[bool], sums: bool
) -> list[Seen]:
    """`steps` lead to each tick."""
    rows = len(QUARTER) - 1 + np.append(0, steps[1:].cumsum())
    if rows[-1] > len(rows) + _MOST_BLANK_STEPS:
        raise ValueError(f"these {len(rows):,} ticks span {rows[-1]:,} steps; is `step` too short?")
    before, found = np.append(rows[0] - 1, rows[:-1]), []
    for value, (name, is_quarterly) in enumerate(zip(names, quarterly, strict=True)):
        present, usual = ~np.isnan(series.values[:, value]), 3 if is_quarterly else 1
        since = np.maximum.accumulate(np.where(series.carried[:, value] == 0, before, 0))
        lengths = (rows - since if sums else np.full(len(rows), usual))[present]
        seen = Seen(series.values[present, value], rows[present], lengths, usual)
        if len(lengths) < _FEWEST_VALUES:
            raise ValueError(f"{name} has {len(lengths)} values, too few to fit; leave it out")
        if (np.diff(seen.rows) % usual).any() or (lengths % usual).any():
            raise ValueError(f"{name} is quarterly, so give it only in each quarter's last month")
        if seen.moments()[1] <= 1e-12 * abs(seen.values).max():
            raise ValueError(f"{name} is constant, so it tells nothing of a factor; leave it out")
        found.append(seen)
    return found


def panel_of(seen: Sequence[Seen], means: Floats, scales: Floats, factors: int) -> Panel:
    length, width = 1 + max(one.rows[-1] for one in seen), factors + len(seen)
    known, unknown = np.zeros((length, width)), np.ones((length, width), bool)
    spans, rough = np.zeros((length, len(seen)), bool), np.full((length, len(seen)), np.nan)
    cells, log_jacobian = np.arange(known.size).reshape(known.shape), 0.0
    parts: list[tuple[Integers, Integers, Floats]] = []
    for value, one in enumerate(seen):
        column, is_quarterly = factors + value, one.usual_steps > 1
        standard = (one.values - means[value] * one.steps / one.usual_steps) / scales[value]
        own = 2 * is_quarterly  # the lag of a cell that no other observation reads
        spans[one.rows[0] - one.steps[0] + 1 - own : one.rows[-1] + 1, value] = True
        unknown[:, column] = spans[:, value]
        for steps in np.unique(one.steps):
            weights = np.convolve(np.ones(steps), np.ones(one.usual_steps))
            rows, values = one.rows[one.steps == steps], standard[one.steps == steps]
            known[rows - own, column], unknown[rows - own, column] = values / weights[own], False
            log_jacobian -= len(rows) * np.log(weights[own] * scales[value])
            for lag, share in enumerate(weights / weights[own]):
                if lag != own:
                    fixed, read = cells[rows - own, column], cells[rows - lag, column]
                    parts.append((fixed, read, np.full(len(rows), -share)))
                if lag < steps:
                    rough[rows - lag, value] = values / weights.sum()
    parts.append((cells[unknown], cells[unknown], np.ones(unknown.sum())))
    fixed, read, shares = map(np.concatenate, zip(*parts, strict=True))
    places = unknown.cumsum() - 1
    spread = sparse.csr_array((shares, (fixed, places[read])), (known.size, places[-1] + 1))
    return Panel(known, spread, spans, log_jacobian, rough)
