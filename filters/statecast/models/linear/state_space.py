"""A linear model as a kind writes it: sparse matrices of numbers and expressions."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal

from statecast.models.expressions.tree import Term, Variable, apply, variables_in
from statecast.models.linear.regressors import all_inputs, memory_for, value_variable
from statecast.models.unknowns import Unknowns

if TYPE_CHECKING:
    from statecast.filters.memory import Memory

LARGEST_STATE = 256

TICK_NUMBER, ELAPSED = Variable("t"), Variable("dt")

Cells = dict[tuple[int, int], Term]
StartName = Literal["diffuse", "stationary", "given"]

INTERCEPT = -1  # the column of a constant, in `transition`, `design`, `readout` and `initial`


class StateSpace:
    """The matrices of `filters.linear.system`, under the same names, built a block at a time."""

    def __init__(self, values: int = 1, inputs: int = 0) -> None:
        self.values = values
        self.inputs = inputs
        self.unknowns = Unknowns()
        self.starts: list[StartName] = []
        self.turns: list[int] = []
        self.shocks = 0
        self.names: list[str] = []
        self.transition: Cells = {}
        self.design: Cells = {}
        self.readout: Cells = {}
        self.shock_loadings: Cells = {}
        self.shock_covariance: Cells = {}
        self.noise_covariance: Cells = {}
        self.initial: Cells = {}
        self.single_step = self.starts_early = self.conditional = False
        self.first_lags: dict[Variable, float] = {}  # of the values, as the first tick sees them
        self.predicts_blind = False  # the values of the tick before stand in for a tick's own
        self.sizes_known = True  # false if a user wrote the cells, in units that no kind knows
        self.dated = False  # the clock shows the tick's time
        self.open_gaps: int | None = None  # that the wide engine remembers, if the user chose
        self.needs: list[list[Term]] | None = None  # by value, if not all the regressors used

    def all_inputs(self) -> list[Variable]:
        """The tick's inputs, then any lags, own values and clock that the cells use."""
        terms = self._terms() + [value_variable(0, 1)] * self.predicts_blind
        return all_inputs(self.inputs, self.values, terms)

    def reads(self, variable: Variable) -> bool:
        return variable in variables_in(self._terms())

    def _terms(self) -> list[Term]:
        matrices = (self.design, self.noise_covariance, self.readout)
        return [*self._dynamics(), *(term for cells in matrices for term in cells.values())]

    def memory(self) -> "Memory":
        """A value needs the regressors of its own rows, and those that move the states."""
        terms = [self._dynamics() for _ in range(self.values)]
        for (row, _), term in (*self.design.items(), *self.noise_covariance.items()):
            terms[row].append(term)
        offered = self.all_inputs()
        needs = terms if self.needs is None else self.needs
        memory = memory_for(offered, self.inputs, needs, not self.single_step, self.first_lags)
        return memory._replace(dated=self.dated)

    def _dynamics(self) -> list[Term]:
        matrices = (self.transition, self.shock_loadings, self.shock_covariance, self.initial)
        return [
            term for cells in matrices for term in cells.values() if not isinstance(term, float)
        ]

    def add_states(self, count: int, start: StartName = "diffuse") -> range:
        first = len(self.starts)
        if first + count > LARGEST_STATE:
            raise ValueError(
                f"a linear model has at most {LARGEST_STATE} states, and this has "
                f"{first + count} or more; a long season needs only a few harmonics"
            )
        self.starts += [start] * count
        return range(first, first + count)

    def add_shock(self, variance: Term, loadings: Mapping[int, Term]) -> None:
        self.add_shocks([[variance]], [loadings])

    def add_shocks(
        self, covariance: Sequence[Sequence[Term]], loadings: Sequence[Mapping[int, Term]]
    ) -> None:
        """Add shocks that are correlated with each other. `loadings` go by state."""
        for row, effects in enumerate(loadings):
            for state, effect in effects.items():
                self.shock_loadings[state, self.shocks + row] = effect
            for column, cell in enumerate(covariance[row]):
                self.shock_covariance[self.shocks + row, self.shocks + column] = cell
        self.shocks += len(loadings)

    def add_lags(self, states: range, coefficients: Sequence[Term]) -> None:
        """Make the first of `states` a sum of its own lags, and the others those lags."""
        for state, coefficient in zip(states, coefficients, strict=True):
            self.transition[states[0], state] = coefficient
        for state in states[1:]:
            self.transition[state, state - 1] = 1.0

    def add_turn(self, angle: Term, damping: Term, variance: Term, start: StartName) -> int:
        """Add a pair of states that turns by `angle` a step. Returns the first."""
        first, second = self.add_states(2, start)
        cosine, sine = damping * apply("cos", angle), damping * apply("sin", angle)
        self.transition |= {(first, first): cosine, (first, second): sine}
        self.transition |= {(second, first): -sine, (second, second): cosine}
        self.turns.append(first)
        self.add_shock(variance, {first: 1.0})
        self.add_shock(variance, {second: 1.0})
        return first

    def report(self, name: str, weights: Mapping[int, Term]) -> None:
        """Report a sum of states under a name."""
        if name in self.names:
            raise ValueError(f"two states are named {name!r}; give one another name")
        self.readout |= {(len(self.names), state): weight for state, weight in weights.items()}
        self.names.append(name)
