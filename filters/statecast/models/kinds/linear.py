"""Any linear Gaussian model, given by its matrices."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from statecast.models.grammar import Name, NameList, ValueNames, Whole, listed
from statecast.models.linear.checks import check_covariance, check_length, check_shape
from statecast.models.linear.kalman_model import KalmanModel
from statecast.models.linear.matrices import (
    Covariance,
    Design,
    Matrix,
    NoiseCovariance,
    Reader,
    ValueVector,
    Vector,
    as_square,
    cells_of,
    is_flat,
)
from statecast.models.linear.state_space import (
    INTERCEPT,
    Cells,
    StartName,
    StateSpace,
)
from statecast.models.model import Example
from statecast.models.parameters import Real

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
        Example(
            {
                "transition": [[1, 0], [0, 0.5]],
                "design": [[1, value / 8 - 1] for value in range(16)],
                "state_covariance": [0.1, 0.2],
                "observation_covariance": [1.5] * 16,
                "start": ["diffuse", "stationary"],
            }
        ),
    )

    kind: str = "linear"
    observed: ValueNames | None = None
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
    """Of the shocks. A flat list is a diagonal, and `full` is a matrix that is wholly open."""
    design: Design
    """Values by states."""
    observation_intercept: ValueVector | None = None
    """Added to the values."""
    observation_covariance: NoiseCovariance
    """Of the noise on the values, written in the same ways."""
    start: Annotated[tuple[StartName, ...], BeforeValidator(listed)] = ("diffuse",)
    """diffuse, stationary or given: one for all states, or one for each."""
    initial_mean: Vector | None = None
    """Of the given states, before the first tick."""
    initial_covariance: Covariance | None = None
    """Of the given states, before the first tick."""
    open_gaps: Annotated[Whole, Field(ge=1, le=32)] | None = None
    """Under differences, take many values one at a time, exactly up to this many open gaps."""

    @model_validator(mode="before")
    @classmethod
    def _choose_start(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.keys() & {"initial_mean", "initial_covariance"}:
            return {"start": "given", **given}
        return given

    @field_validator(*_COVARIANCES, mode="before")
    @classmethod
    def _spell_out(cls, given: Any, info: ValidationInfo) -> Any:
        """A parameter or an input that is named `full` keeps the name."""
        keys = info.data
        names = (*keys.get("parameters", ()), *keys.get("inputs", ()))
        if not isinstance(given, str) or given != "full" or given in names:
            return given
        size = len(keys.get("design" if info.field_name == _COVARIANCES[1] else "transition", [0]))
        if info.field_name == "state_covariance" and keys.get("selection"):
            size = len(keys["selection"][0])
        return [[{}] * size] * size

    def to_dict(self) -> dict[str, Any]:
        """A diagonal of noises is written as a square, as long as a square is allowed."""
        keys = self.compact_keys()
        return keys | {"observation_covariance": as_square(keys["observation_covariance"])}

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
        space.sizes_known, space.open_gaps = False, self.open_gaps
        for state, start in enumerate(starts):
            space.add_states(1, start)
            space.report(self.states[state] if self.states else f"x{state}", {state: 1.0})
        reader = Reader(space.unknowns, self.parameters, self.inputs, self.value_names)

        def cells(key: str, intercept: str | None = None) -> Cells:
            terms = reader.read(getattr(self, key) or (), (key,))
            found = {(row, column): term for row, column, term in cells_of(terms)}
            if intercept:
                [constants] = reader.read(getattr(self, intercept) or (), (intercept,))
                found |= {(row, INTERCEPT): term for row, term in enumerate(constants)}
            return found

        space.transition = cells("transition", "state_intercept")
        space.design = cells("design", "observation_intercept")
        space.shocks = len(self.state_covariance)
        space.shock_loadings = cells("selection") or {(i, i): 1.0 for i in range(count)}
        space.shock_covariance = cells("state_covariance")
        if is_flat(self.observation_covariance):
            noises = reader.read_diagonal(self.observation_covariance, ("observation_covariance",))
            space.noise_covariance = {(row, row): term for row, term in enumerate(noises)}
        else:
            space.noise_covariance = cells("observation_covariance")
        space.initial = cells("initial_covariance", "initial_mean")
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
            if (rows := getattr(self, key)) is not None and is_flat(rows):
                check_length(key, rows, shape[0], "the diagonal")
            elif rows is not None:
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
