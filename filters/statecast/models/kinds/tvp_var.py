"""A vector autoregression whose coefficients and volatility drift."""

import itertools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from statecast.models.downweighting import DownweightingModel
from statecast.models.grammar import Finite, NameList, Number, Seed, Whole, listed
from statecast.models.model import ENOUGH_TO_LEARN, Example
from statecast.models.particles import Particles

if TYPE_CHECKING:
    from statecast.filters.engine import Engine

MOST_COEFFICIENTS = 96  # values x lags
LARGEST_STATE = 2_000_000
_WARM_ROWS = 8

_Rate = Annotated[Finite, Field(ge=0, le=0.5)]
Rates = Annotated[tuple[_Rate, ...], Field(min_length=1, max_length=8), BeforeValidator(listed)]
_Spread = Annotated[Number, Field(ge=1e-6)]
Spreads = Annotated[tuple[_Spread, ...], Field(min_length=1, max_length=8), BeforeValidator(listed)]


class TvpVar(DownweightingModel):
    """A vector autoregression with drifting coefficients and drifting volatility."""

    examples = (Example({"observed": ["a", "b"]}, ignores_scale=True, ignores_offset=True),)

    tuning_keys = ("downweight", "seed", "particles")

    kind: str = "tvp_var"
    observed: Annotated[NameList, Field(min_length=1, max_length=12)]
    """The values of a tick. A shock to one moves only those after it within the same tick."""
    lags: Annotated[Whole, Field(ge=1)] = 2
    """How many earlier ticks each equation has."""
    coefficient_drift: Rates = (0.0, 0.02, 0.06)
    """The share of what is known of the coefficients that each step loses. Several are averaged."""
    volatility_drift: Rates = (0.02, 0.08, 0.2)
    """The same for the size of the shocks. With 0, all rows weigh alike."""
    prior_stddev: Spreads = (0.15, 0.5)
    """The prior spread of a coefficient at lag k is this over k. `inf` turns the prior off."""
    particles: Particles = 2000
    """The draws behind impulse responses and joint forecasts. The filter itself draws nothing."""
    seed: Seed = 0
    """The seed of those draws."""

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        values = len(self.observed)
        if values * self.lags > MOST_COEFFICIENTS:
            most = MOST_COEFFICIENTS // values
            raise ValueError(f"lags: at most {most} with {values} values, got {self.lags}")
        if math.inf in self.prior_stddev and len(self.prior_stddev) > 1:
            raise ValueError("prior_stddev: inf cannot be averaged with others; give it alone")
        if values * len(self._bank()) * (1 + values * (self.lags + 1)) ** 2 > LARGEST_STATE:
            raise ValueError(
                f"the state would hold more than {LARGEST_STATE:,} numbers; use fewer lags, or "
                "fewer choices of coefficient_drift, volatility_drift and prior_stddev"
            )
        return self

    @property
    def value_names(self) -> Sequence[str]:
        return self.observed

    @property
    def has_whole_lags(self) -> bool:
        return True

    def _bank(self) -> list[tuple[float, float, float]]:
        choices = itertools.product(
            self.coefficient_drift, self.volatility_drift, self.prior_stddev
        )
        return [(1 - drift, 1 - fading, spread**-2) for drift, fading, spread in choices]

    def _prior_precisions(self) -> Any:
        """Those that are fixed, and those that `prior_stddev` scales, in units of typical changes.

        The first lags of earlier values are as loose as their current values, whose persistence
        they have to cancel.
        """
        values, first = len(self.observed), 1 + len(self.observed) * self.lags
        loose, tight = precisions = np.zeros((2, values, first + values))
        for value in range(values if math.inf not in self.prior_stddev else 0):
            tight[value, 1:first] = np.repeat(np.arange(1, self.lags + 1) ** 2, values)
            tight[value, 1 : value + 2] = 0.0
            loose[value, 1 : value + 1] = loose[value, first : first + value] = 1.0
            loose[value, value + 1] = 4.0
        return precisions

    def retunes(self, key: str, other: Self) -> bool:
        """Each member of the bank keeps its place, and a flat prior stays flat."""
        if key not in ("coefficient_drift", "prior_stddev"):
            return False
        ours, theirs = getattr(self, key), getattr(other, key)
        return len(ours) == len(theirs) and (math.inf in ours) == (math.inf in theirs)

    def lost_beyond(self, ticks: int, seconds: float | None) -> str | None:
        return "its coefficients" if ticks < ENOUGH_TO_LEARN else None

    def engine(self) -> "Engine":
        from statecast.filters.var.engine import VarEngine
        from statecast.filters.var.layout import System

        values, flat = len(self.observed), math.inf in self.prior_stddev
        first, (loose, tight) = 1 + values * self.lags, self._prior_precisions()
        warm_rows = first + values + 2 if flat else _WARM_ROWS
        bank = np.array(self._bank(), np.float64)
        system = System(
            values, first, bank, loose, tight, flat, warm_rows, self.takes_differences, self.spans()
        )
        return VarEngine(system, self.observed)
