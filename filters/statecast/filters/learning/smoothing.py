"""Smoothing with the parameters' uncertainty: a mixture of exact smoothers, one for each lineage.

A lineage is a particle with its ancestors. It gives the fixed parameters their latest values, and
each drifting one a path. The Kalman smoother takes those as further inputs.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from statecast.filters.arrays import Floats, Integers
from statecast.filters.engine import Engine, Run
from statecast.filters.learning.layout import (
    CLOSED,
    HELD,
    ORIGIN,
    RESAMPLED,
    UNIT,
    Population,
    cloud_in,
)
from statecast.filters.linear.smoothing import Smoother
from statecast.filters.linear.system import LOADED
from statecast.filters.particle.resampling import evenly_spaced
from statecast.filters.refusals import TickError
from statecast.filters.ticks import Series

# How many lineages are smoothed: more where that is cheap.
_FEWEST, _MOST, _TICKS_IN_ALL = 32, 256, 200_000

# Until this row a window starts with the series, so that no early guess at the scale remains.
_EARLY = 48


class _Block(NamedTuple):
    """Rows from `first` that share their lineages, and the Gaussians before row `start`."""

    first: int
    last: int
    start: int
    gaussians: Floats


class _History:
    """A run of the filter, with what it takes to trace the lineages back."""

    def __init__(self, engine: Engine, run: Run, series: Series) -> None:
        self.system: Population = engine.system
        self.series, self._engine, self._run = series, engine, run
        self.matrices, self.work = run.work
        self.cloud = cloud_in(self.system, run.state)
        self.row = -1  # the last that has been run
        self.opened = -1  # the last of the opening, in which every parameter counts as constant
        self.ancestors: dict[int, Integers] = {}  # by the row after which they were chosen
        self.drifting: dict[int, Floats] = {}  # after each row, before the placement

    def run_to(self, row: int) -> None:
        system, work, placement = self.system, self.work, self.cloud.placement[..., np.newaxis]
        while self.row < row:
            self.row += 1
            self._run.apply(self.row)
            if work.status[RESAMPLED]:
                self.ancestors[self.row] = work.ancestors.astype(np.int64)
            if self.cloud.counters[HELD] != CLOSED:
                self.opened = self.row
            if system.fixed < len(work.columns):
                drifting = (self.cloud.columns - placement[ORIGIN]) / placement[UNIT]
                self.drifting[self.row] = drifting[system.fixed :].copy()

    def gaussians(self) -> Floats:
        """A copy of those after the last row that has been run."""
        self._engine.put_away(self._run.state, self._run.work)
        return self.cloud.gaussians.copy()

    def forget_before(self, row: int) -> None:
        for record in (self.ancestors, self.drifting):
            while record and (oldest := next(iter(record))) < row:
                del record[oldest]

    def choose(self, most: int) -> tuple[Integers, Floats, Floats]:
        """Particles to stand for all: their places at the last row, weights and fixed columns."""
        cloud = self.cloud
        weights = np.exp(cloud.log_weights - cloud.log_weights.max())
        weights /= weights.sum()
        places = np.flatnonzero(weights > 1e-12)
        if len(places) > most:
            places, weights = np.unique(evenly_spaced(weights, most), return_counts=True)
        else:
            weights = weights[places]
        return places, weights / weights.sum(), cloud.columns[: self.system.fixed, places]

    def trace(self, places: Integers, start: int) -> tuple[Floats, Integers]:
        """The drifting columns of these lineages from row `start`, and their places before it.

        A fixed lag keeps each lineage whole. Over a long series they would all merge into one, so
        after enough resamplings they are chosen afresh, from the particles of a nearer time.
        """
        count = len(self.cloud.columns) - self.system.fixed
        paths = np.empty((self.row + 1 - start, count, len(places)))
        particles = len(self.cloud.log_weights)
        depth, met, reserve = max(3, particles // 48), 0, places
        for row in range(self.row, start - 1, -1):
            if count:
                constant = row < min(self.opened, self.row)
                paths[row - start] = (
                    paths[row + 1 - start] if constant else self.drifting[row][:, places]
                )
            if (ancestors := self.ancestors.get(row)) is not None:
                if (met := met + 1) % depth == 0 and count:
                    places = reserve
                    reserve = ((np.arange(len(places)) + 0.5) * particles / len(places)).astype(int)
                places, reserve = ancestors[places], ancestors[reserve]
        placement = self.cloud.placement[:, self.system.fixed :, np.newaxis]
        return placement[ORIGIN] + placement[UNIT] * paths, places


def smooth(engine: Engine, run: Run, series: Series, lag: int | None) -> Floats:
    """The mean and the standard deviation of each state, parameter and value, a row a tick."""
    system, history, ticks = engine.system, _History(engine, run, series), len(series.elapsed)
    estimates = np.empty((ticks, len(history.work.readouts) + system.linear.values, 2))
    reach = ticks if lag is None else lag
    origin, waiting, first = history.cloud.gaussians.copy(), deque[_Block](), 0
    while waiting or first < ticks:
        if first < ticks and (not waiting or first <= waiting[0].first + reach):
            history.run_to(first - 1)
            last = ticks if first + reach >= ticks - 1 else first + _length(system, first, reach)
            early = first < _EARLY or (
                history.opened == first - 1 and first <= system.opening_ticks
            )
            gaussians = origin if early else history.gaussians()
            waiting.append(_Block(first, min(last, ticks), 0 if early else first, gaussians))
            first = last
        else:
            block = waiting.popleft()
            history.run_to(min(block.first + reach, ticks - 1))
            estimates[block.first : block.last] = _mix(history, block, lag)
            history.forget_before(block.start)
    return estimates


def _length(system: Population, first: int, lag: int) -> int:
    """A block's parameters are those known `lag` ticks after its first row, so it is short."""
    drifts = system.fixed < len(system.learned.drift)
    return 1 + min(first // 16, lag // 4 if drifts else first)


def _mix(history: _History, block: _Block, lag: int | None) -> Floats:
    system, matrices = history.system, history.matrices
    end = len(history.series.elapsed) if lag is None else block.last + lag
    window = Series._make(column[block.start : end] for column in history.series)
    count = len(window.elapsed)
    most = _FEWEST if lag is not None else min(max(_TICKS_IN_ALL // count, _FEWEST), _MOST)
    places, weights, fixed = history.choose(most)
    paths, sources = history.trace(places, block.start)
    rows = np.arange(count).clip(max=len(paths) - 1)
    drifts = paths.shape[1] > 0
    linear = system.linear._replace(
        varies=system.linear.varies or drifts,
        covariances_vary=system.linear.covariances_vary or drifts,
    )
    # The whole window's estimates are within the lag if it ends there.
    within = None if lag is None or block.first - block.start + lag >= count - 1 else lag
    mixed = _Mixed()
    for lineage, (weight, source) in enumerate(zip(weights, sources, strict=True)):
        constants = np.broadcast_to(fixed[:, lineage], (count, system.fixed))
        inputs = np.hstack([window.inputs, constants, paths[rows, :, lineage]])
        matrices.counts[LOADED] = 0
        series = window._replace(inputs=np.ascontiguousarray(inputs))
        try:
            found = Smoother(linear, matrices, block.gaussians[source], series).estimates(within)
        except TickError as error:
            refusal = error  # these parameters are valid only later on, or never
        else:
            wanted = slice(block.first - block.start, block.last - block.start)
            mixed.add(weight, np.hstack([found.states[wanted], found.values[wanted]]))
    if not mixed.mass:
        raise TickError(refusal.reason, str(refusal), block.start + refusal.index)
    return mixed.moments()


class _Mixed:
    """The running moments of a weighted mixture (West 1979)."""

    def __init__(self) -> None:
        self.mass = 0.0
        self._mean = self._squares = np.zeros(())

    def add(self, weight: float, estimates: Floats) -> None:
        gap, share = estimates[..., 0] - self._mean, weight / (self.mass + weight)
        self._squares = self._squares + weight * estimates[..., 1] ** 2 + self.mass * share * gap**2
        self._mean, self.mass = self._mean + share * gap, self.mass + weight

    def moments(self) -> Floats:
        return np.stack([self._mean, np.sqrt(self._squares / self.mass)], axis=-1)
