"""The covariance of the steps ahead, as whole matrices."""

from typing import NamedTuple

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.covariance.layout import (
    EXPOSURE,
    LEVEL,
    LISTED,
    LOADING,
    SCALE,
    Memory,
    memory_in,
)
from statecast.filters.covariance.variances import rest_and_market
from statecast.filters.engine import Engine
from statecast.filters.replay import Replay
from statecast.filters.ticks import Series


class Path(NamedTuple):
    """At each step, the values are `own` times shocks of covariance `rest`, plus `market` times
    one more shock."""

    own: Floats  # (steps, values)
    market: Floats
    rest: Floats  # C - b b'

    def covariance(self, steps: slice) -> Floats:
        own, market = self.own[steps], self.market[steps]
        return self.rest * (own.T @ own) + market.T @ market


def _parts(memory: Memory) -> tuple[Floats, Floats, Floats]:
    """A row of `Path.own` and of `Path.market`, and b. An asset that is not listed is taken for
    an average one, in its own scale if it has one."""
    assets, (rest, market) = memory.assets, rest_and_market(memory.shared)
    scales, listed = assets[SCALE], assets[LISTED] > 0
    loadings, exposures = assets[LOADING], assets[EXPOSURE]
    if not listed.any():
        # In the first days, the few returns so far give each asset a rough scale.
        squares = np.where(scales > 0, scales**2, assets[LEVEL])
        typical = np.median(squares[squares > 0]) if squares.any() else np.nan
        scales = np.sqrt(np.where(squares > 0, squares, typical))
    elif not listed.all():
        scales = np.where(scales > 0, scales, np.median(scales[listed]))
        typical = loadings[listed].mean() * (listed.sum() - 1) / (listed.sum() + 1)
        loadings, exposures = (np.where(listed, one, typical) for one in (loadings, exposures))
    return scales * rest**0.5, scales * exposures * market**0.5, loadings


def path_ahead(engine: Engine, state: Floats, series: Series) -> Path:
    """This moves `state` through the missing ticks of `series`."""
    memory, run = memory_in(engine.system, state), Replay(engine, state, series)
    loadings, listed = _parts(memory)[2], memory.assets[LOADING]
    rest = np.linalg.inv(memory.precision) - np.outer(listed, listed)
    np.fill_diagonal(rest, 1 - loadings**2)
    own, market = np.empty((2, *series.values.shape))
    for row in range(len(own)):
        own[row], market[row], _ = _parts(memory)
        run.apply(row)
    return Path(own, market, (rest + rest.T) / 2)
