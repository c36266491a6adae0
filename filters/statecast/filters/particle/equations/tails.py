"""log P(X <= x) and log P(X > x) for one particle, finite however far out x lies.

scipy's functions cannot be called from cached code. The series and the continued fractions are
those of the NIST Digital Library of Mathematical Functions, 8.7.1, 8.9.2 and 8.17.22.
"""

import math

import numpy as np

from statecast.filters.compiling import inlined, outlined
from statecast.filters.normal import log_two_sided_tail
from statecast.filters.particle.elementary import LOG_TWO
from statecast.filters.particle.equations.densities import log_beta
from statecast.filters.particle.equations.layout import (
    BETA,
    BINOMIAL,
    GAMMA,
    LAPLACE,
    LOGNORMAL,
    POISSON,
    UNIFORM,
)

_TERMS, _TOLERANCE = 2000, 1e-7
_NEARLY_NORMAL = 3000  # from this shape on, a gamma's cube root is normal to within 1e-5


@outlined
def _with_complement(log_tail: float, is_below: bool) -> tuple[float, float]:
    log_tail = min(log_tail, 0.0)
    log_rest = math.log1p(-math.exp(log_tail))
    return (log_tail, log_rest) if is_below else (log_rest, log_tail)


@outlined
def _normal_tails(score: float) -> tuple[float, float]:
    return _with_complement(log_two_sided_tail(score) - LOG_TWO, score < 0)


@inlined
def _lentz(term: float, base: float, front: float, back: float) -> tuple[float, float]:
    """Take one more level of a continued fraction, which grows by the product of the results."""
    return base + term / front + 1e-300, 1 / (base + term * back + 1e-300)


@outlined
def _gamma_tails(shape: float, x: float) -> tuple[float, float]:
    if x <= 0:
        return -np.inf, 0.0
    if shape > _NEARLY_NORMAL:  # Wilson and Hilferty
        ninth = 1 / (9 * shape)
        return _normal_tails((math.pow(x / shape, 1 / 3) - 1 + ninth) / math.sqrt(ninth))
    log_factor = shape * math.log(x) - x - math.lgamma(shape)
    if x < shape + 1:
        total = term = 1 / shape
        for n in range(1, _TERMS):
            term *= x / (shape + n)
            total += term
            if term < _TOLERANCE * total:
                break
        return _with_complement(log_factor + math.log(total), True)
    total = back = 1 / (x + 1 - shape)
    front = np.inf
    for n in range(1, _TERMS):
        front, back = _lentz(n * (shape - n), x + 1 - shape + 2 * n, front, back)
        total *= front * back
        if abs(front * back - 1) < _TOLERANCE:
            break
    return _with_complement(log_factor + math.log(total), False)


@outlined
def _beta_tails(a: float, b: float, x: float, rest: float) -> tuple[float, float]:
    """`rest` is 1 - x, from a caller that may know it more exactly."""
    if x <= 0 or rest <= 0:
        return _with_complement(-np.inf, x <= 0)
    if min(a, b) > _NEARLY_NORMAL:  # Paulson: the ratio of two cube roots
        root, first, second = math.pow(b * x / (a * rest), 1 / 3), 1 / (9 * a), 1 / (9 * b)
        spread = math.sqrt(first + second * root * root)
        return _normal_tails((root * (1 - second) - 1 + first) / spread)
    is_below = x * (b + 1) < rest * (a + 1)
    if not is_below:
        a, b, x, rest = b, a, rest, x
    total, front, back, last = 1.0, np.inf, 1.0, 0.0
    for n in range(1, _TERMS):
        m = n // 2
        top = -(a + m) * (a + b + m) if n % 2 else m * (b - m)
        front, back = _lentz(top * x / ((a + n - 1) * (a + n)), 1.0, front, back)
        total *= front * back
        if abs(front * back - 1) + abs(last - 1) < _TOLERANCE:
            break
        last = front * back
    log_factor = a * math.log(x) + b * math.log(rest) - log_beta(a, b)
    return _with_complement(log_factor + math.log(total / a), is_below)


@outlined
def log_tails(family: int, x: float, a: float, b: float) -> tuple[float, float]:
    """For every family from the Laplace on. The arguments must be valid."""
    if family == LAPLACE:
        return _with_complement(-abs(x - a) / b - LOG_TWO, x < a)
    if family == UNIFORM:
        return _with_complement(math.log(max(x - a, 0.0) / (b - a)), True)
    if x < 0:
        return -np.inf, 0.0
    if family == LOGNORMAL:
        return _normal_tails((math.log(x) - a) / b)
    if family == GAMMA:
        return _gamma_tails(a, b * x)
    if family == BETA:
        return _beta_tails(a, b, x, 1 - x)
    count = np.floor(x)
    if family == POISSON:
        above, below = _gamma_tails(count + 1, a)
        return below, above
    if family == BINOMIAL:
        return _beta_tails(a - count, count + 1, 1 - b, b) if count < a else (0.0, -np.inf)
    return _beta_tails(b, count + 1, b / (a + b), a / (a + b))
