"""The diffuse likelihood of a series, for many values of the parameters in one call."""

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.compiling import short_entry_point
from statecast.filters.driver import tick_at
from statecast.filters.linear.filtering import REFUSED, advance, observe, state_gaussian
from statecast.filters.linear.gaussian import is_diffuse
from statecast.filters.linear.system import FIRST_INPUT, LOADED, Matrices, System
from statecast.filters.ticks import Series


@short_entry_point
def fill_log_likelihoods(
    system: System,
    matrices: Matrices,
    state: Floats,
    series: Series,
    parameters: Floats,
    totals: Floats,
    residuals: Floats,
) -> None:
    """Fill `totals`, one for each row of `parameters`; minus infinity where they are not valid.

    `residuals`, unless it has no rows, gets the standardised innovations of the last of them.
    """
    gaussian = state_gaussian(system, state)
    for trial in range(len(parameters)):
        for i in range(parameters.shape[1]):
            matrices.cells[FIRST_INPUT + series.inputs.shape[1] + i] = parameters[trial, i]
        matrices.counts[LOADED] = 0
        total = 0.0
        for row in range(len(series.elapsed)):
            tick = tick_at(series, row)
            if advance(system, matrices, gaussian, tick) == REFUSED:
                total = -np.inf
                break
            for value in range(system.values if len(residuals) else 0):
                if not is_diffuse(gaussian, system.states + value):
                    innovation = tick.values[value] - gaussian.mean[system.states + value]
                    residuals[row, value] = innovation / np.sqrt(matrices.moments[1, value])
            total += observe(system, matrices, gaussian, tick.values)
        totals[trial] = total
