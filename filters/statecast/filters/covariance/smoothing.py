"""Hindsight: the regimes given later ticks, and what a blank cell would have held."""

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.covariance.layout import TURBULENT, memory_in
from statecast.filters.covariance.learning import TO_CALM, TO_TURBULENT
from statecast.filters.engine import Engine, Smoothed
from statecast.filters.replay import Replay
from statecast.filters.ticks import Series


def smooth(engine: Engine, state: Floats, series: Series, lag: int | None) -> Smoothed:
    """A blank is estimated from the other values of its tick, and from the sum that ends it."""
    count, run = len(series.values), Replay(engine, state, series)
    memory, work = memory_in(engine.system, state), run.work
    turbulent, cells = np.empty(count), np.empty((*series.values.shape, 2))
    for row in range(count):
        run.apply(row)
        turbulent[row], cells[row] = memory.shared[TURBULENT], work.cells
    if engine.system.sums:
        _sum_up(series, cells, count if lag is None else lag)
    cells[..., 1] **= 0.5
    nothing = np.empty((count, 0, 2))
    return Smoothed(nothing, _regimes(turbulent, series.elapsed, lag), nothing, cells)


def _sum_up(series: Series, cells: Floats, lag: int) -> None:
    """Turn the steps' means and variances into those of sums since the last value."""
    blank = np.isnan(series.values)
    for row in range(1, len(cells)):
        cells[row] += np.where((series.carried[row] > 0)[:, np.newaxis], cells[row - 1], 0.0)
    miss, variance, end = np.full((3, cells.shape[1]), np.nan)
    for row in range(len(cells) - 1, -1, -1):
        means, variances = cells[row].T
        miss = np.where(blank[row], miss, series.values[row] - means)
        variance, end = np.where(blank[row], variance, variances), np.where(blank[row], end, row)
        known = blank[row] & (end - row <= lag) & (variance > 0)
        share = variances[known] / variance[known]
        means[known] += share * miss[known]
        variances[known] *= 1 - share
        end[~(series.carried[row] > 0)] = np.nan


def _regimes(filtered: Floats, elapsed: Floats, lag: int | None) -> Floats:
    """Kim's backward pass, in which a tick's chance of turbulence is linear in the next one's."""
    usual, kept = TO_TURBULENT / (TO_TURBULENT + TO_CALM), (1 - TO_TURBULENT - TO_CALM) ** elapsed
    now, stays = filtered[:-1], usual + (1 - usual) * kept[1:]
    ahead = usual + (now - usual) * kept[1:]
    base = now * (1 - stays) / (1 - ahead)
    slope, found = now * stays / ahead - base, filtered.copy()
    if lag is None or lag >= len(now):
        for row in range(len(now) - 1, -1, -1):
            found[row] = base[row] + slope[row] * found[row + 1]
    else:
        for _ in range(lag):
            found[:-1] = base + slope * found[1:]
    return np.column_stack([1 - found, found]).clip(0, 1)
