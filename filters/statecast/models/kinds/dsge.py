"""Linear equations with expectations, and a floor on the policy rate."""

import math
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from statecast.filters.arrays import Floats
from statecast.models.beliefs import Belief
from statecast.models.calendar import follow_the_step
from statecast.models.documents import read_document
from statecast.models.downweighting import DownweightingModel
from statecast.models.dsge.checks import check_model
from statecast.models.dsge.doubts import far_from_steady_state
from statecast.models.dsge.parsing import Structure, parse_structure
from statecast.models.grammar import Finite, Name, NameList, Seed, suggestion
from statecast.models.model import Example
from statecast.models.parameters import Real, Unknown
from statecast.models.particles import Particles

if TYPE_CHECKING:
    from statecast.filters.engine import Engine
    from statecast.filters.ticks import Series
    from statecast.models.fitting.results import Fit

BASES = ("three_equation", "rule_of_thumb")

_StepsPerYear = Annotated[Finite, Field(gt=0, le=366), BeforeValidator(follow_the_step)]


@lru_cache
def _shipped(name: str) -> dict[str, Any]:
    return dict(read_document(Path(__file__).parent.parent / "dsge" / f"{name}.yaml"))


def _laid_over(base: Any, given: Any) -> Any:
    """A parameter that is opened, or given only a drift, keeps what the base says of it."""
    if not isinstance(given, dict) or "prior" in given:
        return given
    return (base if isinstance(base, dict) else {"start": base}) | given


def _default_prior(name: str, unknown: Unknown, positive: bool) -> str:
    if (start := unknown.start) is not None:
        if positive and start > 0:
            return f"lognormal({math.log(start)}, 0.6)"
        return f"normal({start}, {abs(start) / 4 or 0.25})"
    if unknown.lower is not None and unknown.upper is not None:
        return f"uniform({unknown.lower}, {unknown.upper})"
    if positive:
        return "lognormal(0, 1.5)"
    raise ValueError(f"parameters.{name}: give it a number, a prior, a start, or both bounds")


class Dsge(DownweightingModel):
    """A linear model with expectations and a floor on the policy rate; by default New Keynesian."""

    examples = (Example({"particles": 8}, follows_level=False),)

    labelling_keys = ()

    kind: str = "dsge"
    base: Literal["three_equation", "rule_of_thumb"] | None = None
    """The shipped model that the other keys change. With no `equations`, it is three_equation."""
    observed: Annotated[NameList, Field(min_length=1)] = ("y",)
    """The variables that are a tick's values, in order."""
    levels: NameList = ()
    """Those of them that are growth rates, in percent a year, of the levels that are sent."""
    steps_per_year: _StepsPerYear = Field(None, validate_default=True)
    """Makes the growth of `levels` a yearly rate. By default from `step` or the dates, or 4."""
    parameters: dict[Name, Real] = Field(default_factory=dict, max_length=256)
    """A number for each, or a prior from which it is learned, and perhaps a drift."""
    equations: str = ""
    """Lines of `left = right` with `x[+1]` and `x[-1]`, and of `shock ~ normal(0, stddev)`."""
    particles: Particles = 500
    """How many. A model with no floor and no parameter to learn needs none, and is exact."""
    seed: Seed = 0
    """The seed of the particles' draws."""

    @model_validator(mode="before")
    @classmethod
    def _start_from_base(cls, given: Any) -> Any:
        if not isinstance(given, dict) or ("equations" in given and "base" not in given):
            return given
        keys = dict(given)
        if (name := keys.pop("base", BASES[0])) not in BASES:
            raise ValueError(f"base: no model is named {name!r}; {suggestion(str(name), BASES)}")
        base, changes = _shipped(name), keys.get("parameters", {})
        if isinstance(changes, dict):
            known = base["parameters"]
            for key in changes.keys() - known.keys() if "equations" not in keys else ():
                raise ValueError(
                    f"parameters: {name} has no {key!r}; {suggestion(str(key), known)}"
                )
            laid = {key: _laid_over(known.get(key, {}), value) for key, value in changes.items()}
            keys["parameters"] = known | laid
        return base | keys

    @model_validator(mode="after")
    def _check_solvable(self) -> Self:
        for name in self.levels:
            if name not in self.observed:
                raise ValueError(
                    f"levels: {name!r} is not observed; {suggestion(name, self.observed)}"
                )
        if self.levels and self.transform != "none":
            raise ValueError("levels: it takes logs and differences itself; leave out `transform`")
        check_model(self)
        return self

    @property
    def value_names(self) -> Sequence[str]:
        return self.observed

    @property
    def has_whole_lags(self) -> bool:
        return True

    @property
    def summed(self) -> tuple[str, ...]:
        """The values that are changes, which add up over missing ticks."""
        return self.observed if self.takes_differences else self.levels

    @property
    def structure(self) -> Structure:
        parameters = tuple(sorted(self.parameters))
        return parse_structure(self.equations, parameters, self.observed, self.summed)

    @property
    def observed_places(self) -> list[int]:
        return list(map(self.structure.variables.index, self.observed))

    def beliefs(self) -> dict[str, Belief]:
        """The parameters that are not numbers, by name."""
        found = {}
        for name, given in sorted(self.parameters.items()):
            if isinstance(given, Unknown):
                positive = name in self.structure.spreads
                prior = given.prior or _default_prior(name, given, positive)
                found[name] = Belief.of(
                    name, given, prior, (0.0 if positive else -math.inf, math.inf)
                )
        return found

    def centre(self) -> dict[str, float]:
        """Every parameter's number, or its prior's median."""
        numbers = {name: it for name, it in self.parameters.items() if isinstance(it, float)}
        beliefs = self.beliefs().items()
        return numbers | {name: float(it.value(it.centre_and_spread[0])) for name, it in beliefs}

    def doubts(self, columns: Sequence[str], values: Floats) -> Sequence[str]:
        return list(far_from_steady_state(self, columns, values))

    def engine(self) -> "Engine":
        from statecast.models.dsge.building import build

        return build(self)

    def estimate(self, series: "Series", method: str | None, **options: Any) -> "Fit":
        from statecast.models.dsge.estimating import estimate

        return estimate(self, series, method, **options)
