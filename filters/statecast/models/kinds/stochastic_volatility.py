"""Stochastic volatility with t tails and leverage: x = mu + phi x[-1] + sigma v, y = exp(x/2) e."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, model_validator

from statecast.models.beliefs import Belief, learned_parameters
from statecast.models.grammar import Seed
from statecast.models.model import Example, Model
from statecast.models.parameters import Correlation, Parameter, Real, Unknown, within
from statecast.models.particles import Discount, Particles, Resampling, Threshold
from statecast.models.priors import Prior

if TYPE_CHECKING:
    from statecast.filters.particle.volatility.engine import VolatilityEngine
    from statecast.filters.stepper import Stepper
    from statecast.filters.ticks import Series
    from statecast.models.fitting.results import Fit

# Each parameter's default prior and its bounds. mu's row is for the long-run level, mu / (1 - phi),
# and its default prior counts from the log variance of the first changes.
_DEFAULTS = {
    "mu": ("normal(0, 1)", (-math.inf, math.inf)),
    "phi": ("beta(20, 1.2)", (-1.0, 1.0)),
    "sigma": ("lognormal(-1.6, 0.6)", (0.0, math.inf)),
    "nu": ("lognormal(2.3, 0.7)", (2.0, math.inf)),
    "rho": ("normal(0, 0.4)", (-1.0, 1.0)),
}
# A parameter with no prior of its own keeps this spread on its unbounded scale, and so goes on
# adapting. With less, a thousand particles settle on values that depend on the seed.
_LEAST_SPREAD = 0.5
# Default priors stop here. Beyond, a few particles put the volatility far above any change seen.
_DEFAULT_LIMITS = {"sigma": {"upper": 1.0}, "nu": {"lower": 3.0}}
_LARGEST_LEVEL = 600.0


def _above_two(nu: float | Unknown) -> float | Unknown:
    if isinstance(nu, float) and nu <= 2:
        raise ValueError(f"must be above 2, for the variance to exist, or inf; got {nu:g}")
    return nu


class StochasticVolatility(Model):
    """Returns whose variance wanders, with fat tails and leverage. It learns its parameters."""

    examples = (
        Example(
            {"transform": "log_return"}, takes="positives", ignores_scale=True, follows_level=False
        ),
        Example({"transform": "difference"}, ignores_scale=True, follows_level=False),
    )

    keeps_time = "sessions"
    tuning_keys = ("seed", "resampling", "resample_below", "discount")

    kind: str = "stochastic_volatility"
    mu: Real = Unknown()
    """The log variance's intercept. A prior, bounds or a drift are about its long-run level."""
    phi: Correlation = Unknown()
    """The share of the log variance's distance from that level that is left a step later."""
    sigma: Annotated[Real, within(0, math.inf)] = Unknown()
    """The standard deviation of the log variance's shock in a step."""
    nu: Annotated[Parameter, AfterValidator(_above_two)] = Unknown()
    """The degrees of freedom of the t tails, above 2; inf is normal."""
    rho: Correlation = Unknown()
    """Leverage: the correlation of a return's shock with the next shock to the log variance."""
    particles: Particles = 1120
    """How many particles. The Monte Carlo error falls with the root of this."""
    seed: Seed = 0
    """Chooses the random numbers."""
    resampling: Resampling = "systematic"
    """How ancestors are drawn."""
    resample_below: Threshold = 0.5
    """Resample when the effective sample size is below this share of the particles."""
    discount: Discount = 0.9
    """Liu and West's discount: nearer 1, learned parameters are shaken less at a resampling."""

    @model_validator(mode="after")
    def _check_parameters(self) -> Self:
        self.beliefs()
        if isinstance(self.mu, float):
            level = self.mu / (1 - self.phi) if isinstance(self.phi, float) else self.mu
            if abs(level) > _LARGEST_LEVEL:
                raise ValueError(
                    f"the long-run log variance, mu / (1 - phi), must be within "
                    f"±{_LARGEST_LEVEL:g}, got {level:g}"
                )
        return self

    @property
    def _takes_scale(self) -> bool:
        return isinstance(self.mu, Unknown) and self.mu.prior is None

    def beliefs(self, online: bool = True) -> dict[str, Belief]:
        """The parameters that are not numbers. That of mu is about the long-run level."""
        found = {}
        for name, defaults in _DEFAULTS.items():
            if isinstance(unknown := getattr(self, name), Unknown):
                if name == "mu" and self._takes_scale:
                    unknown = unknown.model_copy(update={"lower": None, "upper": None})
                elif online and unknown == Unknown():
                    unknown = unknown.model_copy(update=_DEFAULT_LIMITS.get(name))
                least_spread = _LEAST_SPREAD if unknown.prior is None else 0.0
                found[name] = Belief.of(name, unknown, *defaults, least_spread)
        return found

    def _reference(self, beliefs: dict[str, Belief]) -> float:
        """A typical log variance, if the model gives one."""
        if self._takes_scale:
            return math.nan
        medians = {name: it.value(it.centre_and_spread[0]) for name, it in beliefs.items()}
        if isinstance(self.mu, float):
            medians["mu"] = self.mu / (1 - medians.get("phi", self.phi))
        return float(np.clip(medians["mu"], -_LARGEST_LEVEL, _LARGEST_LEVEL))

    def _level_bounds(self) -> tuple[float, float]:
        given = self.mu if isinstance(self.mu, Unknown) else Unknown()
        lower = -math.inf if given.lower is None else given.lower
        return lower, math.inf if given.upper is None else given.upper

    def engine(self) -> "VolatilityEngine":
        from statecast.filters.particle.resampling import SCHEMES
        from statecast.filters.particle.volatility.engine import VolatilityEngine
        from statecast.filters.particle.volatility.layout import System

        beliefs = self.beliefs()
        learned = tuple(beliefs)
        system = System(
            particles=self.particles,
            seed=self.seed,
            fixed=np.array([np.nan if it in learned else getattr(self, it) for it in _DEFAULTS]),
            rows=np.array([learned.index(it) if it in learned else -1 for it in _DEFAULTS]),
            learned=learned_parameters(
                list(beliefs.values()), self.particles, self.seed, self.discount
            ),
            reference=self._reference(beliefs),
            level_bounds=self._level_bounds(),
            sums=self.takes_differences,
            resampling=SCHEMES.index(self.resampling),
            threshold=self.resample_below,
            keeps_days=self.calendar is not None,
        )
        return VolatilityEngine(system, learned)

    def stepper(self) -> "Stepper":
        from statecast.filters.particle.volatility.stepper import VolatilityStepper

        return VolatilityStepper(self.frame(), self.engine(), self.kind)

    def estimate(self, series: "Series", method: str | None, **options: Any) -> "Fit":
        from statecast.models.fitting.simulated import Problem
        from statecast.models.fitting.simulated_methods import estimate

        beliefs = self.beliefs(online=False)
        if self._takes_scale:
            spans = series.carried[:, 0] + series.elapsed if self.takes_differences else 1.0
            sizes = abs(series.values[:, 0]) / np.sqrt(spans)
            if not np.any(sizes > 0):
                raise ValueError("the series never changes, so it has no volatility to fit")
            prior = Prior("normal", (2 * math.log(1.5 * np.median(sizes[sizes > 0])), 2.0))
            lower, upper = self._level_bounds()
            beliefs["mu"] = replace(beliefs["mu"], prior=prior, lower=lower, upper=upper)

        def from_level(values: dict[str, Any]) -> dict[str, Any]:
            rest = 1 - values.get("phi", self.phi)
            return {name: it * rest if name == "mu" else it for name, it in values.items()}

        problem = Problem(beliefs, lambda given: self.model_copy(update=given), series, from_level)
        return estimate(problem, method, **options)
