"""The compiled passes over a whole series: its likelihood, and the smoother's trace."""

from typing import NamedTuple

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.compiling import short_entry_point
from statecast.filters.copying import copy_rows, fill
from statecast.filters.driver import tick_at
from statecast.filters.linear.filtering import BEGAN, REFUSED
from statecast.filters.linear.gaussian import WIDTH, Gaussian, clear_row
from statecast.filters.linear.system import FIRST_INPUT, LOADED
from statecast.filters.linear.tracing import Trace, record
from statecast.filters.ticks import Series
from statecast.filters.wide.filtering import advance, observe, remember, signal
from statecast.filters.wide.layout import (
    VARIANCE,
    WideSystem,
    Work,
    first_copy,
    gaussian_of,
    past_of,
    variables,
)


class Signals(NamedTuple):
    """What a trace holds of the values, a row for each tick."""

    loadings: Floats  # of the values without their noise, on the tick's latents and then on 1
    noises: Floats  # their variances, before the tick was seen
    decays: Floats  # as in `Work`


@short_entry_point
def fill_log_likelihoods(
    system: WideSystem,
    work: Work,
    series: Series,
    parameters: Floats,
    totals: Floats,
    residuals: Floats,
) -> None:
    """As `linear.likelihood.fill_log_likelihoods`."""
    gaussian, past = gaussian_of(system, work.spare), past_of(system, work, work.spare)
    for trial in range(len(parameters)):
        for i in range(parameters.shape[1]):
            work.matrices.cells[FIRST_INPUT + series.inputs.shape[1] + i] = parameters[trial, i]
        work.matrices.counts[LOADED], totals[trial] = 0, 0.0
        fill(past.marks, 0.0)
        for row in range(len(series.elapsed)):
            tick = tick_at(series, row)
            if advance(system, work, gaussian, past, tick) == REFUSED:
                totals[trial] = -np.inf
                break
            for value in range(system.values if len(residuals) else 0):
                innovation = tick.values[value] - work.means[value]
                residuals[row, value] = innovation / np.sqrt(work.variances[value])
            totals[trial] += observe(system, work, gaussian, past, tick.values)
            remember(system, work, past.own, tick.values)


@short_entry_point
def trace_forward(
    system: WideSystem,
    work: Work,
    joint: Gaussian,
    state: Floats,
    series: Series,
    first: int,
    trace: Trace,
    signals: Signals,
) -> int:
    """As `linear.tracing.trace_forward`. `joint` stands in for the Gaussian of `state`."""
    past, scratch = past_of(system, work, state), first_copy(system) - 1
    intercept = signals.loadings.shape[2] - 1
    for place in range(len(trace.links)):
        tick = tick_at(series, first + place)
        outcome = advance(system, work, joint, past, tick)
        if outcome == REFUSED:
            return first + place
        observe(system, work, joint, past, tick.values)
        record(joint, variables(system), trace, place)
        for value in range(system.values):
            signal(system, work, joint, past.own, value)
            for column in range(joint.counts[WIDTH]):
                signals.loadings[place, value, column] = joint.factor[scratch, column]
            signals.loadings[place, value, intercept] = joint.mean[scratch]
            signals.noises[place, value] = past.own[value, VARIANCE]
            signals.decays[place, value] = work.decays[value]
        clear_row(joint, scratch)
        remember(system, work, past.own, tick.values)
        copy_rows(work.matrices.readout.weights, trace.readout[place])
        trace.began[place] = outcome == BEGAN
    return -1
