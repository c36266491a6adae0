"""Weights, and the sums over particles that they define. Weights add up to 1."""

import math
from typing import Any

import numpy as np

from statecast.filters.compiling import inlined, outlined, reordered
from statecast.filters.particle.elementary import ZERO, Column, exp32, larger, single

# Less than this counts as 0, which keeps every product clear of the slow subnormal numbers.
_LEAST_WEIGHT = single(1e-14)
_LEAST_LOG_RATIO = single(-50)
_HANDICAP = single(-3e38)


@reordered
def total(column: Any) -> float:
    result = 0.0
    for i in range(len(column)):
        result += column[i]
    return result


@reordered
def weighted_mean(weights: Column, column: Any) -> float:
    result = 0.0
    for i in range(len(weights)):
        result += weights[i] * column[i]
    return result


@reordered
def weighted_moments(weights: Column, column: Any) -> tuple[float, float]:
    """The mean and the standard deviation. The rounding of the weights does not reach the level."""
    first, second, mass = 0.0, 0.0, 0.0
    for i in range(len(weights)):
        first += weights[i] * np.float64(column[i])
        mass += weights[i]
    mean = first / mass
    for i in range(len(weights)):
        second += weights[i] * (column[i] - mean) * (column[i] - mean)
    return mean, math.sqrt(second / mass)


@inlined
def effective_size(weights: Column) -> float:
    return min(1 / weighted_mean(weights, weights), len(weights))


@outlined
def tilt(weights: Column, log_factors: Any, products: Column) -> float:
    """products = weights x exp(log_factors - top). Returns top, the largest that has a weight.

    No log factor may be NaN. If nothing is left, the products are 0.
    """
    top = log_factors.dtype.type(-np.inf)
    for i in range(len(weights)):
        top = larger(top, log_factors[i] + (ZERO if weights[i] > ZERO else _HANDICAP))
    for i in range(len(weights)):
        log_ratio = single(log_factors[i] - top)
        factor = exp32(log_ratio) if log_ratio > _LEAST_LOG_RATIO else ZERO
        products[i] = weights[i] * factor
    return np.float64(top)


@outlined
def normalise(products: Column, mass: float, weights: Column) -> None:
    scale = single(1 / mass)
    for i in range(len(weights)):
        weight = products[i] * scale
        weights[i] = weight if weight > _LEAST_WEIGHT else ZERO


@inlined
def reweigh(weights: Column, log_densities: Any, products: Column) -> float:
    """Bayes' rule. Returns the log of the mean density, or minus infinity and changes nothing."""
    top = tilt(weights, log_densities, products)
    mass = total(products)
    if not mass > 0:
        return -np.inf
    normalise(products, mass, weights)
    return top + math.log(mass)
