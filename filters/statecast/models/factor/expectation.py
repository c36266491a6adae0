"""EM's expectation: the likelihood of a panel, and the products of its cells that EM needs.

The model makes independent standard normals of the cells by a sparse matrix. So the unknowns have
a banded precision, and no state needs to hold an idiosyncratic term.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from statecast.filters.arrays import Floats, Integers
from statecast.models.factor.banded import Band
from statecast.models.factor.panel import Panel
from statecast.models.factor.parameters import Parameters, companion


class Moments(NamedTuple):
    """Expected sums of products, given all the data."""

    log_likelihood: float
    # Of the factors and their lags, latest first: over the rows that have all the lags; and of
    # the lags alone at the first of those.
    factors: Floats
    first_factors: Floats
    steps: int
    # For each value, of v = (its cell, the factors): over the rows after its first, v v', then
    # v by the v before, and that one by itself; and v v' at its first row.
    now: Floats
    cross: Floats
    before: Floats
    first: Floats
    rows: Integers


def stationary_covariance(factor_ar: Floats, factor_covariance: Floats) -> Floats:
    """Of the factors stacked with their lags."""
    shocks = np.zeros((factor_ar.shape[1],) * 2)
    shocks[: len(factor_ar), : len(factor_ar)] = factor_covariance
    return np.asarray(linalg.solve_discrete_lyapunov(companion(factor_ar), shocks), np.float64)


class Expectation:
    def __init__(self, panel: Panel, factors: int, order: int) -> None:
        self._panel, self._count, self._order = panel, factors, order
        cells = np.arange(panel.known.size).reshape(panel.known.shape)
        self._factors, self._values = cells[:, :factors], cells[:, factors:]
        self._later = panel.spans & np.roll(panel.spans, 1, axis=0)
        self._later[0] = False
        self._first = panel.spans & ~self._later
        self._series = np.nonzero(panel.spans)[1], self._later[panel.spans]
        self._whitening = self._pattern()
        reads = self._whitening @ abs(panel.spread)
        shared = (reads.T @ reads).tocoo()
        self._band = Band(panel.spread.shape[1], int((shared.row - shared.col).max()))
        self._pairs = self._pairs_needed()
        is_random = np.diff(panel.spread.indptr) > 0
        self._random = [ok & is_random[one] & is_random[other] for one, other, ok in self._pairs]
        self._lookups = [
            self._lookup(one[chosen], other[chosen])
            for (one, other, _), chosen in zip(self._pairs, self._random, strict=True)
        ]

    def __call__(self, parameters: Parameters) -> Moments:
        """Raises `LinAlgError` if the parameters are not valid."""
        panel, whitening = self._panel, self._whitening
        whitening.data, log_determinant = self._weights(parameters)
        effects, errors = whitening @ panel.spread, whitening @ panel.known.ravel()
        precision = (effects.T.tocsr() @ effects).tocoo()
        mean, covariances, log_precision = self._band.solve(precision, -(errors @ effects))
        errors += effects @ mean
        constant = (len(errors) - len(mean)) * np.log(2 * np.pi)
        log_likelihood = log_determinant - 0.5 * (constant + log_precision + errors @ errors)
        cells, products = panel.known.ravel() + panel.spread @ mean, []
        for (one, other, _), random, lookup in zip(
            self._pairs, self._random, self._lookups, strict=True
        ):
            products.append(cells[one] * cells[other])
            products[-1][random] += lookup @ covariances
        return self._moments(float(log_likelihood + panel.log_jacobian), *products)

    def _pattern(self) -> sparse.csr_array:
        """Rows for the factors' start, then for their steps, then for the values' cells."""
        count, order, factors = self._count, self._order, self._factors
        start = np.tile(factors[:order][::-1].ravel(), (count * order, 1))
        lags = [factors[order - lag : len(factors) - lag] for lag in range(order + 1)]
        rows, values = np.nonzero(self._panel.spans)
        earlier = rows - self._series[1]
        own = [self._values[rows, values], factors[rows], self._values[earlier, values]]
        parts = start, np.hstack(lags).repeat(count, 0), np.column_stack([*own, factors[earlier]])
        ends = np.concatenate([np.full(len(part), part.shape[1]) for part in parts]).cumsum()
        columns = np.concatenate([part.ravel() for part in parts])
        shape = len(ends), self._panel.known.size
        return sparse.csr_array((np.ones(len(columns)), columns, np.append(0, ends)), shape)

    def _weights(self, parameters: Parameters) -> tuple[Floats, float]:
        """The entries of the pattern, and the log of that matrix's determinant."""
        loadings, factor_ar, covariance, ar, variance = parameters
        start = np.linalg.inv(np.linalg.cholesky(stationary_covariance(factor_ar, covariance)))
        root, steps = (
            np.linalg.inv(np.linalg.cholesky(covariance)),
            len(self._factors) - self._order,
        )
        errors = np.column_stack([np.ones(len(ar)), -loadings]) / np.sqrt(variance)[:, np.newaxis]
        first = np.hstack([np.sqrt(1 - ar * ar)[:, np.newaxis] * errors, 0 * errors])
        later = np.hstack([errors, -ar[:, np.newaxis] * errors])
        cells = np.stack([first, later], axis=1)[self._series[0], self._series[1].astype(int)]
        moves = np.tile(np.hstack([root, -root @ factor_ar]).ravel(), steps)
        logs = np.log(start.diagonal()).sum() + steps * np.log(root.diagonal()).sum()
        logs += np.log(first[:, 0]).sum() + self._later.sum(axis=0) @ np.log(later[:, 0])
        return np.concatenate([start.ravel(), moves, cells.ravel()]), float(logs)

    def _pairs_needed(self) -> list[tuple[Integers, Integers, NDArray[np.bool_]]]:
        """Cells to multiply, and where that is wanted, in the order of `_moments`' arguments."""
        factors, values, spans, later = self._factors, self._values, self._panel.spans, self._later
        rows, lags = np.arange(len(factors))[:, None], np.arange(self._order + 1)
        before = np.roll(values, 1, axis=0)
        now, earlier = factors[:, None], np.roll(factors, 1, axis=0)[:, None]
        pairs = [
            (now[..., None], factors[rows - lags][:, :, None], (rows >= lags)[..., None, None]),
            (values, values, spans),
            (values, before, later),
            (values[..., None], now, spans[..., None]),
            (values[..., None], earlier, later[..., None]),
            (before[..., None], now, later[..., None]),
        ]
        return [tuple(np.broadcast_arrays(*pair)) for pair in pairs]  # type: ignore[misc]

    def _lookup(self, one: Integers, other: Integers) -> sparse.csr_array:
        """The matrix that makes these cells' covariances from those of the unknowns."""
        left = self._panel.spread[one].tocoo()
        right = self._panel.spread[other[left.row]].tocoo()
        places = self._band.places(*np.array([left.col[right.row], right.col], np.int64))
        entries = left.data[right.row] * right.data, (left.row[right.row], places)
        return sparse.csr_array(entries, (len(one), self._band.cells))

    def _moments(self, log_likelihood: float, factors: Floats, *values: Floats) -> Moments:
        """`factors` is by row, lag, factor and lagged factor."""
        squares, with_before, loads, loads_before, leads = values
        order, length = self._order, len(factors)

        def stacked(rows: int) -> Floats:
            def block(one: int, other: int) -> Floats:
                if one > other:
                    return block(other, one).T
                total: Floats = factors[order - one :][:rows, other - one].sum(axis=0)
                return total

            lags = range(order + 1)
            return np.block([[block(one, other) for other in lags] for one in lags])

        def own(rows: NDArray[np.bool_]) -> Floats:
            return _summed(rows, squares, loads, loads, factors[:, 0])

        return Moments(
            log_likelihood,
            stacked(length - order),
            stacked(1)[self._count :, self._count :],
            length - order,
            own(self._later),
            _summed(self._later, with_before, loads_before, leads, factors[:, 1]),
            own(np.roll(self._later, -1, axis=0)),
            own(self._first),
            self._panel.spans.sum(axis=0),
        )


def _summed(
    rows: NDArray[np.bool_], corner: Floats, top: Floats, side: Floats, rest: Floats
) -> Floats:
    """Each value's matrix, from its parts at each of its `rows`."""
    weights, count = rows.astype(float), top.shape[-1]
    total = np.empty((rows.shape[1], count + 1, count + 1))
    total[:, 0, 0] = np.einsum("tv,tv->v", weights, corner)
    total[:, 0, 1:], total[:, 1:, 0] = (np.einsum("tv,tvf->vf", weights, it) for it in (top, side))
    total[:, 1:, 1:] = np.tensordot(weights, rest, (0, 0))
    return total
