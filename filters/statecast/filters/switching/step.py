"""The switching engine's two kernels, and the step that the driver makes of them."""

import math

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, kernel
from statecast.filters.driver import compile_step
from statecast.filters.mixture import log_two_sided_tail, moments, write_mixture
from statecast.filters.report import MEAN, STDDEV, Answer
from statecast.filters.switching.estimates import write_parameters, write_states
from statecast.filters.switching.layout import SEEN, Stream, System, Work, stream_of
from statecast.filters.switching.motion import Stride, count_strides
from statecast.filters.switching.naming import rank_of
from statecast.filters.switching.prediction import knows_mean, knows_spread, predict
from statecast.filters.switching.update import absorb
from statecast.filters.ticks import Tick


@inlined
def _write_distribution(work: Work, value: int, spread: bool, answer: Answer, row: Floats) -> None:
    weights, means, stddevs = work.weights, work.means[value], work.stddevs[value]
    if spread:
        write_mixture(row, weights, means, stddevs, answer.levels, answer.normal_scores)
    else:
        row[MEAN] = moments(weights, means, stddevs)[0]


@inlined
def _write_predicted(
    system: System, stream: Stream, work: Work, tick: Tick, answer: Answer
) -> None:
    spread = knows_spread(system, stream)
    for value in range(len(tick.values)):
        if knows_mean(system, stream, work, value):
            if len(answer.predicted):
                _write_distribution(work, value, spread, answer, answer.predicted[value])
            if spread and not math.isnan(tick.values[value]):
                answer.log_tails[value] = log_two_sided_tail(
                    work.weights, work.means[value], work.stddevs[value], tick.values[value]
                )


@kernel
def _trace_origins(shares: Floats, before: Floats, after: Floats) -> None:
    """Carry each component's belief about the last tick's regime through one collapse."""
    count, regimes = before.shape
    for regime in range(regimes):
        source = 0
        for t in range(count):
            total = 0.0
            for pair in range(t * regimes, (t + 1) * regimes):
                total += shares[pair] * before[source, regime]
                source = source + 1 if source + 1 < count else 0
            after[t, regime] = total


@inlined
def update(system: System, state: Floats, work: Work, tick: Tick, answer: Answer) -> float:
    stream = stream_of(system, state)
    for i in range(system.components):
        for regime in range(system.regimes):
            work.origins[0, i, regime] = 1.0 if system.regime_of[i] == regime else 0.0
    strides, log_likelihood = count_strides(system, tick.elapsed), np.nan
    for number in range(strides):
        stride, last = Stride(tick.elapsed / strides, True, number > 0), number == strides - 1
        predict(system, stream, work, tick, stride, 1.0, 0)
        if last:
            _write_predicted(system, stream, work, tick, answer)
        values = tick.values if last else tick.values[:0]
        score, whole = absorb(system, stream, work, tick, stride, values)
        log_likelihood = score if whole else np.nan
        _trace_origins(work.shares, work.origins[number & 1], work.origins[~number & 1])
    for regime in range(system.regimes if tick.number else 0):
        total = 0.0
        for i in range(system.components):
            total += work.probabilities[i] * work.origins[strides & 1, i, regime]
        answer.revised_regimes[rank_of(system, stream, regime)] = min(total, 1.0)
    return log_likelihood


@inlined
def describe(system: System, state: Floats, work: Work, tick: Tick, answer: Answer) -> bool:
    stream = stream_of(system, state)
    for regime in range(system.regimes):
        answer.regimes[regime] = 0.0
    for i in range(system.components):
        regime = rank_of(system, stream, system.regime_of[i])
        answer.regimes[regime] = min(answer.regimes[regime] + work.probabilities[i], 1.0)
    spread, known, carried = knows_spread(system, stream), True, False
    if len(answer.states) + len(answer.parameters):
        write_states(system, stream, work, answer.states)
        write_parameters(system, stream, work, answer.parameters)
    for value in range(len(tick.values)):
        carried |= tick.carried[value] > 0
    # The volatility is of one step, while the forecast goes on with any unfinished sum.
    for turn in range(2 if carried else 1):
        predict(system, stream, work, tick, Stride(1.0, turn > 0, False), 1.0, system.states)
        for value in range(len(tick.values)):
            if not knows_mean(system, stream, work, value):
                known = False
                continue
            if len(answer.forecast) and carried == (turn > 0):
                _write_distribution(work, value, spread, answer, answer.forecast[value])
            if spread and len(answer.forecast) and not carried:
                answer.volatility[value] = answer.forecast[value, STDDEV]
            elif spread and turn == 0:
                stddevs = work.stddevs[value]
                answer.volatility[value] = moments(work.weights, work.means[value], stddevs)[1]
    return not (known and spread) or bool(stream.scalars[SEEN] < system.warm_up)


step = compile_step(update, describe, short_loops=True)
