"""The engine of the extended and unscented filters, with their smoother and likelihood."""

from collections.abc import Sequence

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.engine import Engine, Smoothed
from statecast.filters.linearised.step import LONGEST_GAP, replay, step
from statecast.filters.linearised.system import FIRST_INPUT, System, Work, new_work
from statecast.filters.replay import Replay
from statecast.filters.report import Names
from statecast.filters.ticks import Series


class LinearisedEngine(Engine):
    system: System

    def __init__(
        self, system: System, registers: Floats, first_argument: int, states: Sequence[str]
    ) -> None:
        self.step, self.replay = step, replay
        self.system = system
        self._registers, self._first_argument = registers, first_argument
        self.names = Names(states=tuple(states))
        self._variables = variables = system.states + system.values
        self.state_size = variables * (variables + 1)
        runs = 1 + 2 * (system.states + system.shocks) * system.unscented
        self.tick_seconds = 1e-6 + 1e-8 * (runs * len(system.program) + variables**3)
        self.longest_gap = self.longest_leap = LONGEST_GAP

    def start(self, state: Floats) -> None:
        """The first tick makes the start."""

    def workspace(self) -> Work:
        return new_work(self.system, self._registers, self._first_argument)

    def log_likelihoods(self, series: Series, parameters: Floats) -> Floats:
        """Of a series that starts a stream, for each row of open parameters."""
        run, totals = Replay(self, self.new_state(), series), np.empty(len(parameters))
        present = ~np.isnan(series.values).all(axis=1)
        for trial, row in enumerate(parameters):
            run.work.registers[FIRST_INPUT + series.inputs.shape[1] : self._first_argument] = row
            each = run.log_likelihoods()
            totals[trial] = -np.inf if -np.inf in each else each[present].sum()
        totals[np.isnan(totals)] = -np.inf  # the filter diverged
        totals += series.log_jacobians.sum()
        return totals

    def smooth(self, state: Floats, series: Series, lag: int | None) -> Smoothed:
        """Rauch, Tung and Striebel's smoother, on each tick's latents: it inverts nothing."""
        count, ticks = self._variables, len(series.elapsed)
        centres, factors = self._trace(state, series)
        links, noises = factors[:, count:, :count], factors[:, count:, count:]
        noises = noises @ noises.transpose(0, 2, 1)
        noises[~factors[:, count:].any(axis=(1, 2))] = np.eye(count)  # it began at these ticks
        means, covariances = np.zeros((ticks, count, 1)), np.tile(np.eye(count), (ticks, 1, 1))
        # Each pass over all the ticks takes in one more that follows; or a pass takes in them all.
        whole = lag is None or lag >= ticks - 1
        backwards = [(row - 1, row) for row in range(ticks - 1, 0, -1)]
        for earlier, later in backwards if whole else [(np.s_[:-1], np.s_[1:])] * (lag or 0):
            link = links[later]
            means[earlier] = centres[later, count:, np.newaxis] + link @ means[later]
            covariances[earlier] = link @ covariances[later] @ link.swapaxes(-1, -2) + noises[later]
        rows = [*self.system.reported, *range(self.system.states, count)]
        loadings = factors[:, rows, :count]
        mean = centres[:, rows] + (loadings @ means)[..., 0]
        variance = ((loadings @ covariances) * loadings).sum(axis=-1).clip(0)
        found = np.stack([mean, np.sqrt(variance)], axis=-1)
        states, values = np.split(found, [len(self.system.reported)], axis=1)
        return Smoothed(states, np.ones((ticks, 1)), np.empty((ticks, 0, 2)), values)

    def _trace(self, state: Floats, series: Series) -> tuple[Floats, Floats]:
        """The mean and the factor of `Work.joint` after each tick."""
        run, ticks, rows = Replay(self, state, series), len(series.elapsed), 2 * self._variables
        centres, factors = np.empty((ticks, rows)), np.empty((ticks, rows, rows))
        for row in range(ticks):
            run.apply(row)
            centres[row], factors[row] = run.work.joint.mean, run.work.joint.factor[:, :rows]
        return centres, factors
