"""The few operations on long vectors and symmetric matrices that take most of a tick's time."""

import math

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, outlined, reordered

BLOCK = 4


@reordered
def dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@reordered
def two_products(matrix: Floats, first: Floats, second: Floats, one: Floats, other: Floats) -> None:
    """The matrix times `first` into `one`, and times `second` into `other`, two rows at a time."""
    size = len(matrix)
    for upper in range(0, size, 2):
        lower = min(upper + 1, size - 1)
        above, below, a, b, c, d = matrix[upper], matrix[lower], 0.0, 0.0, 0.0, 0.0
        for j in range(size):
            a, b = a + above[j] * first[j], b + above[j] * second[j]
            c, d = c + below[j] * first[j], d + below[j] * second[j]
        one[upper], other[upper], one[lower], other[lower] = a, b, c, d


@inlined
def add_multiple(target: Floats, multiple: float, source: Floats) -> None:
    for i in range(len(target)):
        target[i] += multiple * source[i]


@outlined
def _eliminate(matrix: Floats, first: int, count: int, columns: Floats) -> float:
    """Sweep `count` pivots, in their own rows alone. Returns the log of their product.

    Each row of `columns` becomes a pivot's row, as it stood at its turn, over the pivot's root.
    The pivots' rows are whole, and the other rows are known up to their diagonals.
    """
    size, total = len(matrix), 0.0
    for k in range(first, first + count):
        for i in range(k + 1, size):
            matrix[k, i] = matrix[i, k]
    for k in range(first, first + count):
        row, column, pivot = matrix[k], columns[k - first], matrix[k, k]
        total += math.log(pivot)
        inverse, root = 1 / pivot, 1 / math.sqrt(pivot)
        for i in range(size):
            column[i] = row[i] * root
            row[i] *= inverse
        for other in range(first, first + count):
            if other != k:
                multiple = matrix[other, k]
                add_multiple(matrix[other], -multiple, row)
                matrix[other, k] = multiple * inverse
        row[k] = -inverse
    return total


@outlined
def invert(matrix: Floats, columns: Floats) -> float:
    """Invert a positive definite matrix, given its lower triangle. Returns its log determinant.

    This is the sweep operator (Goodnight 1979), with `BLOCK` pivots to each pass over the matrix.
    `columns` is scratch space of as many rows.
    """
    size, total = len(matrix), 0.0
    a, b, c, d = columns[0], columns[1], columns[2], columns[3]
    for first in range(0, size, BLOCK):
        count = min(BLOCK, size - first)
        total += _eliminate(matrix, first, count, columns)
        for unused in range(count, BLOCK):
            for i in range(size):
                columns[unused, i] = 0.0
        for i in range(size):
            if not first <= i < first + count:
                row, ai, bi, ci, di = matrix[i], a[i], b[i], c[i], d[i]
                for j in range(min((i + 8) & ~7, size)):  # past the diagonal, to whole vectors
                    row[j] = row[j] - ai * a[j] - bi * b[j] - ci * c[j] - di * d[j]
                for k in range(first, min(first + count, i)):
                    row[k] = matrix[k, i]
    for i in range(size):
        for j in range(i + 1):
            matrix[i, j] = matrix[j, i] = -matrix[i, j]
    return total
