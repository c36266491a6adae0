"""The switching engine, as a model's kind sees it."""

from typing import Self

import numpy as np

from statecast.filters.arrays import Floats, Integers
from statecast.filters.editing import CannotRescale, HoldsParameters, Rescales, Rescaling
from statecast.filters.engine import Engine, Smoothed
from statecast.filters.packing import Packed
from statecast.filters.report import Names
from statecast.filters.switching import complete
from statecast.filters.switching.layout import (
    DIFFUSE,
    ESTIMATE,
    SCALE,
    SEEN,
    WEIGHT,
    ScaleLearning,
    System,
    Work,
    state_size,
    stream_of,
)
from statecast.filters.switching.learning import set_scale
from statecast.filters.switching.motion import count_strides
from statecast.filters.switching.regimes import Chain, Learning, Regimes, Start, build_system
from statecast.filters.switching.smoothing import Smoother
from statecast.filters.switching.step import step
from statecast.filters.switching.trace import Record, empty_record, trace
from statecast.filters.ticks import Series

_NEAR = 200  # the ticks after a blank from which an autoregression estimates it


class SwitchingEngine(Engine, HoldsParameters, Rescales):
    """`sums` says that values are differences, and `continuous` that (T - I)^2 = 0 throughout."""

    system: System

    def __init__(
        self,
        names: Names,
        regimes: Regimes,
        chain: Chain,
        start: Start,
        learning: Learning,
        *,
        sums: bool,
        continuous: bool,
        spans: Floats,
    ) -> None:
        self.step = step
        self.system = system = build_system(
            regimes, chain, start, learning, sums, continuous, spans
        )
        self.names = names._replace(optional=("revised_regimes",))
        self.state_size = state_size(system)
        self._chain, self._start = chain, start
        self.diffuse_states = int(np.count_nonzero(start.diffuse))
        self._candidates = system.regimes * (1 if chain.mixes_first else system.components)
        self.tick_seconds = 1e-6 + 1e-8 * self._candidates * system.size**2
        self.longest_gap = count_strides(system, np.inf)

    def start(self, state: Floats) -> None:
        system, start, states = self.system, self._start, self.system.states
        stream = stream_of(system, state)
        stream.scalars[[SCALE, ESTIMATE]] = 1.0
        stream.scalars[DIFFUSE] = start.diffuse.any()
        stream.last_values[:] = np.nan
        stream.gaussians[:states, -1] = start.mean[:, np.newaxis]
        stream.gaussians[:states, :states] = start.covariance[..., np.newaxis]
        stream.diffuse[:states, :states, 0] = start.diffuse
        stream.transition[:] = system.transition
        stream.coefficients[:] = system.autoregression.start
        weights = self._chain.long_run() if start.probabilities is None else start.probabilities
        while len(weights) < system.components:
            newest = np.arange(len(weights)) * system.regimes // len(weights)
            weights = (system.transition[newest].T * weights).ravel()
        with np.errstate(divide="ignore"):
            stream.log_weights[:] = np.log(weights)
        if system.scale.memory or system.scale.start:
            stream.scalars[WEIGHT] = system.scale.weight
            set_scale(system.scale, stream.scalars, stream.gaussians, system.scale.start, 0.0)

    def take_over(self, state: Floats, source: Self) -> None:
        """A state has fixed parameters in the places where it would have learned ones."""
        system, stream = self.system, stream_of(self.system, state)
        if not system.transition_weight:
            stream.transition[:] = system.transition
        given = system.autoregression.start
        changed = (given != source.system.autoregression.start) & (system.autoregression.slots < 0)
        stream.coefficients[changed] = given[changed]
        if not system.scale.memory and system.scale.start != source.system.scale.start:
            set_scale(system.scale, stream.scalars, stream.gaussians, system.scale.start, 0.0)

    def rescale(self, state: Floats, change: Rescaling) -> None:
        """Where every covariance carries one factor, and that is learned with no prior."""
        system, stream, factor = self.system, stream_of(self.system, state), change.factor
        scale = system.scale._replace(memory=0.0, stretches=False)
        if change.shift:
            raise CannotRescale("its regimes do not follow a shift of the logs exactly")
        if len(stream.coefficients) or system.shocks[..., -1].any() or self._start.mean.any():
            raise CannotRescale("its means, or their learning, are in the units sent")
        if not system.scale.memory or scale != ScaleLearning():
            raise CannotRescale("its variances, or their priors, are in the units sent")
        if not stream.scalars[WEIGHT]:
            raise CannotRescale("its values have not changed yet, so it has no scale")
        stream.scalars[[SCALE, ESTIMATE]] *= factor * factor
        stream.last_values[:] *= factor
        stream.gaussians[:] *= factor
        stream.gaussians[:, :-1] *= factor

    def workspace(self) -> Work:
        system, candidates = self.system, self._candidates
        size, regimes, components = system.size, system.regimes, system.components
        unknowns, values = len(system.autoregression.unknowns), size - system.states
        return Work(
            maps=np.zeros((regimes, size, size)),
            shocks=np.zeros((regimes, size, size + 1)),
            transitions=np.zeros((2, regimes, regimes)),
            product=np.zeros((size, size + 1, components)),
            moved=np.zeros((size, size + 1, components)),
            mixed=np.zeros((size, size + 1, components)),
            diffuse=np.zeros((size, size + 1, 1)),
            diffuse_product=np.zeros((size, size + 1, 1)),
            candidates=np.zeros((size, size + 1, candidates)),
            columns=np.zeros((size + 2, candidates)),
            weights=np.zeros(candidates),
            log_weights=np.zeros(candidates),
            means=np.zeros((values, candidates)),
            stddevs=np.zeros((values, candidates)),
            squares=np.zeros(candidates),
            shares=np.zeros(regimes * components),
            probabilities=np.zeros(components),
            posterior=np.zeros(components),
            origins=np.zeros((2, components, regimes)),
            rows=np.zeros((3, max(size, components, unknowns + 1))),
            factor=np.zeros((unknowns, unknowns)),
            earlier=np.zeros(system.autoregression.start.shape),
        )

    def log_likelihoods(self, series: Series) -> Floats:
        """Each tick's, from the start and on the modelled scale, with the diffuse terms. Or NaN."""
        return self._trace(self.new_state(), series, empty_record(self.system, 0, False, 0))

    def smooth(self, state: Floats, series: Series, lag: int | None) -> Smoothed:
        """Learned parameters are left as they were filtered."""
        names = self.names
        states, parameters = len(names.states), len(names.parameters)
        values = np.full((*series.values.shape, 2), np.nan)
        if len(series.elapsed) == 0:
            regimes = np.empty((0, len(names.regimes)))
            return Smoothed(np.empty((0, states, 2)), regimes, np.empty((0, parameters, 2)), values)
        blanks = np.flatnonzero(np.isnan(series.values).any(1))
        if not states:
            self._smooth_near_blanks(state.copy(), series, lag, blanks, values)
        smoother, learned = self._smoother(state, series, lag, states > 0)
        if states:
            values[blanks] = smoother.values(blanks)
        return Smoothed(*smoother.states_and_regimes(states), learned, values)

    def _smoother(
        self, state: Floats, series: Series, lag: int | None, gaussians: bool
    ) -> tuple[Smoother, Floats]:
        """With each tick's learned parameters."""
        ends = np.cumsum([count_strides(self.system, steps) for steps in series.elapsed]) - 1
        record = empty_record(self.system, ends[-1] + 1, gaussians, len(self.names.parameters))
        self._trace(state, series, record := record._replace(are_lags=not self.names.states))
        return Smoother(self.system, record, ends, lag), record.parameters[ends]

    def _smooth_near_blanks(
        self, state: Floats, series: Series, lag: int | None, blanks: Integers, values: Floats
    ) -> None:
        """An autoregression has too many Gaussians to keep them all, and soon forgets a blank."""
        seen = stream_of(self.system, state).scalars[SEEN] + np.isfinite(series.values).cumsum()
        blanks, done = blanks[seen[blanks] >= self.system.conditioned], 0
        while len(blanks):
            some, blanks = np.split(blanks, [np.searchsorted(blanks, blanks[0] + _NEAR)])
            self._trace(state, _part(series, done, some[0]), empty_record(self.system, 0, False, 0))
            near, done = _part(series, some[0], some[-1] + _NEAR), some[0]
            values[some] = self._smoother(state.copy(), near, lag, True)[0].values(some - done)

    def compile_offline(self, series: Series) -> None:
        super().compile_offline(series)
        complete.compile_all()

    def _trace(self, state: Floats, series: Series, record: Record) -> Floats:
        scores = np.empty(len(series.elapsed))
        # A record that has Gaussians has the values in them too.
        system = self.system._replace(kept=self.system.size) if len(record.maps) else self.system
        trace(Packed(system), state, Packed(self.workspace()), series, scores, record)
        return scores


def _part(series: Series, first: int, end: int) -> Series:
    return Series._make(field[first:end] for field in series)
