"""The volatilities and correlations of many assets, with nothing to set and nothing to fit."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field

from statecast.models.grammar import ValueNames
from statecast.models.model import Example, Model

if TYPE_CHECKING:
    from statecast.filters.arrays import Floats
    from statecast.filters.engine import Engine
    from statecast.filters.stepper import Stepper

MOST_ASSETS = 500
_FEWEST_ROWS = 20  # to tell prices from returns
_ENOUGH_TICKS = 1_000


class Covariance(Model):
    """The changing volatilities and correlations of 2 to 500 assets, with fat tails."""

    examples = (Example({"observed": ["a", "b", "c"]}, ignores_scale=True, follows_level=False),)

    kind: str = "covariance"
    observed: Annotated[ValueNames, Field(min_length=2, max_length=MOST_ASSETS)]
    """The assets of a tick. Their values are returns, or prices under `transform: log_return`."""

    @property
    def value_names(self) -> Sequence[str]:
        return self.observed

    @property
    def states_beside_values(self) -> Mapping[str, int]:
        return {}

    @property
    def has_whole_lags(self) -> bool:
        return True

    def doubts(self, columns: Sequence[str], values: "Floats") -> Sequence[str]:
        present = np.count_nonzero(~np.isnan(values))
        if self.takes_differences or present < _FEWEST_ROWS * len(self.observed):
            return ()
        if self.transform == "none" and (np.nanmin(values) <= 0):
            return ()
        return [
            "covariance takes its values for returns, with a mean of 0, but these look like "
            "prices; set `transform: log_return`"
        ]

    def lost_beyond(self, ticks: int, seconds: float | None) -> str | None:
        return "the correlations" if ticks < _ENOUGH_TICKS else None

    def engine(self) -> "Engine":
        from statecast.filters.covariance.engine import CovarianceEngine, system_of

        return CovarianceEngine(system_of(len(self.observed), sums=self.takes_differences))

    def stepper(self) -> "Stepper":
        from statecast.filters.covariance.engine import CovarianceStepper

        return CovarianceStepper(self.frame(), self.engine(), self.kind)
