"""A sum of components (Harvey 1989), seen through noise."""

from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import Field, ValidationInfo, field_validator

from statecast.models.grammar import duration_nanos, listed
from statecast.models.linear.components import Autoregression, Component, Regressors, Seasonal
from statecast.models.linear.kalman_model import KalmanModel
from statecast.models.linear.state_space import StateSpace
from statecast.models.linear.trends import add_noise
from statecast.models.model import Example
from statecast.models.parameters import Unknown, Variance


class Structural(KalmanModel):
    """A level or trend, seasons, cycles, an autoregression and regressors, added together."""

    examples = (
        Example(
            {
                "components": [
                    {"type": "trend", "level_variance": 0.2, "slope_variance": 0.001},
                    {"type": "seasonal", "period": 4, "variance": 0.01},
                    {"type": "autoregression", "coefficients": [0.6], "variance": 0.3},
                ],
                "noise_variance": 1.0,
            }
        ),
        Example(
            {
                "components": [
                    {"type": "level", "variance": 0.2},
                    {"type": "seasonal", "period": 7.5, "harmonics": 2, "variance": 0.01},
                    {"type": "cycle", "period": 20, "damping": 0.9, "variance": 0.1},
                    {"type": "regression", "inputs": ["x"]},
                ],
                "noise_variance": 1.0,
            }
        ),
        Example(
            {"components": [{"type": "level"}, {"type": "seasonal", "period": 4}]},
            ignores_scale=True,
            ignores_offset=True,
        ),
    )

    kind: str = "structural"
    components: Annotated[tuple[Component, ...], Field(min_length=1, max_length=64)]
    """A list, each of the type level, trend, seasonal, cycle, autoregression or regression."""
    noise_variance: Variance = Unknown()
    """The variance of the noise on each value."""

    @field_validator("components", mode="before")
    @classmethod
    def _periods_in_steps(cls, given: Any, info: ValidationInfo) -> Any:
        def in_steps(component: Any) -> Any:
            period = component.get("period") if isinstance(component, dict) else None
            if not isinstance(period, str) or not period[-1:].isalpha():
                return component
            if not info.data.get("step"):
                raise ValueError(f"a period of {period[:20]} needs the key `step`, such as 1h")
            steps = duration_nanos(period) / duration_nanos(info.data["step"])
            return {**component, "period": round(steps, 9)}

        return list(map(in_steps, listed(given)))

    @property
    def input_names(self) -> Sequence[str]:
        return [
            name for one in self.components if isinstance(one, Regressors) for name in one.inputs
        ]

    @property
    def has_whole_lags(self) -> bool:
        return any(
            isinstance(one, Autoregression) or (isinstance(one, Seasonal) and one.has_whole_lags)
            for one in self.components
        )

    def state_space(self) -> StateSpace:
        space = StateSpace(inputs=len(self.input_names))
        for place, component in enumerate(self.components):
            component.add_to(space, ("components", place), self.input_names)
        add_noise(space, self.noise_variance)
        return space
