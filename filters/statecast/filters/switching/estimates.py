"""A stream's states and learned parameters, each with its spread."""

import math

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, outlined
from statecast.filters.mixture import moments
from statecast.filters.report import MEAN, STDDEV
from statecast.filters.switching.autoregression import factorise, solve
from statecast.filters.switching.gaussians import is_diffuse
from statecast.filters.switching.layout import (
    ESTIMATE,
    LEVEL,
    SEEN,
    VARIANCE,
    WEIGHT,
    Stream,
    System,
    Work,
)
from statecast.filters.switching.prediction import knows_spread


@outlined
def write_states(system: System, stream: Stream, work: Work, states: Floats) -> None:
    stddevs = work.rows[0]
    for a in range(len(states)):
        if not is_diffuse(stream.diffuse, a):
            for i in range(system.components):
                stddevs[i] = math.sqrt(stream.gaussians[a, a, i])
            means = stream.gaussians[a, system.size]
            states[a, MEAN], stddev = moments(work.probabilities, means, stddevs)
            if knows_spread(system, stream):
                states[a, STDDEV] = stddev


@inlined
def _write_coefficients(system: System, stream: Stream, work: Work, parameters: Floats) -> None:
    slots, unit = system.autoregression.slots, work.rows[0]
    factorise(stream.information, work.factor)
    for j in range(len(slots)):
        for column in range(slots.shape[1]):
            slot = slots[j, column]
            if slot >= 0 and stream.scalars[SEEN] > 0:
                for k in range(len(stream.information)):
                    unit[k] = 1.0 if k == slot else 0.0
                solve(work.factor, unit)
                variance = unit[slot] * (stream.scalars[ESTIMATE] if column == LEVEL else 1.0)
                parameters[slot, MEAN] = stream.coefficients[j, column]
                parameters[slot, STDDEV] = math.sqrt(variance)


@outlined
def write_parameters(system: System, stream: Stream, work: Work, parameters: Floats) -> None:
    """An autoregression's coefficients, then the scale or the variances, then the transition.

    The spreads treat the regimes as known, so they are somewhat too small.
    """
    _write_coefficients(system, stream, work, parameters)
    row, scalars = len(stream.information), stream.scalars
    each = system.autoregression.learns_variances
    for j in range(0 if system.scale.memory == 0 else system.regimes if each else 1):
        if scalars[WEIGHT] > 0:
            variance = scalars[ESTIMATE] * (stream.coefficients[j, VARIANCE] if each else 1.0)
            parameters[row, MEAN] = variance
            parameters[row, STDDEV] = variance * math.sqrt(2 / scalars[WEIGHT])
        row += 1
    rows = 0 if system.transition_weight == 0 else 1 if system.independent else system.regimes
    for before in range(rows):
        total = system.transition_weight + 1
        for j in range(system.regimes):
            total += stream.counts[before, j]
        for j in range(system.regimes):
            chance = parameters[row, MEAN] = stream.transition[before, j]
            parameters[row, STDDEV] = math.sqrt(max(chance * (1 - chance), 0.0) / total)
            row += 1
