"""Kim's (1994) smoother, over a fixed interval or at a fixed lag.

Going back, the chance of a component given the next one is the share that it had in that one's
collapse. Those shares have seen the later tick, where Kim's own weights stop a tick short. That
makes the regimes exact for Hamilton's model, and lets a later tick revise regimes that are drawn
independently, which Kim's weights would leave as they were filtered.

The states go back by one regression of each stride's on the next one's, under the mixture with
those weights. Kim's step for each regime apart is not stable: a regime with no shocks runs its
trend backwards without looking at the data, and carries with it every error of the collapse.
An autoregression does take Kim's step, since each of its regimes has a shock, and its states are
known again a few ticks after a blank.
"""

from typing import NamedTuple

import numpy as np

from statecast.filters.arrays import Floats, Integers
from statecast.filters.switching.layout import System
from statecast.filters.switching.trace import Record

_ROUNDING = 1e-11
_MOST_STRIDES, _MOST_NUMBERS = 1024, 2**20  # that are worked on at once


class Belief(NamedTuple):
    """Mixtures, one for each of some strides, with the components along the second axis."""

    probabilities: Floats
    means: Floats
    covariances: Floats
    diffuse: Floats  # the infinite part, which the components share


class _Backward(NamedTuple):
    """For each stride and pair, the state given the next: gain @ next + offset + noise."""

    gains: Floats
    offsets: Floats
    noises: Floats
    diffuse: Floats
    following: Belief  # the next stride, as it was filtered
    regresses: bool  # whether regimes that have been merged go back together


def _filtered(record: Record, kept: int, rows: Integers) -> Belief:
    if kept == 0:
        probabilities = record.probabilities[rows]
        none = np.zeros((*probabilities.shape, 0, 0))
        return Belief(probabilities, none.sum(-1), none, none[:, 0])
    gaussians = np.moveaxis(record.gaussians[rows, :kept], -1, 1)
    diffuse = record.diffuse[rows, :kept, :kept, 0]
    return Belief(record.probabilities[rows], gaussians[..., -1], gaussians[..., :kept], diffuse)


def _block(record: Record, size: int) -> int:
    return int(np.clip(_MOST_NUMBERS // (record.shares[0].size * size**2 + 1), 1, _MOST_STRIDES))


def _solve(matrices: Floats, right: Floats, one_unit: bool = False) -> Floats:
    """right @ inverse, for symmetric matrices that may be singular and unevenly scaled.

    If all the entries have `one_unit`, a variance far below the largest is rounding error.
    """
    sizes = np.sqrt(np.abs(np.diagonal(matrices, axis1=-2, axis2=-1)))
    sizes = sizes.max(-1, keepdims=True) if one_unit else sizes
    scales = 1 / np.where(sizes > 0, sizes, 1.0)[..., np.newaxis, :]
    inverse = np.linalg.pinv(matrices * scales * scales.mT, rcond=_ROUNDING, hermitian=True)
    solved: Floats = (right * scales) @ inverse * scales
    return solved


def _backward(record: Record, kept: int, rows: Integers, size: int) -> _Backward:
    """Rauch-Tung-Striebel steps to `size` entries, indexed (stride, next regime, component).

    With an infinite part D, the gain J is the limit: J A D A' = D A', and the best of such.
    """
    now = _filtered(record, size, rows)
    maps = record.maps[rows + 1, :, np.newaxis, :kept, :size]
    shocks = record.shocks[rows + 1, :, np.newaxis, :kept]
    noise = np.tril(shocks[..., :kept]) + np.tril(shocks[..., :kept], -1).mT
    means, covariances = now.means[:, np.newaxis], now.covariances[:, np.newaxis]
    cross = covariances @ maps.mT
    predicted = maps @ cross + noise
    gains = _solve(predicted, cross, record.are_lags)
    for row in np.flatnonzero(now.diffuse.any((1, 2))):
        matrix, diffuse = maps[row, 0, 0], now.diffuse[row]
        values, vectors = np.linalg.eigh(matrix @ diffuse @ matrix.T)
        unknown = values > _ROUNDING * values.max()
        fixed = diffuse @ matrix.T @ (vectors[:, unknown] / values[unknown]) @ vectors[:, unknown].T
        free = vectors[:, ~unknown]
        rest = (cross[row] - fixed @ predicted[row]) @ free
        gains[row] = fixed + _solve(free.T @ predicted[row] @ free, rest) @ free.T
    left = np.eye(size) - gains @ maps
    offsets = np.matvec(left, means) - np.matvec(gains, shocks[..., -1])
    noises = left @ covariances @ left.mT + gains @ noise @ gains.mT
    diffuse = left[:, 0, 0] @ now.diffuse @ left[:, 0, 0].mT
    following = _filtered(record, kept, rows + 1)
    return _Backward(gains, offsets, noises, diffuse, following, not record.are_lags)


def _steps_back(record: Record, kept: int, first: int, last: int) -> _Backward | None:
    return _backward(record, kept, np.arange(first, last), kept) if kept and last > first else None


def _go_back(later: Belief, shares: Floats, steps: _Backward | None, rows: Integers) -> Belief:
    """Beliefs about the strides at `rows` of `steps`, from those about the strides after them."""
    count, components, regimes = shares.shape
    shape = (count, regimes, components)
    pairs = (later.probabilities[..., np.newaxis] * shares).reshape(shape)
    probabilities = pairs.sum(1)
    if steps is None:
        return later._replace(probabilities=probabilities)
    targets = np.arange(regimes * components).reshape(shape[1:]) // regimes
    own = [field[rows] for field in steps[:4]]
    step = _Backward._make([*own, _rows(steps.following, rows), steps.regresses])
    means, covariances = _kims_step(later, pairs, targets, step)
    # That is exact if the filter merged nothing, and a diffuse state has no moments to regress on.
    merged = ((shares > 0).sum(-1) > 1).any(-1) & ~step.following.diffuse.any((1, 2))
    if step.regresses and merged.any():
        mean, covariance = _regression_step(later, pairs, targets, step)
        means[merged], covariances[merged] = mean[merged, None], covariance[merged, None]
    gain = step.gains[:, 0, 0]
    return Belief(probabilities, means, covariances, gain @ later.diffuse @ gain.mT + step.diffuse)


def _rows(belief: Belief, rows: Integers) -> Belief:
    return Belief(*(field[rows] for field in belief))


def _kims_step(
    later: Belief, pairs: Floats, targets: Integers, step: _Backward
) -> tuple[Floats, Floats]:
    totals = pairs.sum(1, keepdims=True)
    weights, gains = pairs / np.where(totals > 0, totals, 1.0), step.gains
    means = np.matvec(gains, later.means[:, targets]) + step.offsets
    mean = np.einsum("tji,tjia->tia", weights, means)
    gaps = (means - mean[:, np.newaxis])[..., np.newaxis]
    spreads = gains @ later.covariances[:, targets] @ gains.mT + step.noises + gaps * gaps.mT
    return mean, np.einsum("tji,tjiab->tiab", weights, spreads)


def _regression_step(
    later: Belief, pairs: Floats, targets: Integers, step: _Backward
) -> tuple[Floats, Floats]:
    """Collapse the joint of this state and the next as filtered, then put the next as smoothed."""
    gains, flat = step.gains, (len(pairs), targets.size)
    next_means, after = step.following.means[:, targets], step.following.covariances[:, targets]
    cross = gains @ after
    means = np.concatenate([np.matvec(gains, next_means) + step.offsets, next_means], -1)
    joint = np.block([[cross @ gains.mT + step.noises, cross], [cross.mT, after]])
    mean, covariance = _collapse(
        pairs.reshape(flat), means.reshape(*flat, -1), joint.reshape(*flat, *joint.shape[-2:])
    )
    now, then = slice(gains.shape[-2]), slice(gains.shape[-2], None)
    slope = _solve(covariance[:, then, then], covariance[:, now, then])
    later_mean, later_covariance = _collapse(*later[:3])
    return (
        mean[:, now] + np.matvec(slope, later_mean - mean[:, then]),
        covariance[:, now, now] + slope @ (later_covariance - covariance[:, then, then]) @ slope.mT,
    )


def _collapse(weights: Floats, means: Floats, covariances: Floats) -> tuple[Floats, Floats]:
    weights = weights / weights.sum(1, keepdims=True)
    mean = np.einsum("ti,tia->ta", weights, means)
    gaps = (means - mean[:, np.newaxis])[..., np.newaxis]
    return mean, np.einsum("ti,tiab->tab", weights, covariances + gaps * gaps.mT)


def _fixed_interval(record: Record, kept: int) -> Belief:
    strides, block = len(record.shares), _block(record, kept)
    beliefs = _filtered(record, kept, np.arange(strides))
    later = _filtered(record, kept, np.array([strides - 1]))
    for last in range(strides - 1, 0, -block):
        first = max(last - block, 0)
        steps = _steps_back(record, kept, first, last)
        for row in range(last - 1, first - 1, -1):
            later = _go_back(
                later, record.shares[row + 1 : row + 2], steps, np.array([row - first])
            )
            for field, part in zip(beliefs, later, strict=True):
                field[row] = part[0]
    return beliefs


def _fixed_lag(record: Record, kept: int, wanted: Integers, starts: Integers) -> Belief:
    """Go back from each of `starts` to its one of `wanted`, all abreast."""
    steps = _steps_back(record, kept, wanted[0], starts[-1])
    beliefs, at = _filtered(record, kept, starts), starts.copy()
    while len(moving := np.flatnonzero(at > wanted)):
        later = _rows(beliefs, moving)
        earlier = _go_back(later, record.shares[at[moving]], steps, at[moving] - 1 - wanted[0])
        for field, part in zip(beliefs, earlier, strict=True):
            field[moving] = part
        at[moving] -= 1
    return beliefs


def _moments(belief: Belief) -> Floats:
    mean, covariance = _collapse(*belief[:3])
    stddev = np.sqrt(np.maximum(np.einsum("taa->ta", covariance), 0.0))
    estimates = np.stack([mean, stddev], -1)
    estimates[np.einsum("taa->ta", belief.diffuse) > 1e-7] = np.nan
    return estimates


class Smoother:
    """Goes back over a record, in which ticks end on the strides `ends`."""

    def __init__(self, system: System, record: Record, ends: Integers, lag: int | None) -> None:
        self._system, self._record, self._ends = system, record, ends
        self._kept = system.kept if len(record.gaussians) else 0
        whole = lag is None or lag >= len(ends) - 1
        later = np.arange(len(ends)) + min(len(ends) if lag is None else lag, len(ends))
        self._starts = ends[np.minimum(later, len(ends) - 1)]  # the last stride that each tick sees
        self._whole = _fixed_interval(record, self._kept) if whole else None

    def _beliefs(self, strides: Integers, starts: Integers) -> Belief:
        if self._whole is not None:
            return _rows(self._whole, strides)
        groups = strides // _block(self._record, self._kept)
        edges = np.flatnonzero(np.diff(groups)) + 1
        blocks = [
            _fixed_lag(self._record, self._kept, *block)
            for block in zip(np.split(strides, edges), np.split(starts, edges), strict=True)
        ]
        return Belief(*(np.concatenate(parts) for parts in zip(*blocks, strict=True)))

    def states_and_regimes(self, states: int) -> tuple[Floats, Floats]:
        belief = self._beliefs(self._ends, self._starts)
        weights = belief.probabilities / belief.probabilities.sum(1, keepdims=True)
        regimes = weights.reshape(len(weights), self._system.regimes, -1).sum(-1)
        regimes = np.take_along_axis(regimes, self._record.ranks[self._ends].argsort(1), 1)
        return np.ascontiguousarray(_moments(belief)[:, :states]), np.minimum(regimes, 1.0)

    def values(self, ticks: Integers) -> Floats:
        """The values of some ticks, in rising order. The record must have kept them."""
        record, size = self._record, self._system.size
        found, block = np.empty((len(ticks), size, 2)), _block(record, size)
        for first in range(0, len(ticks), block):
            some, part = ticks[first : first + block], found[first : first + block]
            rows, starts = self._ends[some], self._starts[some]
            part[:] = _moments(_filtered(record, size, rows))
            if (revised := starts > rows).any():
                rows = rows[revised]
                later = self._beliefs(rows + 1, starts[revised])
                steps = _backward(record, self._kept, rows, size)
                belief = _go_back(later, record.shares[rows + 1], steps, np.arange(len(rows)))
                part[revised] = _moments(belief)
        return found[:, self._system.states :]
