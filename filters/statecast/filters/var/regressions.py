"""Each member's regression: learning from a row, and solving for the coefficients.

Forgetting old rows at the rate 1 - m is the Kalman filter of coefficients on a random walk whose
steps have (1 / m - 1) times their present covariance. The prior is added afresh at every solve, so
it is never forgotten and no variance can wind up. The volatility is West and Harrison's discounted
gamma, under which the next value is a Student's t.
"""

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, outlined
from statecast.filters.mixture import softmax
from statecast.filters.var.layout import (
    DEGREES,
    IDLE,
    LAST,
    LEAST_DEGREES,
    LOG_DENSITY,
    MEMORY,
    MOST_IDLE,
    OWN_LAG_MEAN,
    RESCALE,
    ROWS,
    SCALE,
    SCORE,
    SCORE_MEMORY,
    SQUARE,
    TIGHTNESS,
    VARIANCE,
    VOLATILITY_MEMORY,
    WEIGHT,
    Memory,
    System,
    Work,
    is_ready,
    weighs_rows,
)

_LARGEST_SQUARE = 16.0  # one error raises the volatility as if it were at most 4 sigma


@outlined
def dot(first: Floats, second: Floats, size: int) -> float:
    total = 0.0
    for j in range(size):
        total += first[j] * second[j]
    return total


@outlined
def quadratic(matrix: Floats, vector: Floats, size: int) -> float:
    total = 0.0
    for j in range(size):
        total += vector[j] * dot(matrix[j], vector, size)
    return max(total, 0.0)


@inlined
def least_variance(memory: Memory, value: int) -> float:
    tally = memory.tallies[value]
    return float(max(1e-5 * tally[SCALE] if tally[SCALE] else 1e-9 * abs(tally[LAST]), 1e-100) ** 2)


@outlined
def _sweep(matrix: Floats, size: int, diagonal: Floats) -> None:
    """Sweep a symmetric matrix, kept as its lower triangle, on its entries 1 to `size` - 1.

    That leaves minus their inverse, with the coefficients and the residual sum in row `size`.
    An entry that those before it explain wholly is left out.
    """
    column = matrix[0]
    for pivot in range(1, size):
        rest = matrix[pivot, pivot]
        inverse = 1 / rest if rest > 1e-13 * diagonal[pivot] + 1e-290 else 0.0
        for j in range(1, size + 1):
            column[j] = matrix[max(j, pivot), min(j, pivot)]
        for j in range(1, size + 1):
            ratio = column[j] * inverse
            for k in range(1, j + 1):
                matrix[j, k] -= ratio * column[k]
        for j in range(1, size + 1):
            matrix[max(j, pivot), min(j, pivot)] = column[j] * inverse
        matrix[pivot, pivot] = -inverse


@outlined
def _solve_member(system: System, memory: Memory, work: Work, value: int, member: int) -> None:
    size, moments, factor = system.first + value, memory.moments[value, member], work.factor
    weighed = weighs_rows(system, memory, value, member)
    unit = memory.tallies[value, SCALE] if weighed else 1.0
    for j in range(1, size + 1):
        for k in range(1, j + 1):
            factor[j, k] = moments[j, k]
        share = system.loose[value, j] + system.bank[member, TIGHTNESS] * system.tight[value, j]
        precision = share * (memory.tallies[(j - 1) % system.values, SCALE] / unit) ** 2
        factor[j, j] += precision
        work.vectors[0, j] = factor[j, j]
        if j == value + 1:
            work.vectors[0, 0] = precision * OWN_LAG_MEAN
    factor[size, value + 1] += work.vectors[0, 0]
    factor[size, size] += work.vectors[0, 0] * OWN_LAG_MEAN
    _sweep(factor, size, work.vectors[0])
    own = memory.members[value, member]
    variance, degrees = own[VARIANCE], own[DEGREES]
    if not weighed:
        degrees = max(moments[0, 0] - (system.first if system.flat else 1), 1.0)
        variance = factor[size, size] / degrees
    variance = max(variance, least_variance(memory, value))
    work.noises[value, member, VARIANCE] = variance
    work.noises[value, member, DEGREES] = max(degrees, LEAST_DEGREES)
    drift = (1 / system.bank[member, MEMORY] - 1) * min(memory.tallies[value, IDLE], MOST_IDLE)
    _write_posterior(work, moments, value, member, size, (1 + drift) * (1 if weighed else variance))


@inlined
def _write_posterior(
    work: Work, moments: Floats, value: int, member: int, size: int, scale: float
) -> None:
    mean, covariance = work.means[value, member], work.covariances[value, member]
    offsets = work.vectors[0]
    for j in range(1, size + 1):
        offsets[j] = moments[0, j] - work.origin[j]
    offsets[0] = 0.0
    for j in range(1, size):
        mean[j] = work.factor[size, j]
        for k in range(1, j + 1):
            covariance[j, k] = covariance[k, j] = -scale * work.factor[j, k]
    mean[0] = offsets[size] - dot(mean[1:], offsets[1:], size - 1)
    for j in range(1, size):
        covariance[0, j] = covariance[j, 0] = -dot(covariance[j, 1:], offsets[1:], size - 1)
    covariance[0, 0] = scale / moments[0, 0] - dot(covariance[0, 1:], offsets[1:], size - 1)


@outlined
def _pool(system: System, memory: Memory, work: Work, value: int) -> None:
    """Weigh the members, and put the bank's moments after theirs."""
    size, count, weights = system.first + value, len(system.bank), work.weights[value]
    means, covariances = work.means[value], work.covariances[value]
    best = -np.inf
    for member in range(count):
        best = max(best, memory.members[value, member, SCORE])
    for member in range(count):
        weights[member] = max(memory.members[value, member, SCORE] - best, -30.0)
    softmax(weights, weights)
    for j in range(size):
        total = 0.0
        for member in range(count):
            total += weights[member] * means[member, j]
        means[count, j] = total
        for k in range(j + 1):
            total = 0.0
            for member in range(count):
                degrees = work.noises[value, member, DEGREES]
                apart = (means[member, j] - means[count, j]) * (means[member, k] - means[count, k])
                own = covariances[member, j, k] * degrees / (degrees - 2)
                total += weights[member] * (own + apart)
            covariances[count, j, k] = covariances[count, k, j] = total


@outlined
def solve(system: System, memory: Memory, work: Work) -> None:
    for j in range(1, len(work.origin)):
        work.origin[j] = memory.tallies[(j - 1) % system.values, LAST]
    for value in range(system.values):
        if memory.tallies[value, ROWS] > 0:
            for member in range(len(system.bank)):
                _solve_member(system, memory, work, value, member)
            _pool(system, memory, work, value)


@outlined
def _add_row(moments: Floats, row: Floats, size: int, memory: float, weight: float) -> None:
    """Welford's update, after the old rows' weights are multiplied by `memory`."""
    kept = memory * moments[0, 0]
    share = weight / (kept + weight)
    for j in range(1, size + 1):
        offset = kept * share * (row[j] - moments[0, j])
        for k in range(1, j + 1):
            moments[j, k] = memory * moments[j, k] + offset * (row[k] - moments[0, k])
    for j in range(1, size + 1):
        moments[0, j] = moments[0, j] + share * (row[j] - moments[0, j]) if kept else row[j]
    moments[0, 0] = kept + weight


@outlined
def learn(system: System, memory: Memory, work: Work, value: int, share: float) -> None:
    """Teach its row to every member, after `predict_value` and the scoring of the value.

    The row counts for `share` of a usual one.
    """
    size, tally = system.first + value, memory.tallies[value]
    row = work.rows[value]
    ready, unchanged = is_ready(system, memory, value), row[size] == work.origin[size]
    for member in range(len(system.bank)):
        own, lesson = memory.members[value, member], work.lessons[value, member]
        weight = 1.0
        if ready:
            lesson[LOG_DENSITY] *= share
            own[SCORE] = SCORE_MEMORY * own[SCORE] + lesson[LOG_DENSITY]
            noise = work.noises[value, member]
            variance, degrees = noise[VARIANCE], noise[DEGREES]
            spread = work.forecasts[1, member] * (degrees - 2) / degrees
            square = (row[size] - work.origin[size] - work.forecasts[0, member]) ** 2
            square = max(square, (0.05 * tally[SCALE]) ** 2 if unchanged else 0.0)
            square *= variance / spread
            lesson[SQUARE] = (
                share * min(square, _LARGEST_SQUARE * variance) + (1 - share) * variance
            )
            doubt = lesson[WEIGHT]  # what the regressors that are missing add to the variance
            weight = variance / (variance + doubt)
            if weighs_rows(system, memory, value, member):
                kept = system.bank[member, VOLATILITY_MEMORY] * own[DEGREES]
                own[VARIANCE] = (kept * variance + lesson[SQUARE]) / (kept + 1)
                own[DEGREES] = kept + 1
                # Neither a wild value nor a wild regressor may outweigh all other rows.
                weight = 1 / max(own[VARIANCE] + doubt, square / _LARGEST_SQUARE, spread / 3)
        weight *= share
        lesson[WEIGHT], lesson[RESCALE] = weight, 1.0
        _add_row(memory.moments[value, member], row, size, system.bank[member, MEMORY], weight)
        if tally[ROWS] + 1 == system.warm_rows and system.bank[member, VOLATILITY_MEMORY] < 1:
            _start_volatility(system, memory, work, value, member)
    tally[ROWS] += 1
    tally[IDLE] = 0.0


@inlined
def _start_volatility(system: System, memory: Memory, work: Work, value: int, member: int) -> None:
    _solve_member(system, memory, work, value, member)
    variance, moments = work.noises[value, member, VARIANCE], memory.moments[value, member]
    memory.members[value, member, VARIANCE] = variance
    memory.members[value, member, DEGREES] = 4.0
    work.lessons[value, member, RESCALE] = 1 / variance
    moments[0, 0] /= variance
    for j in range(1, system.first + value + 1):
        for k in range(1, j + 1):
            moments[j, k] /= variance
