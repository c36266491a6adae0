"""The base of the kinds that the switching engine runs."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from statecast.models.model import Model
from statecast.models.regimes.transitions import LearnedTransition, Transition, transition_rows
from statecast.models.unknowns import Free

if TYPE_CHECKING:
    from statecast.filters.switching.engine import SwitchingEngine
    from statecast.filters.switching.regimes import Chain
    from statecast.filters.ticks import Series
    from statecast.models.fitting.results import Fit

Collapse = Literal["gpb2", "imm"]


class RegimeModel(Model):
    # The most that a fit gives any regime but the likeliest, where their names depend on that.
    largest_frequency: ClassVar[float] = math.inf

    transition: Transition = LearnedTransition()
    """From a row's regime to a column's; one row gives frequencies. Left out, it is learned."""

    @property
    @abstractmethod
    def regime_names(self) -> tuple[str, ...]: ...

    @abstractmethod
    def free_parameters(self) -> Sequence[Free]:
        """What is not a number, apart from the transition. Raises ValueError if not valid."""

    @abstractmethod
    def engine(self) -> "SwitchingEngine": ...

    @model_validator(mode="after")
    def _check_parts(self) -> Self:
        self.free_parameters()
        transition_rows(self.transition, len(self.regime_names))
        return self

    def open_keys(self) -> dict[str, Any]:
        """The model as plain data, with a place for every one of `free_parameters`."""
        return self.to_dict()

    def owner(self, parameter: Free) -> int | None:
        """The regime that an open parameter belongs to alone, if any."""
        return None

    def outlines(self) -> Sequence[object]:
        """What is given about each regime. Two with equal outlines could swap places in a fit."""
        return self.regime_names

    def chain(self, collapse: Collapse = "gpb2", depth: int = 1) -> "Chain":
        from statecast.filters.switching.regimes import Chain

        rows = np.array(transition_rows(self.transition, len(self.regime_names)))
        if isinstance(self.transition, LearnedTransition):
            weight, memory = self.transition.weight, self.transition.memory
            return Chain(rows, weight, memory, depth, collapse == "imm")
        return Chain(rows, depth=depth, mixes_first=collapse == "imm")

    @property
    def transition_names(self) -> tuple[str, ...]:
        """The names of the transition's entries, row by row, if it is learned."""
        if not isinstance(self.transition, LearnedTransition):
            return ()
        names = self.regime_names
        if len(transition_rows(self.transition, len(names))) == 1:
            return tuple(f"frequency.{name}" for name in names)
        return tuple(f"transition.{before}.{after}" for before in names for after in names)

    def estimate(self, series: "Series", method: str | None, **options: Any) -> "Fit":
        from statecast.models.regimes.estimating import estimate

        return estimate(self, series, method, **options)
