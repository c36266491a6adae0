"""A linear rational-expectations model with a floor, as an engine."""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.dsge import smoothing
from statecast.filters.dsge.layout import (
    CONSTANT,
    LONGEST_GAP,
    MEAN_ROW,
    NONE,
    RELIEF,
    System,
    Work,
    cloud_in,
    new_work,
    state_size,
)
from statecast.filters.dsge.step import replay, step
from statecast.filters.economies import Economies, EconomyEngine, draw_normal
from statecast.filters.engine import Smoothed
from statecast.filters.gaps import every_step
from statecast.filters.particle.learning import to_values
from statecast.filters.particle.resampling import evenly_spaced
from statecast.filters.replay import Replay
from statecast.filters.report import Names
from statecast.filters.ticks import Series

_PATHS = 20_000


class DsgeEngine(EconomyEngine):
    system: System

    def __init__(
        self,
        system: System,
        registers: Floats,
        names: Names,
        shocks: Sequence[str],
        first: Floats,
        rule_at: Callable[[Floats], Floats],
    ) -> None:
        """`first` is the Gaussian of the first tick. `rule_at` solves, or raises ValueError."""
        self.step, self.replay = step, replay
        self.system, self.names = system, names
        self.shock_names, self.variable_names = tuple(shocks), names.states
        self._registers, self._first, self._rule_at = registers, first, rule_at
        self.state_size = state_size(system)
        rounds = 1 if len(system.feedback) else 5
        self.tick_seconds = system.learned.start.shape[1] * rounds * 2e-9 * len(system.lowest) ** 3
        self.paths_seconds = _PATHS * 1e-8 * len(system.lowest) ** 2
        self.longest_gap = self.longest_leap = LONGEST_GAP

    def start(self, state: Floats) -> None:
        cloud = cloud_in(self.system, state)
        cloud.anchors[:], cloud.weights[:] = np.nan, 1 / len(cloud.weights)
        cloud.columns[:], cloud.gaussians[:] = self.system.learned.start, self._first

    def workspace(self) -> Work:
        return new_work(self.system, self._registers)

    def smooth(self, state: Floats, series: Series, lag: int | None) -> Smoothed:
        return smoothing.smooth(self, state, series, lag)

    def steps(self, state: Floats, series: Series) -> Iterator[Work]:
        """Move `state` through a series, and give the workspace after each row."""
        run = Replay(self, state, series)
        for row in range(len(series.values)):
            run.apply(row)
            yield run.work

    def log_likelihood(self, series: Series) -> float:
        """Of a series that starts a stream, on the scale sent."""
        found = Replay(self, self.new_state(), series).log_likelihoods()
        return float(np.nansum(found + series.log_jacobians))

    def economies(
        self, series: Series, row: int, smooth: bool, draws: int, random: np.random.Generator
    ) -> Economies:
        """With no data, the parameters come from their priors and the state is the steady one."""
        if row < 0:
            columns = self.system.learned.start
            chosen = random.integers(columns.shape[1], size=draws)
            return self._economies(columns[:, chosen], np.tile(self._first[MEAN_ROW], (draws, 1)))
        whole, rows = every_step(series, LONGEST_GAP)
        work = next(islice(self.steps(self.new_state(), whole), rows[row], None))
        weights = work.weights
        if smooth:
            end = min(rows[-1], rows[row] + smoothing.PARAMETER_LAG)
            weights = smoothing.Ancestry(self, self.new_state(), whole).weights_at(rows[row], end)
        return self._draw(work, weights, draws, random)

    def joint_forecast(
        self, series: Series, steps: int, draws: int, random: np.random.Generator
    ) -> Floats:
        system, state = self.system, self.new_state()
        *_, work = self.steps(state, series)
        economies, cloud = self._draw(work, work.weights, draws, random), cloud_in(system, state)
        shocks = random.standard_normal((steps, len(economies.start), system.shocks))
        paths = np.array([one[:, system.observed] for one in economies.paths(shocks)])
        paths = np.maximum(paths, system.lowest[system.observed])
        carries = (system.sums != NONE) & np.isnan(series.values[-1])
        paths[0] += carries * economies.start[:, system.sums]
        for value in np.flatnonzero(system.level_units):
            changes = paths[:, :, value].cumsum(axis=0) / system.level_units[value]
            paths[:, :, value] = np.exp(cloud.anchors[value] + changes)
        return np.asarray(paths)

    def moments_ahead(self, state: Floats, series: Series, summed: bool) -> tuple[Floats, Floats]:
        """From random paths, which start with the particles' Gaussians for the next step."""
        system, random = self.system, np.random.default_rng(0)
        cloud = cloud_in(system, state)
        anchors, chosen = cloud.anchors, evenly_spaced(cloud.weights, _PATHS)
        free = draw_normal(
            cloud.gaussians[chosen, MEAN_ROW], cloud.gaussians[chosen, :MEAN_ROW], random
        )
        economies = self._economies(cloud.columns[:, chosen], free)
        economies = economies._replace(start=economies.relieved(free))
        later = (random.standard_normal((_PATHS, system.shocks)) for _ in series.values[1:])
        change, total = np.zeros((2, _PATHS, len(system.observed)))
        levels = np.flatnonzero(system.level_units)
        for drawn in chain([economies.start], economies.paths(later)):
            values = np.maximum(drawn[:, system.observed], system.lowest[system.observed])
            change += values
            values[:, levels] = np.exp(
                anchors[levels] + change[:, levels] / system.level_units[levels]
            )
            total = total * summed + values
        return total.mean(axis=0), np.atleast_2d(np.cov(total.T))

    def _draw(
        self, work: Work, weights: Floats, draws: int, random: np.random.Generator
    ) -> Economies:
        chosen = evenly_spaced(weights, draws)
        gaussians = work.filtered[chosen]
        start = draw_normal(gaussians[:, MEAN_ROW], gaussians[:, :MEAN_ROW], random)
        return self._economies(work.columns[:, chosen], start)

    def _economies(self, columns: Floats, start: Floats) -> Economies:
        """Parameters that have no unique solution are replaced by others among the draws."""
        system, learned, lags = self.system, self.system.learned, len(self.system.lagged)
        values = np.array(list(map(to_values, columns, learned.lower, learned.upper)))
        solved: dict[bytes, Floats | None] = {}
        found = []
        for one in values.reshape(columns.shape).T:
            if (key := one.tobytes()) not in solved:
                try:
                    solved[key] = self._rule_at(one)
                except ValueError:
                    solved[key] = None
            found.append(solved[key])
        if not (good := [rule for rule in found if rule is not None]):
            raise ValueError(
                "no draw of the parameters has a unique stable solution; use more draws"
            )
        rules = np.array([good[i % len(good)] if it is None else it for i, it in enumerate(found)])
        transition, relief = np.zeros((*start.shape, start.shape[1])), np.zeros_like(start)
        transition[:, :, system.lagged] = rules[:, :, :lags]
        if system.slack != NONE:
            relief = rules[:, :, RELIEF] / rules[:, [system.slack], RELIEF]
            relief[:, system.slack] = 0.0
        impact = rules[:, :, lags : lags + system.shocks]
        return Economies(start, rules[:, :, CONSTANT], transition, impact, relief, system.slack)
