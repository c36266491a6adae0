"""Any model, written as equations."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from statecast.models.beliefs import Belief
from statecast.models.downweighting import DownweightingModel
from statecast.models.equations import methods
from statecast.models.equations.form import Form
from statecast.models.equations.parsing import parse_equations
from statecast.models.grammar import Finite, Name, NameList, Seed, Whole
from statecast.models.linear.kalman_model import usual_particles
from statecast.models.linear.state_space import StateSpace
from statecast.models.model import Example
from statecast.models.parameters import Real, Unknown
from statecast.models.particles import Discount, Particles, Resampling, Threshold

if TYPE_CHECKING:
    from statecast.filters.engine import Engine
    from statecast.filters.frame import Frame
    from statecast.filters.ticks import Series
    from statecast.models.fitting.results import Fit


@lru_cache(maxsize=64)
def _parsed(
    text: str,
    observed: tuple[str, ...],
    inputs: tuple[str, ...],
    parameters: tuple[str, ...],
    initial: tuple[tuple[str, str | float], ...],
    report: tuple[str, ...],
) -> Form:
    return parse_equations(text, observed, inputs, parameters, dict(initial), report)


def _default_prior(unknown: Unknown, bounds: tuple[float, float]) -> str:
    """Flat between two bounds. Otherwise wide, with fat tails, about the bound or about 0."""
    lower = max(bounds[0], -math.inf if unknown.lower is None else unknown.lower)
    upper = min(bounds[1], math.inf if unknown.upper is None else unknown.upper)
    ends = [end for end in (lower, upper) if math.isfinite(end)]
    if len(ends) == 2 and lower < upper:
        return f"uniform({lower}, {upper})"
    return f"cauchy({ends[0]}, 1)" if ends else "student_t(2, 0, 1)"


class Equations(DownweightingModel):
    """Your own model, as lines of `state ~ distribution(...)` and `name = expression`."""

    examples = (
        Example(
            {
                "equations": "x ~ student_t(3, x[-1], step)\ny ~ student_t(4, x, noise)",
                "parameters": {"step": 0.5, "noise": {"prior": "lognormal(0, 1)", "lower": 0.01}},
                "initial": {"x": "normal(0, 100)"},
                "particles": 300,
            }
        ),
        Example(
            {
                "equations": "x ~ normal(0.9 * x[-1], 0.3)\ny ~ poisson(exp(1 + x))",
                "initial": {"x": "normal(0, 0.7)"},
                "particles": 100,
            },
            takes="counts",
        ),
        Example(
            {
                "equations": "b ~ normal(b[-1], 0.01)\ny ~ normal(b * y[-1] + x[-1] * 0.1, 1)",
                "inputs": ["x"],
            },
            follows_level=False,
        ),
        Example(
            {
                "equations": "x ~ normal(x[-1], step)\ny ~ normal(x, noise)",
                "parameters": {"step": {}, "noise": {}},
            },
            ignores_scale=True,
            ignores_offset=True,
        ),
        Example(
            {
                "equations": "x ~ normal(x[-1], 1)\ny ~ normal(x + 0.5 * tanh(x), 1)",
                "initial": {"x": "normal(0, 10)"},
                "method": "unscented",
            }
        ),
    )

    labelling_keys = ()
    tuning_keys = (
        *("downweight", "seed", "sampler", "smoother", "tries", "proposal", "auxiliary"),
        *("resampling", "resample_below", "moves", "merging", "discount"),
    )

    kind: str = "equations"
    observed: Annotated[NameList, Field(min_length=1)] = ("y",)
    """The names of a tick's values, in order."""
    inputs: NameList = ()
    """The names of a tick's inputs, in order."""
    parameters: dict[Name, Real] = Field(default_factory=dict, max_length=256)
    """Each parameter's number, or a map that leaves it open."""
    initial: dict[Name, Finite | str] = Field(default_factory=dict, max_length=256)
    """Each state before the first tick: a number, or a distribution such as normal(0, 1)."""
    equations: str
    """The model, a statement to a line."""
    report: NameList | None = None
    """Definitions to report as states, besides those that have a lag."""
    method: Literal["auto", "kalman", "extended", "unscented", "particle"] = "auto"
    """The filter. auto is Kalman's where that is exact, and otherwise particles."""
    particles: Particles = 2000
    """How many particles. The Monte Carlo error falls with the root of this."""
    seed: Seed = 0
    """Chooses the random numbers."""
    sampler: Literal["importance", "rejection", "metropolis"] = "importance"
    """How the particles are drawn from the filter."""
    smoother: Literal["importance", "rejection", "metropolis"] | None = None
    """How paths are drawn backwards to smooth the whole interval. By default, by Metropolis."""
    tries: Annotated[Whole, Field(ge=1, le=100)] = 10
    """The most rounds of rejection sampling, or the length of each Metropolis chain."""
    proposal: Literal["never", "on_collapse", "always"] = "on_collapse"
    """When to steer the states' shocks towards the tick."""
    auxiliary: bool = False
    """Choose ancestors by how well they foresee the tick."""
    resampling: Resampling = "systematic"
    """How ancestors are drawn."""
    resample_below: Threshold = 0.5
    """Resample when the effective sample size is below this share of the particles."""
    moves: Annotated[Whole, Field(ge=0, le=100)] = 0
    """Metropolis moves of each particle after a resampling."""
    merging: bool = False
    """Blend each particle with two others after a resampling."""
    discount: Discount = 0.95
    """Liu and West's discount: nearer 1, learned parameters are shaken less at a resampling."""
    sufficient_statistics: bool = True
    """Learn parameters that have conjugate priors from sums that each particle carries."""

    @model_validator(mode="after")
    def _check_runnable(self) -> Self:
        self.beliefs()
        planned = methods.plan(self)
        if isinstance(planned, StateSpace) and "particles" not in self.model_fields_set:
            vars(self)["particles"] = usual_particles(planned)  # each is a whole Kalman filter
        return self

    @property
    def form(self) -> Form:
        parameters, initial = tuple(sorted(self.parameters)), tuple(sorted(self.initial.items()))
        report = self.report or ()
        return _parsed(self.equations, self.observed, self.inputs, parameters, initial, report)

    @property
    def value_names(self) -> Sequence[str]:
        return self.observed

    @property
    def input_names(self) -> Sequence[str]:
        return self.inputs

    @property
    def has_whole_lags(self) -> bool:
        return not self.form.uses_elapsed

    def beliefs(self) -> dict[str, Belief]:
        """The parameters that are not numbers, by name."""
        found = {}
        for name, bounds in self.form.bounds.items():
            if isinstance(given := self.parameters[name], Unknown):
                found[name] = Belief.of(name, given, _default_prior(given, bounds), bounds)
            elif not bounds[0] <= given <= bounds[1]:
                raise ValueError(
                    f"parameters.{name}: its place in the equations needs it between "
                    f"{bounds[0]:g} and {bounds[1]:g}, got {given:g}"
                )
        return found

    def with_parameters(self, parameters: dict[str, float | Unknown]) -> Self:
        return self.model_copy(update={"parameters": {**self.parameters, **parameters}})

    def frame(self) -> "Frame":
        return super().frame()._replace(memory=methods.memory(self))

    def engine(self) -> "Engine":
        return methods.engine(self)

    def estimate(self, series: "Series", method: str | None, **options: Any) -> "Fit":
        return methods.estimate(self, series, method, **options)
