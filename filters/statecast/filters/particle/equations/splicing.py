"""How well a known future follows from a particle's past, for the fixed-interval smoother."""

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.compiling import entry_point
from statecast.filters.copying import copy, copy_rows
from statecast.filters.particle.equations.densities import is_valid, log_density
from statecast.filters.particle.equations.drawing import commit, run, score, set_scalars
from statecast.filters.particle.equations.layout import CLOCK, DRAW, System, Work, cloud_of
from statecast.filters.ticks import Tick


@entry_point
def add_step_density(
    system: System,
    work: Work,
    before: Floats,
    tick: Tick,
    drawn: Floats,
    columns: Floats,
    densities: Floats,
) -> None:
    """Move `columns` through a tick whose draws are known, and add their log density and its own.

    `before` is the filter's state before the tick, of which only the clock and the inputs are read.
    """
    cloud, lines, table = cloud_of(system, before), system.step.lines, work.table
    time = cloud.numbers[CLOCK] + tick.elapsed
    set_scalars(system.step, tick, time, False, cloud.inputs, work.scalars)
    copy_rows(columns, table)
    for line in range(len(lines)):
        operation, row, a, b, c, index = lines[line]
        if operation < DRAW:
            run(system, work, lines[line : line + 1], tick.values, 0)
            continue
        copy(drawn[index], table[row])
        for i in range(len(densities)):
            law = (table[a, i], table[b, i], table[c, i])
            valid = is_valid(operation - DRAW, *law)
            densities[i] += log_density(operation - DRAW, table[row, i], *law) if valid else -np.inf
    score(system, work, work.even, tick.values, tick.values[:0])
    for i in range(len(densities)):
        densities[i] += work.densities[i]
    commit(system.step, table, columns)
