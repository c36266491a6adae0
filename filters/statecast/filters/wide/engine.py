"""The wide engine."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.editing import CannotRescale, HoldsParameters, Rescales, Rescaling
from statecast.filters.engine import Engine, Smoothed
from statecast.filters.linear.gaussian import DIFFUSE, WIDTH, Affine, gaussian_in, gaussian_size
from statecast.filters.linear.motion import find_pattern
from statecast.filters.linear.rescaling import rescale_means
from statecast.filters.linear.system import Shapes, Start, capacity, new_matrices
from statecast.filters.packing import Packed
from statecast.filters.report import Names
from statecast.filters.ticks import Series
from statecast.filters.wide.filtering import step
from statecast.filters.wide.layout import (
    OFFSET,
    OWN,
    WEIGHT,
    WideSystem,
    Work,
    gaussian_of,
    past_of,
    state_size,
    variables,
)
from statecast.filters.wide.passes import fill_log_likelihoods
from statecast.filters.wide.smoothing import WideSmoother

_NO_RESIDUALS = np.empty((0, 0))


class WideEngine(Engine, Rescales, HoldsParameters):
    """Its `cells` end with the design, the intercepts, the noises, and then those of `shapes`."""

    system: WideSystem
    takes_spread = True
    longest_gap = 32

    def __init__(
        self, system: WideSystem, cells: Floats, shapes: Shapes, reads: int, states: Sequence[str]
    ) -> None:
        """The design has a column for each of the first `reads` variables of `now`."""
        self.step = step
        self.system = system
        self.cells = cells
        self.shapes = shapes
        self._reads = reads
        self.names = Names(states=tuple(states))
        self.state_size = state_size(system)
        self.upgrades = (self._from_the_linear_engine,)
        rows = variables(system) * system.linear.capacity
        shocks = shapes.shock_covariance[0]
        self.tick_seconds = 3e-7 + system.values * 1e-7 + 2e-10 * rows * (system.values + shocks)

    def start(self, state: Floats) -> None:
        """The first tick makes the start, as in the linear engine."""

    def workspace(self) -> Work:
        system, values, columns = self.system, self.system.values, self._reads + 1
        matrices = new_matrices(system.linear, self.cells, self.shapes)
        pattern = np.zeros(matrices.design.weights.shape, np.int64)  # with room for the helper's
        pattern[:, : matrices.design.pattern.shape[1]] = matrices.design.pattern
        end = len(self.cells) - sum(rows * width for rows, width in self.shapes)
        intercepts, noises = matrices.cells[end - 2 * values : end].reshape(2, values)
        weights = matrices.cells[end - (columns + 2) * values :][: columns * values]
        design = Affine(weights.reshape(values, columns), np.zeros((values, columns), np.int64))
        find_pattern(design)
        return Work(
            matrices._replace(design=Affine(matrices.design.weights, pattern)),
            design,
            intercepts,
            noises,
            carried=np.zeros(system.linear.values),
            means=np.zeros(values),
            variances=np.zeros(values),
            floors=np.zeros(values),
            decays=np.zeros(values),
            users=np.zeros(system.copies, np.int64),
            own=np.zeros((values, OWN)),
            spare=np.zeros(self.state_size),
        )

    def smoother(self, state: Floats, series: Series) -> WideSmoother:
        return WideSmoother(self.system, self.workspace(), state, series)

    def smooth(self, state: Floats, series: Series, lag: int | None) -> Smoothed:
        return self.smoother(state, series).estimates(lag)

    def moments_ahead(self, state: Floats, series: Series, summed: bool) -> tuple[Floats, Floats]:
        single_steps = series._replace(carried=0.0 * series.carried)  # which keeps UNSEEN
        return self.smoother(state, single_steps).moments(summed)

    def rescale(self, state: Floats, change: Rescaling) -> None:
        system, work = self.system, self.workspace()
        linear, means = system.linear, gaussian_of(system, state).mean
        if change.shift and (system.remembers or self._reads < 1):
            raise CannotRescale("it has no diffuse level that could take up a shift of the logs")
        design = np.zeros((system.values, linear.states + 1))
        design[:, -1] = work.intercepts
        if change.shift:
            design[:, : self._reads] = work.design.weights[:, :-1]
        whole = work.matrices._replace(design=Affine(design, work.design.pattern))
        moved = np.append(means[: linear.states], np.zeros(system.values))
        rescale_means(linear._replace(values=system.values), whole, moved, change)
        means *= change.factor
        means[: linear.states] = moved[: linear.states]
        past_of(system, work, state).own[:, OFFSET] *= change.factor

    def take_over(self, state: Floats, source: Self) -> None:
        """An autoregressive noise was worked out with the old intercept."""
        if self.system.persistence.any():
            work = self.workspace()
            own = past_of(self.system, work, state).own
            own[:, OFFSET] += own[:, WEIGHT] * (work.intercepts - source.workspace().intercepts)

    def compile_offline(self, series: Series) -> None:
        super().compile_offline(series)
        WideLikelihood(self, series)(np.empty((1, 0)))

    def _from_the_linear_engine(self, old: Floats) -> Floats:
        """The first layout is the linear engine's, in which each value is a variable.

        No model whose values are sums was stored in it, so the states are all that a tick leaves.
        """
        system, states = self.system, self.system.linear.states
        rows = states + system.values
        columns = capacity(rows, int((system.linear.starts == Start.DIFFUSE).sum()))
        size = gaussian_size(rows, columns) + 3 + states + len(self.names.states)
        if system.remembers or len(old) != size:
            raise ValueError("it has the wrong size")
        source, state = gaussian_in(old, rows, columns), self.new_state()
        target, flat = gaussian_of(system, state), int(source.counts[DIFFUSE])
        target.mean[:states] = source.mean[:states]
        target.factor[:states, :flat] = source.factor[:states, :flat]
        roots = np.linalg.qr(source.factor[:states, flat:].T).R
        target.factor[:states, flat : flat + states] = roots.T
        target.counts[DIFFUSE], target.counts[WIDTH] = flat, flat + states
        return state


class WideLikelihood:
    """As `linear.engine.Likelihood`."""

    def __init__(self, engine: WideEngine, series: Series) -> None:
        self._problem: tuple[Any, Any, Series] = (
            Packed(engine.system),
            Packed(engine.workspace()),
            series,
        )
        self._shape = series.values.shape
        self._jacobian = series.log_jacobians.sum()
        self.quick = None

    def __call__(self, parameters: Floats) -> Floats:
        totals, parameters = np.empty(len(parameters)), np.ascontiguousarray(parameters)
        fill_log_likelihoods(*self._problem, parameters, totals, _NO_RESIDUALS)
        totals += self._jacobian
        return totals

    def residuals(self, parameters: Floats) -> Floats:
        residuals = np.full(self._shape, np.nan)
        fill_log_likelihoods(*self._problem, np.array([parameters]), np.empty(1), residuals)
        return residuals
