"""The base of the kinds that the Kalman filter runs."""

from abc import abstractmethod
from typing import TYPE_CHECKING, Any, Self

from pydantic import model_validator

from statecast.models.downweighting import DownweightingModel
from statecast.models.grammar import ModelError, Seed
from statecast.models.linear.downweighting import downweighted
from statecast.models.linear.state_space import LARGEST_STATE, StateSpace
from statecast.models.linear.width import is_wide
from statecast.models.particles import Particles

if TYPE_CHECKING:
    from statecast.filters.engine import Engine
    from statecast.filters.frame import Frame
    from statecast.filters.ticks import Series
    from statecast.models.fitting.results import Fit

# By default a stream's Kalman filters take about this many numbers in all, at most.
_USUAL_STATE = 65_536


def usual_particles(space: StateSpace) -> int:
    """More for more parameters, and fewer where each one's Kalman filter is large."""
    variables = len(space.starts) + space.values
    affordable = _USUAL_STATE // (variables * (2 * variables + 8)) // 32 * 32
    return max(64, min(64 * max(len(space.unknowns.free), 2), 512, affordable))


def linear_engine(space: StateSpace, accumulates: bool, particles: int, seed: int) -> "Engine":
    """The exact Kalman filter, or with open parameters a particle filter made of them."""
    if space.unknowns.free and space.values > LARGEST_STATE:
        raise ModelError(
            f"a model of more than {LARGEST_STATE} values cannot learn as it goes; give "
            f"{space.unknowns.free[0].name} and every other parameter a number, or fit it"
        )
    if space.unknowns.free:
        from statecast.models.linear.learning import build_learning

        return build_learning(space, accumulates, particles, seed)
    from statecast.models.linear.building import build

    return build(space, accumulates).engine


class KalmanModel(DownweightingModel):
    # Both are filled in if some parameter is open, and dropped if none is.
    particles: Particles | None = None
    """How many particles learn the open parameters. By default 64 to 512, by the model's size."""
    seed: Seed | None = None
    """The seed of their random numbers."""

    @abstractmethod
    def state_space(self) -> StateSpace:
        """The model's matrices. Raises ValueError, naming the key, if they are not valid."""

    def _weighted_space(self) -> StateSpace:
        return downweighted(self.state_space(), self.spans())

    def default_particles(self, space: StateSpace) -> int:
        return usual_particles(space)

    @model_validator(mode="after")
    def _check_matrices(self) -> Self:
        space = self._weighted_space()
        is_wide(space, self.takes_differences)
        learns = bool(space.unknowns.free)
        vars(self)["particles"] = (
            (self.particles or self.default_particles(space)) if learns else None
        )
        vars(self)["seed"] = (self.seed or 0) if learns else None
        return self

    @property
    def ties_share_a_step(self) -> bool:
        space = self._weighted_space()
        if len(space.all_inputs()) > space.inputs:
            return False
        return all(space.noise_covariance.get((i, i), 0.0) != 0 for i in range(space.values))

    def frame(self) -> "Frame":
        return super().frame()._replace(memory=self._weighted_space().memory())

    def engine(self) -> "Engine":
        space = self._weighted_space()
        return linear_engine(space, self.takes_differences, self.particles or 0, self.seed or 0)

    def drawing_engine(self) -> "Engine":
        """What a seed draws depends on the engine, so the linear one draws wherever it can."""
        from statecast.models.linear.building import narrow_engine

        space = self._weighted_space()
        if space.unknowns.free or space.values > LARGEST_STATE:
            return self.engine()
        return narrow_engine(space, self.takes_differences)

    def estimate(self, series: "Series", method: str | None, **options: Any) -> "Fit":
        from statecast.models.linear.estimating import estimate

        return estimate(self, self._weighted_space(), series, method, **options)
