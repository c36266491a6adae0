"""Regression with coefficients that change over time (Tanizaki 1993)."""

from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator

from statecast.models.grammar import NameList, listed
from statecast.models.linear.coefficients import CoefficientVariance, add_coefficients, spelled_out
from statecast.models.linear.kalman_model import KalmanModel
from statecast.models.linear.state_space import StateSpace
from statecast.models.linear.trends import add_noise
from statecast.models.model import Example
from statecast.models.parameters import Real, Unknown, Variance


class Regression(KalmanModel):
    """A regression whose coefficients are random walks, or autoregressions around their means."""

    examples = (
        Example({"inputs": ["x"], "coefficient_variance": 0.1, "noise_variance": 1.0}),
        Example({"inputs": ["x"]}, ignores_scale=True, ignores_offset=True),
    )

    kind: str = "regression"
    inputs: Annotated[NameList, Field(min_length=1)]
    """The names of the regressors."""
    intercept: bool = True
    """Whether there is a constant, which changes like the other coefficients."""
    coefficient_variance: CoefficientVariance = Field(Unknown(), validate_default=True)
    """Of the coefficients' shocks: a number, a list, a matrix, or `full` for an open matrix."""
    coefficient_ar: Annotated[tuple[Real, ...], BeforeValidator(listed)] = ()
    """Lag coefficients that pull each coefficient to its mean. With none, they are random walks."""
    noise_variance: Variance = Unknown()
    """The variance of the noise on each value."""

    @field_validator("coefficient_variance", mode="before")
    @classmethod
    def _spell_out(cls, given: Any, info: ValidationInfo) -> Any:
        return spelled_out(given, len(info.data.get("inputs", ())) + info.data.get("intercept", 1))

    @property
    def input_names(self) -> Sequence[str]:
        return self.inputs

    @property
    def has_whole_lags(self) -> bool:
        return bool(self.coefficient_ar)

    def state_space(self) -> StateSpace:
        space = StateSpace(inputs=len(self.inputs))
        regressors: list[tuple[str, int | None]] = [("intercept", None)] * self.intercept
        regressors += [(name, position) for position, name in enumerate(self.inputs)]
        path = ("coefficient_variance",)
        add_coefficients(space, regressors, self.coefficient_variance, path, self.coefficient_ar)
        add_noise(space, self.noise_variance)
        return space
