"""The base of the kinds that the Kalman filter runs."""

from abc import abstractmethod
from typing import TYPE_CHECKING, Any, Self

from pydantic import model_validator

from statecast.models.linear.state_space import StateSpace
from statecast.models.model import Model
from statecast.models.unknowns import refuse_unknowns

if TYPE_CHECKING:
    from statecast.filters.engine import Engine
    from statecast.filters.ticks import Series
    from statecast.models.fitting.results import Estimates


class KalmanModel(Model):
    @abstractmethod
    def state_space(self) -> StateSpace:
        """The model's matrices. Raises ValueError, naming the key, if they are not valid."""

    @model_validator(mode="after")
    def _check_matrices(self) -> Self:
        self.state_space()
        return self

    @property
    def ties_share_a_step(self) -> bool:
        space = self.state_space()
        return all(space.noise_covariance.get((i, i), 0.0) != 0 for i in range(space.values))

    def engine(self) -> "Engine":
        from statecast.models.linear.building import build

        space = self.state_space()
        if space.unknowns.free:
            raise refuse_unknowns(self.kind, space.unknowns.free)
        return build(space, self.takes_differences).engine

    def estimate(self, series: "Series", method: str | None, **options: Any) -> "Estimates":
        from statecast.models.linear.estimating import estimate

        return estimate(self, self.state_space(), series, method, **options)
