"""A stream's states and learned parameters, each with its spread."""

import math

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, outlined
from statecast.filters.mixture import moments
from statecast.filters.report import MEAN, STDDEV
from statecast.filters.switching.gaussians import is_diffuse
from statecast.filters.switching.information import factorise, solve
from statecast.filters.switching.layout import (
    ESTIMATE,
    LAGS,
    LEVEL,
    SEEN,
    VARIANCE,
    WEIGHT,
    Stream,
    System,
    Work,
)
from statecast.filters.switching.naming import rank_of
from statecast.filters.switching.prediction import knows_spread
from statecast.filters.switching.regressors import origin_of, unit_of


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
    model, combination, solved = system.autoregression, work.rows[0], work.rows[1]
    slots, first = model.slots, LAGS + model.order
    factorise(stream.information, work.factor)
    for j in range(len(slots)):
        for column in range(slots.shape[1]):
            slot = slots[j, column]
            if slot >= 0 and stream.scalars[SEEN] > 0:
                for a in range(len(stream.information)):
                    combination[a] = 1.0 if a == slot else 0.0
                for k in range(model.regressors):
                    unit = unit_of(model, stream, k)
                    if column == first + k:
                        combination[slot] = 1 / unit
                    elif column == LEVEL and slots[j, first + k] >= 0:
                        origin = origin_of(model, stream, k)
                        combination[slots[j, first + k]] = -origin / unit
                for a in range(len(stream.information)):
                    solved[a] = combination[a]
                solve(work.factor, solved)
                variance = 0.0
                for a in range(len(stream.information)):
                    variance += combination[a] * solved[a]
                variance *= 1.0 if LAGS <= column < first else stream.scalars[ESTIMATE]
                row = slots[rank_of(system, stream, j), column]
                parameters[row, MEAN] = stream.coefficients[j, column]
                parameters[row, STDDEV] = math.sqrt(max(variance, 0.0))


@outlined
def write_parameters(system: System, stream: Stream, work: Work, parameters: Floats) -> None:
    """An autoregression's coefficients, then the scale or the variances, then the transition.

    The spreads treat the regimes as known, so they are somewhat too small.
    """
    _write_coefficients(system, stream, work, parameters)
    row, scalars = len(stream.information), stream.scalars
    each = system.autoregression.learns_variances
    variances = 0 if system.scale.memory == 0 else system.regimes if each else 1
    for j in range(variances if scalars[WEIGHT] > 0 else 0):
        variance = scalars[ESTIMATE] * (stream.coefficients[j, VARIANCE] if each else 1.0)
        place = row + (rank_of(system, stream, j) if each else 0)
        parameters[place, MEAN] = variance
        parameters[place, STDDEV] = variance * math.sqrt(2 / scalars[WEIGHT])
    rows = 0 if system.transition_weight == 0 else 1 if system.independent else system.regimes
    for before in range(rows):
        total = system.transition_weight + 1
        for j in range(system.regimes):
            total += stream.counts[before, j]
        first = row + variances + system.regimes * (rank_of(system, stream, before) % rows)
        for j in range(system.regimes):
            place = first + rank_of(system, stream, j)
            chance = parameters[place, MEAN] = stream.transition[before, j]
            parameters[place, STDDEV] = math.sqrt(max(chance * (1 - chance), 0.0) / total)
