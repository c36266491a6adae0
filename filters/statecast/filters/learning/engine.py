"""The Rao-Blackwellised engine."""

from typing import Any

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.editing import Rescales, Rescaling
from statecast.filters.engine import Engine, Run, Smoothed
from statecast.filters.learning.keeping import put_away_now
from statecast.filters.learning.layout import (
    SCALE,
    UNIT,
    Population,
    Workspace,
    cloud_in,
    cloud_size,
    new_workspace,
)
from statecast.filters.learning.rescaling import rescale_cloud
from statecast.filters.learning.smoothing import smooth
from statecast.filters.learning.step import replay, step
from statecast.filters.linear.engine import LinearEngine
from statecast.filters.packing import Packed
from statecast.filters.replay import Replay
from statecast.filters.report import Names
from statecast.filters.ticks import Series


class LearningEngine(Engine, Rescales):
    """`linear` reports each parameter's value as a further state, after its own."""

    system: Population
    takes_spread = True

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
        # Measured after the opening ticks, whose moves can cost ten times as much.
        in_a_block = 2e-7 + 0.8 * linear.tick_seconds
        alone = 3e-7 + 1e-8 * len(system.linear.program) + 3 * linear.tick_seconds
        self.tick_seconds = particles * (in_a_block if system.plan.columns else alone)
        self.longest_gap = linear.longest_gap

    def start(self, state: Floats) -> None:
        cloud = cloud_in(self.system, state)
        cloud.tallies[:, SCALE] = cloud.placement[UNIT] = 1.0
        cloud.columns[:] = self.system.learned.start

    def rescale(self, state: Floats, change: Rescaling) -> None:
        cloud = cloud_in(self.system, state)
        rescale_cloud(self.system, self._linear, self._registers, cloud, change)

    def workspace(self) -> Workspace:
        return new_workspace(self.system, self._linear.workspace(), self._registers)

    def put_away(self, state: Floats, work: Workspace) -> None:
        packed: Any = Packed(self.system), state, Packed(work)
        put_away_now(*packed)

    def compile_offline(self, series: Series) -> None:
        super().compile_offline(series)
        self.put_away(self.new_state(), self.workspace())

    def smooth(self, state: Floats, series: Series, lag: int | None) -> Smoothed:
        return self.smooth_along(Replay(self, state, series), series, lag)

    def smooth_along(self, run: Run, series: Series, lag: int | None) -> Smoothed:
        ends = [len(self.names.states), len(self._linear.names.states)]
        states, parameters, values = np.split(smooth(self, run, series, lag), ends, axis=1)
        return Smoothed(states, np.ones((len(states), 1)), parameters, values)
