"""The Rao-Blackwellised filter's step."""

import math

import numpy as np

from statecast.filters import mixture
from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, outlined
from statecast.filters.copying import copy_rows
from statecast.filters.driver import compile_step
from statecast.filters.learning.layout import (
    CLOSED,
    EFFECTIVE_SIZE,
    HELD,
    MOVES,
    RESAMPLED,
    SEEN,
    TAUGHT,
    Cloud,
    Population,
    Work,
    Workspace,
    cloud_in,
)
from statecast.filters.learning.moves import METROPOLIS, absorb_shock, resample, spread_out, wander
from statecast.filters.learning.opening import accept, adopt, hold, propose, rerun
from statecast.filters.learning.scales import (
    FIRST_CHANGES,
    is_unscaled,
    place_priors,
    tally_tick,
)
from statecast.filters.learning.sweeps import commit, filter_all, look_ahead, weigh
from statecast.filters.memory import hide_own_values, show_own_values
from statecast.filters.particle.draws import subkey, tick_key
from statecast.filters.replay import compile_replay
from statecast.filters.report import MEAN, STDDEV, Answer
from statecast.filters.ticks import Tick

# Resample when the effective sample size falls below this share of the particles.
_THRESHOLD = 0.5


@outlined
def _summarise(weights: Floats, figures: Floats, row: int) -> tuple[float, float]:
    """A mixture's mean and standard deviation, or NaN if some part of it is diffuse."""
    mean, stddev = mixture.moments(weights, figures[row, MEAN], figures[row, STDDEV])
    return (np.nan, np.nan) if math.isnan(stddev) else (mean, stddev)


@outlined
def _write(work: Work, value: int, answer: Answer, distributions: Floats) -> None:
    means, stddevs = work.predictions[value, MEAN], work.predictions[value, STDDEV]
    mixture.write_mixture(
        distributions[value], work.weights, means, stddevs, answer.levels, answer.normal_scores
    )


@inlined
def _score(system: Population, cloud: Cloud, work: Work, tick: Tick, answer: Answer) -> bool:
    """Fill `predicted` and the tails. Returns whether there are values, and all have a scale."""
    present, scaled = False, True
    for value in range(len(tick.values)):
        observed = tick.values[value]
        present |= not math.isnan(observed)
        if is_unscaled(system, cloud, value):
            scaled &= math.isnan(observed)
            continue
        mean = _summarise(work.weights, work.predictions, value)[0]
        if not math.isnan(mean):
            if system.linear.guesses:
                tick.inputs[value - len(tick.values)] = mean
            if len(answer.predicted):
                _write(work, value, answer, answer.predicted)
            if len(answer.log_tails) and not math.isnan(observed):
                means, stddevs = work.predictions[value, MEAN], work.predictions[value, STDDEV]
                tail = mixture.log_two_sided_tail(work.weights, means, stddevs, observed)
                answer.log_tails[value] = tail
    return present and scaled


@inlined
def _run(system: Population, cloud: Cloud, space: Workspace, tick: Tick, reads: bool) -> bool:
    return filter_all(
        system.linear, space.matrices, space.work, cloud.gaussians, cloud.log_weights, tick, reads
    )


@inlined
def _learn(system: Population, cloud: Cloud, space: Workspace, tick: Tick, reads: bool) -> bool:
    """Finish a tick that has been run once. Returns whether any particle is left."""
    counters, work = cloud.counters, space.work
    moved, teaches = tally_tick(cloud, tick)
    if counters[HELD] != CLOSED:
        hold(cloud, tick, teaches)
    settled = counters[MOVES] >= FIRST_CHANGES or counters[HELD] == CLOSED
    moved, shocked = moved and place_priors(system.placing, cloud, work.registers), False
    if moved:
        copy_rows(cloud.columns, work.columns)
        if counters[HELD] != CLOSED:
            rerun(system.linear, space.matrices, cloud.opening[: int(counters[HELD]) - 1], work)
            adopt(cloud, work)
    elif teaches and settled:
        key = tick_key(system.seed, tick.number)
        shocked = absorb_shock(system.stretches, cloud, work, tick, key)
    if moved or shocked:
        _run(system, cloud, space, tick, reads)
    counters[TAUGHT] += teaches
    if shocked or (settled and not system.metropolis_steps):
        counters[HELD] = CLOSED
    work.status[RESAMPLED] = teaches and settled and not shocked
    return commit(cloud, work, teaches)


@inlined
def _renew(system: Population, cloud: Cloud, space: Workspace, key: int) -> None:
    work, held, moved = space.work, int(cloud.counters[HELD]), 0
    resample(cloud, work, key)
    if held == CLOSED:
        spread_out(system, cloud, work, key, work.status[EFFECTIVE_SIZE])
        return
    for turn in range(system.metropolis_steps):
        if moved < len(work.weights):
            propose(cloud, work, subkey(key, METROPOLIS + turn))
            rerun(system.linear, space.matrices, cloud.opening[:held], work)
            moved += accept(system.log_priors, cloud, work, subkey(key, METROPOLIS + turn))


@inlined
def _report(system: Population, cloud: Cloud, work: Work, answer: Answer) -> None:
    """Fill the states and the parameters, once the data have given them some scale."""
    known, needed = False, False
    for value in range(system.linear.values):
        known |= system.scaled[value] != 0 and not is_unscaled(system, cloud, value)
        needed |= system.scaled[value] != 0
    for row in range(len(work.readouts) if known or not needed else 0):
        rest = row - len(answer.states)
        target = answer.states[row] if rest < 0 else answer.parameters[rest]
        target[MEAN], target[STDDEV] = _summarise(work.weights, work.readouts, row)


@inlined
def update(
    system: Population, state: Floats, space: Workspace, tick: Tick, answer: Answer
) -> float:
    cloud, work, reads = cloud_in(system, state), space.work, len(answer.parameters) > 0
    wander(system, cloud, work, tick)
    copy_rows(work.columns, cloud.columns)
    hidden, scored = system.linear.hidden, False
    if hidden >= 0:
        clock = hide_own_values(tick.inputs, hidden, len(tick.values))
        _run(system, cloud, space, tick, False)
        show_own_values(tick.inputs, hidden, tick.values, clock)
        scored = weigh(cloud, work, False) > -np.inf and _score(system, cloud, work, tick, answer)
    proper = _run(system, cloud, space, tick, reads)
    log_likelihood = weigh(cloud, work, True) - weigh(cloud, work, False)
    if math.isnan(log_likelihood):
        return -np.inf
    if hidden < 0:
        scored = _score(system, cloud, work, tick, answer)
    if not _learn(system, cloud, space, tick, reads):
        return -np.inf
    if reads:
        _report(system, cloud, work, answer)
    squares = 0.0
    for weight in work.weights:
        squares += weight * weight
    size = work.status[EFFECTIVE_SIZE] = min(1 / squares, len(work.weights))
    work.status[RESAMPLED] *= size < _THRESHOLD * len(work.weights)
    if work.status[RESAMPLED]:
        _renew(system, cloud, space, tick_key(system.seed, tick.number))
    return log_likelihood if scored and proper else np.nan


@inlined
def describe(
    system: Population, state: Floats, space: Workspace, tick: Tick, answer: Answer
) -> bool:
    cloud, work = cloud_in(system, state), space.work
    answer.regimes[0], answer.diagnostics[0] = 1.0, work.status[EFFECTIVE_SIZE]
    wander(system, cloud, work, tick)
    warming_up, carries = False, False
    for value in range(len(tick.values)):
        carries |= tick.carried[value] > 0
        warming_up |= system.scaled[value] != 0 and cloud.tallies[value, SEEN] <= FIRST_CHANGES
    for sums in range(1 + carries):
        look_ahead(system.linear, space.matrices, cloud, work, tick, sums > 0)
        if weigh(cloud, work, False) == -np.inf:
            break
        for value in range(len(tick.values)):
            stddev = _summarise(work.weights, work.predictions, value)[1]
            if math.isnan(stddev) or is_unscaled(system, cloud, value):
                warming_up = True
                continue
            if not sums:
                answer.volatility[value] = stddev
            if sums == carries and len(answer.forecast):
                _write(work, value, answer, answer.forecast)
    return warming_up


step = compile_step(update, describe, short_loops=True)
replay = compile_replay(update, short_loops=True)
