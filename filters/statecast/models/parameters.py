"""Parameters: a number is fixed, and anything else is unknown, to be fitted or learned online."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Discriminator, Field, Tag, model_validator

from statecast.models.grammar import Finite, Number, Section
from statecast.models.priors import PriorText


class Unknown(Section):
    """A parameter that is not fixed. What is left out comes from the kind and the data."""

    prior: PriorText | None = None
    lower: Number | None = None
    upper: Number | None = None
    start: Finite | None = None  # where a search for it begins
    # The standard deviation of its random walk in a step, on its unbounded scale.
    drift: Annotated[Finite, Field(ge=0)] | None = None
    drift_tails: Literal["normal", "student_t", "cauchy"] | None = None

    @model_validator(mode="after")
    def _check_bounds(self) -> Self:
        if self.lower is not None and self.upper is not None and self.lower >= self.upper:
            raise ValueError(f"lower ({self.lower:g}) must be below upper ({self.upper:g})")
        return self


def _form(given: Any) -> str:
    return "<unknown>" if isinstance(given, dict | Unknown) else "<number>"


def within(lower: float, upper: float, *, closed: bool = True) -> AfterValidator:
    """A check on a parameter's value, if that is a number. Infinity must be a `closed` bound."""

    def check(given: Any) -> Any:
        if not isinstance(given, float) or lower < given < upper:
            return given
        if closed and given in (lower, upper):
            return given
        ends = ("at least", "at most") if closed else ("above", "below")
        limits = zip(ends, (lower, upper), strict=True)
        wanted = [f"{end} {limit:g}" for end, limit in limits if math.isfinite(limit)]
        raise ValueError(f"must be {' and '.join(wanted) or 'finite'}, got {given:g}")

    return AfterValidator(check)


# A key of one of these types has the default `Unknown()`, which is written as {}.
Parameter = Annotated[
    Annotated[Number, Tag("<number>")] | Annotated[Unknown, Tag("<unknown>")], Discriminator(_form)
]
Real = Annotated[Parameter, within(-math.inf, math.inf, closed=False)]
Variance = Annotated[Real, within(0, math.inf)]
Positive = Annotated[Parameter, within(0, math.inf, closed=False)]
Correlation = Annotated[Parameter, within(-1, 1, closed=False)]
Probability = Annotated[Parameter, within(0, 1)]
