"""The key `downweight`: dates that count for less than others."""

from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from statecast.filters.arrays import Floats, Integers
from statecast.models.calendar import Period, period_bounds
from statecast.models.grammar import Finite, Section, listed
from statecast.models.model import Model

if TYPE_CHECKING:
    from statecast.filters.frame import Frame


class Downweighted(Section):
    """Ticks dated from `first` through `last` count for `weight` of a usual one."""

    first: Period
    last: Period | None = None
    weight: Annotated[Finite, Field(ge=0, le=1)] = 0.0

    @model_validator(mode="before")
    @classmethod
    def _take_a_bare_period(cls, given: Any) -> Any:
        return given if isinstance(given, dict | Section) else {"first": given}

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.seconds[0] >= self.seconds[1]:
            raise ValueError(f"last ({self.last}) is before first ({self.first})")
        return self

    @property
    def seconds(self) -> tuple[float, float]:
        return period_bounds(self.first)[0], period_bounds(self.last or self.first)[1]


Spans = Annotated[tuple[Downweighted, ...], Field(max_length=32), BeforeValidator(listed)]


class DownweightingModel(Model):
    """The frame makes ticks of weight 0 missing. The kind must see to the other weights."""

    downweight: Spans | None = None
    """Dates that count for less, such as [2020] or [{first: 2020Q2, last: 2021Q4, weight: 0.1}]."""

    @property
    def needs_times(self) -> str | None:
        return "downweight" if self.downweight else super().needs_times

    def spans(self) -> Floats:
        """The table that `filters.downweighting.weight_at` reads."""
        rows = [(*span.seconds, span.weight) for span in self.downweight or ()]
        return np.array(rows, np.float64).reshape(-1, 3)

    def tick_weights(self, times: Integers) -> Floats:
        """What the ticks at these times, in nanoseconds, count for."""
        weights, seconds = np.ones(len(times)), times // 10**9
        for first, end, weight in self.spans():
            inside = (first <= seconds) & (seconds < end)
            weights[inside] = np.minimum(weights[inside], weight)
        return weights

    def frame(self) -> "Frame":
        return super().frame()._replace(spans=self.spans())
