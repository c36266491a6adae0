"""The linear engine."""

from collections.abc import Sequence

from statecast.filters.arrays import Floats
from statecast.filters.engine import Engine, Smoothed
from statecast.filters.linear.filtering import step
from statecast.filters.linear.gaussian import gaussian_size
from statecast.filters.linear.system import Matrices, Shapes, System, new_matrices
from statecast.filters.report import Names
from statecast.filters.ticks import Series


class LinearEngine(Engine):
    system: System

    def __init__(self, system: System, cells: Floats, shapes: Shapes, states: Sequence[str]):
        variables = system.states + system.values
        self.step = step
        self.system = system
        self.cells = cells
        self.shapes = shapes
        self.names = Names(states=tuple(states))
        self.state_size = gaussian_size(variables, system.capacity)
        shocks = shapes.shock_covariance[0] + system.values
        self.tick_seconds = 1e-7 + 4e-10 * variables * system.capacity * (1 + shocks / 2)

    def start(self, state: Floats) -> None:
        """The start can depend on the first tick's inputs, so that tick makes it."""

    def workspace(self) -> Matrices:
        return new_matrices(self.system, self.cells, self.shapes)

    def smooth(self, state: Floats, series: Series, lag: int | None) -> Smoothed:
        from statecast.filters.linear.smoothing import Smoother

        return Smoother(self.system, self.workspace(), state, series).estimates(lag)
