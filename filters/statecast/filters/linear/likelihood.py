"""The diffuse likelihood of a series, for many values of the parameters in one call."""

import math
from typing import NamedTuple

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, outlined, short_entry_point
from statecast.filters.copying import copy
from statecast.filters.driver import tick_at
from statecast.filters.linear.chandrasekhar import quick_log_likelihood
from statecast.filters.linear.filtering import REFUSED, advance, observe, state_gaussian
from statecast.filters.linear.gaussian import DIFFUSE, is_diffuse
from statecast.filters.linear.steady import is_regular
from statecast.filters.linear.system import FIRST_INPUT, LOADED, Matrices, System
from statecast.filters.ticks import Series


class Problem(NamedTuple):
    """A model and a series that starts a stream, with scratch space. It is passed packed."""

    system: System
    matrices: Matrices
    series: Series
    state: Floats
    state_before: Floats
    vectors: Floats


@inlined
def _first_of_the_regular_end(system: System, series: Series) -> int:
    row = len(series.elapsed)
    while row > 0 and is_regular(system, tick_at(series, row - 1)):
        row -= 1
    return row


@outlined
def _log_likelihood(problem: Problem, shortcut: int, residuals: Floats) -> float:
    """From the row `shortcut` on, the quick recursions are tried, at ever longer intervals."""
    system, matrices, series = problem.system, problem.matrices, problem.series
    gaussian = state_gaussian(system, problem.state)
    before = state_gaussian(system, problem.state_before)
    total, total_before, kept, interval = 0.0, 0.0, False, 8
    for row in range(len(series.elapsed)):
        tick = tick_at(series, row)
        if advance(system, matrices, gaussian, tick) == REFUSED:
            return -np.inf
        if kept:
            values = series.values[row - 1 :]
            rest = quick_log_likelihood(matrices, before, gaussian, values, problem.vectors)
            if math.isfinite(rest):
                return total_before + rest
            shortcut, interval = row + interval, 2 * interval
        if kept := row >= shortcut and gaussian.counts[DIFFUSE] == 0:
            total_before = total
            copy(problem.state, problem.state_before)
        for value in range(system.values if len(residuals) else 0):
            if not is_diffuse(gaussian, system.states + value):
                innovation = tick.values[value] - gaussian.mean[system.states + value]
                residuals[row, value] = innovation / np.sqrt(matrices.variances[value])
        total += observe(system, matrices, gaussian, tick.values)
    return total


@short_entry_point
def fill_log_likelihoods(
    problem: Problem, parameters: Floats, quick: bool, totals: Floats, residuals: Floats
) -> None:
    """Fill `totals`, one for each row of `parameters`; minus infinity where they are not valid.

    `residuals`, unless it has no rows, gets the standardised innovations of the last of them.
    """
    matrices, series = problem.matrices, problem.series
    shortcut = _first_of_the_regular_end(problem.system, series) if quick else len(series.elapsed)
    for trial in range(len(parameters)):
        for i in range(parameters.shape[1]):
            matrices.cells[FIRST_INPUT + series.inputs.shape[1] + i] = parameters[trial, i]
        matrices.counts[LOADED] = 0
        totals[trial] = _log_likelihood(problem, shortcut, residuals)
