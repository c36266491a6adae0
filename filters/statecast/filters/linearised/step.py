"""The step of the extended and unscented filters, in square-root form.

A stream's state has a row for each state and value: its loadings on as many latents, then its mean.
"""

import math

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, outlined
from statecast.filters.downweighting import weight_at
from statecast.filters.driver import compile_step
from statecast.filters.linear.gaussian import (
    WIDTH,
    Gaussian,
    clear,
    clear_row,
    condition,
    covariance,
    triangularise,
)
from statecast.filters.linearised.system import (
    ELAPSED,
    FIRST_INPUT,
    System,
    Work,
    evaluate,
    linearise,
)
from statecast.filters.normal import FARTHEST, LOG_TWO_PI, log_two_sided_tail, write_normal
from statecast.filters.replay import compile_replay
from statecast.filters.report import MEAN, STDDEV, Answer
from statecast.filters.ticks import Tick
from statecast.filters.views import floats_at

LONGEST_GAP = 200  # a longer gap is crossed in this many steps


@inlined
def _shape(system: System) -> tuple[int, int]:
    return system.states + system.values, system.states + system.values + 1


@inlined
def _compress(joint: Gaussian) -> None:
    joint.counts[WIDTH] = triangularise(joint.factor, 0, len(joint.mean), 0, joint.counts[WIDTH])


@outlined
def _move(system: System, work: Work, share: float) -> bool:
    """Take a step, and add `share` of its values to their variables."""
    joint, states, sound = work.joint, system.states, linearise(system, work)
    width = max(joint.counts[WIDTH], states)
    extra = len(work.loadings) - states
    for row in range(states + system.values):
        if row < states:
            clear_row(joint, row)
        scale = 1.0 if row < states else share
        joint.mean[row] += scale * work.mean[row]
        for latent in range(len(work.loadings)):
            column = latent if latent < states else width + latent - states
            joint.factor[row, column] += scale * work.loadings[latent, row]
        if row >= states:
            noise = math.sqrt(share * work.mean[row + system.values])
            joint.factor[row, width + extra + row - states] = noise
    joint.counts[WIDTH] = width + extra + system.values
    for row in range(states + system.values):
        sound &= covariance(joint, row, row) < 1e290 and abs(joint.mean[row]) < 1e145
    _compress(joint)
    return sound


@outlined
def _predict(
    system: System, rows: Floats, work: Work, tick: Tick, sums: bool, begins: bool
) -> bool:
    """Make `work.joint` the prediction of a tick. Returns whether that is a number."""
    joint, variables = work.joint, len(rows)
    work.registers[ELAPSED] = tick.elapsed
    for i in range(len(tick.inputs)):
        work.registers[FIRST_INPUT + i] = tick.inputs[i]
    clear(joint, 0)
    joint.counts[WIDTH] = variables
    if begins:
        evaluate(system, work, 0, 0.0)
    for row in range(variables):
        joint.factor[variables + row, row] = 0.0 if begins else 1.0
        if begins and row < system.states:
            joint.mean[row], joint.factor[row, row] = work.starts[0, row], work.starts[1, row]
        elif not begins and (row < system.states or (sums and tick.carried[row - system.states])):
            joint.mean[row] = rows[row, variables]
            for column in range(variables):
                joint.factor[row, column] = rows[row, column]
    whole = 1.0 if system.single_step or begins else max(tick.elapsed, 1.0)
    steps, sound = int(min(whole, LONGEST_GAP)), True
    for left in range(steps - 1, -1, -1):
        if system.remembers:
            clock = len(tick.inputs) - system.values - 1
            work.registers[FIRST_INPUT + clock] = tick.inputs[clock] - left
        share = 1.0 if left == 0 else (whole - 1) / (steps - 1) * system.accumulates
        sound = sound and _move(system, work, share)
    return sound


@inlined
def _spread(joint: Gaussian, row: int) -> float:
    return max(math.sqrt(covariance(joint, row, row)), 1e-14 * abs(joint.mean[row]), 1e-100)


@outlined
def _downweight(system: System, joint: Gaussian, weight: float) -> None:
    """Give each value the noise that divides its predicted variance by `weight`."""
    for row in range(system.states, system.states + system.values):
        noise = math.sqrt((1 / weight - 1) * covariance(joint, row, row))
        joint.factor[row, joint.counts[WIDTH]] = noise
        joint.counts[WIDTH] += 1


@inlined
def _observe(system: System, joint: Gaussian, tick: Tick) -> float:
    total, present = 0.0, False
    for value in range(system.values):
        row, observed = system.states + value, tick.values[value]
        if not math.isnan(observed):
            stddev, variance = _spread(joint, row), covariance(joint, row, row)
            score = min(abs(observed - joint.mean[row]) / stddev, FARTHEST)
            total, present = total - 0.5 * (LOG_TWO_PI + score * score) - math.log(stddev), True
            if variance > 0.5 * stddev * stddev:
                condition(joint, row, observed, variance)
    return total if present else np.nan


@inlined
def update(system: System, state: Floats, work: Work, tick: Tick, answer: Answer) -> float:
    """A filter that has diverged starts again, and does not score that tick."""
    rows, joint = floats_at(state, 0, _shape(system)), work.joint
    scores = _predict(system, rows, work, tick, True, tick.number == 0)
    if not (scores or _predict(system, rows, work, tick, True, True)):
        return -np.inf
    weight = weight_at(system.spans, tick.time)
    if 0 < weight < 1:
        _downweight(system, joint, weight)
    for value in range(system.values if scores else 0):
        mean, stddev = joint.mean[system.states + value], _spread(joint, system.states + value)
        if len(answer.predicted):
            write_normal(answer.predicted[value], mean, stddev, answer.normal_scores)
        if len(answer.log_tails) and not math.isnan(tick.values[value]):
            answer.log_tails[value] = log_two_sided_tail((tick.values[value] - mean) / stddev)
    log_likelihood = _observe(system, joint, tick)
    _compress(joint)
    for row in range(len(rows)):
        rows[row, len(rows)] = joint.mean[row]
        for column in range(len(rows)):
            rows[row, column] = joint.factor[row, column]
    for value in range(system.values if system.remembers else 0):
        tick.inputs[value - system.values] = joint.mean[system.states + value]
    for place in range(len(answer.states)):
        row = system.reported[place]
        answer.states[place, MEAN] = joint.mean[row]
        answer.states[place, STDDEV] = math.sqrt(covariance(joint, row, row))
    return log_likelihood if scores else np.nan


@inlined
def describe(system: System, state: Floats, work: Work, tick: Tick, answer: Answer) -> bool:
    answer.regimes[0], rows, carries = 1.0, floats_at(state, 0, _shape(system)), False
    for carried in tick.carried:
        carries |= carried > 0
    for sums in range(1 + carries):
        if not _predict(system, rows, work, tick, sums > 0, False):
            return True
        for value in range(system.values):
            row = system.states + value
            mean, stddev = work.joint.mean[row], _spread(work.joint, row)
            if not sums:
                answer.volatility[value] = stddev
            if len(answer.forecast):
                write_normal(answer.forecast[value], mean, stddev, answer.normal_scores)
    return False


step = compile_step(update, describe, short_loops=True)
replay = compile_replay(update, short_loops=True)
