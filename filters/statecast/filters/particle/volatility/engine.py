"""The stochastic volatility filter, as an engine."""

from statecast.filters.arrays import Floats
from statecast.filters.engine import Engine, Smoothed
from statecast.filters.particle.volatility.layout import System, Work, state_size
from statecast.filters.particle.volatility.step import REGIMES, step
from statecast.filters.report import Names
from statecast.filters.ticks import Series


class VolatilityEngine(Engine):
    def __init__(self, system: System, learned: tuple[str, ...]) -> None:
        self.step = step
        self.system = system
        self.names = Names(REGIMES, ("log_variance",), learned, ("effective_sample_size",))
        self.state_size = state_size(system)
        self.tick_seconds = 12e-9 * system.particles

    def start(self, state: Floats) -> None:
        """The first tick draws the particles."""

    def workspace(self) -> Work:
        return Work.of(self.system)

    def smooth(self, state: Floats, series: Series, lag: int | None) -> Smoothed:
        raise NotImplementedError
