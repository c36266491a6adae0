"""The components of a structural model. Each adds its block to the matrices."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Discriminator,
    Field,
    Tag,
    ValidationInfo,
    field_validator,
    model_validator,
)

from statecast.models.grammar import (
    Finite,
    Name,
    NameList,
    Section,
    Whole,
    listed,
    suggestion,
)
from statecast.models.linear.checks import check_length, check_stationary
from statecast.models.linear.coefficients import CoefficientVariance, add_coefficients, spelled_out
from statecast.models.linear.state_space import LARGEST_STATE, StateSpace
from statecast.models.linear.trends import add_trend
from statecast.models.parameters import Probability, Real, Unknown, Variance, within
from statecast.models.unknowns import Path, Size, path_name

# A whole period up to this long has every harmonic by default; a longer one has the first few.
_LONGEST_FULL_SEASON = 24
_USUAL_HARMONICS = 6

Count = Annotated[Whole, Field(ge=1, le=LARGEST_STATE)]


class Level(Section):
    type: Literal["level"]
    variance: Variance = Unknown()

    def add_to(self, space: StateSpace, path: Path, inputs: Sequence[str]) -> None:
        add_trend(space, path, self.variance, None, "variance")


class Trend(Section):
    type: Literal["trend"]
    level_variance: Variance = Unknown()
    slope_variance: Variance = Unknown()

    def add_to(self, space: StateSpace, path: Path, inputs: Sequence[str]) -> None:
        add_trend(space, path, self.level_variance, self.slope_variance)


class Seasonal(Section):
    type: Literal["seasonal"]
    period: Annotated[Finite, Field(ge=2)]
    harmonics: Count | None = None
    form: Literal["dummy", "trigonometric"] = "dummy"
    variance: Variance = Unknown()
    name: Name | None = None

    @model_validator(mode="wrap")
    @classmethod
    def _choose_form(cls, given: Any, validate: Any) -> Self:
        season: Self = validate(given)
        short = season.period.is_integer() and season.period <= _LONGEST_FULL_SEASON
        if "form" not in season.model_fields_set and (season.harmonics or not short):
            season = season.model_copy(update={"form": "trigonometric"})
        if season.form == "dummy":
            if season.harmonics or not season.period.is_integer():
                raise ValueError("a dummy season has a whole period, and no harmonics")
            return season
        most = int(season.period / 2)
        harmonics = season.harmonics or (most if short else min(most, _USUAL_HARMONICS))
        if harmonics > most:
            raise ValueError(f"a period of {season.period:g} has at most {most} harmonics")
        return season.model_copy(update={"harmonics": harmonics})

    @property
    def has_whole_lags(self) -> bool:
        return self.harmonics is None or 2 * self.harmonics == self.period

    def add_to(self, space: StateSpace, path: Path, inputs: Sequence[str]) -> None:
        name = self.name or (
            f"seasonal_{self.period:g}" if "seasonal" in space.names else "seasonal"
        )
        size = Size(0.01 / (self.harmonics or 1) ** 2, 2)
        variance = space.unknowns.variance(
            self.variance, (*path, "variance"), name=f"{name}_variance", size=size
        )
        if self.harmonics is None:
            parts = [_add_dummies(space, int(self.period), variance)]
        else:
            parts = [
                _add_dummies(space, 2, variance)  # this harmonic only changes sign
                if 2 * harmonic == self.period
                else space.add_turn(2 * math.pi * harmonic / self.period, 1.0, variance, "diffuse")
                for harmonic in range(1, self.harmonics + 1)
            ]
        _add_to_value(space, name, parts)


class Cycle(Section):
    type: Literal["cycle"]
    period: Annotated[Real, within(2, math.inf)] = Unknown()
    damping: Probability = Unknown()
    variance: Variance = Unknown()
    name: Name = "cycle"

    def add_to(self, space: StateSpace, path: Path, inputs: Sequence[str]) -> None:
        unknowns, name = space.unknowns, self.name
        bounded = isinstance(self.period, Unknown) and self.period.upper is not None
        period = unknowns.term(
            self.period,
            (*path, "period"),
            name=f"{name}_period",
            lower=2.0,
            size=Size(12.0),
            start=None if bounded else 20.0,
        )
        damping = unknowns.term(
            self.damping,
            (*path, "damping"),
            name=f"{name}_damping",
            lower=0.0,
            upper=1.0,
            start=0.85,
        )
        variance = unknowns.variance(
            self.variance, (*path, "variance"), name=f"{name}_variance", size=Size(0.3, 2)
        )
        start: Any = "diffuse" if damping == 1 else "stationary"
        _add_to_value(space, name, [space.add_turn(2 * math.pi / period, damping, variance, start)])


class Autoregression(Section):
    type: Literal["autoregression"]
    order: Count = 1
    coefficients: tuple[Real, ...] = Field(None, validate_default=True)
    variance: Variance = Unknown()
    name: Name = "autoregression"

    @model_validator(mode="before")
    @classmethod
    def _count_coefficients(cls, given: Any) -> Any:
        if isinstance(given, dict) and isinstance(given.get("coefficients"), list | tuple):
            return {"order": len(given["coefficients"]), **given}
        return given

    @field_validator("coefficients", mode="before")
    @classmethod
    def _one_for_each_lag(cls, given: Any, info: ValidationInfo) -> Any:
        return [{}] * info.data.get("order", 0) if given is None else listed(given)

    def add_to(self, space: StateSpace, path: Path, inputs: Sequence[str]) -> None:
        key, name = (*path, "coefficients"), self.name
        check_length(path_name(key), self.coefficients, self.order, "as in order")
        check_stationary(path_name(key), self.coefficients)
        states = space.add_states(self.order, "stationary")
        space.add_lags(
            states, space.unknowns.polynomial(self.coefficients, key, "stationary", name)
        )
        variance = space.unknowns.variance(
            self.variance, (*path, "variance"), name=f"{name}_variance", size=Size(0.3, 2)
        )
        space.add_shock(variance, {states[0]: 1.0})
        _add_to_value(space, name, [states[0]])


class Regressors(Section):
    type: Literal["regression"]
    inputs: Annotated[NameList, Field(min_length=1)]
    variance: CoefficientVariance = 0.0

    @field_validator("variance", mode="before")
    @classmethod
    def _spell_out(cls, given: Any, info: ValidationInfo) -> Any:
        return spelled_out(given, len(info.data.get("inputs", ())))

    def add_to(self, space: StateSpace, path: Path, inputs: Sequence[str]) -> None:
        regressors = [(name, inputs.index(name)) for name in self.inputs]
        add_coefficients(space, regressors, self.variance, (*path, "variance"))


def _add_dummies(space: StateSpace, period: int, variance: Any) -> int:
    states = space.add_states(period - 1)
    space.add_lags(states, [-1.0] * len(states))
    space.add_shock(variance, {states[0]: 1.0})
    return states[0]


def _add_to_value(space: StateSpace, name: str, states: Sequence[int]) -> None:
    space.design |= {(0, state): 1.0 for state in states}
    space.report(name, dict.fromkeys(states, 1.0))


_TYPES = ("level", "trend", "seasonal", "cycle", "autoregression", "regression")


def _typed(given: Any) -> Any:
    given = {"type": given} if isinstance(given, str) else given
    if not isinstance(given, Section):
        name = given.get("type") if isinstance(given, dict) else None
        if name not in _TYPES:
            raise ValueError(f"a component needs a `type`; {suggestion(str(name), _TYPES)}")
    return given


Component = Annotated[
    Annotated[Level, Tag("<level>")]
    | Annotated[Trend, Tag("<trend>")]
    | Annotated[Seasonal, Tag("<seasonal>")]
    | Annotated[Cycle, Tag("<cycle>")]
    | Annotated[Autoregression, Tag("<autoregression>")]
    | Annotated[Regressors, Tag("<regression>")],
    Discriminator(lambda given: f"<{given['type'] if isinstance(given, dict) else given.type}>"),
    BeforeValidator(_typed),
]
