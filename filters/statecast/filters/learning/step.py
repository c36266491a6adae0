"""The Rao-Blackwellised filter's step."""

import math

import numpy as np

from statecast.filters import mixture
from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, outlined
from statecast.filters.copying import copy_rows
from statecast.filters.driver import compile_step
from statecast.filters.learning.blocks.layout import KEPT, PASSED, REGISTER
from statecast.filters.learning.blocks.loading import changes_matrices, load_parameters
from statecast.filters.learning.keeping import forget, keep_all, put_away, write_all
from statecast.filters.learning.layout import (
    CLOSED,
    EFFECTIVE_SIZE,
    FORESEEN,
    HELD,
    IN_USE,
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
from statecast.filters.learning.sweeps import (
    AFRESH,
    OBSERVE,
    PREDICT,
    READ,
    commit,
    filter_all,
    look_ahead,
    summarise,
    weigh,
)
from statecast.filters.memory import hide_own_values, show_own_values
from statecast.filters.particle.draws import subkey, tick_key
from statecast.filters.particle.weights import effective_size
from statecast.filters.replay import compile_replay
from statecast.filters.report import MEAN, QUANTILES, STDDEV, Answer
from statecast.filters.ticks import Tick

# Resample when the effective sample size falls below this share of the particles.
_THRESHOLD = 0.5


@inlined
def _predicted(work: Work, value: int) -> tuple[float, float]:
    return summarise(work, work.predictions[value, MEAN], work.predictions[value, STDDEV])


@outlined
def _write(
    work: Work, value: int, answer: Answer, distribution: Floats, moments: tuple[float, float]
) -> None:
    means, stddevs = work.predictions[value, MEAN], work.predictions[value, STDDEV]
    distribution[MEAN], distribution[STDDEV] = moments
    for i in range(len(answer.levels)):
        level, score = answer.levels[i], answer.normal_scores[i]
        distribution[QUANTILES + i] = mixture.quantile(work.weights, means, stddevs, level, score)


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
        mean, stddev = _predicted(work, value)
        if not math.isnan(mean):
            if system.linear.guesses:
                tick.inputs[value - len(tick.values)] = mean
            if len(answer.predicted):
                _write(work, value, answer, answer.predicted[value], (mean, stddev))
            if len(answer.log_tails) and not math.isnan(observed):
                means, stddevs = work.predictions[value, MEAN], work.predictions[value, STDDEV]
                tail = mixture.log_two_sided_tail(work.weights, means, stddevs, observed)
                answer.log_tails[value] = tail
    return present and scaled


@inlined
def _learn(system: Population, cloud: Cloud, space: Workspace, tick: Tick, goal: int) -> bool:
    """Finish a tick that has been run once. Returns whether any particle is left."""
    counters, work = cloud.counters, space.work
    moved, teaches = tally_tick(cloud, tick)
    if counters[HELD] != CLOSED:
        hold(cloud, tick, teaches)
    settled = counters[MOVES] >= FIRST_CHANGES or counters[HELD] == CLOSED
    moved, shocked = moved and place_priors(system.placing, cloud, work.registers), False
    source = KEPT
    if moved:
        copy_rows(cloud.columns, work.columns)
        if counters[HELD] != CLOSED:
            rerun(system, space, cloud.opening[: int(counters[HELD]) - 1])
            adopt(cloud, work)
            source = PASSED if counters[HELD] > 1 else AFRESH
    elif teaches and settled:
        key = tick_key(system.seed, tick.number)
        shocked = absorb_shock(system.stretches, cloud, work, tick, key)
    if moved or shocked:
        load_parameters(system.plan, work.blocks, system.inputs, work.columns)
        gaussians = cloud.gaussians if source == KEPT else work.gaussians
        filter_all(system, space, gaussians, cloud.log_weights, source, tick, goal)
    counters[TAUGHT] += teaches
    if shocked or (settled and not system.metropolis_steps):
        counters[HELD] = CLOSED
    work.status[RESAMPLED] = teaches and settled and not shocked
    return commit(cloud, work, teaches)


@inlined
def _renew(system: Population, cloud: Cloud, space: Workspace, key: int) -> None:
    work, held, moved = space.work, int(cloud.counters[HELD]), 0
    resample(system.linear, cloud, work, key)
    if held == CLOSED:
        spread_out(system, cloud, work, key, work.status[EFFECTIVE_SIZE])
        return
    write_all(system.linear, work, cloud.gaussians)
    for turn in range(system.metropolis_steps):
        if moved < len(work.weights):
            propose(cloud, work, subkey(key, METROPOLIS + turn))
            rerun(system, space, cloud.opening[:held])
            moved += accept(system, cloud, work, subkey(key, METROPOLIS + turn))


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
        means, stddevs = work.readouts[row, MEAN], work.readouts[row, STDDEV]
        if rest >= 0 and system.plan.columns:
            means, stddevs = work.blocks.table[system.plan.readout[row, 0, REGISTER]], work.zeros
        target[MEAN], target[STDDEV] = summarise(work, means, stddevs)


@inlined
def _predict_blind(
    system: Population, cloud: Cloud, space: Workspace, tick: Tick, foreseen: bool
) -> None:
    """Predict a tick with matrices that have not seen its values, unless `describe` has done so."""
    hidden, plan = system.linear.hidden, system.plan
    clock = hide_own_values(tick.inputs, hidden, len(tick.values))
    if tick.elapsed != 1 or tick.number == 0:
        filter_all(system, space, cloud.gaussians, cloud.log_weights, KEPT, tick, PREDICT)
    elif not (foreseen and plan.columns) or changes_matrices(plan, space.work.blocks, tick):
        look_ahead(system, space, cloud, tick, True)
    show_own_values(tick.inputs, hidden, tick.values, clock)


@inlined
def _update(
    system: Population, cloud: Cloud, space: Workspace, tick: Tick, answer: Answer
) -> float:
    work, reads, hidden, scored = (
        space.work,
        len(answer.parameters) > 0,
        system.linear.hidden,
        False,
    )
    foreseen = work.status[FORESEEN] > 0 and tick.elapsed == 1 and tick.spread == 1
    goal = READ if reads else OBSERVE
    work.status[FORESEEN], work.status[IN_USE] = False, True
    if not foreseen:
        wander(system, cloud, work, tick)
        load_parameters(system.plan, work.blocks, system.inputs, work.columns)
    copy_rows(work.columns, cloud.columns)
    if hidden >= 0:
        _predict_blind(system, cloud, space, tick, foreseen)
        scored = weigh(cloud, work, False) > -np.inf and _score(system, cloud, work, tick, answer)
    proper = filter_all(system, space, cloud.gaussians, cloud.log_weights, KEPT, tick, goal)
    log_likelihood = weigh(cloud, work, True) - weigh(cloud, work, False)
    if math.isnan(log_likelihood):
        return -np.inf
    if hidden < 0:
        scored = _score(system, cloud, work, tick, answer)
    if not _learn(system, cloud, space, tick, goal):
        return -np.inf
    if reads:
        _report(system, cloud, work, answer)
    size = work.status[EFFECTIVE_SIZE] = effective_size(work.weights)  # type: ignore[arg-type]
    work.status[RESAMPLED] *= size < _THRESHOLD * len(work.weights)
    if work.status[RESAMPLED]:
        _renew(system, cloud, space, tick_key(system.seed, tick.number))
    else:
        keep_all(work, cloud.gaussians)
    return log_likelihood if scored and proper else np.nan


@inlined
def update(
    system: Population, state: Floats, space: Workspace, tick: Tick, answer: Answer
) -> float:
    log_likelihood = _update(system, cloud_in(system, state), space, tick, answer)
    if log_likelihood == -np.inf:
        forget(space.work)
    return log_likelihood


@inlined
def describe(
    system: Population, state: Floats, space: Workspace, tick: Tick, answer: Answer
) -> bool:
    cloud, work = cloud_in(system, state), space.work
    answer.regimes[0], answer.diagnostics[0] = 1.0, work.status[EFFECTIVE_SIZE]
    wander(system, cloud, work, tick)
    load_parameters(system.plan, work.blocks, system.inputs, work.columns)
    warming_up, carries = False, False
    for value in range(len(tick.values)):
        carries |= tick.carried[value] > 0
        warming_up |= system.scaled[value] != 0 and cloud.tallies[value, SEEN] <= FIRST_CHANGES
    for sums in range(1 + carries):
        look_ahead(system, space, cloud, tick, sums > 0)
        if weigh(cloud, work, False) == -np.inf:
            break
        work.status[FORESEEN] = sums == carries and tick.spread == 1
        for value in range(len(tick.values)):
            mean, stddev = _predicted(work, value)
            if math.isnan(stddev) or is_unscaled(system, cloud, value):
                warming_up = True
                continue
            if not sums:
                answer.volatility[value] = stddev
            if sums == carries and len(answer.forecast):
                _write(work, value, answer, answer.forecast[value], (mean, stddev))
    return warming_up


step = compile_step(update, describe, put_away)
replay = compile_replay(update)
