"""From a kind's matrices to the arrays of the linear engine, or of the wide one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.lanes import padded
from statecast.filters.linear.engine import Likelihood, LinearEngine
from statecast.filters.linear.system import FIRST_INPUT, Shapes, Start, System, capacity, shapes
from statecast.filters.ticks import Series
from statecast.filters.wide.engine import WideEngine, WideLikelihood
from statecast.filters.wide.layout import HELPERS, Months, WideSystem
from statecast.models.expressions.assembling import Assembler
from statecast.models.expressions.tree import Expression, variables_in
from statecast.models.linear.state_space import (
    ELAPSED,
    INTERCEPT,
    TICK_NUMBER,
    Cells,
    StateSpace,
)
from statecast.models.linear.width import copies_for, is_wide, states_read

Table = tuple[Cells, tuple[int, int]]  # a matrix, and its shape


class Built(NamedTuple):
    engine: LinearEngine | WideEngine
    first_parameter: int  # the cell of the first open parameter; the others follow

    def with_parameters(self, parameters: Floats) -> LinearEngine | WideEngine:
        self.engine.cells[self.first_parameter :][: len(parameters)] = parameters
        return self.engine

    def likelihood(self, series: Series) -> Likelihood | WideLikelihood:
        if isinstance(self.engine, WideEngine):
            return WideLikelihood(self.engine, series)
        return Likelihood(self.engine, series)


def build(space: StateSpace, accumulates: bool) -> Built:
    engine = (wide_engine if is_wide(space, accumulates) else narrow_engine)(space, accumulates)
    return Built(engine, FIRST_INPUT + len(space.all_inputs()))


def narrow_engine(space: StateSpace, accumulates: bool) -> LinearEngine:
    sizes = shapes(len(space.starts), space.values, space.shocks, len(space.names))
    system, cells = _assemble(space, accumulates, _tables(space, sizes))
    return LinearEngine(system, cells, sizes, space.names)


def wide_engine(
    space: StateSpace,
    accumulates: bool,
    persistence: Sequence[float] = (),
    months: Months | None = None,
) -> WideEngine:
    """The noises must be independent. `persistence` makes them autoregressive, if not summed."""
    states, values = len(space.starts), space.values
    design = {cell: term for cell, term in space.design.items() if cell[1] != INTERCEPT}
    design = {cell: term for cell, term in design.items() if term != 0}
    reads = states_read(space, range(values))
    copied = reads if accumulates else states_read(space, np.flatnonzero(persistence).tolist())
    copies = copies_for(space, copied) if accumulates or any(persistence) else 0
    own_sums = accumulates and values <= (copies + 1) * copied
    summed: Cells = {(state, state): 1.0 for state in range(reads * accumulates)}
    if own_sums:
        summed, design = design, {(value, value): 1.0 for value in range(values)}
        reads, copied, copies = values, 0, 0
    sizes = shapes(states, reads * accumulates + HELPERS, space.shocks, len(space.names))
    intercepts = {(0, row): space.design.get((row, INTERCEPT), 0.0) for row in range(values)}
    noises = {(0, row): space.noise_covariance.get((row, row), 0.0) for row in range(values)}
    tables = [(design, (values, reads + 1)), (intercepts, (1, values)), (noises, (1, values))]
    tables += _tables(space, sizes, design=summed, noise_covariance={})
    linear, cells = _assemble(space, accumulates, tables)
    variables = states + sizes.design[0] + copies * copied
    system = WideSystem(
        linear._replace(
            values=sizes.design[0],
            capacity=padded(variables + space.starts.count("diffuse") + 4),
        ),
        values,
        first=states * accumulates,
        copied=copied,
        copies=copies,
        own_sums=own_sums,
        remembers=accumulates or any(persistence),
        persistence=np.array(persistence or [0.0] * values, np.float64),
        months=months or Months(),
    )
    return WideEngine(system, cells, sizes, reads, space.names)


def _tables(space: StateSpace, sizes: Shapes, **instead: Cells) -> list[Table]:
    shaped = sizes._asdict().items()
    return [(instead.get(name, getattr(space, name)), shape) for name, shape in shaped]


def _assemble(space: StateSpace, accumulates: bool, tables: list[Table]) -> tuple[System, Floats]:
    """The cells are the program's registers, and then the `tables`, which it fills in."""
    inputs = space.all_inputs()
    of_the_tick = [TICK_NUMBER, ELAPSED, *inputs]
    assembler = Assembler([*of_the_tick, *(free.variable for free in space.unknowns.free)])

    matrices = np.zeros(sum(rows * columns for _, (rows, columns) in tables))
    computed, start = [], 0
    for cells, (rows, columns) in tables:
        for (row, column), term in cells.items():
            place = start + row * columns + column % columns
            matrices[place] = np.nan if isinstance(term, Expression) else term
            if isinstance(term, Expression):
                computed.append((assembler.register_of(term), place))
        start += rows * columns
    for source, place in computed:
        assembler.copy(source, len(assembler.registers) + place)

    def varies(*cells: Cells) -> bool:
        terms = (term for matrix in cells for term in matrix.values())
        return not variables_in(terms).isdisjoint(of_the_tick)

    system = System(
        states=len(space.starts),
        values=space.values,
        capacity=capacity(len(space.starts) + space.values, space.starts.count("diffuse")),
        accumulates=accumulates,
        varies=varies(*(cells for cells, _ in tables)),
        covariances_vary=varies(
            space.shock_loadings, space.shock_covariance, space.noise_covariance
        ),
        guesses=len(inputs) > space.inputs,
        single_step=space.single_step,
        starts_early=space.starts_early,
        conditional=space.conditional,
        program=assembler.program(),
        starts=np.array([Start[start.upper()] for start in space.starts], np.int64),
        turns=np.array(space.turns, np.int64),
        hidden=space.inputs if space.predicts_blind else -1,
    )
    return system, np.concatenate([assembler.registers, matrices])
