"""The linear engine."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.editing import HoldsParameters, Rescales, Rescaling
from statecast.filters.engine import Engine, Smoothed
from statecast.filters.linear.chandrasekhar import VECTORS
from statecast.filters.linear.filtering import state_gaussian, step
from statecast.filters.linear.gaussian import gaussian_size
from statecast.filters.linear.likelihood import Problem, fill_log_likelihoods
from statecast.filters.linear.rescaling import rescale_means
from statecast.filters.linear.smoothing import Smoother
from statecast.filters.linear.steady import STAGE, UNSETTLED, steady_in, steady_size
from statecast.filters.linear.system import Matrices, Shapes, System, new_matrices
from statecast.filters.packing import Packed
from statecast.filters.report import Names
from statecast.filters.ticks import Series

_NO_RESIDUALS = np.empty((0, 0))


class LinearEngine(Engine, Rescales, HoldsParameters):
    system: System
    takes_spread = True

    def __init__(self, system: System, cells: Floats, shapes: Shapes, states: Sequence[str]):
        variables = system.states + system.values
        self.step = step
        self.system = system
        self.cells = cells
        self.shapes = shapes
        self.names = Names(states=tuple(states))
        self.state_size = gaussian_size(variables, system.capacity)
        self.state_size += steady_size(system, len(states))
        shocks = shapes.shock_covariance[0] + system.values
        self.tick_seconds = 1e-7 + 4e-10 * variables * system.capacity * (1 + shocks / 2)
        self.longest_gap = 32  # a longer one is crossed by squaring

    def start(self, state: Floats) -> None:
        """The start can depend on the first tick's inputs, so that tick makes it."""

    def rescale(self, state: Floats, change: Rescaling) -> None:
        means = state_gaussian(self.system, state).mean
        rescale_means(self.system, self.workspace(), means, change)

    def take_over(self, state: Floats, source: Self) -> None:
        """Under other matrices, the covariance must find its steady state again."""
        same = np.array_equal(self.system.program, source.system.program)
        if not (same and np.array_equal(self.cells, source.cells, equal_nan=True)):
            steady_in(self.system, self.workspace(), state).figures[STAGE] = UNSETTLED

    def workspace(self) -> Matrices:
        return new_matrices(self.system, self.cells, self.shapes)

    def smoother(self, state: Floats, series: Series) -> Smoother:
        return Smoother(self.system, self.workspace(), state, series)

    def smooth(self, state: Floats, series: Series, lag: int | None) -> Smoothed:
        return self.smoother(state, series).estimates(lag)

    def moments_ahead(self, state: Floats, series: Series, summed: bool) -> tuple[Floats, Floats]:
        single_steps = series._replace(carried=0.0 * series.carried)  # which keeps UNSEEN
        return self.smoother(state, single_steps).moments(summed)

    def compile_offline(self, series: Series) -> None:
        super().compile_offline(series)
        Likelihood(self, series)(np.empty((1, 0)))


class Likelihood:
    """The log likelihood of a series that starts a stream, for each row of open parameters."""

    def __init__(self, engine: LinearEngine, series: Series) -> None:
        state, before = np.zeros((2, engine.state_size))
        vectors = np.zeros((VECTORS, engine.system.states))
        problem = Problem(engine.system, engine.workspace(), series, state, before, vectors)
        self._problem: Any = Packed(problem)
        self._shape = series.values.shape
        self._jacobian = series.log_jacobians.sum()

    def __call__(self, parameters: Floats, quick: bool = False) -> Floats:
        totals, parameters = np.empty(len(parameters)), np.ascontiguousarray(parameters)
        fill_log_likelihoods(self._problem, parameters, quick, totals, _NO_RESIDUALS)
        totals += self._jacobian
        return totals

    def quick(self, parameters: Floats) -> Floats:
        """The same but for rounding errors, which can grow large: see `chandrasekhar`."""
        return self(parameters, quick=True)

    def residuals(self, parameters: Floats) -> Floats:
        """The standardised one-step errors; NaN where a value is missing or diffuse."""
        residuals = np.full(self._shape, np.nan)
        fill_log_likelihoods(self._problem, np.array([parameters]), False, np.empty(1), residuals)
        return residuals
