"""Filling the table of registers from the particles' parameters, and from a tick."""

from statecast.filters.arrays import Floats, Integers
from statecast.filters.compiling import inlined, outlined
from statecast.filters.copying import copy, fill
from statecast.filters.learning.blocks.layout import Blocks, Lanes, Plan, in_all
from statecast.filters.learning.blocks.vectors import BLOCK, filled, less, load, prefetch
from statecast.filters.linear.system import ELAPSED, FIRST_INPUT, TICK_NUMBER
from statecast.filters.particle.arithmetic import compute
from statecast.filters.program import execute
from statecast.filters.ticks import Tick


@outlined
def _run(lines: Integers, table: Floats, count: int) -> None:
    for line in range(len(lines)):
        operation, target, a, b, c = lines[line]
        compute(operation, table[a], table[b], table[c], table[target, :count])


@outlined
def load_parameters(plan: Plan, blocks: Blocks, inputs: int, columns: Floats) -> None:
    for row in range(len(columns) if plan.columns else 0):
        copy(columns[row], blocks.table[FIRST_INPUT + inputs + row, : columns.shape[1]])
    _run(plan.of_parameters, blocks.table, columns.shape[1])


@outlined
def changes_matrices(plan: Plan, blocks: Blocks, tick: Tick) -> bool:
    """Work out the registers of a tick alone. Returns whether the table holds other ones."""
    scalars, changes = blocks.scalars, False
    scalars[TICK_NUMBER], scalars[ELAPSED] = tick.number + 1, tick.elapsed
    copy(tick.inputs, scalars[FIRST_INPUT : FIRST_INPUT + len(tick.inputs)])
    execute(plan.of_the_tick, scalars)
    for register in plan.shared:
        changes |= blocks.table[register, 0] != scalars[register]
    return changes


@outlined
def load_tick(plan: Plan, blocks: Blocks, tick: Tick, particles: int) -> None:
    scalars, changes = blocks.scalars, changes_matrices(plan, blocks, tick)
    for register in plan.shared[: len(plan.shared) * changes]:
        fill(blocks.table[register], scalars[register])
    _run(plan.of_both, blocks.table, particles)


@inlined
def is_finite(plan: Plan, lanes: Lanes) -> bool:
    zeros = filled(0.0)
    for register in plan.computed:
        zeros += 0.0 * load(lanes.table, register, lanes.first)
        prefetch(lanes.table, register, lanes.first + BLOCK)
    return in_all(lanes, less(zeros, 1.0))
