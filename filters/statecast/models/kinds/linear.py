"""Any linear Gaussian model, given by its matrices."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from statecast.models.expressions.parsing import ExpressionError, parse_expression
from statecast.models.expressions.tree import Term
from statecast.models.grammar import Name, NameList, suggestion
from statecast.models.linear.checks import check_covariance, check_length, check_shape
from statecast.models.linear.kalman_model import KalmanModel
from statecast.models.linear.regressors import LONGEST_LAG, value_variable
from statecast.models.linear.state_space import (
    INTERCEPT,
    LARGEST_STATE,
    TICK_NUMBER,
    Cells,
    StartName,
    StateSpace,
    input_variable,
)
from statecast.models.model import Example
from statecast.models.parameters import Real, Unknown
from statecast.models.unknowns import Path, Size, path_name


def _plain(given: Any) -> Any:
    return given.tolist() if isinstance(given, np.ndarray) else given


def _as_list(given: Any) -> Any:
    return given if isinstance(given := _plain(given), list | tuple) else [given]


def _as_rows(given: Any) -> Any:
    given = _as_list(given)
    return given if given and isinstance(given[0], list | tuple | np.ndarray) else [given]


def _as_square(given: Any) -> Any:
    """A flat list is a covariance's diagonal."""
    given = _as_list(given)
    if not given or isinstance(given[0], list | tuple | np.ndarray) or len(given) > LARGEST_STATE:
        return given
    return [[cell if i == j else 0.0 for j in range(len(given))] for i, cell in enumerate(given)]


Cell = Annotated[
    Annotated[str, Tag("<text>")] | Annotated[Real, Tag("<parameter>")],
    Discriminator(lambda given: "<text>" if isinstance(given, str) else "<parameter>"),
]
Row = Annotated[tuple[Cell, ...], Field(min_length=1, max_length=LARGEST_STATE)]
Rows = Annotated[
    tuple[Annotated[Row, BeforeValidator(_plain)], ...],
    Field(min_length=1, max_length=LARGEST_STATE),
]
Vector = Annotated[Row, BeforeValidator(_as_list)]
Matrix = Annotated[Rows, BeforeValidator(_as_rows)]
Covariance = Annotated[Rows, BeforeValidator(_as_square)]

_COVARIANCES = ("state_covariance", "observation_covariance", "initial_covariance")


class Linear(KalmanModel):
    """Any system matrices. A cell is a number, {} to be estimated, or arithmetic on inputs."""

    examples = (
        Example(
            {
                "observed": ["a", "b"],
                "inputs": ["x"],
                "transition": [[1, 0], [0, 0.7]],
                "design": [[1, 0], [1, 1]],
                "observation_intercept": [0, "0.5 * x"],
                "state_covariance": [0.5, 0.2],
                "observation_covariance": [[1, 0.3], [0.3, 2]],
                "start": ["diffuse", "stationary"],
            }
        ),
        Example(
            {
                "transition": 1,
                "design": [[1], [1]],
                "state_covariance": {},
                "observation_covariance": [[{}, {}], [{}, {}]],
                "particles": 96,
            },
            ignores_scale=True,
            ignores_offset=True,
        ),
    )

    kind: str = "linear"
    observed: NameList | None = None
    """The names of the values."""
    inputs: NameList = ()
    """The names of the inputs, which any cell may use."""
    states: NameList | None = None
    """The names of the states."""
    parameters: dict[Name, Real] = Field(default_factory=dict)
    """Named parameters, which any cell may use."""
    transition: Matrix
    """States by states."""
    state_intercept: Vector | None = None
    """Added to the states at each step."""
    selection: Matrix | None = None
    """States by shocks; the identity by default."""
    state_covariance: Covariance
    """Of the shocks. A flat list is a diagonal."""
    design: Matrix
    """Values by states."""
    observation_intercept: Vector | None = None
    """Added to the values."""
    observation_covariance: Covariance
    """Of the noise on the values. A flat list is a diagonal."""
    start: Annotated[tuple[StartName, ...], BeforeValidator(_as_list)] = ("diffuse",)
    """diffuse, stationary or given: one for all states, or one for each."""
    initial_mean: Vector | None = None
    """Of the given states, before the first tick."""
    initial_covariance: Covariance | None = None
    """Of the given states, before the first tick."""

    @model_validator(mode="before")
    @classmethod
    def _choose_start(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.keys() & {"initial_mean", "initial_covariance"}:
            return {"start": "given", **given}
        return given

    @property
    def value_names(self) -> Sequence[str]:
        count = len(self.design)
        return self.observed or (["y"] if count == 1 else [f"y{i}" for i in range(count)])

    @property
    def input_names(self) -> Sequence[str]:
        return self.inputs

    @property
    def has_whole_lags(self) -> bool:
        return True

    def state_space(self) -> StateSpace:
        count = len(self.transition)
        starts = self.start * count if len(self.start) == 1 else self.start
        self._check_shapes(starts)
        space = StateSpace(len(self.design), len(self.inputs))
        for state, start in enumerate(starts):
            space.add_states(1, start)
            space.report(self.states[state] if self.states else f"x{state}", {state: 1.0})
        reader = _Reader(self, space)
        space.transition = reader.matrix("transition") | reader.intercepts("state_intercept")
        space.design = reader.matrix("design") | reader.intercepts("observation_intercept")
        space.shocks = len(self.state_covariance)
        space.shock_loadings = reader.matrix("selection") or {(i, i): 1.0 for i in range(count)}
        space.shock_covariance = reader.covariance("state_covariance")
        space.noise_covariance = reader.covariance("observation_covariance")
        space.initial = reader.covariance("initial_covariance") | reader.intercepts("initial_mean")
        reader.check_all_used()
        _check_start(space)
        return space

    def _check_shapes(self, starts: Sequence[str]) -> None:
        states, values = len(self.transition), len(self.design)
        shocks = len(self.selection[0]) if self.selection else states
        for key, shape, of in (
            ("transition", (states, states), "states by states"),
            ("selection", (states, shocks), "states by shocks"),
            ("state_covariance", (shocks, shocks), "shocks by shocks"),
            ("design", (values, states), "values by states"),
            ("observation_covariance", (values, values), "values by values"),
            ("initial_covariance", (states, states), "states by states"),
        ):
            if (rows := getattr(self, key)) is not None:
                check_shape(key, rows, shape, of)
                if key in _COVARIANCES:
                    check_covariance(key, rows)
        check_length("start", starts, states, "one for each state")
        for key in ("states", "state_intercept", "initial_mean"):
            check_length(key, getattr(self, key) or starts, states, "one for each state")
        for key in ("observed", "observation_intercept"):
            check_length(
                key, getattr(self, key) or self.design, values, "one for each row of design"
            )


class _Reader:
    """Turns the cells of a `linear` model into terms."""

    def __init__(self, model: Linear, space: StateSpace) -> None:
        self._model, self._unknowns = model, space.unknowns
        self._names: dict[str, Term] = {"t": TICK_NUMBER}
        self._names |= {name: input_variable(place) for place, name in enumerate(model.inputs)}
        self._unused, self._values = set(model.parameters), list(model.value_names)
        if clash := self._unused & self._names.keys():
            raise ValueError(f"parameters: {clash.pop()!r} is the name of an input, or t")

    def matrix(self, key: str) -> Cells:
        starts = {"transition": (0.0, 0.5), "design": (1.0, 1.0), "selection": (0.0, 1.0)}[key]
        return {
            (row, column): self._term(cell, (key, row, column), start=starts[row == column])
            for row, column, cell in _cells(getattr(self._model, key))
        }

    def intercepts(self, key: str) -> Cells:
        of_values = key == "observation_intercept"
        return {
            (row, INTERCEPT): self._term(
                cell,
                (key, row),
                size=Size(1.0, 1, row * of_values, centred=key != "state_intercept"),
            )
            for row, cell in enumerate(getattr(self._model, key) or ())
        }

    def covariance(self, key: str) -> Cells:
        given = getattr(self._model, key) or ()
        sizes = [Size(0.3, 2, row * (key == "observation_covariance")) for row in range(len(given))]
        plain = [[0.0 if isinstance(cell, str) else cell for cell in row] for row in given]
        terms = self._unknowns.covariance(plain, (key,), sizes)
        for row, column, cell in _cells(given):
            if isinstance(cell, str):
                # A parameter that starts a diagonal cell, as in "s2 / x", is a variance.
                lead = cell.replace("*", "/").split("/")[0].strip()
                if row == column and lead in self._unused and "**" not in cell:
                    self._define(lead, form="variance", lower=0.0, size=sizes[row])
                terms[row][column] = self._term(cell, (key, row, column), start=0.5)
        return {(row, column): term for row, column, term in _cells(terms)}

    def check_all_used(self) -> None:
        if self._unused:
            raise ValueError(f"parameters: no matrix uses {min(self._unused)!r}")

    def _term(self, cell: str | float | Unknown, path: Path, **details: Any) -> Term:
        def resolve(name: str, shift: int) -> Term:
            if name in self._unused:
                self._define(name, **(details if name == str(cell).strip() else {"start": 0.5}))
            if name in self._values and name not in self._names:
                return self._value(name, _lag(shift), path)
            if name not in self._names:
                hint = suggestion(name, [*self._names, *sorted(self._unused), *self._values])
                raise ValueError(f"{name!r} is not among the inputs or parameters; {hint}")
            if name in self._model.inputs:
                return input_variable(self._model.inputs.index(name), _lag(shift))
            if shift:
                raise ValueError(f"{name} has no lags; only inputs and observed values have")
            return self._names[name]

        if not isinstance(cell, str):
            return self._unknowns.term(cell, path, **details)
        try:
            return parse_expression(cell, resolve)
        except ExpressionError as error:
            raise ValueError(f"{path_name(path)}, {error}") from None

    def _value(self, name: str, lag: int, path: Path) -> Term:
        place = self._values.index(name)
        of_later_value = path[0] in ("design", "observation_intercept") and int(path[1]) > place
        if not (lag or of_later_value):
            raise ValueError(
                f"only the design and the intercept of a later value can use this tick's {name}; "
                f"the one before is {name}[-1]"
            )
        return value_variable(place, lag)

    def _define(self, name: str, **details: Any) -> None:
        self._unused.remove(name)
        given = self._model.parameters[name]
        self._names[name] = self._unknowns.term(given, ("parameters", name), name=name, **details)


def _lag(shift: int) -> int:
    if not 0 <= -shift <= LONGEST_LAG:
        raise ValueError(f"a lag is written as in x[-1], and is at most {LONGEST_LAG} steps")
    return -shift


def _cells(rows: Sequence[Sequence[Any]] | None) -> Iterator[tuple[int, int, Any]]:
    for row, cells in enumerate(rows or ()):
        yield from ((row, column, cell) for column, cell in enumerate(cells))


def _check_start(space: StateSpace) -> None:
    for (row, _), term in space.initial.items():
        if term != 0 and space.starts[row] != "given":
            raise ValueError(
                f"start: state {row} is {space.starts[row]}, so it takes no initial_mean or "
                "initial_covariance other than 0"
            )
    settled = [state for state, start in enumerate(space.starts) if start == "stationary"]
    for (row, column), term in space.transition.items():
        if row in settled and column not in (INTERCEPT, *settled) and term != 0:
            raise ValueError(f"start: state {row} is stationary, but follows one that is not")
    block = [[space.transition[row, column] for column in settled] for row in settled]
    known = settled and all(isinstance(term, float) for row in block for term in row)
    if known and abs(np.linalg.eigvals(np.array(block))).max() >= 1 - 1e-12:
        raise ValueError("start: transition has a root of 1 or more, so it is not stationary")
