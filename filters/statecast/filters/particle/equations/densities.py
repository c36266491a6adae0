"""Each family's valid arguments, log density and moments, for one particle."""

import math

import numpy as np

from statecast.filters.compiling import inlined, outlined
from statecast.filters.normal import LOG_TWO_PI
from statecast.filters.particle.equations.layout import (
    BETA,
    BINOMIAL,
    CAUCHY,
    GAMMA,
    LAPLACE,
    LOGNORMAL,
    POISSON,
    STUDENT_T,
    UNIFORM,
)

# Anything larger counts as no number, so that squares and their sums stay finite.
LARGEST = 1e150


@outlined
def is_valid(family: int, a: float, b: float, c: float) -> bool:
    """A family with fewer than three arguments has its last one repeated."""
    if not (abs(a) < LARGEST and abs(b) < LARGEST and abs(c) < LARGEST):
        return False
    if family <= LOGNORMAL:
        return b > 0 and c > 0
    if family == UNIFORM:
        return a < b
    if family <= BETA:
        return a > 0 and b > 0
    if family == BINOMIAL:
        return a >= 0 and a == np.floor(a) and 0 <= b <= 1
    return a >= 0 and (b > 0 or family == POISSON)


@inlined
def _times_log(factor: float, number: float) -> float:
    return factor * math.log(number) if factor != 0 else 0.0


@inlined
def log_beta(a: float, b: float) -> float:
    small, large = min(a, b), max(a, b)
    if large > 1e6 * max(small, 10.0):  # the two large terms would cancel
        return math.lgamma(small) - small * (math.log(large) + 0.5 * (small - 1) / large)
    return math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)


@inlined
def _log_probability(family: int, x: float, a: float, b: float) -> float:
    if x < 0 or x != np.floor(x) or (family == BINOMIAL and x > a):
        return -np.inf
    if family == POISSON:
        return _times_log(x, a) - a - math.lgamma(x + 1)
    if family == BINOMIAL:
        ways = -math.log1p(a) - log_beta(x + 1, a - x + 1)
        return ways + _times_log(x, b) + _times_log(a - x, 1 - b)
    ways = -math.log(x + b) - log_beta(x + 1, b)
    return ways - b * math.log1p(a / b) + _times_log(x, a / (a + b))


@outlined
def log_density(family: int, x: float, a: float, b: float, c: float) -> float:
    """The arguments must be valid."""
    if family <= LOGNORMAL:
        if family == LOGNORMAL and x <= 0:
            return -np.inf
        score = min(abs((math.log(x) if family == LOGNORMAL else x) - a) / b, LARGEST)
        if family == LAPLACE:
            return -score - math.log(2 * b)
        if family != STUDENT_T and family != CAUCHY:
            jacobian = math.log(x) if family == LOGNORMAL else 0.0
            return -0.5 * (score * score + LOG_TWO_PI) - math.log(b) - jacobian
        fall = 0.5 * (c + 1) * math.log1p(score * score / c)
        return -fall - log_beta(0.5, 0.5 * c) - math.log(b * math.sqrt(c))
    if family == UNIFORM:
        return -math.log(b - a) if a <= x <= b else -np.inf
    if family > BETA:
        return _log_probability(family, x, a, b)
    if x < 0 or (family == BETA and x > 1):
        return -np.inf
    if family == GAMMA:
        found = _times_log(a - 1, b * x) + math.log(b) - b * x - math.lgamma(a)
    else:
        found = _times_log(a - 1, x) + _times_log(b - 1, 1 - x) - log_beta(a, b)
    return found if found < np.inf else -np.inf


@outlined
def moments(family: int, a: float, b: float, c: float) -> tuple[float, float]:
    """The mean and the variance, or NaN where the tails allow none."""
    if STUDENT_T <= family <= CAUCHY:
        return a if c > 1 else np.nan, b * b * c / (c - 2) if c > 2 else np.nan
    if family <= LAPLACE:
        return a, (2.0 if family == LAPLACE else 1.0) * b * b
    if family == LOGNORMAL:
        mean = min(math.exp(a + 0.5 * b * b), LARGEST)
        return mean, min(mean * mean * math.expm1(b * b), LARGEST * LARGEST)
    if family == UNIFORM:
        return 0.5 * (a + b), (b - a) * (b - a) / 12
    if family == GAMMA:
        return a / b, a / (b * b)
    if family == BETA:
        return a / (a + b), a * b / ((a + b) * (a + b) * (a + b + 1))
    if family == BINOMIAL:
        return a * b, a * b * (1 - b)
    return a, a if family == POISSON else a + a * a / b
