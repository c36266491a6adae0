"""From a kind's matrices to the linear engine's arrays."""

from typing import NamedTuple

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.linear.engine import LinearEngine
from statecast.filters.linear.system import FIRST_INPUT, Start, System, capacity, shapes
from statecast.models.expressions.assembling import Assembler
from statecast.models.expressions.tree import Expression, variables_in
from statecast.models.linear.state_space import (
    ELAPSED,
    TICK_NUMBER,
    Cells,
    StateSpace,
)


class Built(NamedTuple):
    engine: LinearEngine
    first_parameter: int  # the cell of the first open parameter; the others follow

    def with_parameters(self, parameters: Floats) -> LinearEngine:
        self.engine.cells[self.first_parameter :][: len(parameters)] = parameters
        return self.engine


def build(space: StateSpace, accumulates: bool) -> Built:
    states = len(space.starts)
    sizes = shapes(states, space.values, space.shocks, len(space.names))
    inputs = space.all_inputs()
    of_the_tick = [TICK_NUMBER, ELAPSED, *inputs]
    assembler = Assembler([*of_the_tick, *(free.variable for free in space.unknowns.free)])

    matrices = np.zeros(sum(rows * columns for rows, columns in sizes))
    computed, start = [], 0
    for name, (rows, columns) in sizes._asdict().items():
        for (row, column), term in getattr(space, name).items():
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
        states=states,
        values=space.values,
        capacity=capacity(states + space.values, space.starts.count("diffuse")),
        accumulates=accumulates,
        varies=varies(*(getattr(space, name) for name in sizes._fields)),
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
    cells = np.concatenate([assembler.registers, matrices])
    return Built(LinearEngine(system, cells, sizes, space.names), FIRST_INPUT + len(inputs))
