"""What the particle engines share outside their step: the likelihood of a series, and smoothing."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

from statecast.filters.arrays import Floats
from statecast.filters.engine import Engine, Run, Smoothed
from statecast.filters.particle.elementary import Column
from statecast.filters.particle.paths import Later, Places
from statecast.filters.particle.smoothing import smooth
from statecast.filters.replay import Replay
from statecast.filters.ticks import Series


class ParticleEngine(Engine):
    """Its workspace has `ancestors`: where each particle stood before the last tick."""

    memory: int  # how many later ticks depend on a particle; 0 if paths cannot be spliced
    adapts = False  # its parameters follow the recent past, even with no drift
    smoother, tries = "metropolis", 10  # how paths are drawn backwards; see `backward.py`

    def start(self, state: Floats) -> None:
        """The first tick draws the particles."""

    @abstractmethod
    def weights(self, state: Floats) -> Column: ...

    @abstractmethod
    def summary(self, state: Floats) -> Floats:
        """A column for each state, learned parameter and regime, in that order; NaN if unknown."""

    @abstractmethod
    def splicing(
        self, work: Any, state: Floats, series: Series, later: Sequence[Later]
    ) -> Callable[[Places], Floats] | None:
        """The log density of each path's future, were its present a given particle of `state`.

        `work` is a packed workspace, and `later` has the next `memory` ticks. None says that the
        paths keep their own ancestors.
        """

    @abstractmethod
    def drifts(self) -> list[bool]:
        """Whether each learned parameter drifts."""

    def note_blanks(self, work: Any) -> None:
        """Make a workspace keep what `blanks` needs."""

    def blanks(self, state: Floats, work: Any) -> Floats | None:
        """After a tick that lacks a value: (means and variances, values, particles), if known."""
        return None

    def log_likelihoods(self, series: Series) -> Floats:
        """Of each tick, on the modelled scale. They end at minus infinity if one is impossible."""
        return Replay(self, self.new_state(), series).log_likelihoods()

    def smooth(self, state: Floats, series: Series, lag: int | None) -> Smoothed:
        return self.smooth_along(Replay(self, state, series), series, lag)

    def smooth_along(self, run: Run, series: Series, lag: int | None) -> Smoothed:
        return smooth(self, run, series, lag)
