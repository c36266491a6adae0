"""Carrying what is not known, future values and missing ones, through the equations by moments."""

import math

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.compiling import outlined
from statecast.filters.var.layout import (
    DEGREES,
    LAST,
    SCALE,
    VARIANCE,
    WEIGHT,
    Belief,
    Memory,
    System,
    Work,
    is_ready,
)
from statecast.filters.var.regressions import dot, least_variance, quadratic

_WIDEST = 1e6  # in typical changes


@outlined
def set_known(belief: Belief, entry: int, value: float) -> None:
    belief.mean[entry] = value
    for j in range(belief.covariance.shape[1]):
        belief.covariance[entry, j] = 0.0
    for j in range(len(belief.mean)):
        belief.covariance[j, entry] = 0.0


@outlined
def combine(belief: Belief, target: int, keep: float, source: int) -> None:
    """Make the target `keep` times itself, plus the source."""
    mean, covariance = belief
    mean[target] = keep * mean[target] + mean[source]
    for j in range(covariance.shape[1]):
        covariance[target, j] = keep * covariance[target, j] + covariance[source, j]
    for j in range(len(mean)):
        covariance[j, target] = keep * covariance[j, target] + covariance[j, source]


@outlined
def shift(system: System, memory: Memory, belief: Belief) -> None:
    """Make the tick's values the first lags. A path that explodes starts again, knowing little."""
    for entry in range(system.first - 1, 0, -1):
        newer = entry - system.values
        combine(belief, entry, 0.0, newer if newer > 0 else system.first + entry - 1)
        tally = memory.tallies[(entry - 1) % system.values]
        widest = (_WIDEST * tally[SCALE]) ** 2
        if not belief.covariance[entry, entry] <= widest:
            set_known(belief, entry, tally[LAST])
            belief.covariance[entry, entry] = 1e-4 * widest


@outlined
def condition(belief: Belief, entry: int, value: float, column: Floats) -> None:
    mean, covariance = belief
    variance, innovation = covariance[entry, entry], value - mean[entry]
    for j in range(len(mean)):
        column[j] = covariance[j, entry]
    for j in range(len(mean)):
        if column[j] != 0 and variance > 0:
            gain = column[j] / variance
            mean[j] += gain * innovation
            for k in range(len(mean)):
                covariance[j, k] -= gain * column[k]
        for k in range(len(mean), covariance.shape[1]):
            covariance[j, k] = 0.0  # the coefficients are about to be learned anew
    set_known(belief, entry, value)


@outlined
def predict_value(system: System, memory: Memory, work: Work, belief: Belief, value: int) -> None:
    """Fill `work.forecasts`, and put the value into the belief, given all entries before it."""
    entry, count, rows = system.first + value, len(system.bank), len(belief.mean)
    covariance, regressors, links = belief.covariance, work.vectors[1], work.vectors[2]
    if not is_ready(system, memory, value):
        set_known(belief, entry, work.origin[entry])
        return
    for j in range(entry):
        regressors[j] = belief.mean[j] - work.origin[j]
    mean, own = work.means[value, count], rows + value * len(work.origin)
    spread = work.covariances[value, count]
    for k in range(covariance.shape[1]):
        links[k] = 0.0
    shared = 0.0  # what the errors in the coefficients and in the regressors give together
    for j in range(1, entry):
        for k in range(covariance.shape[1]):
            links[k] += mean[j] * covariance[j, k]
        shared += dot(spread[j], covariance[j], entry)
    shared += 2 * dot(links[own:], regressors, entry)
    for j in range(rows):
        links[j] += dot(covariance[j, own:], regressors, entry)
    for j in range(entry):
        links[own + j] += dot(spread[j], regressors, entry)
    centre, total = dot(mean, regressors, entry), 0.0
    for member in range(count):
        slopes, noise = work.means[value, member], work.noises[value, member]
        doubt = max(quadratic(covariance, slopes, entry) + shared, 0.0)
        square = noise[VARIANCE] + quadratic(work.covariances[value, member], regressors, entry)
        work.forecasts[0, member] = expected = dot(slopes, regressors, entry)
        work.forecasts[1, member] = square * noise[DEGREES] / (noise[DEGREES] - 2) + doubt
        work.lessons[value, member, WEIGHT] = doubt
        total += work.weights[value, member] * (
            work.forecasts[1, member] + (expected - centre) ** 2
        )
    work.forecasts[0, count], work.forecasts[1, count] = centre, total
    for k in range(covariance.shape[1]):
        covariance[entry, k] = links[k]
    for j in range(rows):
        covariance[j, entry] = links[j]
    belief.mean[entry] = work.origin[entry] + centre
    covariance[entry, entry] = max(total, least_variance(memory, value))


@outlined
def read_out(system: System, memory: Memory, work: Work, states: Floats) -> None:
    """For each equation: its reduced form's intercept and slopes, then its shock's size."""
    first, count, direction, impact = system.first, len(system.bank), work.vectors[1], work.impact
    for value in range(system.values):
        if not is_ready(system, memory, value):
            return
        slopes, row = work.means[value, count], value * (first + 1)
        for source in range(value + 1):
            impact[value, source] = 1.0 if source == value else 0.0
            for k in range(source, value):
                impact[value, source] += slopes[first + k] * impact[k, source]
        size, square = 0.0, 0.0
        for member in range(count):
            noise = work.noises[value, member]
            variance, degrees = noise[VARIANCE], noise[DEGREES]
            size += work.weights[value, member] * math.sqrt(variance * degrees / (degrees - 1.5))
            square += work.weights[value, member] * variance * degrees / (degrees - 2)
        states[row + first, 0], states[row + first, 1] = size, np.sqrt(square - size * size)
        for column in range(first):
            for j in range(first + value):
                direction[j] = states[(j - first) * (first + 1) + column, 0] if j >= first else 0.0
                direction[j] -= work.origin[j] if column == 0 else 0.0
            direction[column] = 1.0
            level = work.origin[first + value] if column == 0 else 0.0
            variance = 0.0
            for k in range(value + 1):
                own = quadratic(work.covariances[k, count], direction, first + k)
                variance += impact[value, k] ** 2 * own
            states[row + column, 0] = level + dot(slopes, direction, first + value)
            states[row + column, 1] = math.sqrt(max(variance, 0.0))
