"""The Kalman filter's step."""

import math

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, outlined
from statecast.filters.driver import compile_step
from statecast.filters.linear.gaussian import (
    DIFFUSE,
    Gaussian,
    condition,
    condition_diffuse,
    covariance,
    gaussian_in,
    is_diffuse,
    mean_of,
    variance_of,
)
from statecast.filters.linear.loading import load
from statecast.filters.linear.motion import begin, predict
from statecast.filters.linear.steady import (
    SETTLED,
    SPREAD,
    STAGE,
    UNSETTLED,
    is_due,
    is_regular,
    keep_stddevs,
    move_mean,
    steady_in,
    watch,
)
from statecast.filters.linear.system import Matrices, System
from statecast.filters.memory import hide_own_values, show_own_values
from statecast.filters.normal import FARTHEST, LOG_TWO_PI, log_two_sided_tail, write_normal
from statecast.filters.report import MEAN, STDDEV, Answer
from statecast.filters.ticks import Tick

REFUSED, MOVED, BEGAN = range(3)


@inlined
def spread_floor(mean: float) -> float:
    """The spread by which a value is scored when the model leaves it none."""
    return max(1e-9 * abs(mean), 1e-100)


@inlined
def state_gaussian(system: System, state: Floats) -> Gaussian:
    return gaussian_in(state, system.states + system.values, system.capacity)


@inlined
def note_variances(system: System, matrices: Matrices, gaussian: Gaussian) -> bool:
    """Keep the values' predicted variances. Returns whether the prediction is within range."""
    sound = True
    for value in range(system.values):
        row = system.states + value
        variance = matrices.variances[value] = covariance(gaussian, row, row)
        sound &= variance < 1e290 and abs(gaussian.mean[row]) < 1e145
    return sound


@inlined
def advance(system: System, matrices: Matrices, gaussian: Gaussian, tick: Tick) -> int:
    """Predict a tick. Returns REFUSED if the model cannot, or else MOVED or BEGAN.

    An explosive model overflows across a long gap. It then knows nothing, and starts again.
    """
    if not load(system, matrices, tick):
        return REFUSED
    if tick.number > 0:
        predict(system, matrices, gaussian, tick)
        if note_variances(system, matrices, gaussian):
            return MOVED
    sound = begin(system, matrices, gaussian, tick.elapsed > 0)
    return BEGAN if sound and note_variances(system, matrices, gaussian) else REFUSED


@inlined
def observe(system: System, matrices: Matrices, gaussian: Gaussian, values: Floats) -> float:
    """Condition on the values present, one at a time, after `note_variances`.

    Returns their log density; a diffuse value counts as in Durbin and Koopman (2012), 7.2.2.
    """
    total, first = 0.0, True
    for value in range(system.values):
        row = system.states + value
        if math.isnan(values[value]):
            continue
        if is_diffuse(gaussian, row):
            loading = condition_diffuse(gaussian, row, values[value])
            total -= 0.5 * LOG_TWO_PI + (0.0 if system.conditional else math.log(loading))
        else:
            innovation = values[value] - gaussian.mean[row]
            variance = matrices.variances[value] if first else covariance(gaussian, row, row)
            if variance > max(1e-24 * matrices.variances[value], 1e-290):
                condition(gaussian, row, values[value], variance)
            else:
                variance = spread_floor(gaussian.mean[row]) ** 2
            squares = min(innovation * innovation / variance, FARTHEST * FARTHEST)
            total -= 0.5 * (LOG_TWO_PI + math.log(variance) + squares)
        first = False
    return total


@inlined
def _score(tick: Tick, answer: Answer, value: int, mean: float, stddev: float) -> float:
    """Write a value's prediction and tail. Returns its standard score."""
    if len(answer.predicted):
        write_normal(answer.predicted[value], mean, stddev, answer.normal_scores)
    score = float(tick.values[value] - mean) / (stddev if stddev else spread_floor(mean))
    if not math.isnan(score):
        answer.log_tails[value] = log_two_sided_tail(score)
    return score


@outlined
def _score_blind(system: System, matrices: Matrices, tick: Tick, answer: Answer) -> None:
    """Write the predictions and the tails again, by matrices that have not seen the values."""
    gaussian = state_gaussian(system, matrices.spare)
    clock = hide_own_values(tick.inputs, system.hidden, system.values)
    sound = advance(system, matrices, gaussian, tick) != REFUSED
    show_own_values(tick.inputs, system.hidden, tick.values, clock)
    for value in range(system.values * sound):
        if not is_diffuse(gaussian, system.states + value):
            mean, variance = gaussian.mean[system.states + value], matrices.variances[value]
            _score(tick, answer, value, mean, math.sqrt(variance))


@inlined
def update(system: System, state: Floats, matrices: Matrices, tick: Tick, answer: Answer) -> float:
    gaussian, steady = state_gaussian(system, state), steady_in(system, matrices, state)
    regular = is_regular(system, tick)
    usual = tick.elapsed == 1 and tick.spread == 1
    settled = steady.figures[STAGE] == SETTLED and usual and load(system, matrices, tick)
    if settled:  # Also for a missing value, whose prediction must be the same to the last bit.
        mean, stddev = mean_of(gaussian, matrices.ahead, 0), steady.figures[SPREAD]
        score = min(abs(_score(tick, answer, 0, mean, stddev)), FARTHEST)
        if regular:
            move_mean(matrices, gaussian, steady, tick.values[0] - mean)
            return -0.5 * (LOG_TWO_PI + score * score) - math.log(stddev)
    if not regular:
        steady.figures[STAGE] = UNSETTLED
    for place in range(len(matrices.spare)):
        matrices.spare[place] = state[place]
    if advance(system, matrices, gaussian, tick) == REFUSED:
        return -np.inf
    if regular and is_due(gaussian, tick):
        watch(gaussian, steady)
    present, diffuse = False, gaussian.counts[DIFFUSE]
    for value in range(system.values):
        if not (settled or is_diffuse(gaussian, system.states + value)):
            mean, variance = gaussian.mean[system.states + value], matrices.variances[value]
            present |= not math.isnan(_score(tick, answer, value, mean, math.sqrt(variance)))
    log_likelihood = observe(system, matrices, gaussian, tick.values)
    if system.hidden >= 0:
        _score_blind(system, matrices, tick, answer)
    for value in range(system.values if system.guesses else 0):
        if not is_diffuse(gaussian, system.states + value):
            tick.inputs[value - system.values] = gaussian.mean[system.states + value]
    if steady.figures[STAGE] == SETTLED:
        keep_stddevs(matrices, gaussian, steady)
    return log_likelihood if present and gaussian.counts[DIFFUSE] == diffuse else np.nan


@inlined
def read_out(matrices: Matrices, gaussian: Gaussian, states: Floats) -> None:
    for row in range(len(states)):
        variance = variance_of(gaussian, matrices.readout, row, -1)
        if not math.isnan(variance):
            states[row, MEAN] = mean_of(gaussian, matrices.readout, row)
            states[row, STDDEV] = math.sqrt(variance)


@inlined
def describe(system: System, state: Floats, matrices: Matrices, tick: Tick, answer: Answer) -> bool:
    gaussian, steady = state_gaussian(system, state), steady_in(system, matrices, state)
    answer.regimes[0] = 1.0
    if steady.figures[STAGE] == SETTLED and tick.spread == 1:
        stddev = answer.volatility[0] = steady.figures[SPREAD]
        for row in range(len(answer.states)):
            answer.states[row, MEAN] = mean_of(gaussian, matrices.readout, row)
            answer.states[row, STDDEV] = steady.stddevs[row]
        if len(answer.forecast):
            mean = mean_of(gaussian, matrices.ahead, 0)
            write_normal(answer.forecast[0], mean, stddev, answer.normal_scores)
        return False
    read_out(matrices, gaussian, answer.states)
    if not load(system, matrices, tick):
        return False
    warming_up = False
    for value in range(system.values):
        variance = variance_of(gaussian, matrices.ahead, value, -1) + matrices.ahead_noise[value]
        stddev = answer.volatility[value] = math.sqrt(variance)
        warming_up |= math.isnan(variance)
        if len(answer.forecast):
            mean = mean_of(gaussian, matrices.ahead, value)
            if tick.carried[value] > 0:
                row = system.states + value
                mean += gaussian.mean[row]
                variance = variance_of(gaussian, matrices.ahead, value, row)
                stddev = math.sqrt(variance + matrices.ahead_noise[value])
            if not math.isnan(stddev):
                write_normal(answer.forecast[value], mean, stddev, answer.normal_scores)
    return warming_up


step = compile_step(update, describe, short_loops=True)
