"""A time-varying NAIRU (Takabe), from unemployment and inflation."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, field_validator

from statecast.filters.arrays import Floats
from statecast.models.calendar import follow_the_step
from statecast.models.downweighting import Spans
from statecast.models.grammar import Finite, NameList, Whole
from statecast.models.linear.kalman_model import KalmanModel
from statecast.models.linear.phillips import phillips_system
from statecast.models.linear.state_space import StateSpace
from statecast.models.model import Example
from statecast.models.parameters import Real, Unknown, Variance, within

_PARTICLES = 512
_FEWEST_ROWS = 40  # from which to judge whether the columns are swapped
_StepsPerYear = Annotated[Whole, Field(ge=1, le=12), BeforeValidator(follow_the_step)]

_UNEMPLOYMENT = re.compile("unemp|unrate|jobless", re.IGNORECASE)
_INFLATION = re.compile("infl|cpi|hicp|pce|deflator", re.IGNORECASE)

_FIXED = {
    "signal_to_noise": 0.002,
    "gap_variance": 0.04,
    "damping": 0.8,
    "cycle_years": 8.0,
    "seasonal_variance": 0.001,
    "noise_variance": 0.02,
    "alpha": 0.5,
    "beta": -1.0,
    "trend_variance": 0.001,
    "inflation_variance": 0.1,
}


def _lean_to_inflation(column: str) -> int:
    return bool(_INFLATION.search(column)) - bool(_UNEMPLOYMENT.search(column))


def _first_is_far_less_steady(values: Floats) -> bool:
    """Both from tick to tick and over the sample, as inflation is beside unemployment."""
    rows = values[(values > 0).all(axis=1)]
    if len(rows) < _FEWEST_ROWS or (values[:, 1] < 0).any():
        return False
    spreads = np.array([rows.std(axis=0), abs(np.diff(rows, axis=0)).mean(axis=0)])
    first, second = (spreads / rows.mean(axis=0)).T
    return bool((first > 2 * second).all() and second.all())


class Nairu(KalmanModel):
    """The NAIRU and the unemployment gap, from the unemployment rate and inflation."""

    examples = (
        Example(_FIXED, takes="positives"),
        Example({"particles": 64}, takes="positives"),
    )
    takes_any_inputs = True

    kind: str = "nairu"
    steps_per_year: _StepsPerYear = Field(None, validate_default=True)
    """How many ticks make a year. By default it follows `step` or a table's dates, or is 4."""
    inputs: NameList = ()
    """Regressors of inflation, such as a dummy for a tax rise. Each has a constant coefficient."""
    signal_to_noise: Variance = Unknown(prior="lognormal(-6.2, 0.5)")
    """The variance of the NAIRU's shocks over that of the gap's. Lower makes it smoother."""
    gap_variance: Variance = Unknown()
    """The variance of the gap's shocks."""
    damping: Annotated[Real, within(0, 1, closed=False)] = Unknown(prior="beta(12, 3)")
    """The share of the gap's swing that is left after a quarter."""
    cycle_years: Annotated[Real, within(1.5, 10)] = Unknown(prior="lognormal(2, 0.4)")
    """The length of the gap's cycle, from 1.5 to 10 years."""
    seasonal: bool = True
    """Whether unemployment may have a season. It does no harm if the data are adjusted."""
    seasonal_variance: Variance = Unknown()
    """The variance of the season's sum over a year."""
    noise_variance: Variance = Unknown()
    """The variance of the noise on unemployment."""
    alpha: Annotated[Real, within(0, 1)] = Unknown(prior="beta(2, 4)")
    """The weight of the last tick's inflation in expectations. The trend has the rest."""
    beta: Annotated[Real, within(-math.inf, 0)] = Unknown()
    """The effect on inflation of the gap over unemployment. It is 0 or below."""
    curve: Literal["convex", "linear"] = "convex"
    """Whether inflation answers to the gap over unemployment (convex), or to the gap (linear)."""
    trend_variance: Variance = Unknown()
    """The variance of the shocks to the slope of trend inflation."""
    inflation_variance: Variance = Unknown()
    """The variance of the Phillips curve's shocks."""
    drift: Annotated[Finite, Field(ge=0)] = 0.0
    """The drift of each open parameter that has none of its own: the self-organizing model."""
    disruptions: bool = True
    """Whether a sudden jump of unemployment by 30% or more, as in 2020, is taken as passing."""
    downweight: Spans = ()
    """Dates that count for less, such as [2020] or [{first: 2020Q2, last: 2021Q4, weight: 0.1}]."""

    @field_validator("signal_to_noise", "damping", "cycle_years", "alpha")
    @classmethod
    def _keep_the_prior(cls, given: Any, info: ValidationInfo) -> Any:
        """Asking for a drift alone does not take the default prior away."""
        drifts = isinstance(given, Unknown) and given.drift is not None
        if drifts and (given.prior, given.lower, given.upper) == (None, None, None):
            prior = cls.model_fields[str(info.field_name)].default.prior
            return given.model_copy(update={"prior": prior})
        return given

    def default_particles(self, space: StateSpace) -> int:
        return _PARTICLES

    @property
    def value_names(self) -> Sequence[str]:
        return ("unemployment", "inflation")

    @property
    def input_names(self) -> Sequence[str]:
        return self.inputs

    @property
    def has_whole_lags(self) -> bool:
        return True

    @property
    def states_beside_values(self) -> Mapping[str, int]:
        return {"nairu": 0, "trend_inflation": 1} if self.transform == "none" else {}

    @property
    def featured(self) -> Mapping[str, str]:
        labels = {
            "state.nairu": "NAIRU",
            "state.trend_inflation": "trend inflation",
            "state.gap": "unemployment gap",
        }
        if any(one.name == "beta" and one.given.drift for one in self.state_space().unknowns.free):
            labels["parameter.beta"] = "slope of the Phillips curve (beta)"
        return labels if self.transform == "none" else {}

    @property
    def footnote(self) -> str:
        if count := len(self.state_space().unknowns.free):
            return f"The bands include parameter uncertainty ({count} learned from the data)."
        return "The bands leave out parameter uncertainty: every parameter is taken as known."

    def spans(self) -> Floats:
        """None for the frame: the model's own noise holds every weight, and keeps the lags."""
        return super().spans()[:0]

    def doubts(self, columns: Sequence[str], values: Floats) -> Sequence[str]:
        first, second = map(_lean_to_inflation, columns)
        if first > second:
            sign = f"the columns are named {columns[0]!r} and {columns[1]!r}"
        elif (values[:, 0] < 0).any():
            sign = "the first column has a value below 0"
        elif _first_is_far_less_steady(values):
            sign = "for its size, the first column varies over twice as much as the second"
        else:
            return ()
        return [f"nairu takes unemployment and then inflation, but {sign}. Are they swapped?"]

    def state_space(self) -> StateSpace:
        return phillips_system(self)
