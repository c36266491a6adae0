"""What the particle engines share outside their step: the likelihood of a series, and smoothing."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from statecast.filters.arrays import Floats
from statecast.filters.engine import Engine, Smoothed
from statecast.filters.particle.elementary import Column
from statecast.filters.particle.replay import silent_answer
from statecast.filters.refusals import TickError
from statecast.filters.ticks import Series, Status

Places = np.ndarray[tuple[int, ...], np.dtype[np.integer[Any]]]


class Later(NamedTuple):
    """A later tick of a smoother's paths."""

    row: int
    before: Floats  # the filter's state before it
    after: Floats
    places: Places  # where each path stands among the particles after it


class ParticleEngine(Engine):
    """Its workspace has `ancestors`: where each particle stood before the last tick."""

    replay: Callable[..., int]  # from `compile_replay`
    memory: int  # how many later ticks depend on a particle; 0 if paths cannot be spliced
    adapts = False  # its parameters follow the recent past, even with no drift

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

        `later` has the next `memory` ticks. None says that the paths keep their own ancestors.
        """

    @abstractmethod
    def drifts(self) -> list[bool]:
        """Whether each learned parameter drifts."""

    def advance(self, work: Any, state: Floats, series: Series, row: int, unused: Floats) -> None:
        if self.replay(self.system, work, state, series, _SILENT, unused, row, row + 1) == row:
            message = "the model gives this tick no probability, or yields no number at it"
            raise TickError(Status.IMPOSSIBLE_TICK.name, message, row)

    def log_likelihoods(self, series: Series) -> Floats:
        """Of each tick, on the modelled scale. They end at minus infinity if one is impossible."""
        state, found = np.zeros(self.state_size), np.full(len(series.values), np.nan)
        self.replay(self.system, self.workspace(), state, series, _SILENT, found, 0, len(found))
        return found

    def smooth(self, state: Floats, series: Series, lag: int | None) -> Smoothed:
        from statecast.filters.particle.smoothing import smooth

        return smooth(self, state, series, lag)


_SILENT = silent_answer()


def to_values(unbounded: Any, lower: float, upper: float) -> Floats:
    """A learned parameter's column, on its own scale."""
    unbounded = np.asarray(unbounded, np.float64)
    if np.isfinite(lower) and np.isfinite(upper):
        return np.asarray(lower + (upper - lower) * special.expit(unbounded))
    if np.isfinite(lower) or np.isfinite(upper):
        distance = np.exp(np.minimum(unbounded, 300))
        return np.asarray(lower + distance if np.isfinite(lower) else upper - distance)
    return np.asarray(unbounded)
