"""The particle filter for equations, as an engine."""

import copy
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from statecast.filters.arrays import Floats, Integers
from statecast.filters.driver import tick_at
from statecast.filters.engine import Run, Smoothed
from statecast.filters.packing import Packed
from statecast.filters.particle.elementary import Column
from statecast.filters.particle.engine import ParticleEngine
from statecast.filters.particle.equations.layout import (
    CAUCHY,
    DRAW,
    IMPORTANCE,
    NORMAL,
    SUM_IS_LOST,
    WAITED,
    System,
    Work,
    cloud_of,
    state_size,
)
from statecast.filters.particle.equations.splicing import add_step_density
from statecast.filters.particle.equations.step import LONGEST_GAP, replay, step
from statecast.filters.particle.learning import to_values
from statecast.filters.particle.paths import Later, Places
from statecast.filters.report import Names
from statecast.filters.ticks import Series


class EquationsEngine(ParticleEngine):
    system: System

    def __init__(
        self, system: System, names: Names, draw_columns: Integers, memory: int, smoother: str
    ) -> None:
        """`draw_columns` has the column that keeps each of the step's draws."""
        self.step, self.replay = step, replay
        self.system, self.names, self.memory = system, names, memory
        self.state_size = state_size(system)
        self._draw_columns = draw_columns
        self.smoother, self.tries = smoother, system.sampling.tries
        sampling, slow = system.sampling, np.count_nonzero(system.observed[:, 0] != NORMAL)
        passes = 2 + sampling.auxiliary + sampling.moves
        passes += sampling.tries * (sampling.sampler != IMPORTANCE)
        slow_draws = np.count_nonzero(system.step.lines[:, 0] > DRAW + NORMAL)
        nanos = passes * (system.rows + 100 * slow) + 100 * slow_draws  # for each particle
        self.tick_seconds = float(system.particles * nanos * 1e-9)
        self.longest_gap = LONGEST_GAP if system.whole_steps else 1
        self.longest_leap = LONGEST_GAP if system.whole_steps else None

    @property
    def level_seconds(self) -> float:
        """From the Laplace family on, each step of a search sums a series for each particle."""
        searched = int(np.count_nonzero(self.system.observed[:, 0] > CAUCHY))
        return self.tick_seconds / 2 + self.system.particles * searched * 1.5e-6

    def workspace(self) -> Work:
        return Work.of(self.system)

    def weights(self, state: Floats) -> Column:
        return cloud_of(self.system, state).weights

    def drifts(self) -> list[bool]:
        learned = self.system.learned.drift
        drifting = np.flatnonzero(learned) + len(self.system.step.outputs) - len(learned)
        return [column in drifting for column in self.system.reported[len(self.names.states) :]]

    def _is_waiting(self, state: Floats) -> bool:
        return bool(np.any(self.system.waits[:, 2] > cloud_of(self.system, state).numbers[WAITED]))

    def summary(self, state: Floats) -> Floats:
        system, columns = self.system, cloud_of(self.system, state).columns
        summary = np.empty((len(system.reported) + 1, system.particles))
        summary[-1] = 1.0
        for place, row in enumerate(system.reported):
            summary[place] = to_values(columns[row], *system.reported_bounds[place])
        if self._is_waiting(state):
            summary[:-1] = np.nan
        return summary

    def note_blanks(self, work: Any) -> None:
        work.notes_blanks[0] = True

    def blanks(self, state: Floats, work: Any) -> Floats:
        unknown = self._is_waiting(state) or cloud_of(self.system, state).numbers[SUM_IS_LOST]
        found: Floats = work.blanks.reshape(2, -1, self.system.particles)
        return found + (np.nan if unknown else 0.0)

    @cached_property
    def _packed(self) -> Any:
        return Packed(self.system)

    def splicing(
        self, work: Any, state: Floats, series: Series, later: Sequence[Later]
    ) -> Callable[[Places], Floats] | None:
        system, ticks = self.system, [tick_at(series, it.row) for it in later]
        for tick in ticks:  # steps and values that no path remembers
            skips = system.whole_steps and tick.elapsed > 1
            simulated = (
                np.isnan(tick.values).any() and len(system.step.lines) > system.predictive_lines
            )
            if skips or simulated or tick.carried.any():
                return None
        if self._is_waiting(state):
            return None
        columns = cloud_of(system, state).columns
        drawn = [
            cloud_of(system, it.after).columns[self._draw_columns].take(it.places, axis=1)
            for it in later
        ]

        def density_of(places: Places) -> Floats:
            pasts, densities = columns.take(places, axis=1), np.zeros(len(places))
            for it, tick, draws in zip(later, ticks, drawn, strict=True):
                add_step_density(self._packed, work, it.before, tick, draws, pasts, densities)
            return densities

        return density_of

    def smooth_along(self, run: Run, series: Series, lag: int | None) -> Smoothed:
        if not self.system.sampling.merging:
            return super().smooth_along(run, series, lag)
        plain = copy.copy(self)  # a merged particle has no one ancestor
        plain.system = self.system._replace(sampling=self.system.sampling._replace(merging=False))
        return plain.smooth(run.state.copy(), series, lag)
