"""Fixed-interval, fixed-lag and fixed-point smoothers, and draws of the path, from one trace."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from statecast.filters.arrays import Floats, Integers
from statecast.filters.engine import Smoothed
from statecast.filters.lanes import LANES, padded
from statecast.filters.linear.filtering import state_gaussian
from statecast.filters.linear.gaussian import DIFFUSE, Gaussian, new_gaussian
from statecast.filters.linear.system import Matrices, Start, System
from statecast.filters.linear.tracing import Trace, smooth_back, trace_forward
from statecast.filters.packing import Packed
from statecast.filters.refusals import TickError
from statecast.filters.ticks import Series, Status

# A longer series is traced in pieces, each again from a checkpoint when its turn comes.
PIECE_BYTES = 32 << 20

# A state is unknown if its loadings on flat latents are more than this share of their terms.
_UNRESOLVED = 1e-7


def compose(outer: Floats, inner: Floats) -> Floats:
    """Affine maps, one after the other. Each has its intercept as a last column."""
    product: Floats = outer[..., :-1] @ inner
    product[..., -1] += outer[..., -1]
    return product


def _named(trace: Trace) -> Floats:
    return compose(trace.readout, trace.variables[:, : trace.readout.shape[2] - 1])


def reported(trace: Trace) -> tuple[Floats, Floats]:
    """The loadings of the named states and then of the values, and their `_flat_sizes`."""
    values = trace.variables[:, trace.readout.shape[2] - 1 :]
    return np.concatenate([_named(trace), values], axis=1), _flat_sizes(trace)


def spreads_of(loadings: Floats, sizes: Floats, flat: Integers, more: Floats | float = 0) -> Floats:
    """Means and standard deviations; NaN for what rests on a tick's first `flat` latents."""
    is_flat = np.arange(loadings.shape[-1] - 1) < flat[:, None, None]
    unknown = (is_flat & (abs(loadings[..., :-1]) > _UNRESOLVED * sizes[..., None])).any(axis=-1)
    variances = np.square(np.where(is_flat, 0, loadings[..., :-1])).sum(axis=-1) + more
    spreads = np.stack([loadings[..., -1], np.sqrt(variances)], axis=-1)
    spreads[unknown] = np.nan
    return spreads


def _flat_sizes(trace: Trace) -> Floats:
    """For each named state and value, the size of the terms of its flat loadings."""
    states = trace.readout.shape[2] - 1
    is_flat = np.arange(trace.variables.shape[2]) < trace.diffuse[:, None, None]
    terms = (abs(trace.variables) * is_flat).max(axis=-1)
    return np.hstack(
        [np.matvec(abs(trace.readout[..., :-1]), terms[:, :states]), terms[:, states:]]
    )


class Smoother:
    def __init__(self, system: System, matrices: Matrices, state: Floats, series: Series) -> None:
        self._system, self.matrices, self._series = system, matrices, series
        self._packed: tuple[Any, Any] = Packed(system), Packed(matrices)
        self._ticks = len(series.elapsed)
        variables = system.states + system.values
        flat = int((system.starts == Start.DIFFUSE).sum())
        self._latents = flat + variables
        self._piece = max(PIECE_BYTES // (40 * (self._latents + 1) ** 2), 8)
        before = state_gaussian(system, state)
        joint = new_gaussian(variables + self._latents, padded(system.capacity + 2 * self._latents))
        joint.counts[:], joint.mean[:variables] = before.counts, before.mean
        joint.factor[:variables, : system.capacity] = before.factor
        self._checkpoints = {0: joint}

    def estimates(self, lag: int | None) -> Smoothed:
        named = len(self.matrices.readout.weights)
        found = np.empty((self._ticks, named + self._system.values, 2))
        if lag is None or lag >= self._ticks - 1:
            for rows, trace, latents, flat in self.backwards():
                loadings, sizes = reported(trace)
                found[rows] = spreads_of(
                    compose(loadings, latents), sizes, np.full(len(sizes), flat)
                )
        else:
            for first in range(0, self._ticks, self._piece):
                found[first : first + self._piece] = self._lagged(first, lag)
        regimes, parameters = np.ones((self._ticks, 1)), np.empty((self._ticks, 0, 2))
        return Smoothed(found[:, :named], regimes, parameters, found[:, named:])

    def backwards(self) -> Iterator[tuple[slice, Trace, Floats, int]]:
        """Each piece from the last, with its smoothed latents and their count of flat columns."""
        count, latents, known = self._latents, None, False
        pattern, scratch = np.zeros((count, count + 1), np.int64), np.zeros((count, 2 * LANES))
        for first in reversed(range(0, self._ticks, self._piece)):
            trace = self._trace(first)
            if latents is None:
                # A restart can leave flat latents that the end of the series knows nothing of.
                flat = max(int(trace.diffuse[-1]), 1)
                latents = new_gaussian(count, padded(flat + 2 * count))
                latents.counts[DIFFUSE] = flat
            out = np.zeros((len(trace.links), count, flat + count + 1))
            smooth_back(trace, latents, known, pattern, scratch, out)
            known = not trace.began[0]
            yield slice(first, first + len(out)), trace, out, flat

    def noise_products(self, rows: slice, trace: Trace, smoothed: Floats) -> Floats:
        """The sum of E[noise noise'] over a piece, whose variables are `smoothed`."""
        states = self._system.states
        errors = smoothed[:, states:] - compose(trace.design, smoothed[:, :states])
        return np.tensordot(errors, errors, axes=([0, 2], [0, 2]))

    def moments(self, summed: bool) -> tuple[Floats, Floats]:
        """The mean and covariance of the last tick's values, or of all the ticks' sum.

        The ticks must be blank. What is diffuse is NaN.
        """
        total = np.zeros((1, self._system.values, self._latents + 1))
        covariance, unknown = np.zeros((self._system.values,) * 2), total[0, :, 0] != 0
        for first in range(0, self._ticks, self._piece):
            trace = self._trace(first)
            for place in range(len(trace.links)):
                if summed or first + place == self._ticks - 1:
                    values = trace.variables[place, self._system.states :]
                    unknown |= values[:, : trace.diffuse[place]].any(axis=1)
                    behind = total[0, :, :-1] @ trace.noises[place].T
                    covariance += behind @ behind.T
                    total = compose(total, trace.links[place]) + values
        covariance += total[0, :, :-1] @ total[0, :, :-1].T
        total[0, unknown] = covariance[unknown] = covariance[:, unknown] = np.nan
        return total[0, :, -1], covariance

    def fixed_point(self, point: int) -> Floats:
        """The named states at tick `point`, given the ticks up to it, then up to each later one."""
        first = point - point % self._piece
        trace = self._trace(first)
        at = slice(point - first, point - first + 1)
        loadings, sizes = _named(trace)[at], _flat_sizes(trace)[at, : trace.readout.shape[1]]
        more, found = np.zeros_like(sizes), [spreads_of(loadings, sizes, trace.diffuse[at])]
        for tick in range(point + 1, self._ticks):
            place = tick % self._piece
            trace = trace if place else self._trace(tick)
            if trace.began[place]:
                break
            at = slice(place, place + 1)
            loadings, more = follow(loadings, more, trace.links[at], trace.noises[at])
            found.append(spreads_of(loadings, sizes, trace.diffuse[at], more))
        return np.concatenate(found + found[-1:] * (self._ticks - point - len(found)))

    def draws(self, count: int, generator: np.random.Generator) -> Floats:
        """Paths of the named states, (draws, ticks, states), given all the ticks."""
        paths = np.empty((count, self._ticks, len(self.matrices.readout.weights)))
        latents = None
        for first in reversed(range(0, self._ticks, self._piece)):
            trace = self._trace(first)
            named = _named(trace)
            for place in reversed(range(len(named))):
                normals = generator.standard_normal((2, self._latents, count))
                latents = normals[0] if latents is None else latents
                paths[:, first + place] = (named[place, :, :-1] @ latents + named[place, :, -1:]).T
                link, noise = trace.links[place], trace.noises[place].T @ normals[1]
                latents = (
                    None if trace.began[place] else link[:, :-1] @ latents + link[:, -1:] + noise
                )
        paths[:, np.isnan(self.estimates(None).states[..., 0])] = np.nan
        return paths

    def _lagged(self, first: int, lag: int) -> Floats:
        pieces = [
            self._trace(start)
            for start in range(first, min(first + self._piece + lag, self._ticks), self._piece)
        ]
        trace = Trace(*map(np.concatenate, zip(*pieces, strict=True)))
        loadings, sizes = reported(pieces[0])
        more, flat = np.zeros_like(sizes), pieces[0].diffuse.copy()
        rows = np.arange(len(loadings))
        for ahead in range(1, lag + 1):
            rows = rows[rows + ahead < len(trace.links)]
            rows = rows[trace.began[rows + ahead] == 0]
            link = trace.links[rows + ahead], trace.noises[rows + ahead]
            loadings[rows], more[rows] = follow(loadings[rows], more[rows], *link)
            flat[rows] = trace.diffuse[rows + ahead]
        return spreads_of(loadings, sizes, flat, more)

    def _trace(self, first: int) -> Trace:
        """The piece that starts at tick `first`."""
        while first not in self._checkpoints:
            self._trace(max(self._checkpoints))
        joint = Gaussian(*(part.copy() for part in self._checkpoints[first]))  # type: ignore[arg-type]
        ticks, latents = min(self._piece, self._ticks - first), self._latents
        trace = Trace(
            variables=np.zeros((ticks, len(joint.mean) - latents, latents + 1)),
            design=np.zeros((ticks, *self.matrices.design.weights.shape)),
            readout=np.zeros((ticks, *self.matrices.readout.weights.shape)),
            links=np.zeros((ticks, latents, latents + 1)),
            noises=np.zeros((ticks, latents, latents)),
            diffuse=np.zeros(ticks, np.int64),
            began=np.zeros(ticks, np.int64),
        )
        refused = trace_forward(*self._packed, joint, self._series, first, trace)
        if refused >= 0:
            message = "the model yields no number at this tick"
            raise TickError(Status.IMPOSSIBLE_TICK.name, message, refused)
        self._checkpoints[first + self._piece] = joint
        return trace


def follow(loadings: Floats, more: Floats, links: Floats, noises: Floats) -> tuple[Floats, Floats]:
    """Restate loadings on the next tick's latents. `more` gathers the variance left behind."""
    behind = loadings[..., :-1] @ noises.transpose(0, 2, 1)
    return compose(loadings, links), more + np.square(behind).sum(axis=-1)
