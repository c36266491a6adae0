"""One draw of a step for every particle: from the columns to the table, and back."""

import math

import numpy as np

from statecast.filters.arrays import Floats, Integers
from statecast.filters.compiling import inlined, outlined
from statecast.filters.copying import copy, fill
from statecast.filters.particle.draws import fill_normal, subkey
from statecast.filters.particle.elementary import Column
from statecast.filters.particle.equations.densities import LARGEST
from statecast.filters.particle.equations.interpreter import interpret
from statecast.filters.particle.equations.layout import (
    CARRIES,
    ELAPSED,
    TIME,
    Program,
    System,
    Work,
)
from statecast.filters.particle.equations.observing import add_density, value_of
from statecast.filters.program import execute
from statecast.filters.ticks import Tick


@outlined
def set_scalars(
    program: Program, tick: Tick, time: float, goes_on: bool, history: Floats, scalars: Floats
) -> None:
    """`history` holds the inputs of the step before, and their lags."""
    copy(program.scalars, scalars[: len(program.scalars)])
    scalars[TIME], scalars[ELAPSED] = time, tick.elapsed
    values, inputs = len(tick.carried), len(tick.inputs)
    for j in range(values):
        scalars[CARRIES + j] = goes_on or tick.carried[j] > 0
    for k in range(len(history)):
        scalars[CARRIES + values + k] = tick.inputs[k] if k < inputs else history[k - inputs]
    execute(program.scalar_lines, scalars)


@outlined
def draw_shocks(key: int, shocks: Floats) -> None:
    for index in range(len(shocks)):
        fill_normal(subkey(~key, index), shocks[index])


@inlined
def run(system: System, work: Work, lines: Integers, values: Floats, key: int) -> None:
    interpret(
        lines, work.scalars, work.table, work.shocks, system.observed, values, key, work.spare[0]
    )


@outlined
def score(system: System, work: Work, weights: Column, values: Floats, log_tails: Floats) -> None:
    """Fill `work.densities`, and `log_tails` unless it is empty. A state must be a number."""
    densities = work.densities
    fill(densities, 0.0)
    for row in system.step.outputs:
        column = work.table[row]
        for i in range(len(densities)):
            densities[i] += 0.0 if abs(column[i]) < LARGEST else -np.inf
    for j in range(len(values)):
        if not math.isnan(values[j]):
            value = value_of(system.observed[j], work)
            log_tail = add_density(value, weights, values[j], len(log_tails) > 0, work)
            if len(log_tails):
                log_tails[j] = log_tail


@outlined
def redraw(system: System, work: Work, weights: Column, values: Floats, key: int) -> None:
    """Take the step from the table's first rows, with the shocks that are there, and score it."""
    run(system, work, system.step.lines, values, key)
    score(system, work, weights, values, values[:0])


@outlined
def commit(program: Program, table: Floats, columns: Floats) -> None:
    """What is not a number is stored as 0. `score` has left its particle no weight."""
    for row in range(len(columns)):
        source, target = table[program.outputs[row]], columns[row]
        for i in range(len(target)):
            target[i] = source[i] if abs(source[i]) < LARGEST else 0.0
