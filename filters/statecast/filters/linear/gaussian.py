"""A Gaussian in square-root form, and the few operations that the filter and smoother are made of.

Variable i is `mean[i] + factor[i] @ latents`. The first `diffuse` latents are flat, the others up
to `width` are independent standard normals, and the columns beyond are zero. A covariance is never
formed, so none can turn negative. The factor is not kept triangular: noise adds a column,
conditioning removes one, and it is compressed only when it is full.
"""

import math
from typing import NamedTuple

import numpy as np

from statecast.filters import lanes
from statecast.filters.arrays import Floats, Integers
from statecast.filters.compiling import inlined, kernel, outlined
from statecast.filters.lanes import LANES
from statecast.filters.views import floats_at, integers_at

DIFFUSE, WIDTH = 0, 1

# A diffuse loading that cancels to this share of its terms is rounding error, and is made zero.
# The test is relative, so that the units of a state or a regressor do not matter.
CANCELLED = 1e-9


class Gaussian(NamedTuple):
    counts: Integers  # DIFFUSE, WIDTH
    mean: Floats
    factor: Floats


class Affine(NamedTuple):
    """Sparse linear functions of the variables, a row each."""

    weights: Floats  # the last column is the intercept
    pattern: Integers  # how many weights can be other than zero, then their columns


@inlined
def gaussian_size(rows: int, capacity: int) -> int:
    return 2 + rows + rows * capacity


@inlined
def gaussian_in(buffer: Floats, rows: int, capacity: int) -> Gaussian:
    factor = floats_at(buffer, 2 + rows, (rows, capacity))
    return Gaussian(integers_at(buffer, 0, (2,)), floats_at(buffer, 2, (rows,)), factor)


def new_gaussian(rows: int, capacity: int) -> Gaussian:
    return gaussian_in(np.zeros(gaussian_size(rows, capacity)), rows, capacity)


@inlined
def clear_row(gaussian: Gaussian, row: int) -> None:
    gaussian.mean[row] = 0.0
    for column in range(0, gaussian.factor.shape[1], LANES):
        lanes.store(gaussian.factor, row, column, lanes.zeros())


@kernel
def clear(gaussian: Gaussian, diffuse: int) -> None:
    """Make every variable zero, with room for `diffuse` flat latents."""
    gaussian.counts[DIFFUSE] = gaussian.counts[WIDTH] = diffuse
    for row in range(len(gaussian.mean)):
        clear_row(gaussian, row)


@inlined
def covariance(gaussian: Gaussian, row: int, other: int) -> float:
    total = lanes.zeros()
    for column in range(0, gaussian.counts[WIDTH], LANES):
        left = lanes.load(gaussian.factor, row, column)
        total = lanes.add_product(total, left, lanes.load(gaussian.factor, other, column))
    return float(lanes.summed(total))


@inlined
def is_diffuse(gaussian: Gaussian, row: int) -> bool:
    found = False
    for column in range(gaussian.counts[DIFFUSE]):
        found |= gaussian.factor[row, column] != 0
    return found


@inlined
def mean_of(gaussian: Gaussian, affine: Affine, row: int) -> float:
    total = affine.weights[row, affine.weights.shape[1] - 1]
    for entry in range(affine.pattern[row, 0]):
        source = np.uint64(affine.pattern[row, entry + 1])
        total += affine.weights[row, source] * gaussian.mean[source]
    return float(total)


@inlined
def loadings_of(
    gaussian: Gaussian, affine: Affine, row: int, column: int, scale: float, start: Floats
) -> Floats:
    """`start` plus `scale` times a function's loadings on the latents from `column` on."""
    total = start
    for entry in range(affine.pattern[row, 0]):
        source = np.uint64(affine.pattern[row, entry + 1])
        term = lanes.load(gaussian.factor, source, column)
        total = lanes.add_scaled(total, scale * affine.weights[row, source], term)
    if column < gaussian.counts[DIFFUSE]:
        floors = lanes.add_scaled(lanes.zeros(), CANCELLED, lanes.absolute(start))
        for entry in range(affine.pattern[row, 0]):
            source = np.uint64(affine.pattern[row, entry + 1])
            term = lanes.absolute(lanes.load(gaussian.factor, source, column))
            weight = CANCELLED * abs(scale * affine.weights[row, source])
            floors = lanes.add_scaled(floors, weight, term)
        floors = lanes.keep_before(floors, gaussian.counts[DIFFUSE] - column)
        total = lanes.keep_above(total, floors)
    return total


@inlined
def variance_of(gaussian: Gaussian, affine: Affine, row: int, plus: int) -> float:
    """The variance of a function, plus the variable `plus` unless that is -1. NaN if diffuse."""
    total = lanes.zeros()
    for column in range(0, gaussian.counts[WIDTH], LANES):
        start = lanes.zeros() if plus < 0 else lanes.load(gaussian.factor, plus, column)
        loadings = loadings_of(gaussian, affine, row, column, 1.0, start)
        if column < gaussian.counts[DIFFUSE]:
            flat = lanes.keep_before(loadings, gaussian.counts[DIFFUSE] - column)
            if lanes.summed(lanes.absolute(flat)) != 0:
                return np.nan
        total = lanes.add_product(total, loadings, loadings)
    return float(lanes.summed(total))


@inlined
def transform(gaussian: Gaussian, affine: Affine, scratch: Floats) -> None:
    """Replace the first variables by functions of them all."""
    rows = len(affine.pattern)
    for row in range(rows):
        scratch[row, LANES] = mean_of(gaussian, affine, row)
    for column in range(0, gaussian.counts[WIDTH], LANES):
        for row in range(rows):
            loadings = loadings_of(gaussian, affine, row, column, 1.0, lanes.zeros())
            lanes.store(scratch, row, 0, loadings)
        for row in range(rows):
            lanes.store(gaussian.factor, row, column, lanes.load(scratch, row, 0))
    for row in range(rows):
        gaussian.mean[row] = scratch[row, LANES]


@inlined
def accumulate(gaussian: Gaussian, affine: Affine, first_row: int, scale: float) -> None:
    """Add `scale` times each function to the variables from `first_row` on."""
    for row in range(len(affine.pattern)):
        gaussian.mean[first_row + row] += scale * mean_of(gaussian, affine, row)
        for column in range(0, gaussian.counts[WIDTH], LANES):
            start = lanes.load(gaussian.factor, first_row + row, column)
            loadings = loadings_of(gaussian, affine, row, column, scale, start)
            lanes.store(gaussian.factor, first_row + row, column, loadings)


@outlined
def triangularise(factor: Floats, first_row: int, last_row: int, pivot: int, width: int) -> int:
    """Rotate the latents from `pivot` to `width` until these rows need the fewest of them.

    Each Householder reflection is applied to all later rows. Returns the width that is needed.
    """
    for row in range(first_row, last_row):
        if pivot >= width:
            break
        start = pivot - pivot % LANES
        total = lanes.zeros()
        for column in range(start, width, LANES):
            tail = lanes.keep_from(lanes.load(factor, row, column), pivot - column)
            total = lanes.add_product(total, tail, tail)
        squares = lanes.summed(total)
        if squares < 1e-300:
            norm, used = 0.0, 0
        else:
            norm, used = math.copysign(math.sqrt(squares), factor[row, pivot]), 1
            factor[row, pivot] += norm
            _reflect_below(factor, row, pivot, width, -1 / (norm * factor[row, pivot]))
        for column in range(start, width, LANES):
            head = lanes.keep_before(lanes.load(factor, row, column), pivot - column)
            lanes.store(factor, row, column, head)
        factor[row, pivot] = -norm
        pivot += used
    return pivot


@inlined
def _reflect_below(factor: Floats, row: int, pivot: int, width: int, scale: float) -> None:
    start = pivot - pivot % LANES
    for other in range(row + 1, len(factor)):
        total = lanes.zeros()
        for column in range(start, width, LANES):
            normal = lanes.keep_from(lanes.load(factor, row, column), pivot - column)
            total = lanes.add_product(total, normal, lanes.load(factor, other, column))
        weight = scale * lanes.summed(total)
        for column in range(start, width, LANES):
            normal = lanes.keep_from(lanes.load(factor, row, column), pivot - column)
            reflected = lanes.add_scaled(lanes.load(factor, other, column), weight, normal)
            lanes.store(factor, other, column, reflected)


@inlined
def add_noise(gaussian: Gaussian, roots: Floats, first_row: int, scale: float) -> None:
    """Add independent noises to the variables from `first_row` on: a row of `roots` each."""
    counts, factor = gaussian.counts, gaussian.factor
    for noise in range(len(roots)):
        if counts[WIDTH] == factor.shape[1]:
            counts[WIDTH] = triangularise(factor, 0, len(factor), counts[DIFFUSE], counts[WIDTH])
        column = np.uint64(counts[WIDTH])
        for row in range(roots.shape[1]):
            factor[np.uint64(first_row + row), column] = scale * roots[noise, row]
        counts[WIDTH] += 1


@inlined
def condition(gaussian: Gaussian, row: int, value: float, variance: float) -> None:
    """Condition on a variable that is not diffuse, and whose `variance` is above zero.

    A reflection turns its loadings into the last latent alone, which is then known and dropped.
    """
    factor, mean, width = gaussian.factor, gaussian.mean, gaussian.counts[WIDTH]
    last = np.uint64(width - 1)
    norm = math.copysign(math.sqrt(variance), factor[row, last])
    scale = -1 / (norm * (norm + factor[row, last]))
    surprise = (value - mean[row]) / variance
    for other in range(len(mean)):
        if other != row:
            shared = covariance(gaussian, row, other)
            mean[other] += shared * surprise
            weight = scale * (shared + norm * factor[other, last])
            for column in range(0, width, LANES):
                normal = lanes.load(factor, row, column)
                reflected = lanes.add_scaled(lanes.load(factor, other, column), weight, normal)
                lanes.store(factor, other, column, lanes.keep_before(reflected, width - 1 - column))
    clear_row(gaussian, row)
    mean[row] = value
    gaussian.counts[WIDTH] = width - 1


@inlined
def sum_or_zero(left: float, right: float) -> float:
    return 0.0 if abs(left + right) < CANCELLED * (abs(left) + abs(right)) else left + right


@outlined
def condition_diffuse(gaussian: Gaussian, row: int, value: float) -> float:
    """Condition on a diffuse variable, exactly. Returns the size of its diffuse loadings.

    Givens rotations gather those into the last flat latent, which is then solved for.
    """
    factor, mean = gaussian.factor, gaussian.mean
    last = gaussian.counts[DIFFUSE] - 1
    for column in range(last):
        if factor[row, column] != 0:
            norm = math.hypot(factor[row, column], factor[row, last])
            cosine, sine = factor[row, last] / norm, factor[row, column] / norm
            for other in range(len(mean)):
                left, right = factor[other, column], factor[other, last]
                factor[other, column] = sum_or_zero(cosine * left, -sine * right)
                factor[other, last] = sum_or_zero(sine * left, cosine * right)
    loading = factor[row, last]
    for other in range(len(mean)):
        if other != row and factor[other, last] != 0:
            gain = factor[other, last] / loading
            mean[other] += gain * (value - mean[row])
            for column in range(0, gaussian.counts[WIDTH], LANES):
                known = lanes.load(factor, row, column)
                solved = lanes.add_scaled(lanes.load(factor, other, column), -gain, known)
                lanes.store(factor, other, column, solved)
            factor[other, last] = 0.0
    clear_row(gaussian, row)
    mean[row] = value
    gaussian.counts[DIFFUSE] = last
    return float(abs(loading))
