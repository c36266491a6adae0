"""The likelihood of regular ticks by the Chandrasekhar recursions, which carry no covariance.

From a diffuse or stationary start, a model with fixed matrices and one value loses a matrix of rank
one, `fall fall'`, from its predicted covariance at each tick. Then, for the design Z, transition T,
the value's variance F and its covariances M with the states (Morf, Sidhu and Kailath 1974):

    F+ = F - (Z fall)^2,   M+ = M - fall Z fall,   fall+ = T (fall - M Z fall / F) sqrt(F / F+)

So a tick costs little more than moving the mean. Unlike the filter, this never forgets a rounding
error, which can grow with the fourth power of the ticks if a trend is nearly fixed. It guides a
search, and gives no result.
"""

import math

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, outlined
from statecast.filters.linear.gaussian import Affine, Gaussian, covariance
from statecast.filters.linear.system import Matrices
from statecast.filters.normal import LOG_TWO_PI

VECTORS = 5  # the rows of scratch space, each as long as the state

# As shares of the largest variance: what rounding can explain, and what can no longer matter.
_ROUNDING, _NOTHING = 1e-13, 1e-20


@inlined
def _lost(now: Gaussian, later: Gaussian, row: int, other: int) -> float:
    return covariance(now, row, other) - covariance(later, row, other)


@inlined
def _find_fall(now: Gaussian, later: Gaussian, fall: Floats, largest: float) -> bool:
    """Fill `fall` from one column of the covariance lost. Returns whether it fits the diagonal."""
    pivot, most = 0, 0.0
    for state in range(len(fall)):
        if _lost(now, later, state, state) > most:
            pivot, most = state, _lost(now, later, state, state)
    fits = True
    for state in range(len(fall)):
        fall[state] = _lost(now, later, state, pivot) / math.sqrt(most) if most else 0.0
        fits &= abs(_lost(now, later, state, state) - fall[state] ** 2) <= _ROUNDING * largest
    return fits


@inlined
def _apply(affine: Affine, row: int, mean: Floats, fall: Floats) -> tuple[float, float]:
    """A function of the mean, and the same function of `fall` without its intercept."""
    of_mean, of_fall = affine.weights[row, affine.weights.shape[1] - 1], 0.0
    for entry in range(affine.pattern[row, 0]):
        source = np.uint64(affine.pattern[row, entry + 1])
        of_mean += affine.weights[row, source] * mean[source]
        of_fall += affine.weights[row, source] * fall[source]
    return of_mean, of_fall


@outlined
def quick_log_likelihood(
    matrices: Matrices, now: Gaussian, later: Gaussian, values: Floats, vectors: Floats
) -> float:
    """Of a column of regular `values`, from the predictions of the first two; or else NaN."""
    mean, fall, shared = vectors[0], vectors[1], vectors[2]
    updated_mean, updated_fall = vectors[3], vectors[4]
    states, largest = len(mean), 0.0
    for state in range(states):
        mean[state], shared[state] = now.mean[state], covariance(now, state, states)
        largest = max(largest, covariance(now, state, state))
    if not _find_fall(now, later, fall, largest):
        return np.nan
    variance, total = covariance(now, states, states), 0.0
    for row in range(len(values)):
        predicted, seen = _apply(matrices.design, 0, mean, fall)
        innovation, precision = values[row, 0] - predicted, 1 / variance
        total += LOG_TWO_PI + math.log(variance) + innovation * innovation * precision
        remaining = 0.0
        for state in range(states):
            gain = shared[state] * precision
            updated_mean[state] = mean[state] + gain * innovation
            updated_fall[state] = fall[state] - gain * seen
            shared[state] -= fall[state] * seen
            remaining += fall[state] * fall[state]
        before, variance = variance, variance - seen * seen
        growth = math.sqrt(before / variance) if remaining > _NOTHING * largest else 0.0
        for state in range(states):
            mean[state], moved = _apply(matrices.transition, state, updated_mean, updated_fall)
            fall[state] = growth * moved
    return -0.5 * total
