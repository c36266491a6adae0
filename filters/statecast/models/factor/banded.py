"""A Gaussian whose precision is banded: its mean, and its covariances near the diagonal.

Both take time in proportion to its size (Chan and Jeliazkov, 2009; Takahashi and others, 1973).
"""

import numpy as np
from scipy import linalg, sparse

from statecast.filters.arrays import Floats, Integers

_LEAST_BLOCK = 16  # Smaller ones would cost more in calls than they save.


class Band:
    """The layout for `size` variables, of which those over `reach` apart share no term."""

    def __init__(self, size: int, reach: int) -> None:
        self._size, self._reach, self._block = size, reach, max(reach, _LEAST_BLOCK)
        block, blocks = self._block, -(-size // self._block)
        self._shape = blocks, 2 * block, block  # a diagonal block, above the one below it
        self.cells = 2 * blocks * block * block
        number, row, column = np.indices(self._shape, sparse=True)
        self._inside = np.broadcast_to((row >= column) & (row <= column + reach), self._shape)
        self._sources = ((row - column) * blocks * block + number * block + column)[self._inside]

    def places(self, one: Integers, other: Integers) -> Integers:
        """Where the covariances of these variables stand in what `solve` returns."""
        number, column = np.divmod(np.minimum(one, other), self._block)
        places: Integers = (np.maximum(one, other) + number * self._block) * self._block + column
        return places

    def solve(self, precision: sparse.coo_array, shift: Floats) -> tuple[Floats, Floats, float]:
        """The mean for this precision times it, the covariances, and the log determinant."""
        blocks, _, block = self._shape
        band, lower = np.zeros((self._reach + 1, blocks * block)), precision.row >= precision.col
        band[0, self._size :] = 1.0
        columns = precision.col[lower]
        band[precision.row[lower] - columns, columns] = precision.data[lower]
        root = linalg.cholesky_banded(band, lower=True, check_finite=False)
        mean = linalg.cho_solve_banded((root[:, : self._size], True), shift, check_finite=False)
        found = np.zeros(self._shape)
        found[self._inside] = np.take(root, self._sources)
        inverses = np.linalg.inv(found[:, :block])
        gains = found[:, block:] @ inverses
        found[:, :block], later = inverses.mT @ inverses, np.zeros((block, block))
        for pair, gain in zip(found[::-1], gains[::-1], strict=True):
            pair[block:] = -later @ gain
            later = pair[:block]
            later -= gain.T @ pair[block:]
        return mean, found.ravel(), 2 * float(np.log(root[0]).sum())
