"""Draws from each family. Arguments that are not valid give NaN."""

import math

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.compiling import outlined
from statecast.filters.particle.draws import normal_at, subkey, uniform_at
from statecast.filters.particle.elementary import clip
from statecast.filters.particle.equations.densities import is_valid
from statecast.filters.particle.equations.layout import (
    BETA,
    BINOMIAL,
    CAUCHY,
    GAMMA,
    LAPLACE,
    LOGNORMAL,
    NORMAL,
    POISSON,
    STUDENT_T,
    UNIFORM,
)

_FEW = 24  # counts up to about this many are drawn one event at a time


@outlined
def _gamma(shape: float, key: int) -> float:
    """Marsaglia and Tsang's (2000) method. It accepts more than 95% of its tries."""
    third = (shape + 1 if shape < 1 else shape) - 1 / 3
    cube = 1.0
    for attempt in range(64):
        shock = normal_at(key, 2 * attempt)
        cube = (1 + shock / math.sqrt(9 * third)) ** 3
        log_ratio = 0.5 * shock * shock + third * (1 - cube + math.log(cube))
        if math.log(uniform_at(key, 2 * attempt + 1)) < log_ratio:
            break
    boost = math.pow(uniform_at(key, -1), 1 / shape) if shape < 1 else 1.0
    return max(third * cube * boost, 1e-300)


@outlined
def _beta(a: float, b: float, key: int) -> float:
    first = _gamma(a, subkey(key, 0))
    return first / (first + _gamma(b, subkey(key, 1)))


@outlined
def _binomial(trials: float, probability: float, key: int) -> float:
    """Halve the trials at their median, which is a beta draw (Knuth, volume 2, 3.4.1)."""
    count = 0.0
    while trials > _FEW:
        key, rank = subkey(key, 2), np.floor(trials / 2) + 1
        median = _beta(rank, trials + 1 - rank, key)
        if median >= probability:
            trials, probability = rank - 1, probability / median
        else:
            count, trials = count + rank, trials - rank
            probability = (probability - median) / (1 - median)
    for trial in range(int(trials)):
        count += uniform_at(key, trial) < probability
    return count


@outlined
def _poisson(mean: float, key: int) -> float:
    """Skip ahead to a late arrival, whose time is a gamma draw (Knuth, volume 2, 3.4.1)."""
    count = 0.0
    while mean > _FEW:
        key, rank = subkey(key, 3), np.floor(0.875 * mean)
        arrival = _gamma(rank, key)
        if arrival >= mean:
            return count + _binomial(rank - 1, mean / arrival, subkey(key, 4))
        count, mean = count + rank, mean - arrival
    event, term = 0, math.exp(-mean)
    left = uniform_at(subkey(key, 5), 0) - term
    while left > 0 and event < 8 * _FEW:
        event += 1
        term *= mean / event
        left -= term
    return count + event


@outlined
def _variate(family: int, a: float, b: float, c: float, shock: float, key: int) -> float:
    if family == STUDENT_T:
        return a + b * shock * math.sqrt(0.5 * c / _gamma(0.5 * c, key))
    if family == LOGNORMAL:
        return math.exp(a + b * shock)
    if family <= UNIFORM:
        tails = max(math.erfc(abs(shock) / math.sqrt(2.0)), 1e-300)
        if family == CAUCHY:
            return a + math.copysign(b / math.tan(0.5 * math.pi * tails), shock)
        if family == LAPLACE:
            return a + math.copysign(b * math.log(tails), shock)
        return a + (b - a) * (0.5 * tails if shock < 0 else 1 - 0.5 * tails)
    if family == GAMMA:
        return _gamma(a, key) / b
    if family == BETA:
        return float(clip(_beta(a, b, key), 1e-300, 1 - 2e-16))
    if family == BINOMIAL:
        return _binomial(a, b, key)
    return _poisson(a if family == POISSON else min(a * _gamma(b, ~key) / b, 1e150), key)


@outlined
def draw(
    family: int, a: Floats, b: Floats, c: Floats, shocks: Floats, key: int, target: Floats
) -> None:
    """A hidden state may have a scale of 0."""
    if family == NORMAL:
        for i in range(len(target)):
            value = a[i] + b[i] * shocks[i]
            target[i] = value if b[i] >= 0 else np.nan
        return
    for i in range(len(target)):
        valid = is_valid(family, a[i], 1.0 if b[i] == 0 and family <= LOGNORMAL else b[i], c[i])
        target[i] = (
            _variate(family, a[i], b[i], c[i], shocks[i], subkey(key, i)) if valid else np.nan
        )
