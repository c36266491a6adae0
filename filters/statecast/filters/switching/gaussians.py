"""Kernels on Gaussians that lie side by side: move them, condition them, collapse them.

`move` and `condition` fill only the mean and the lower triangle. `collapse` fills the rest.
"""

import math

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, outlined
from statecast.filters.normal import FARTHEST, LOG_TWO_PI

# A variance that an update leaves at this share of what it was is rounding error.
_ROUNDING = 1e-14
_ROUNDING_OF_DIFFUSE = 1e-11


@inlined
def move(gaussians: Floats, matrix: Floats, first: int, product: Floats, moved: Floats) -> None:
    """The rows from `first` of A m and A P A', skipping the zeros of A."""
    size, _, count = gaussians.shape
    source = gaussians.reshape((size, (size + 1) * count))
    target = product.reshape((size, (size + 1) * count))
    for a in range(max(first, 0), size):
        for i in range(source.shape[1]):
            target[a, i] = 0.0
        for k in range(size):
            entry = matrix[a, k]
            if entry != 0:
                for i in range(source.shape[1]):
                    target[a, i] += entry * source[k, i]
        for i in range(count):
            moved[a, size, i] = product[a, size, i]
            for b in range(max(first, 0), a + 1):
                total = 0.0
                for k in range(size):
                    total += product[a, k, i] * matrix[b, k]
                moved[a, b, i] = total


@inlined
def add_shock(moved: Floats, shock: Floats, first: int, target: Floats, offset: int) -> None:
    """Put each moved Gaussian plus an independent shock in `target`, from `offset` on."""
    size, _, count = moved.shape
    offset = max(offset, 0)  # this spares every index a check of its sign
    for a in range(max(first, 0), size):
        for b in range(max(first, 0), a + 1):
            entry = shock[a, b]
            for i in range(count):
                target[a, b, offset + i] = moved[a, b, i] + entry
        entry = shock[a, size]
        for i in range(count):
            target[a, size, offset + i] = moved[a, size, i] + entry


@inlined
def _copy_column(gaussians: Floats, k: int, columns: Floats) -> None:
    size, _, count = gaussians.shape
    for a in range(size):
        row, column = max(a, k), min(a, k)
        for i in range(count):
            columns[a, i] = gaussians[row, column, i]


@outlined
def condition(
    gaussians: Floats,
    k: int,
    value: float,
    stddevs: Floats,
    columns: Floats,
    log_weights: Floats,
    squares: Floats,
) -> None:
    """Observe entry k, and multiply each weight by its density.

    m += g e / f and P -= g g' / f, where g is column k of P, f = g[k] and e = value - m[k].
    `stddevs` are the entry's, before any value of this tick.
    """
    size, _, count = gaussians.shape
    _copy_column(gaussians, k, columns)
    errors, precisions = columns[size], columns[size + 1]
    for i in range(count):
        least = _ROUNDING * stddevs[i] * stddevs[i]
        variance = max(columns[k, i], least)
        errors[i] = value - gaussians[k, size, i]
        precisions[i] = 1 / variance if variance > least else 0.0
        square = min(errors[i] * errors[i] / variance, FARTHEST * FARTHEST)
        squares[i] += square
        log_weights[i] -= 0.5 * (LOG_TWO_PI + math.log(variance) + square)
    for a in range(size):
        for i in range(count):
            gaussians[a, size, i] += columns[a, i] * precisions[i] * errors[i]
        for b in range(a + 1):
            for i in range(count):
                gaussians[a, b, i] -= columns[a, i] * precisions[i] * columns[b, i]


@outlined
def is_diffuse(diffuse: Floats, k: int) -> bool:
    largest = 0.0
    for a in range(len(diffuse)):
        largest = max(largest, diffuse[a, a, 0])
    return bool(diffuse[k, k, 0] > _ROUNDING_OF_DIFFUSE * largest)


@outlined
def rescale_diffuse(diffuse: Floats, states: int, basis: Floats) -> None:
    """Keep the unknown directions, and give each of them length 1 among the states.

    Otherwise a state that is multiplied by a at each of k steps before it is seen would add
    -k log a to the diffuse likelihood, and in time be lost to rounding.
    """
    size, rank = len(diffuse), 0
    for b in range(states):
        largest = 0.0
        for a in range(states):
            largest = max(largest, abs(diffuse[max(a, b), min(a, b), 0]))
        for a in range(size):
            basis[rank, a, 0] = diffuse[max(a, b), min(a, b), 0] / largest if largest else 0.0
        length = 0.0
        for earlier in range(rank + 1):
            length = 0.0
            for a in range(states):
                length += basis[earlier, a, 0] * basis[rank, a, 0]
            for a in range(size if earlier < rank else 0):
                basis[rank, a, 0] -= length * basis[earlier, a, 0]
        if length > _ROUNDING_OF_DIFFUSE**2:
            for a in range(size):
                basis[rank, a, 0] /= math.sqrt(length)
            rank += 1
    for a in range(size):
        for b in range(a + 1):
            diffuse[a, b, 0] = 0.0
            for k in range(rank):
                diffuse[a, b, 0] += basis[k, a, 0] * basis[k, b, 0]


@outlined
def forget_finite_part(gaussians: Floats, diffuse: Floats, states: int) -> None:
    """Clear the covariances of wholly unknown states, given an infinite part that is rescaled."""
    size, _, count = gaussians.shape
    for a in range(states):
        for b in range(size if diffuse[a, a, 0] > 1 - _ROUNDING_OF_DIFFUSE else 0):
            for i in range(count):
                gaussians[a, b, i] = gaussians[b, a, i] = 0.0


@outlined
def condition_diffuse(
    gaussians: Floats, diffuse: Floats, k: int, value: float, columns: Floats, rows: Floats
) -> None:
    """Observe an entry of infinite variance, which says nothing about the weights.

    The gain K is column k of the infinite part over its diagonal entry. Then m += K e and
    P += f K K' - K g' - g K' (Durbin and Koopman 2012, section 6.4).
    """
    size, _, count = gaussians.shape
    gain, before, variance = rows[0], rows[1], diffuse[k, k, 0]
    _copy_column(gaussians, k, columns)
    for a in range(size):
        gain[a], before[a] = diffuse[max(a, k), min(a, k), 0] / variance, diffuse[a, a, 0]
    for i in range(count):
        error = value - gaussians[k, size, i]
        for a in range(size):
            gaussians[a, size, i] += gain[a] * error
            for b in range(a + 1):
                cross = gain[a] * columns[b, i] + columns[a, i] * gain[b]
                gaussians[a, b, i] += columns[k, i] * gain[a] * gain[b] - cross
    for a in range(size):
        for b in range(a + 1):
            left = diffuse[a, b, 0] - gain[a] * gain[b] * variance
            rounding = _ROUNDING_OF_DIFFUSE * math.sqrt(abs(before[a] * before[b]))
            diffuse[a, b, 0] = left if abs(left) > rounding else 0.0


@outlined
def collapse(
    gaussians: Floats, shares: Floats, group: int, stride: int, kept: int, target: Floats
) -> None:
    """Match moments: target t takes `group` neighbours from t * stride, by `shares[t * group:]`.

    What rounding has put outside a covariance's bounds is moved back inside them.
    """
    size, _, count = target.shape
    stride, group = max(stride, 0), max(group, 0)
    for t in range(count):
        start, share = t * stride, t * group
        heaviest = 0
        for i in range(group):
            heaviest = i if shares[share + i] > shares[share + heaviest] else heaviest
        for a in range(kept):
            centre, shift = gaussians[a, size, start + heaviest], 0.0
            for i in range(group):
                shift += shares[share + i] * (gaussians[a, size, start + i] - centre)
            mean = target[a, size, t] = centre + shift
            for b in range(a + 1):
                other, total = target[b, size, t], 0.0
                for i in range(group):
                    gap = gaussians[a, size, start + i] - mean
                    spread = gap * (gaussians[b, size, start + i] - other)
                    total += shares[share + i] * (gaussians[a, b, start + i] + spread)
                target[a, b, t] = total
            variance = target[a, a, t] = max(target[a, a, t], 0.0)
            for b in range(a):
                entry = target[a, b, t]
                if not entry * entry < variance * target[b, b, t]:
                    bound = math.sqrt(variance) * math.sqrt(target[b, b, t])
                    entry = min(max(entry, -bound), bound)
                target[a, b, t] = target[b, a, t] = entry
