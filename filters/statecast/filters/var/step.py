"""The step of a drifting vector autoregression."""

import math

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, outlined
from statecast.filters.copying import copy, copy_rows
from statecast.filters.downweighting import weight_at
from statecast.filters.driver import compile_step
from statecast.filters.mixture import log_add
from statecast.filters.normal import LOG_TWO_PI, log_two_sided_tail, write_normal
from statecast.filters.particle import student
from statecast.filters.particle.elementary import single
from statecast.filters.replay import compile_replay
from statecast.filters.report import MEAN, QUANTILES, STDDEV, Answer
from statecast.filters.ticks import Tick
from statecast.filters.var.beliefs import (
    combine,
    condition,
    predict_value,
    read_out,
    set_known,
    shift,
)
from statecast.filters.var.layout import (
    CHANGES,
    DEGREES,
    IDLE,
    LAST,
    LOG_DENSITY,
    LONGEST_GAP,
    SCALE,
    SEEN,
    Belief,
    Memory,
    System,
    Work,
    is_ready,
    memory_in,
)
from statecast.filters.var.regressions import learn, least_variance, solve

_SCALE_MEMORY = 200


@inlined
def _is_still(system: System, memory: Memory, value: int) -> bool:
    """Whether a value has been seen often, and has never changed."""
    tally = memory.tallies[value]
    return bool(tally[CHANGES] == 0 and tally[SEEN] >= system.warm_rows)


@outlined
def _add_to_sum(system: System, belief: Belief, value: int, carries: bool) -> int:
    """Returns the entry that a tick's value measures."""
    entry = system.first + value
    if system.sums:
        combine(belief, entry + system.values, 1.0 if carries else 0.0, entry)
    return entry + system.values if system.sums and carries else entry


@outlined
def _mix(work: Work, value: int, stddev: float) -> None:
    """The members' t distributions, standardised, and widened to a spread of `stddev`."""
    count, mixture = len(work.shares), work.mixture
    unit = math.sqrt(work.forecasts[1, count])
    widening = max((stddev / unit) ** 2 - 1, 0.0)
    for member in range(count):
        heaviness = 1 / work.noises[value, member, DEGREES]
        variance = work.forecasts[1, member] / unit**2 + widening
        scale = max(math.sqrt(variance * (1 - 2 * heaviness) / (1 + widening)), 1e-10)
        work.shares[member] = work.weights[value, member]
        mixture.locations[member] = (work.forecasts[0, member] - work.forecasts[0, count]) / stddev
        mixture.inverse_scales[member] = 1 / scale
        mixture.heaviness[member] = max(heaviness, 1e-6)
        mixture.log_peaks[member] = student.log_peak(single(heaviness)) - math.log(scale)


@outlined
def _look_ahead(
    system: System, memory: Memory, work: Work, tick: Tick, answer: Answer, rows: Floats
) -> None:
    """Each value's own distribution, into `rows`. This changes no state."""
    belief = work.belief
    copy(memory.belief.mean, belief.mean)
    copy_rows(memory.belief.covariance, belief.covariance)
    for value in range(system.values):
        predict_value(system, memory, work, belief, value)
        carries = tick.carried[value] > 0 or tick.elapsed > 1
        entry = _add_to_sum(system, belief, value, carries)
        mean, stddev = belief.mean[entry], math.sqrt(abs(belief.covariance[entry, entry]))
        observed = tick.values[value]
        if is_ready(system, memory, value):
            answer.volatility[value] = math.sqrt(work.forecasts[1, len(system.bank)])
            _mix(work, value, stddev)
            if not math.isnan(observed):
                found = student.evaluate(
                    work.mixture, work.shares, False, (observed - mean) / stddev
                )
                answer.log_tails[value] = student.log_two_sided(found.log_below, found.log_above)
            if len(rows):
                rows[value, MEAN], rows[value, STDDEV] = mean, stddev
                for j in range(len(answer.levels)):
                    level, guess = answer.levels[j], answer.normal_scores[j]
                    score = student.quantile(work.mixture, work.shares, False, level, guess, 1.0)
                    rows[value, QUANTILES + j] = mean + stddev * score
        elif _is_still(system, memory, value):
            stddev = answer.volatility[value] = math.sqrt(least_variance(memory, value))
            if not math.isnan(observed):
                answer.log_tails[value] = log_two_sided_tail((observed - mean) / stddev)
            if len(rows):
                write_normal(rows[value], mean, stddev, answer.normal_scores)


@outlined
def _score_value(work: Work, value: int, error: float, widening: float) -> float:
    """The log density of an error in the bank's forecast, with `widening` more variance."""
    count, total = len(work.shares), -np.inf
    for member in range(count):
        degrees = work.noises[value, member, DEGREES]
        width = (work.forecasts[1, member] + widening) * (degrees - 2)
        own = error + work.forecasts[0, count] - work.forecasts[0, member]
        density = math.lgamma(0.5 * degrees + 0.5) - math.lgamma(0.5 * degrees)
        density -= 0.5 * math.log(math.pi * width)
        density -= 0.5 * (degrees + 1) * math.log1p(min(own * own / width, 1e300))
        work.lessons[value, member, LOG_DENSITY] = density
        total = log_add(total, math.log(work.weights[value, member]) + density)
    for member in range(count):  # One tick cannot rule a member out for good.
        lesson = work.lessons[value, member]
        lesson[LOG_DENSITY] = max(lesson[LOG_DENSITY] - total, -10.0)
    return total


@outlined
def _note(system: System, memory: Memory, work: Work, value: int, observed: float) -> None:
    """Tally a value. Before its first appearance, it is taken to have stood at that level."""
    tally = memory.tallies[value]
    if tally[SEEN] == 0:
        for entry in range(1 + value, len(work.origin), system.values):
            memory.belief.mean[entry] = work.origin[entry] = observed
            for equation in range(system.values):
                for member in range(len(system.bank)):
                    memory.moments[equation, member, 0, entry] = observed
    elif observed != tally[LAST]:
        change = abs(observed - tally[LAST])
        change = min(change, 10 * tally[SCALE]) if tally[CHANGES] >= 8 else change
        tally[CHANGES] += 1
        tally[SCALE] += (change - tally[SCALE]) / min(tally[CHANGES], _SCALE_MEMORY)
    tally[LAST] = observed
    tally[SEEN] += 1


@inlined
def _observe(system: System, memory: Memory, work: Work, tick: Tick, value: int) -> float:
    """Take in one value, after those before it. Returns its log density given them."""
    belief, observed, tally = memory.belief, tick.values[value], memory.tallies[value]
    predict_value(system, memory, work, belief, value)
    entry = _add_to_sum(system, belief, value, tick.carried[value] > 0 or tick.elapsed > 1)
    tally[IDLE] += 1
    if math.isnan(observed):
        return 0.0
    density, error = np.nan, observed - belief.mean[entry]
    if is_ready(system, memory, value):
        widening = belief.covariance[entry, entry] - work.forecasts[1, len(system.bank)]
        density = _score_value(work, value, error, max(widening, 0.0))
    elif _is_still(system, memory, value):
        variance = least_variance(memory, value)
        density = -0.5 * (LOG_TWO_PI + math.log(variance) + min(error**2 / variance, 1e300))
    is_sum = entry != system.first + value
    if not is_sum:
        _note(system, memory, work, value, observed)
        copy(belief.mean, work.rows[value])
        work.rows[value, entry] = observed
        if tally[SEEN] * system.values >= system.first and (tally[CHANGES] or system.flat):
            learn(system, memory, work, value, weight_at(system.spans, tick.time))
    condition(belief, entry, observed, work.vectors[0])
    if system.sums and not is_sum:
        set_known(belief, entry + system.values, 0.0)
    return density


@inlined
def update(system: System, state: Floats, work: Work, tick: Tick, answer: Answer) -> float:
    memory = memory_in(system, state)
    for skipped in range(int(min(tick.elapsed - 1, LONGEST_GAP))):
        solve(system, memory, work)
        for value in range(system.values):
            predict_value(system, memory, work, memory.belief, value)
            _add_to_sum(system, memory.belief, value, tick.carried[value] > 0 or skipped > 0)
            memory.tallies[value, IDLE] += 1
        shift(system, memory, memory.belief)
    solve(system, memory, work)
    if len(answer.log_tails):
        _look_ahead(system, memory, work, tick, answer, answer.predicted)
    total, present = 0.0, False
    for value in range(system.values):
        total += _observe(system, memory, work, tick, value)
        present |= not math.isnan(tick.values[value])
    shift(system, memory, memory.belief)
    for j in range(len(memory.belief.mean)):
        if not abs(memory.belief.mean[j]) + memory.belief.covariance[j, j] < np.inf:
            return -np.inf
    return total if present else np.nan


@inlined
def describe(system: System, state: Floats, work: Work, tick: Tick, answer: Answer) -> bool:
    memory = memory_in(system, state)
    answer.regimes[0] = 1.0
    solve(system, memory, work)
    if len(answer.states):
        read_out(system, memory, work, answer.states)
    warming_up = False
    for value in range(system.values):
        answer.volatility[value] = np.nan
        warming_up |= not (is_ready(system, memory, value) or _is_still(system, memory, value))
    _look_ahead(system, memory, work, tick, answer, answer.forecast)
    return warming_up


step = compile_step(update, describe, short_loops=True)
replay = compile_replay(update, short_loops=True)
