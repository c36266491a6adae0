"""Smoothing along the particles' ancestry.

Given one line of ancestors the model is linear, and the Rauch-Tung-Striebel smoother is exact. The
states are an average over some such lines. Far back, all lines meet, so a drifting parameter is
read at a fixed lag instead.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from statecast.filters.arrays import Floats, Integers
from statecast.filters.dsge.layout import (
    LONGEST_GAP,
    MEAN_ROW,
    NONE,
    RELIEF_ROW,
    System,
    Work,
    cloud_in,
)
from statecast.filters.engine import Smoothed
from statecast.filters.gaps import every_step, last_present
from statecast.filters.particle.learning import to_values
from statecast.filters.particle.resampling import evenly_spaced
from statecast.filters.ticks import Series

if TYPE_CHECKING:
    from statecast.filters.dsge.engine import DsgeEngine

PARAMETER_LAG = 20
_LINES = 32


class Ancestry:
    """The weights, parameters, branches and parents of the particles at every step.

    `entries` has the variable that each value measured.
    """

    def __init__(self, engine: "DsgeEngine", state: Floats, series: Series) -> None:
        self.weights: list[Floats] = []
        self.columns: list[Floats] = []
        self.binds: list[Floats] = []
        self.parents: list[Integers] = []
        self.entries: list[Integers] = []
        for work in engine.steps(state.copy(), series):
            self.weights.append(work.weights.copy())
            self.columns.append(work.columns.copy())
            self.binds.append(work.binds.copy())
            self.parents.append(work.ancestors.copy())
            self.entries.append(work.entries.copy())

    def weights_at(self, row: int, end: int) -> Floats:
        """What the descendants at `end` of each particle weigh."""
        weights: Floats = self.weights[end]
        for earlier in range(end - 1, row - 1, -1):
            weights = np.bincount(self.parents[earlier], weights, len(weights)).astype(np.float64)
        return weights

    def lines(self, first: int, end: int) -> Iterator[tuple[int, Integers]]:
        """Where some lines that reach `end` stand at each row, back to `first`."""
        places = evenly_spaced(self.weights[end], _LINES)
        for row in range(end, first - 1, -1):
            yield row, places
            places = self.parents[row - 1][places]


class _Nodes(NamedTuple):
    """Some particles of a step. The parent is `offset` + `gain` x the particle + noise."""

    places: Integers
    filtered: Floats
    gain: Floats
    offset: Floats
    noise: Floats


def _nodes(system: System, work: Work, places: Integers, before: tuple[Floats, ...]) -> _Nodes:
    parents, predicted, rules = (one[places] for one in before)
    size = len(system.lowest)
    # What the step did to the prediction before it saw any value: start sums, and apply relief.
    change = np.tile(np.eye(size), (len(places), 1, 1))
    change[:, :, system.slack] -= work.binds[places, np.newaxis] * predicted[:, RELIEF_ROW]
    for total, entry in zip(system.sums, work.entries, strict=True):
        if total != NONE:
            change[:, total] = change[:, entry]
    links = change @ rules[:, :, : len(system.lagged)] @ parents[:, system.lagged]
    covariance = change @ predicted[:, :size] @ change.swapaxes(1, 2)
    gain = links.swapaxes(1, 2) @ np.linalg.pinv(covariance, 1e-11, hermitian=True)
    offset = parents[:, MEAN_ROW] - np.matvec(gain, np.matvec(change, predicted[:, MEAN_ROW]))
    return _Nodes(places, work.filtered[places], gain, offset, parents[:, :size] - gain @ links)


def _states(
    engine: "DsgeEngine", state: Floats, series: Series, ancestry: Ancestry, spans: dict[int, int]
) -> Iterator[tuple[int, int, Floats]]:
    """For each end, and each row back to its entry in `spans`: the variables' means and spreads."""
    system, size = engine.system, len(engine.system.lowest)
    needed: list[set[int]] = [set() for _ in series.values]
    for end, first in spans.items():
        for row, places in ancestry.lines(first, end):
            needed[row].update(places.tolist())
    gaussians, nodes = cloud_in(system, state).gaussians, []
    before = gaussians.copy(), gaussians.copy(), engine.workspace().rules
    for row, work in enumerate(engine.steps(state, series)):
        nodes.append(_nodes(system, work, np.array(sorted(needed[row]), np.int64), before))
        before = work.filtered[work.ancestors], gaussians.copy(), work.rules.copy()
    for end, first in spans.items():
        for row, places in ancestry.lines(first, end):
            chosen = np.searchsorted(nodes[row].places, places)
            _, filtered, gain, offset, noise = _Nodes._make(one[chosen] for one in nodes[row])
            if row == end:
                mean, covariance = filtered[:, MEAN_ROW], filtered[:, :size]
            variance = np.diagonal(covariance, axis1=1, axis2=2).mean(axis=0) + mean.var(axis=0)
            centre = np.maximum(mean.mean(axis=0), system.lowest)
            yield end, row, np.column_stack([centre, np.sqrt(variance.clip(0))])
            mean = offset + np.matvec(gain, mean)
            covariance = noise + gain @ covariance @ gain.swapaxes(1, 2)


def smooth(engine: "DsgeEngine", state: Floats, series: Series, lag: int | None) -> Smoothed:
    system, count = engine.system, len(series.values)
    whole, rows = every_step(series, LONGEST_GAP)
    ends = rows[np.minimum(np.arange(count) + min(count if lag is None else lag, count), count - 1)]
    ancestry, end_of = Ancestry(engine, state, whole), dict(zip(rows, ends, strict=True))
    spans = dict(zip(ends[::-1].tolist(), rows[::-1].tolist(), strict=True))
    states = np.zeros((len(whole.values), system.reported, 2))
    cells = np.zeros((*whole.values.shape, 2))
    anchors = cloud_in(system, state).anchors.copy()
    for end, row, figures in _states(engine, state, whole, ancestry, spans):
        if end_of.get(row) == end:
            states[row], cells[row] = figures[: system.reported], figures[ancestry.entries[row]]
    for value in np.flatnonzero(system.level_units):
        logs = last_present(np.log(whole.values[:, [value]]), anchors[[value]])[:, 0]
        change, spread = cells[:, value].T / system.level_units[value]
        level = np.exp(np.minimum(logs + change, 700.0))
        cells[:, value] = np.column_stack([level, level * spread])
    learned = system.learned
    binding, parameters = np.zeros(count), np.zeros((count, len(learned.drift), 2))
    for place, (row, end) in enumerate(end_of.items()):
        weights = ancestry.weights_at(row, min(end, row + PARAMETER_LAG))
        binding[place] = min(float(weights @ ancestry.binds[row]), 1.0)
        for column, drift in enumerate(learned.drift):
            at, shares = (row, weights) if drift else (end, ancestry.weights[end])
            bounds = learned.lower[column], learned.upper[column]
            values = to_values(ancestry.columns[at][column], *bounds)
            mean = shares @ values
            parameters[place, column] = mean, np.sqrt(shares @ (values - mean) ** 2)
    regimes = np.column_stack([1 - binding, binding])[:, : len(engine.names.regimes)]
    return Smoothed(states[rows], np.ascontiguousarray(regimes), parameters, cells[rows])
