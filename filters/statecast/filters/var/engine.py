"""The drifting vector autoregression, as an engine."""

from collections.abc import Sequence

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.economies import Economies, EconomyEngine, draw_normal
from statecast.filters.engine import Smoothed
from statecast.filters.replay import Replay
from statecast.filters.report import Names
from statecast.filters.ticks import Series
from statecast.filters.var.cells import CellSmoother, Equations, start_of
from statecast.filters.var.layout import (
    DEGREES,
    VARIANCE,
    System,
    Work,
    is_ready,
    memory_in,
    new_work,
    state_size,
)
from statecast.filters.var.step import replay, step


class VarEngine(EconomyEngine):
    system: System

    def __init__(self, system: System, values: Sequence[str]) -> None:
        self.step, self.replay = step, replay
        self.system, self.state_size = system, state_size(system)
        self.shock_names = self.variable_names = tuple(values)
        lags = range(1, (system.first - 1) // system.values + 1)
        terms = ["intercept", *(f"{name}[-{lag}]" for lag in lags for name in values), "shock"]
        self.names = Names(states=tuple(f"{name}.{term}" for name in values for term in terms))
        width = system.first + system.values
        self.tick_seconds = system.values * len(system.bank) * (1e-6 + 1e-9 * width**3)
        self.longest_gap = self.longest_leap = 100

    def start(self, state: Floats) -> None:
        memory_in(self.system, state).belief.mean[0] = 1.0

    def workspace(self) -> Work:
        return new_work(self.system)

    def smooth(self, state: Floats, series: Series, lag: int | None) -> Smoothed:
        from statecast.filters.var.smoothing import Hindsight

        hindsight, count = Hindsight(self, state, series), len(series.values)
        regimes, parameters = np.ones((count, 1)), np.empty((count, 0, 2))
        return Smoothed(hindsight.states(lag), regimes, parameters, hindsight.values(lag))

    def values_given(self, state: Floats, series: Series) -> Floats:
        """`Smoothed.values` of steps ahead, whose values the coefficients do not learn from."""
        system, memory, equations = self.system, memory_in(self.system, state), []
        if not all(is_ready(system, memory, value) for value in range(system.values)):
            raise self._warming_up()
        blank = series._replace(values=np.full_like(series.values, np.nan))
        run = Replay(self, state.copy(), blank)
        for row in range(len(series.values)):
            run.apply(row)
            work, degrees = run.work, run.work.noises[:, :-1, DEGREES]
            variances = work.weights * work.noises[:, :-1, VARIANCE] * degrees / (degrees - 2)
            means, covariances = work.means[:, -1].copy(), work.covariances[:, -1].copy()
            equations.append(Equations(means, covariances, variances.sum(axis=1)))
        start = start_of(system, memory.belief, run.work.origin)
        smoother = CellSmoother(run.work.origin[system.first :], *start, lasting=True)
        return smoother.smooth(series, equations, None)

    def moments_ahead(self, state: Floats, series: Series, summed: bool) -> tuple[Floats, Floats]:
        """The belief has a place for each value's sum, under any transform."""
        system, (count, values) = self.system, series.values.shape
        memory, summing = (
            memory_in(system, state),
            VarEngine(system._replace(sums=True), self.shock_names),
        )
        carried = np.outer(np.arange(count) * summed, np.ones(values))
        Replay(summing, state, series._replace(carried=carried)).log_likelihoods()
        sums = slice(system.first + values, system.first + 2 * values)
        ready = [is_ready(system, memory, value) for value in range(values)]
        mean, covariance = memory.belief
        return mean[sums], covariance[sums, sums] + np.diag(np.where(ready, 0.0, np.nan))

    def _warming_up(self) -> ValueError:
        needed = self.system.warm_rows + (self.system.first - 1) // self.system.values
        return ValueError(f"the VAR is still warming up: it needs {needed} rows of each value")

    def economies(
        self, series: Series, row: int, smooth: bool, draws: int, random: np.random.Generator
    ) -> Economies:
        """In companion form. They start at 0: a linear model responds alike from any state."""
        return self._draw(series, row, smooth, draws, random)[0]

    def joint_forecast(
        self, series: Series, steps: int, draws: int, random: np.random.Generator
    ) -> Floats:
        first, values = self.system.first, self.system.values
        economies, origin, state = self._draw(series, len(series.values) - 1, False, draws, random)
        mean, covariance = memory_in(self.system, state).belief
        now = draw_normal(np.tile(mean, (draws + 1, 1)), covariance[:, : len(mean)], random)
        economies = economies._replace(start=now[:, 1:first] - origin[1:first])
        shocks = random.standard_normal((steps, draws + 1, values))
        paths = np.array([one[:, :values] for one in economies.paths(shocks)]) + origin[first:]
        paths[0] += now[:, first + values :] * np.isnan(series.values[-1])
        return np.asarray(paths[:, 1:])

    def _draw(
        self, series: Series, row: int, smooth: bool, draws: int, random: np.random.Generator
    ) -> tuple[Economies, Floats, Floats]:
        """The economies, the origin of their variables, and the state after the series."""
        from statecast.filters.var.smoothing import Hindsight

        first, values = self.system.first, self.system.values
        state = self.new_state()
        known = series if smooth else Series._make(one[: row + 1] for one in series)
        hindsight = Hindsight(self, state, known)
        ends = np.array([len(known.values) - 1])
        if not hindsight.ready(ends).all():
            raise self._warming_up()
        slopes, sizes = np.zeros((draws + 1, values, first + values)), np.zeros((draws + 1, values))
        for value in range(values):
            bank = zip(*hindsight.posteriors(value, np.array([row]), ends), strict=True)
            weights, means, covariances, variances, degrees = map(np.concatenate, bank)
            chosen = random.choice(len(weights), draws, p=weights)
            ratios = degrees[chosen] / random.chisquare(degrees[chosen])
            spreads = ratios[:, None, None] * covariances[chosen]
            slopes[:, value, : first + value] = np.vstack(
                [weights @ means, draw_normal(means[chosen], spreads, random)]
            )
            sizes[:, value] = np.sqrt([weights @ variances, *(ratios * variances[chosen])])
        spread = np.linalg.inv(np.eye(values) - slopes[:, :, first:])
        reduced, nothing = spread @ slopes[:, :, :first], np.zeros((draws + 1, first - 1))
        transition = np.tile(np.eye(first - 1, k=-values), (draws + 1, 1, 1))
        constant, impact = nothing.copy(), np.zeros((draws + 1, first - 1, values))
        constant[:, :values], transition[:, :values] = reduced[:, :, 0], reduced[:, :, 1:]
        impact[:, :values] = np.tril(spread) * sizes[:, None, :]
        economies = Economies(nothing, constant, transition, impact, nothing, has_centre=True)
        return economies, hindsight.origin, state
