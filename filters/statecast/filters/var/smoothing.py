"""Estimates from rows on both sides of a date.

The two-filter smoother of this model is simple: what the later rows say, forgotten backwards at
the same rate, is added to what the filter knew.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import signal, special

from statecast.filters.arrays import Floats, Integers
from statecast.filters.engine import Engine
from statecast.filters.gaps import every_step
from statecast.filters.replay import Replay
from statecast.filters.ticks import Series
from statecast.filters.var import layout
from statecast.filters.var.cells import CellSmoother, Equations, start_of
from statecast.filters.var.layout import System, memory_in


class Posterior(NamedTuple):
    """One member's view of one equation, with a row for each date asked for."""

    weight: Floats
    mean: Floats  # of the coefficients, with all values measured from `Hindsight.origin`
    covariance: Floats  # at the variance below
    variance: Floats
    degrees: Floats


def _ahead(terms: Floats, memory: float, now: Integers, end: Integers) -> Floats:
    """The sum of memory ** k * terms[now + k], from k = 1 until `end`."""
    later = signal.lfilter([0, memory], [1, -memory], terms[::-1], axis=0)[::-1]
    fade = (memory ** (end - now)).reshape(-1, *[1] * (terms.ndim - 1))
    return np.asarray(later[now] - fade * later[end])


def _around(terms: Floats, memory: float, now: Integers, end: Integers) -> Floats:
    earlier = signal.lfilter([1], [1, -memory], terms, axis=0)
    return np.asarray(earlier[now] + _ahead(terms, memory, now, end))


class Hindsight:
    """Runs the filter over a series, which moves `state`, and keeps what each row taught."""

    def __init__(self, engine: Engine, state: Floats, series: Series) -> None:
        system: System = engine.system
        self.system, count, replay = system, len(series.values), Replay(engine, state, series)
        self._series = series
        self.start, memory = memory_in(system, state.copy()), memory_in(system, state)
        kept = (memory.tallies, memory.members, replay.work.lessons, replay.work.rows)
        # Each has the start's entry first.
        logs = [np.repeat(one[np.newaxis], count + 1, axis=0) for one in kept]
        for row in range(count):
            replay.apply(row)
            for log, one in zip(logs, kept, strict=True):
                log[row + 1] = one
        self.tallies, self.members, self.lessons, self.rows = logs
        self.of_value = (np.arange(len(replay.work.origin)) - 1) % system.values
        seen = self.tallies[:, :, layout.SEEN] > 0
        firsts = self.tallies[seen.argmax(axis=0), np.arange(system.values), layout.LAST]
        known = seen[:-1, np.newaxis, self.of_value]
        self.rows[1:] = np.where(known, self.rows[1:], firsts[self.of_value])
        unseen = np.flatnonzero(~seen[0, self.of_value[1:]]) + 1
        self.start.moments[:, :, 0, unseen] = firsts[self.of_value[unseen]]
        lasts = np.where(seen, self.tallies[:, :, layout.LAST], firsts)
        self.origin = np.median(lasts, axis=0)[self.of_value]
        self.origin[0], self.rows[:, :, 0] = 0.0, 1.0
        self._lasts = lasts

    def ready(self, ends: Integers) -> np.ndarray:
        """For each end and equation, whether it and those before it have warmed up."""
        ready = self.tallies[ends + 1, :, layout.ROWS] >= self.system.warm_rows
        return np.logical_and.accumulate(ready, axis=1)

    def posteriors(self, value: int, rows: Integers, ends: Integers) -> Iterator[Posterior]:
        """Each member's, at `rows`, given the series up to `ends`, by which it has warmed up."""
        counts = self.tallies[:, value, layout.ROWS].astype(np.int64)
        taught = np.flatnonzero(np.diff(counts, prepend=-1))  # the start, then the rows learned
        now, end = counts[rows + 1] - counts[0], counts[ends + 1] - counts[0]
        lessons, members = self.lessons[taught, value], self.members[taught, value]
        scored = (counts[taught] > self.system.warm_rows) & (taught > 0)
        lessons[~scored, :, layout.SQUARE :] = 0.0
        lessons[0, :, : layout.SQUARE] = 1.0
        densities = lessons[:, :, layout.LOG_DENSITY]
        scores = members[now, :, layout.SCORE] + _ahead(densities, layout.SCORE_MEMORY, now, end)
        weights = special.softmax(scores, axis=1)
        scales = self.tallies[ends + 1, :, layout.SCALE]
        idle = (now == end) * self.tallies[rows + 1, value, layout.IDLE].clip(max=layout.MOST_IDLE)
        warm = np.maximum(now, self.system.warm_rows - counts[0])
        for member, (memory, fading, _) in enumerate(self.system.bank):
            moments = _around(self._products(value, member, taught, lessons), memory, now, end)
            mean, inverse, residual = self._solve(value, member, moments, scales)
            if fading < 1:
                own, squares = members[warm, member], lessons[:, member, layout.SQUARE]
                degrees = own[:, layout.DEGREES] + _ahead(
                    scored.astype(np.float64), fading, warm, end
                )
                total = own[:, layout.DEGREES] * own[:, layout.VARIANCE]
                variance = (total + _ahead(squares, fading, warm, end)) / degrees
            else:
                degrees = (moments[:, 0, 0] - (self.system.first if self.system.flat else 1)).clip(
                    1
                )
                variance = residual.clip(0) / degrees
                inverse *= variance[:, None, None]
            inverse *= 1 + (1 / memory - 1) * idle[:, None, None]
            degrees = degrees.clip(layout.LEAST_DEGREES)
            yield Posterior(weights[:, member], mean, inverse, variance, degrees)

    def _products(self, value: int, member: int, taught: Integers, lessons: Floats) -> Floats:
        """Each row's weighted cross products. The first holds all that came before the series."""
        size = self.system.first + value + 1
        start = self.start.moments[value, member, :size, :size]
        rows = self.rows[taught, value, :size] - self.origin[:size]
        rows[0, 1:] = start[0, 1:] - self.origin[1:size]
        rescale = np.cumprod(lessons[::-1, member, layout.RESCALE])[::-1]
        weights = lessons[:, member, layout.WEIGHT] * rescale
        weights[0] *= start[0, 0]
        products: Floats = weights[:, None, None] * rows[:, :, None] * rows[:, None, :]
        products[0, 1:, 1:] += rescale[0] * (np.tril(start[1:, 1:]) + np.tril(start[1:, 1:], -1).T)
        return products

    def _solve(
        self, value: int, member: int, moments: Floats, scales: Floats
    ) -> tuple[Floats, Floats, Floats]:
        system, size = self.system, self.system.first + value
        _, fading, tightness = system.bank[member]
        units = scales[:, self.of_value[:size]] / (scales[:, [value]] if fading < 1 else 1.0)
        prior = (system.loose + tightness * system.tight)[value, :size] * units**2
        precision = moments[:, :size, :size] + prior[:, :, None] * np.eye(size)
        pull, target = prior[:, value + 1] * layout.OWN_LAG_MEAN, moments[:, size, :size].copy()
        target[:, value + 1] += pull
        norms = np.sqrt(np.diagonal(precision, axis1=1, axis2=2).clip(0))
        norms = np.where(norms > 0, norms, np.inf)
        outer = norms[:, :, None] * norms[:, None, :]
        inverse = np.linalg.inv(precision / outer + 1e-14 * np.eye(size)) / outer
        mean = np.matvec(inverse, target)
        total = moments[:, size, size] + pull * layout.OWN_LAG_MEAN
        return mean, inverse, total - (mean * target).sum(axis=1)

    def states(self, lag: int | None) -> Floats:
        """As `read_out` gives them, for every row."""
        system, first, count = self.system, self.system.first, len(self.rows) - 1
        rows = np.arange(count)
        ends = np.minimum(rows + (count if lag is None else min(lag, count)), count - 1)
        states = np.full((count, system.values, first + 1, 2), np.nan)
        # Row c is the change in the vector that picks out column c of the reduced form.
        directions = np.tile(np.eye(first, len(self.origin)), (count, 1, 1))
        directions[:, 0] -= self.origin
        impact, variances = np.zeros((count, system.values, system.values)), []
        for value, ready in enumerate(self.ready(ends).T):
            if not ready.any():
                break
            mean, covariance, size = _pooled(self.posteriors(value, rows[ready], ends[ready]))
            own = directions[ready, :, : first + value]
            states[ready, value, :first, 0] = np.matvec(own, mean)
            directions[ready, :, first + value] = np.matvec(own, mean)
            states[ready, value, 0, 0] += self.origin[first + value]
            impact[ready, value] = np.einsum("tk,tkj->tj", mean[:, first:], impact[ready, :value])
            impact[:, value, value] = 1.0
            variances.append(np.full((count, first), np.nan))
            variances[-1][ready] = ((own @ covariance) * own).sum(axis=2).clip(0)
            total = np.einsum("tk,ktc->tc", impact[:, value, : value + 1] ** 2, variances)
            states[:, value, :first, 1], states[ready, value, first] = np.sqrt(total), size
        return states.reshape(count, system.values * (first + 1), 2)

    def values(self, lag: int | None) -> Floats:
        """`Smoothed.values`. With a `lag`, each row has the coefficients known at the time."""
        system, lags = self.system, (self.system.first - 1) // self.system.values
        whole, rows = every_step(self._series, layout.LONGEST_GAP)
        whole.carried[:] *= system.sums
        cells = np.full((*whole.values.shape, 2), np.nan)
        if not np.isnan(self._series.values).any():
            return cells[rows]
        # Once every lag is known, the steps before and after are independent.
        unknown = np.asarray((np.isnan(whole.values) | (whole.carried > 0)).any(axis=1))
        unknown[0] = True
        steps = np.flatnonzero(np.convolve(unknown, np.ones(lags + 1))[: len(unknown)])
        equations, ready = self._equations(np.searchsorted(rows, steps), lag is None)
        for places in np.split(np.arange(len(steps)), np.flatnonzero(np.diff(steps) > 1) + 1):
            stretch = steps[places]
            start = self._start(whole.values[: stretch[0]][::-1][:lags])
            smoother = CellSmoother(self.origin[system.first :], *start, lasting=False)
            part = Series._make(one[stretch] for one in whole)
            cells[stretch] = smoother.smooth(part, [equations[place] for place in places], lag)
        cells[steps] = np.where(ready[..., np.newaxis], cells[steps], np.nan)
        return cells[rows]

    def _start(self, lags: Floats) -> tuple[Floats, Floats]:
        """The lags and sums before a stretch. With no `lags`, those before the series.

        A lag from before its value's first appearance is anywhere in that value's range.
        """
        system = self.system
        if len(lags):
            mean = np.pad(lags.ravel() - self.origin[1 : system.first], (0, system.values))
            return mean, np.zeros((len(mean), len(mean)))
        mean, covariance = start_of(system, self.start.belief, self.origin)
        of_value = self.of_value[1 : system.first]
        unseen = np.flatnonzero(self.tallies[0, of_value, layout.SEEN] == 0)
        mean[unseen], covariance[unseen, unseen] = 0.0, self._lasts.var(axis=0)[of_value[unseen]]
        return mean, covariance

    def _equations(self, rows: Integers, whole: bool) -> tuple[list[Equations], np.ndarray]:
        """Those of some rows, and whether each has warmed up. One that has not is a random walk."""
        system, width = self.system, len(self.origin)
        ends = np.full_like(rows, len(self.rows) - 2) if whole else rows
        ready = self.tallies[ends + 1, :, layout.ROWS] >= system.warm_rows
        means = np.tile(np.eye(system.values, width, 1), (len(rows), 1, 1))
        covariances = np.zeros((*means.shape, width))
        variances = self.tallies[ends + 1, :, layout.SCALE] ** 2
        variances[variances == 0] = 1.0  # a value that has never changed tells nothing of others
        least = 1e-10 * variances
        for value in np.flatnonzero(ready.any(axis=0)).tolist():
            known, size = ready[:, value], system.first + value
            mean, covariance, shock = _pooled(self.posteriors(value, rows[known], ends[known]))
            means[known, value, :size], covariances[known, value, :size, :size] = mean, covariance
            variances[known, value] = np.square(shock).sum(axis=1)
        return list(map(Equations, means, covariances, np.maximum(variances, least))), ready


def _pooled(posteriors: Iterator[Posterior]) -> tuple[Floats, Floats, Floats]:
    """The bank's mean and covariance of the coefficients, and the mean and spread of the shock."""
    totals: list[Floats] = []
    for weight, mean, covariance, variance, degrees in posteriors:
        widening = degrees / (degrees - 2)
        second = widening[:, None, None] * covariance + mean[:, :, None] * mean[:, None, :]
        parts = (mean, second, np.sqrt(variance * degrees / (degrees - 1.5)), variance * widening)
        shares = [(weight * part.T).T for part in parts]
        totals = [old + new for old, new in zip(totals, shares, strict=True)] if totals else shares
    mean, second, size, square = totals
    sizes = np.column_stack([size, np.sqrt((square - size * size).clip(0))])
    return mean, second - mean[:, :, None] * mean[:, None, :], sizes
