"""Any named linear regimes over one state."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from pydantic import Field

from statecast.models.grammar import Name, Section
from statecast.models.linear.checks import check_covariance, check_length, check_shape
from statecast.models.linear.matrices import Covariance, Matrix, Reader, Terms, Vector
from statecast.models.model import Example
from statecast.models.parameters import Positive, Real
from statecast.models.regimes.building import check, check_linear, is_continuous, switching_engine
from statecast.models.regimes.regime_model import Collapse, RegimeModel
from statecast.models.regimes.transitions import MOST_REGIMES, Names, Probabilities
from statecast.models.unknowns import Free, Path, Size, Unknowns, path_name

if TYPE_CHECKING:
    from statecast.filters.switching.engine import SwitchingEngine


class Matrices(Section):
    """x = T x[-1] + c + N(0, Q) and y = Z x + d + N(0, H), in that order."""

    state_transition: Matrix | None = None
    """T, states by states. By default the identity."""
    state_intercept: Vector | None = None
    """c, the mean of the states' shock."""
    state_covariance: Covariance | None = None
    """Q, the covariance of that shock, or its diagonal."""
    design: Matrix | None = None
    """Z, values by states. By default, value i is state i."""
    observation_intercept: Vector | None = None
    """d, added to the values."""
    observation_covariance: Covariance | None = None
    """H, the covariance of the values' noise, or its diagonal."""


class Regime(Matrices):
    """What a regime leaves out, it takes from the model."""

    name: Name


class Written(NamedTuple):
    free: Sequence[Free]
    regimes: list[dict[str, Terms]]
    initial: dict[str, Terms]


class Switching(Matrices, RegimeModel):
    """Named linear models over one state, with a Markov chain between them."""

    examples = (
        Example(
            {
                "observed": ["bid", "ask"],
                "inputs": ["flow"],
                "states": ["price", "spread"],
                "design": [[1, 0], [1, 1]],
                "state_covariance": [0.1, 0.01],
                "observation_intercept": [0, "0.2 * flow"],
                "observation_covariance": [[1, 0.3], [0.3, 1]],
                "regimes": [
                    {"name": "quiet"},
                    {"name": "moving", "state_covariance": [9, 0.1]},
                ],
                "transition": [[0.95, 0.05], [0.3, 0.7]],
            }
        ),
    )

    kind: str = "switching"
    observed: Annotated[Names, Field(min_length=1)] = ("y",)
    """The names of a tick's values, in order."""
    inputs: Names = ()
    """The names of a tick's inputs, in which an entry may be linear."""
    states: Annotated[Names, Field(min_length=1)] = ("level",)
    """The names of the states."""
    parameters: Annotated[dict[Name, Real], Field(max_length=256)] = Field(default_factory=dict)
    """Named numbers or unknowns, for entries to share."""
    regimes: Annotated[tuple[Regime, ...], Field(min_length=2, max_length=MOST_REGIMES)]
    """Each has a name, and any matrices that differ from the model's."""
    variance_scale: Positive = 1.0
    """Multiplies every covariance; {} learns it online."""
    initial_mean: Vector | None = None
    """The state's mean before the first tick."""
    initial_covariance: Covariance | None = None
    """Its covariance. Left out, the start is stationary if it can be, or else diffuse."""
    initial_probabilities: Probabilities | None = None
    """Of the regimes before the first tick. By default their long-run shares."""
    collapse: Collapse = "gpb2"
    """gpb2 updates each pair of last and present regime; imm each regime once."""

    @property
    def value_names(self) -> Sequence[str]:
        return self.observed

    @property
    def regressor_names(self) -> Sequence[str]:
        return self.inputs

    @property
    def regime_names(self) -> tuple[str, ...]:
        return tuple(regime.name for regime in self.regimes)

    @property
    def states_beside_values(self) -> Mapping[str, int]:
        plain = all(section.design is None for section in (self, *self.regimes))
        return {self.states[0]: 0} if plain and self.transform == "none" else {}

    @property
    def has_whole_lags(self) -> bool:
        return not is_continuous(self.written())

    def written(self) -> Written:
        """The matrices as terms. Raises ValueError, naming the key, if they are not valid."""
        unknowns = Unknowns()
        reader = Reader(unknowns, self.parameters, self.inputs, check=check_linear)
        shared = self._read(reader, self, (), tuple(Matrices.model_fields))
        regimes = [
            shared | self._read(reader, regime, ("regimes", j), tuple(Matrices.model_fields))
            for j, regime in enumerate(self.regimes)
        ]
        initial = self._read(reader, self, (), ("initial_mean", "initial_covariance"))
        reader.check_all_used()
        unknowns.variance(self.variance_scale, ("variance_scale",), size=Size(0.3, 2))
        return Written(unknowns.free, regimes, initial)

    def _read(
        self, reader: Reader, section: Matrices, place: Path, keys: Sequence[str]
    ) -> dict[str, Terms]:
        found = {}
        for key in (key for key in keys if getattr(section, key) is not None):
            given, path = getattr(section, key), (*place, key)
            measured = key in ("design", "observation_intercept", "observation_covariance")
            rows = len(self.observed if measured else self.states)
            self._check_shape(path_name(path), given, rows, "values" if measured else "states")
            found[key] = reader.read(given, path)
        return found

    def _check_shape(self, key: str, given: Any, rows: int, noun: str) -> None:
        if key.endswith("covariance"):
            check_shape(key, given, (rows, rows), f"{noun} by {noun}")
            check_covariance(key, given)
        elif key.endswith(("design", "state_transition")):
            check_shape(key, given, (rows, len(self.states)), f"{noun} by states")
        else:
            check_length(key, given, rows, f"one for each of the {noun}")

    def owner(self, parameter: Free) -> int | None:
        path = parameter.paths[0]
        return int(path[1]) if path[0] == "regimes" else None

    def outlines(self) -> Sequence[object]:
        chances = self.initial_probabilities or (None,) * len(self.regimes)
        unnamed = (regime.model_dump(exclude={"name"}) for regime in self.regimes)
        return list(zip(unnamed, chances, strict=True))

    def free_parameters(self) -> Sequence[Free]:
        names = self.regime_names
        if len(set(names)) < len(names):
            raise ValueError(f"regimes: {max(names, key=names.count)!r} is named twice")
        if self.initial_probabilities and len(self.initial_probabilities) != len(names):
            raise ValueError(f"initial_probabilities: expected {len(names)}, one a regime")
        written = self.written()
        check(self, written)
        return written.free

    def engine(self) -> "SwitchingEngine":
        return switching_engine(self, self.written())
