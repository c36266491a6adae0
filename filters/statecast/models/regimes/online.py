"""What a parameter's prior, bounds and drift mean to the switching engine's learning."""

import math

from statecast.filters.switching.layout import ScaleLearning
from statecast.models.priors import parse_prior
from statecast.models.unknowns import Free

_QUARTILE_SPREAD = 1.349  # of a standard normal


def prior_quartiles(free: Free) -> tuple[float, float, float] | None:
    """The quartiles of a parameter's prior, within its bounds."""
    if free.given.prior is None:
        return None
    prior = parse_prior(free.given.prior).distribution()
    below, above = prior.cdf([free.lower, free.upper])
    low, middle, high = prior.ppf([below + share * (above - below) for share in (0.25, 0.5, 0.75)])
    if not free.lower < low < high < free.upper:
        raise ValueError(f"{free.name}: its prior gives next to no weight to its possible values")
    return float(low), float(middle), float(high)


def precision_between(low: float, high: float) -> float:
    """That of the normal with these lower and upper quartiles."""
    return min(_QUARTILE_SPREAD / (high - low), 1e100) ** 2


def scale_learning(free: Free, memory: float, stretches: bool = False) -> ScaleLearning:
    """Learn a variance. From n ticks its log has a variance of 2 / n."""
    if free.given.drift is not None:
        memory = max(math.sqrt(2) / max(free.given.drift, 1e-12), 3.0)
    start, weight = 0.0, 0.0
    if quartiles := prior_quartiles(free):
        low, start, high = quartiles
        weight = max(2 * precision_between(math.log(low), math.log(high)), 1.0)
    upper = min(free.upper, ScaleLearning().upper)
    return ScaleLearning(float(memory), start, weight, float(free.lower), upper, stretches)
