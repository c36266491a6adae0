"""What is believed of an unknown parameter before any data: its bounds, its prior and its drift."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from statecast.filters.arrays import Floats
from statecast.models.parameters import Unknown
from statecast.models.priors import Prior, parse_prior

if TYPE_CHECKING:
    from statecast.filters.particle.learning import Learned

_LARGEST_LOGIT, _LARGEST_LOG = 14.0, 600.0


@dataclass(frozen=True)
class Belief:
    """A prior that is cut off at the bounds, and the unbounded scale that the bounds give."""

    name: str
    prior: Prior
    lower: float
    upper: float
    drift: float = 0.0
    drift_tails: str = "normal"
    least_spread: float = 0.0  # on the unbounded scale
    start: float | None = None  # where a search begins

    @classmethod
    def of(
        cls,
        name: str,
        unknown: Unknown,
        default_prior: str,
        bounds: tuple[float, float] = (-math.inf, math.inf),
        least_spread: float = 0.0,
    ) -> Self:
        """Fill in what `unknown` leaves out. `bounds` are those that the model itself needs."""
        prior = parse_prior(unknown.prior or default_prior)
        lower = max(bounds[0], -math.inf if unknown.lower is None else unknown.lower)
        upper = min(bounds[1], math.inf if unknown.upper is None else unknown.upper)
        low, high = max(lower, prior.support[0]), min(upper, prior.support[1])
        if low >= high:
            raise ValueError(
                f"{name}: the prior {unknown.prior or default_prior} has nothing between "
                f"{lower:g} and {upper:g}; give it a prior and bounds that overlap"
            )
        tails = unknown.drift_tails or "normal"
        return cls(name, prior, low, high, unknown.drift or 0.0, tails, least_spread, unknown.start)

    @cached_property
    def _distribution(self) -> Any:
        return self.prior.distribution()

    @property
    def reach(self) -> float:
        """How far the unbounded scale goes, for the value to stay finite and off its bounds."""
        bounds = math.isfinite(self.lower) + math.isfinite(self.upper)
        return (math.inf, _LARGEST_LOG, _LARGEST_LOGIT)[bounds]

    def value(self, unbounded: Any) -> Any:
        if math.isfinite(self.lower) and math.isfinite(self.upper):
            return self.lower + (self.upper - self.lower) / (1 + np.exp(-unbounded))
        if math.isfinite(self.lower):
            return self.lower + np.exp(unbounded)
        return self.upper - np.exp(unbounded) if math.isfinite(self.upper) else unbounded

    def unbounded(self, value: Any) -> Any:
        below, above = math.isfinite(self.lower), math.isfinite(self.upper)
        if not (below or above):
            return value
        with np.errstate(divide="ignore"):
            value = np.clip(value, self.lower, self.upper)
            logs = [np.log(abs(value - end)) for end in (self.lower, self.upper)]
        found = logs[0] - logs[1] if below and above else logs[0] if below else logs[1]
        return np.clip(found, -self.reach, self.reach)

    def quantiles(self, levels: Floats) -> Floats:
        """The prior's quantiles, on the unbounded scale."""
        law = self._distribution
        in_upper_half = law.cdf(self.lower) > 0.5
        share, inverse = (law.sf, law.isf) if in_upper_half else (law.cdf, law.ppf)
        first, last = share(self.lower), share(self.upper)
        if first == last:  # the bounds lie too far out in the prior's tail for a float
            return np.asarray(np.log(levels / (1 - levels)))
        return np.asarray(self.unbounded(inverse(first + levels * (last - first))))

    def log_prior(self, unbounded: float) -> float:
        """The log density on the unbounded scale, up to a constant."""
        log_jacobian = unbounded if math.isfinite(self.lower) or math.isfinite(self.upper) else 0.0
        if math.isfinite(self.lower) and math.isfinite(self.upper):
            log_jacobian = -abs(unbounded) - 2 * math.log1p(math.exp(-abs(unbounded)))
        return float(self._distribution.logpdf(self.value(unbounded))) + log_jacobian

    @cached_property
    def centre_and_spread(self) -> tuple[float, float]:
        """The prior's median, and half the width of its middle 68%, on the unbounded scale."""
        low, middle, high = self.quantiles(np.array([0.16, 0.5, 0.84]))
        return float(middle), float(high - low) / 2


def learned_parameters(
    beliefs: Sequence[Belief], particles: int, seed: int, discount: float
) -> "Learned":
    """The engine's arrays. The first particles are a Latin hypercube sample of the priors."""
    from statecast.filters.particle.learning import TAILS, Learned

    generator = np.random.default_rng(seed)
    levels = (np.arange(particles) + 0.5) / particles
    start = [belief.quantiles(levels)[generator.random(particles).argsort()] for belief in beliefs]
    return Learned(
        lower=np.array([belief.lower for belief in beliefs], np.float64),
        upper=np.array([belief.upper for belief in beliefs], np.float64),
        start=np.array(start, np.float64).reshape(len(beliefs), particles),
        prior_spread=np.array([belief.centre_and_spread[1] for belief in beliefs], np.float64),
        least_spread=np.array([belief.least_spread for belief in beliefs], np.float64),
        drift=np.array([belief.drift for belief in beliefs], np.float64),
        drift_tails=np.array([TAILS.index(belief.drift_tails) for belief in beliefs], np.int64),
        shrinkage=(3 * discount - 1) / (2 * discount),
    )
