"""The linear engine's smoothers, on a trace that has the values' signals in place of the values.

A blank cell is its signal plus its noise. A noise that lasts is partly shown by the next tick u
at which the value is present, as y less the signal there. If the noises have the variances v, and
k of the cell's is left at u:

    cell = signal + share * (y - signal at u) + rest,    share = k v / v at u,

where the rest is independent of all else and has the variance v (1 - share k).
"""

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.engine import Smoothed
from statecast.filters.linear.gaussian import Gaussian
from statecast.filters.linear.smoothing import (
    PIECE_BYTES,
    Smoother,
    compose,
    follow,
    reported,
    spreads_of,
)
from statecast.filters.linear.tracing import Trace
from statecast.filters.packing import Packed
from statecast.filters.refusals import TickError
from statecast.filters.ticks import Series, Status
from statecast.filters.wide.layout import WideSystem, Work, variables
from statecast.filters.wide.passes import Signals, trace_forward
from statecast.filters.wide.refusals import out_of_place


class WideSmoother(Smoother):
    def __init__(self, system: WideSystem, work: Work, state: Floats, series: Series) -> None:
        linear, self._variables = system.linear, variables(system)
        whole = linear._replace(values=self._variables - linear.states)
        super().__init__(whole, work.matrices, state, series)
        self._system = linear._replace(values=system.values)
        self._packed, self._remembers = (Packed(system), Packed(work)), system.remembers
        self._piece = max(min(self._piece, PIECE_BYTES // (40 * system.values * self._latents)), 8)
        self._states = {0: state}  # at the checkpoints
        self._months = system.months
        self._named = len(work.matrices.readout.weights)
        self._noises, self._decays = np.zeros((2, self._ticks, system.values))

    def estimates(self, lag: int | None) -> Smoothed:
        if lag is not None and lag < self._ticks - 1:
            return super().estimates(lag)
        named, values = self._named, self._series.values
        found = np.empty((self._ticks, named + self._system.values, 2))
        shown = _Shown(self._system.values, self._latents)
        for rows, trace, latents, flat in self.backwards():
            loadings, sizes = reported(trace)
            smoothed, more = compose(loadings, latents), np.zeros_like(sizes)
            more[:, named:] = self._noises[rows]
            for place in reversed(range(len(sizes) * self._remembers)):
                tick, signals = rows.start + place, smoothed[place, named:]
                shift, change = shown.effect(loadings[place, named:], self._noises[tick])
                shown.take(values[tick], signals[:, flat:], latents[place, :, flat:])
                shown.step_back(values[tick], self._noises[tick], self._decays[tick])
                shown.covariances = shown.covariances @ trace.links[place, :, :-1].T
                signals[:, -1] += shift
                more[place, named:] += change
            with np.errstate(
                invalid="ignore"
            ):  # Rounding can leave a cell that is present below 0.
                found[rows] = spreads_of(smoothed, sizes, np.full(len(sizes), flat), more)
        regimes, parameters = np.ones((self._ticks, 1)), np.empty((self._ticks, 0, 2))
        return Smoothed(found[:, :named], regimes, parameters, found[:, named:])

    def noise_products(self, rows: slice, trace: Trace, smoothed: Floats) -> Floats:
        """Only the diagonal is filled, and only for noises that do not last."""
        values, errors = self._series.values[rows], smoothed[:, self._system.states :].copy()
        errors[..., -1] -= values
        squares = np.where(np.isnan(values), self._noises[rows], np.vecdot(errors, errors))
        return np.diag(squares.sum(axis=0))

    def moments(self, summed: bool) -> tuple[Floats, Floats]:
        means, covariance = super().moments(summed)
        total, shared = np.zeros((2, len(means)))  # the sum's variance, and with the last noise
        for tick in range(0 if summed else self._ticks - 1, self._ticks):
            shared *= self._decays[tick]
            total += self._noises[tick] + 2 * shared
            shared += self._noises[tick]
        return means, covariance + np.diag(total)

    def _lagged(self, first: int, lag: int) -> Floats:
        last = min(first + self._piece + lag, self._ticks)
        pieces = [self._trace(start) for start in range(first, last, self._piece)]
        trace, named = Trace(*map(np.concatenate, zip(*pieces, strict=True))), self._named
        loadings, sizes = reported(pieces[0])
        more, flat = np.zeros_like(sizes), pieces[0].diffuse.copy()
        rows = np.arange(len(loadings))
        noises = more[:, named:] = self._noises[first + rows]
        left = np.isnan(self._series.values[first + rows]).astype(float)
        for ahead in range(1, lag + 1):
            rows = rows[rows + ahead < len(trace.links)]
            rows = rows[trace.began[rows + ahead] == 0]
            link, later = (trace.links[rows + ahead], trace.noises[rows + ahead]), rows + ahead
            loadings[rows], more[rows] = follow(loadings[rows], more[rows], *link)
            flat[rows], values = trace.diffuse[later], self._series.values[first + later]
            left[rows] *= self._decays[first + later]
            shared = np.where(np.isnan(values), 0.0, left[rows] * noises[rows])
            shares = _ratio(shared, self._noises[first + later])
            errors = -trace.variables[later, self._system.states :]
            errors[..., -1] += np.nan_to_num(values)
            loadings[rows, named:] += shares[..., np.newaxis] * errors
            more[rows, named:] -= shares * shared
            left[rows] *= np.isnan(values)
        return spreads_of(loadings, sizes, flat, more.clip(0))

    def _trace(self, first: int) -> Trace:
        while first not in self._checkpoints:
            self._trace(max(self._checkpoints))
        joint = Gaussian(*(part.copy() for part in self._checkpoints[first]))  # type: ignore[arg-type]
        ticks, latents = min(self._piece, self._ticks - first), self._latents
        rows, state = slice(first, first + ticks), self._states[first].copy()
        trace = Trace(
            variables=np.zeros((ticks, self._variables, latents + 1)),
            design=np.zeros((ticks, 0, 0)),
            readout=np.zeros((ticks, *self.matrices.readout.weights.shape)),
            links=np.zeros((ticks, latents, latents + 1)),
            noises=np.zeros((ticks, latents, latents)),
            diffuse=np.zeros(ticks, np.int64),
            began=np.zeros(ticks, np.int64),
        )
        loadings = np.zeros((ticks, self._system.values, latents + 1))
        signals = Signals(loadings, self._noises[rows], self._decays[rows])
        refused = trace_forward(*self._packed, joint, state, self._series, first, trace, signals)
        if refused >= 0 and self._months.step:
            time = int(self._series.times[refused])
            raise out_of_place(self._months, self._series.values[refused], time, refused)
        if refused >= 0:
            message = "the model yields no number at this tick"
            raise TickError(Status.IMPOSSIBLE_TICK.name, message, refused)
        self._checkpoints[first + self._piece], self._states[first + self._piece] = joint, state
        states = trace.variables[:, : self._system.states]
        return trace._replace(variables=np.concatenate([states, loadings], axis=1))


class _Shown:
    """Going back through the ticks: each value's noise at the next tick that showed it."""

    def __init__(self, values: int, latents: int) -> None:
        # Given all the data: its mean and variance, and the covariances of the signal there with
        # the latents of the tick in hand.
        self._means, self._variances, self._priors, self._left = np.zeros((4, values))
        self.covariances = np.zeros((values, latents))

    def effect(self, loadings: Floats, noises: Floats) -> tuple[Floats, Floats]:
        """What it adds to the means and to the variances of a tick's cells."""
        shared = self._left * noises
        shares = _ratio(shared, self._priors)
        cross = np.vecdot(loadings[:, :-1], self.covariances)
        return shares * self._means, shares * (shares * self._variances - 2 * cross - shared)

    def take(self, values: Floats, signals: Floats, latents: Floats) -> None:
        """`signals` and `latents` are smoothed: each row is a factor, and then the mean."""
        present = ~np.isnan(values)
        roots = signals[present, :-1]
        self._means[present] = values[present] - signals[present, -1]
        self._variances[present] = np.vecdot(roots, roots)
        self.covariances[present] = roots @ latents[:, :-1].T

    def step_back(self, values: Floats, noises: Floats, decays: Floats) -> None:
        present = ~np.isnan(values)
        self._priors[present] = noises[present]
        self._left = np.where(present, 1.0, self._left) * decays


def _ratio(above: Floats, below: Floats) -> Floats:
    ratio: Floats = np.divide(above, below, out=np.zeros_like(above), where=below > 0)
    return ratio
