"""The base of the kinds that the switching engine runs."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from statecast.models.downweighting import DownweightingModel
from statecast.models.grammar import ModelError, Name, suggestion
from statecast.models.regimes.transitions import (
    CoefficientRows,
    LearnedTransition,
    Names,
    Transition,
    open_coefficients,
    transition_rows,
)
from statecast.models.unknowns import Free, Size, Unknowns, refuse_unknowns

if TYPE_CHECKING:
    from statecast.filters.switching.engine import SwitchingEngine
    from statecast.filters.switching.regimes import Chain
    from statecast.filters.ticks import Series
    from statecast.models.fitting.results import Fit
    from statecast.models.regimes.problem import Problem

Collapse = Literal["gpb2", "imm"]


class RegimeModel(DownweightingModel):
    # The most that a fit gives any regime but the likeliest, where their names depend on that.
    largest_frequency: ClassVar[float] = 1.0
    floors_variances: ClassVar[bool] = False  # whether no variance can be 0, on any series

    transition: Transition = LearnedTransition()
    """From a row's regime to a column's; one row gives frequencies. Left out, it is learned."""
    transition_inputs: Names | None = None
    """The inputs on which the transition depends. `transition` holds where they are all 0."""
    transition_coefficients: dict[Name, CoefficientRows] | None = None
    """For each of those inputs, what a unit of it adds to the log odds of each transition."""

    @property
    def regressor_names(self) -> Sequence[str]:
        """The inputs that the regimes themselves take."""
        return ()

    @property
    def input_names(self) -> Sequence[str]:
        return tuple(dict.fromkeys([*self.regressor_names, *(self.transition_inputs or ())]))

    def retunes(self, key: str, other: Self) -> bool:
        """A fixed transition is a parameter like any other."""
        learned = [isinstance(model.transition, LearnedTransition) for model in (self, other)]
        return key == "transition" and not any(learned)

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
        self.transition_parameters()
        return self

    def coefficient_rows(self) -> dict[str, CoefficientRows]:
        """`transition_coefficients`, with unknowns for the inputs that it leaves out."""
        rows = transition_rows(self.transition, len(self.regime_names))
        names, given = self.transition_inputs or (), self.transition_coefficients or {}
        for name, table in given.items():
            if name not in names:
                hint = suggestion(name, names) if names else "list it there"
                raise ValueError(
                    f"transition_coefficients: {name!r} is not in transition_inputs; {hint}"
                )
            if list(map(len, table)) != list(map(len, rows)):
                raise ValueError(
                    f"transition_coefficients.{name}: expected {len(rows)} by {len(rows[0])} "
                    "entries, as the transition has"
                )
        return {name: given.get(name) or open_coefficients(rows) for name in names}

    def transition_parameters(self) -> Sequence[Free]:
        """The transition's coefficients that are not numbers."""
        unknowns = Unknowns()
        for name, table in self.coefficient_rows().items():
            size = Size(per_input=self.input_names.index(name))
            for i, row in enumerate(table):
                for j, cell in enumerate(row):
                    unknowns.term(cell, ("transition_coefficients", name, i, j), size=size)
        return unknowns.free

    def spelt_out(self) -> dict[str, Any]:
        return {"transition_coefficients": self.coefficient_rows() or None}

    def open_keys(self) -> dict[str, Any]:
        """The model as plain data, with a place for every open parameter."""
        return self.model_copy(update=self.spelt_out()).to_dict()

    def owner(self, parameter: Free) -> int | None:
        """The regime that an open parameter belongs to alone, if any."""
        return None

    def names_regimes(self, parameter: Free) -> bool:
        """Whether regimes must be in rising order of this open parameter."""
        return False

    def outlines(self) -> Sequence[object]:
        """What is given about each regime. Two with equal outlines could swap places in a fit."""
        return self.regime_names

    def chain(self, collapse: Collapse = "gpb2", depth: int = 1) -> "Chain":
        from statecast.filters.switching.regimes import Chain

        rows = np.array(transition_rows(self.transition, len(self.regime_names)))
        if free := self.transition_parameters():
            raise refuse_unknowns(self.kind, free)
        if isinstance(self.transition, LearnedTransition):
            if self.transition_inputs:
                raise ModelError(
                    f"{self.kind}: a transition that depends on inputs is not learned online; "
                    "give `transition` in numbers, or run `statecast fit`"
                )
            weight, memory = self.transition.weight, self.transition.memory
            return Chain(rows, weight, memory, depth, collapse == "imm")
        tables = self.coefficient_rows()
        each = [tables.get(name, 0 * rows) for name in self.input_names]
        coefficients = np.array(each, np.float64) if tables else None
        return Chain(rows, depth=depth, mixes_first=collapse == "imm", coefficients=coefficients)

    @property
    def transition_names(self) -> tuple[str, ...]:
        """The names of the transition's entries, row by row, if it is learned."""
        if not isinstance(self.transition, LearnedTransition):
            return ()
        names = self.regime_names
        if len(transition_rows(self.transition, len(names))) == 1:
            return tuple(f"frequency.{name}" for name in names)
        return tuple(f"transition.{before}.{after}" for before in names for after in names)

    def problem(self, series: "Series") -> "Problem":
        from statecast.models.regimes.problem import Problem

        return Problem(self, series)

    def estimate(self, series: "Series", method: str | None, **options: Any) -> "Fit":
        from statecast.models.regimes.estimating import estimate

        return estimate(self.problem(series), method, **options)
