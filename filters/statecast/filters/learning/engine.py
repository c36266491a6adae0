"""The Rao-Blackwellised engine."""

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.engine import Engine, Smoothed
from statecast.filters.learning.layout import (
    SCALE,
    UNIT,
    Population,
    Workspace,
    cloud_in,
    cloud_size,
    new_workspace,
)
from statecast.filters.learning.smoothing import smooth
from statecast.filters.learning.step import replay, step
from statecast.filters.linear.engine import LinearEngine
from statecast.filters.report import Names
from statecast.filters.ticks import Series


class LearningEngine(Engine):
    """`linear` reports each parameter's value as a further state, after its own."""

    system: Population

    def __init__(self, system: Population, linear: LinearEngine, registers: Floats) -> None:
        parameters, particles = system.learned.start.shape
        self.step, self.replay = step, replay
        self.system = system
        self._linear, self._registers = linear, registers
        names = linear.names.states
        self.names = Names(
            states=names[:-parameters],
            parameters=names[-parameters:],
            diagnostics=("effective_sample_size",),
        )
        self.state_size = cloud_size(system)
        loading = 3e-7 + 1e-8 * len(system.linear.program)
        self.tick_seconds = particles * (linear.tick_seconds + loading)
        self.longest_gap = linear.longest_gap

    def start(self, state: Floats) -> None:
        cloud = cloud_in(self.system, state)
        cloud.tallies[:, SCALE] = cloud.placement[UNIT] = 1.0
        cloud.columns[:] = self.system.learned.start

    def workspace(self) -> Workspace:
        return new_workspace(self.system, self._linear.workspace(), self._registers)

    def smooth(self, state: Floats, series: Series, lag: int | None) -> Smoothed:
        estimates = smooth(self, state, series, lag)
        states, parameters = np.split(estimates, [len(self.names.states)], axis=1)
        return Smoothed(states, np.ones((len(states), 1)), parameters)
