"""The switching engine, as a model's kind sees it."""

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.engine import Engine, Smoothed
from statecast.filters.packing import Packed
from statecast.filters.report import Names
from statecast.filters.switching import smoothing
from statecast.filters.switching.layout import (
    DIFFUSE,
    ESTIMATE,
    SCALE,
    WEIGHT,
    System,
    Work,
    state_size,
    stream_of,
)
from statecast.filters.switching.learning import set_scale
from statecast.filters.switching.motion import count_strides
from statecast.filters.switching.regimes import Chain, Learning, Regimes, Start, build_system
from statecast.filters.switching.step import step
from statecast.filters.switching.trace import Record, empty_record, trace
from statecast.filters.ticks import Series


class SwitchingEngine(Engine):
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
    ) -> None:
        self.step = step
        self.system = system = build_system(regimes, chain, start, learning, sums, continuous)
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

    def workspace(self) -> Work:
        system, candidates = self.system, self._candidates
        size, regimes, components = system.size, system.regimes, system.components
        unknowns, values = len(system.autoregression.unknowns), size - system.states
        return Work(
            maps=np.zeros((regimes, size, size)),
            shocks=np.zeros((regimes, size, size + 1)),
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
        )

    def log_likelihoods(self, series: Series) -> Floats:
        """Each tick's, from the start and on the modelled scale, with the diffuse terms. Or NaN."""
        return self._trace(self.new_state(), series, empty_record(self.system, 0, False, 0))

    def smooth(self, state: Floats, series: Series, lag: int | None) -> Smoothed:
        """Learned parameters are left as they were filtered."""
        names = self.names
        states, parameters = len(names.states), len(names.parameters)
        if len(series.elapsed) == 0:
            regimes = np.empty((0, len(names.regimes)))
            return Smoothed(np.empty((0, states, 2)), regimes, np.empty((0, parameters, 2)))
        ends = np.cumsum([count_strides(self.system, steps) for steps in series.elapsed]) - 1
        record = empty_record(self.system, ends[-1] + 1, states > 0, parameters)
        self._trace(state, series, record)
        estimates, regimes = smoothing.smooth(self.system, record, ends, lag, states)
        return Smoothed(estimates, regimes, record.parameters[ends])

    def _trace(self, state: Floats, series: Series, record: Record) -> Floats:
        scores = np.empty(len(series.elapsed))
        trace(Packed(self.system), state, Packed(self.workspace()), series, scores, record)
        return scores
