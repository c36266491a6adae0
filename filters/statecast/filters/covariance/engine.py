"""The covariance of many assets, as an engine."""

import math

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.covariance import layout, outlook, tails
from statecast.filters.covariance.layout import Constants, System, Work, memory_in
from statecast.filters.covariance.portfolios import standard_quantiles
from statecast.filters.covariance.smoothing import smooth
from statecast.filters.covariance.step import replay, step
from statecast.filters.editing import CannotRescale, Rescales, Rescaling
from statecast.filters.engine import Engine, Smoothed
from statecast.filters.report import Names
from statecast.filters.stepper import Stepper
from statecast.filters.ticks import Series


def system_of(values: int, *, sums: bool) -> System:
    return System(
        values,
        layout.factor_count(values),
        math.ceil(min(max(values / 5, values**2 / 250), 125)),
        sums,
        Constants(),
        np.array(tails.JOINT_DEGREES),
        tails.own_table(),
        tails.skewed_table(),
    )


class CovarianceEngine(Engine, Rescales):
    system: System

    def __init__(self, system: System) -> None:
        self.step, self.replay = step, replay
        self.system, self.state_size = system, layout.state_size(system)
        self.names = Names(
            regimes=("calm", "turbulent"), diagnostics=("mean_correlation",), optional=("surprise",)
        )
        values = system.values
        self.tick_seconds = 2e-6 + 1e-7 * values + 8e-10 * values**2
        # A step of a gap takes far less than a tick, since it leaves the correlations alone.
        self.longest_gap = math.ceil(layout.LONGEST_GAP * 2e-8 * values / self.tick_seconds)

    @property
    def level_seconds(self) -> float:
        return 1e-6 + 2e-8 * self.system.values

    def start(self, state: Floats) -> None:
        memory, constants = memory_in(self.system, state), self.system.constants
        shared, market = memory.shared, self.system.market_tails
        shared[[layout.MARKET_SQUARE, layout.REST_SQUARE, layout.OWN_SQUARE]] = 1.0
        shared[layout.OWN_SIZE], shared[layout.TURBULENT] = 0.75, 0.2
        shared[layout.MARKET_LEVERAGE] = constants.market_leverage
        shared[layout.OWN_LEVERAGE] = constants.own_leverage
        shared[[layout.MARKET_INFORMATION, layout.OWN_INFORMATION]] = 2_000.0, 20_000.0
        # Until the data say otherwise, a market has fat tails and falls further than it rises.
        memory.market_scores[:] = -2 * np.log(market[:, tails.DEGREES] / 6) ** 2
        memory.market_scores[:] -= 50 * (market[:, tails.SKEW] + 0.15) ** 2
        memory.assets[layout.LAST] = np.nan
        np.fill_diagonal(memory.precision, 1.0)

    def workspace(self) -> Work:
        return layout.new_work(self.system)

    def smooth(self, state: Floats, series: Series, lag: int | None) -> Smoothed:
        return smooth(self, state, series, lag)

    def moments_ahead(self, state: Floats, series: Series, summed: bool) -> tuple[Floats, Floats]:
        path = outlook.path_ahead(self, state, series)
        return np.zeros(self.system.values), path.covariance(slice(None if summed else -1, None))

    def sum_scores(
        self, state: Floats, series: Series, weights: Floats, levels: Floats
    ) -> Floats | None:
        path = outlook.path_ahead(self, state.copy(), series)
        return standard_quantiles(self.system, memory_in(self.system, state), path, weights, levels)

    def rescale(self, state: Floats, change: Rescaling) -> None:
        if change.shift:
            raise CannotRescale("its values have a mean of 0, which their logs would not keep")
        assets, square = memory_in(self.system, state).assets, change.factor**2
        scaled = assets[layout.SEEN] >= layout.FIRST_VALUES
        levels = assets[layout.LEVEL]
        levels[:] = np.where(scaled, levels + math.log(square), levels * square)
        assets[[layout.LAST, layout.SCALE, layout.USUAL]] *= change.factor
        assets[layout.OWED] *= square


class CovarianceStepper(Stepper):
    @property
    def is_a_walk(self) -> bool:
        return self.frame.differences
