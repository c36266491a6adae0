"""The step: a Rao-Blackwellised, self-organizing particle filter.

A particle draws only its parameters, whether the floor binds, and the slack. Given those the model
is linear, so with fixed parameters and the floor far away this is the Kalman filter.
"""

import math

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, outlined
from statecast.filters.copying import copy_rows
from statecast.filters.downweighting import weight_at
from statecast.filters.driver import compile_step
from statecast.filters.dsge.gaussians import observe, predict, restart_sum
from statecast.filters.dsge.layout import LONGEST_GAP, NONE, Cloud, System, Work, cloud_in
from statecast.filters.dsge.outlook import look_ahead, read_out, spread_of
from statecast.filters.dsge.rules import solve
from statecast.filters.mixture import softmax
from statecast.filters.particle import learning
from statecast.filters.particle.draws import subkey, uniform_at
from statecast.filters.replay import compile_replay
from statecast.filters.report import Answer
from statecast.filters.ticks import Tick


@outlined
def _open(system: System, cloud: Cloud, work: Work, tick: Tick, skipped: int, last: bool) -> float:
    """Fill `work.entries` and `work.values`. Returns the log Jacobian of the levels."""
    jacobian = 0.0
    for value in range(len(work.values)):
        observed, unit = tick.values[value] if last else np.nan, system.level_units[value]
        summed = system.sums[value] != NONE and (tick.carried[value] > 0 or skipped > 0)
        carries = cloud.carries[value] > 0 if unit else summed
        work.entries[value] = system.sums[value] if carries else system.observed[value]
        if unit and observed <= 0:
            return -np.inf
        work.values[value] = (
            unit * (math.log(observed) - cloud.anchors[value]) if unit else observed
        )
        if unit and not math.isnan(work.values[value]):
            jacobian += math.log(unit / observed)
    return jacobian


@inlined
def _weigh(system: System, cloud: Cloud, work: Work, weight: float, key: int) -> float:
    """Fill `work.weights`. Returns the log density, which is NaN if no particle gives any."""
    for i in range(len(cloud.weights)):
        for value in range(len(work.values)):
            if system.sums[value] != NONE and system.sums[value] != work.entries[value]:
                restart_sum(cloud.gaussians[i], system.sums[value], work.entries[value])
        density = observe(system, work, cloud.gaussians[i], i, weight, subkey(key, i))
        work.weights[i] = density + math.log(cloud.weights[i])
    largest, rest = softmax(work.weights, work.weights)
    return largest + rest


@inlined
def _confine(learned: learning.Learned, columns: Floats) -> None:
    """A flat stretch would drive a shock's size down for ever, and too far to drift back."""
    for row in range(len(columns)):
        if learned.drift[row] > 0:
            centre = learned.start[row, 0]
            reach = max(6 * learned.prior_spread[row], 30 * learned.drift[row])
            for i in range(columns.shape[1]):
                columns[row, i] = min(max(columns[row, i], centre - reach), centre + reach)


@inlined
def _renew(system: System, cloud: Cloud, work: Work, key: int) -> None:
    """Resample systematically if half of the sample is lost, and move the parameters."""
    count, squares = len(work.weights), 0.0
    copy_rows(cloud.columns, work.columns)
    for i in range(count):
        squares += work.weights[i] * work.weights[i]
        work.ancestors[i], cloud.weights[i] = i, work.weights[i]
    if squares * count > 2:
        steps, size = int(cloud.steps[0]), 1 / squares
        learning.measure(system.learned, work.columns, work.weights, size, steps, work.moments)  # type: ignore[arg-type]
        parent, reach, offset = 0, work.weights[0], uniform_at(key, 0)
        for i in range(count):
            while reach * count < i + offset and parent < count - 1:
                parent += 1
                reach += work.weights[parent]
            work.ancestors[i], cloud.weights[i] = parent, 1 / count
            for row in range(len(cloud.columns)):
                cloud.columns[row, i] = work.columns[row, parent]
        learning.shrink(system.learned, cloud.columns, work.moments, subkey(key, 1), work.noise)
    learning.drift(system.learned, cloud.columns, 1.0, subkey(key, 2), work.noise)
    _confine(system.learned, cloud.columns)


@inlined
def _move(system: System, cloud: Cloud, work: Work) -> bool:
    """Predict the next tick. A move to where there is no unique solution is taken back."""
    learned, total = system.learned, 0.0
    for i in range(len(cloud.weights)):
        parent, solved = work.ancestors[i], i > 0 and not len(cloud.columns)
        if solved:
            copy_rows(work.rules[0], work.rules[i])
        for attempt in range(0 if solved else 2):
            for row in range(len(cloud.columns)):
                if attempt:
                    cloud.columns[row, i] = work.columns[row, parent]
                unbounded = cloud.columns[row, i]
                work.registers[row] = learning.bounded(
                    unbounded, learned.lower[row], learned.upper[row]
                )
            solved = solve(system, work, work.rules[i])
            if solved:
                break
        if solved:
            predict(
                system, work.rules[i], work.filtered[parent], cloud.gaussians[i], work.product[0]
            )
        cloud.weights[i] *= 1.0 if solved else 0.0
        total += cloud.weights[i]
    for i in range(len(cloud.weights)):
        cloud.weights[i] /= total
    return total > 0


@inlined
def update(system: System, state: Floats, work: Work, tick: Tick, answer: Answer) -> float:
    cloud, steps, density = cloud_in(system, state), int(min(tick.elapsed, LONGEST_GAP)), 0.0
    for skipped in range(steps):
        last, key = skipped == steps - 1, subkey(system.seed, int(cloud.steps[0]))
        density = _open(system, cloud, work, tick, skipped, last)
        if last and len(answer.log_tails):
            look_ahead(system, cloud, work, answer, answer.predicted)
        density += _weigh(system, cloud, work, weight_at(system.spans, tick.time), subkey(key, 0))
        if not density > -np.inf:
            return -np.inf
        _renew(system, cloud, work, subkey(key, 1))
        if not _move(system, cloud, work):
            return -np.inf
        cloud.steps[0] += 1
        for value in range(len(work.values)):
            present = last and not math.isnan(tick.values[value])
            if system.level_units[value]:
                cloud.carries[value] = 0.0 if present or math.isnan(cloud.anchors[value]) else 1.0
                cloud.anchors[value] = (
                    math.log(tick.values[value]) if present else cloud.anchors[value]
                )
    for value in range(len(work.values)):
        if not math.isnan(work.values[value]):
            return density
    return np.nan


@inlined
def describe(system: System, state: Floats, work: Work, tick: Tick, answer: Answer) -> bool:
    cloud, warming_up = cloud_in(system, state), False
    read_out(system, work, answer)
    for value in range(len(work.values)):
        entry = system.observed[value]
        answer.volatility[value] = spread_of(cloud, work.mixture, entry, system.slack)[1]
        warming_up |= system.level_units[value] > 0 and math.isnan(cloud.anchors[value])
    if len(answer.forecast):
        _open(system, cloud, work, tick, 0, False)
        look_ahead(system, cloud, work, answer, answer.forecast)
    return warming_up


step = compile_step(update, describe, short_loops=True)
replay = compile_replay(update, short_loops=True)
