"""One tick of the particle filter for equations."""

import math

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, kernel, outlined
from statecast.filters.copying import copy, copy_rows, fill
from statecast.filters.driver import bare_tick, compile_step
from statecast.filters.particle.draws import subkey, tick_key
from statecast.filters.particle.equations.blanks import has_blanks, note_blanks
from statecast.filters.particle.equations.drawing import (
    commit,
    draw_shocks,
    run,
    score,
    set_scalars,
)
from statecast.filters.particle.equations.interpreter import interpret
from statecast.filters.particle.equations.layout import (
    AFFINE,
    ALWAYS,
    CARRIES,
    CLOCK,
    FILL,
    IMPORTANCE,
    METROPOLIS,
    ON_COLLAPSE,
    REJECTION,
    SUM_IS_LOST,
    WAITED,
    Cloud,
    System,
    Work,
    cloud_of,
)
from statecast.filters.particle.equations.looking import look_ahead, propose
from statecast.filters.particle.equations.moves import merge, metropolis, reject
from statecast.filters.particle.equations.observing import predict, value_of
from statecast.filters.particle.learning import bounded, drift, measure, shrink
from statecast.filters.particle.resampling import choose_ancestors, gather, inherit, own_ancestors
from statecast.filters.particle.weights import effective_size, reweigh, weighted_moments
from statecast.filters.replay import compile_replay
from statecast.filters.report import Answer
from statecast.filters.ticks import Tick

LONGEST_GAP = 200  # a longer gap is crossed as if it had this many missing ticks
WARM_UP_TICKS = 10  # for a model that learns parameters
_COLLAPSE = 0.02  # a tick that leaves less than this share of the effective sample size

# The purposes of a tick's random numbers.
_BEGIN, _GAP, _STEP, _LOOK, _PROPOSE, _REJECT, _RESAMPLE, _CHAIN, _MOVE, _MERGE, _LEARN = range(11)


@inlined
def _begin(system: System, cloud: Cloud, work: Work, tick: Tick, key: int) -> None:
    for k in range(len(cloud.inputs)):
        cloud.inputs[k] = tick.inputs[k % len(tick.inputs)]
    copy_rows(system.learned.start, cloud.parameters)
    copy_rows(cloud.columns, work.table)
    set_scalars(system.begin, tick, 0.0, False, cloud.inputs, work.scalars)
    shocks, lines = work.first_shocks, system.begin.lines
    draw_shocks(key, shocks)
    interpret(
        lines, work.scalars, work.table, shocks, system.observed, work.missing, key, work.spare[0]
    )
    for row in range(len(cloud.columns)):  # a start that is no number loses its weight in the step
        copy(work.table[system.begin.outputs[row]], cloud.columns[row])
    copy(work.even, cloud.weights)


@inlined
def _is_waiting(system: System, cloud: Cloud) -> bool:
    waiting = False
    for wait in range(len(system.waits)):
        waiting |= cloud.numbers[WAITED] < system.waits[wait, 2]
    return waiting


@inlined
def _fill_lags(system: System, cloud: Cloud, values: Floats) -> None:
    """The first values only start their own lags."""
    for wait in range(len(system.waits)):
        if math.isnan(values[system.waits[wait, 0]]):
            return
    for wait in range(len(system.waits)):
        value, first, lags = system.waits[wait]
        for row in range(first + lags - 1, first, -1):
            copy(cloud.columns[row - 1], cloud.columns[row])
        fill(cloud.columns[first], values[value])
    cloud.numbers[WAITED] += 1


@outlined
def _open_step(
    system: System, cloud: Cloud, work: Work, tick: Tick, goes_on: bool, key: int
) -> None:
    time = cloud.numbers[CLOCK] + tick.elapsed
    set_scalars(system.step, tick, time, goes_on, cloud.inputs, work.scalars)
    copy_rows(cloud.columns, work.table)
    draw_shocks(key, work.shocks)


@inlined
def _resume_step(system: System, cloud: Cloud, work: Work, tick: Tick) -> int:
    """Open a step that `describe` has begun. Returns how many of its lines still stand."""
    time = cloud.numbers[CLOCK] + tick.elapsed
    set_scalars(system.step, tick, time, False, cloud.inputs, work.scalars)
    now, then = work.scalars, work.foreseen[1:]
    for line in range(system.predictive_lines):
        operation, _, a, b, c, _ = system.step.lines[line]
        if operation == FILL and now[a] != then[a]:
            return line
        if operation == AFFINE and (now[b] != then[b] or now[c] != then[c]):
            return line
    return system.predictive_lines


@inlined
def _close_step(cloud: Cloud, work: Work, tick: Tick) -> None:
    cloud.numbers[CLOCK] += tick.elapsed
    copy(work.scalars[CARRIES + len(tick.values) :], cloud.inputs)


@outlined
def _pass_unseen(system: System, cloud: Cloud, work: Work) -> None:
    """Finish a step with no values. If it yields no number at all, the particles stay put."""
    score(system, work, cloud.weights, work.missing, work.missing[:0])
    if reweigh(cloud.weights, work.densities, work.live) > -np.inf:
        commit(system.step, work.table, cloud.columns)


@inlined
def _cross_gap(system: System, cloud: Cloud, work: Work, tick: Tick, key: int) -> None:
    """Take the steps before the tick's own, as missing ticks with the last inputs."""
    steps = min(tick.elapsed - 1, LONGEST_GAP)
    cloud.numbers[CLOCK] += tick.elapsed - 1 - steps
    unseen = bare_tick(work.missing, cloud.inputs[: len(tick.inputs)], tick.carried, 1.0, 0, 0)
    for step in range(int(steps)):
        _open_step(system, cloud, work, unseen, step > 0, subkey(key, step))
        run(system, work, system.step.lines, work.missing, subkey(key, step))
        _pass_unseen(system, cloud, work)
        _close_step(cloud, work, unseen)


@inlined
def _note_blanks(system: System, work: Work, values: Floats) -> None:
    if has_blanks(work, values):
        note_blanks(system, work, values, 0, system.particles, 0)


@inlined
def _weigh(system: System, cloud: Cloud, work: Work, values: Floats, key: int) -> float:
    """Weigh the step that is in the table, or a better one, and make it the state."""
    sampling, weights = system.sampling, cloud.weights
    if sampling.sampler != IMPORTANCE or sampling.moves:
        copy_rows(cloud.columns, work.parents)
    copy(weights, work.parent_weights)
    if sampling.auxiliary:
        look_ahead(system, cloud, work, values, subkey(key, _LOOK))
    copy(weights, work.before)
    log_likelihood = reweigh(weights, work.densities, work.live)
    if sampling.proposal == ALWAYS or (
        sampling.proposal == ON_COLLAPSE
        and (
            log_likelihood == -np.inf
            or effective_size(weights) < max(_COLLAPSE * effective_size(work.before), 1.5)
        )
    ):
        copy(work.before, weights)
        propose(system, work, weights, values, subkey(key, _PROPOSE))
        log_likelihood = reweigh(weights, work.held, work.live)
    commit(system.step, work.table, cloud.columns)
    _note_blanks(system, work, values)
    if sampling.sampler != IMPORTANCE or sampling.moves:
        copy(work.densities, work.held)
    return log_likelihood


@inlined
def _resample(system: System, cloud: Cloud, work: Work, values: Floats, key: int) -> None:
    sampling, picks = system.sampling, work.picks[0]
    choose_ancestors(sampling.resampling, cloud.weights, subkey(key, _RESAMPLE), picks)
    inherit(cloud.columns, picks, work.spare[0])
    if has_blanks(work, values):
        inherit(work.blanks, picks, work.spare[0])
    copy(work.even, cloud.weights)
    gather(work.ancestors, picks, work.picks[1])
    copy(work.picks[1], work.ancestors)
    gather(work.held, picks, work.spare[0])
    copy(work.spare[0], work.held)
    if sampling.sampler == METROPOLIS:
        metropolis(system, cloud, work, values, True, sampling.tries, subkey(key, _CHAIN))
    metropolis(system, cloud, work, values, False, sampling.moves, subkey(key, _MOVE))
    if sampling.merging:
        merge(cloud.columns, work, subkey(key, _MERGE))


@inlined
def _filter(system: System, cloud: Cloud, work: Work, tick: Tick, key: int) -> float:
    sampling, learned = system.sampling, system.learned
    log_likelihood = _weigh(system, cloud, work, tick.values, key)
    if log_likelihood == -np.inf:
        return log_likelihood
    size = work.outcome[0] = effective_size(cloud.weights)
    resamples = size < sampling.threshold * system.particles or sampling.sampler != IMPORTANCE
    if resamples or sampling.auxiliary:
        measure(learned, cloud.parameters, cloud.weights, size, tick.number, work.moments)
        if sampling.sampler == REJECTION:
            reject(system, cloud, work, tick.values, log_likelihood, subkey(key, _REJECT))
        if resamples:
            _resample(system, cloud, work, tick.values, key)
        shrink(learned, cloud.parameters, work.moments, subkey(key, _LEARN), work.spare[0])
    return log_likelihood


@inlined
def _loses_sum(system: System, cloud: Cloud, tick: Tick) -> bool:
    """Whether a value adds up more steps than were taken, and so cannot be scored."""
    lost = system.whole_steps and tick.elapsed - 1 > LONGEST_GAP
    for carried in tick.carried:
        lost |= carried > 0 and cloud.numbers[SUM_IS_LOST] > 0
    return system.sums and lost


@outlined
def _predict(
    system: System, cloud: Cloud, work: Work, answer: Answer, rows: Floats, volatility: Floats
) -> None:
    for j in range(len(system.observed)):
        row = rows[j] if len(rows) else volatility[:0]
        value = value_of(system.observed[j], work)
        found = predict(value, cloud.weights, answer.levels, answer.normal_scores, work, row)
        if len(volatility):
            volatility[j] = found


@inlined
def put_away(system: System, state: Floats, work: Work) -> None:
    work.foreseen[0] = False


@kernel
def update(system: System, state: Floats, work: Work, tick: Tick, answer: Answer) -> float:
    cloud, key, elapsed = cloud_of(system, state), tick_key(system.seed, tick.number), tick.elapsed
    own_ancestors(work.ancestors)
    if tick.number == 0:
        _begin(system, cloud, work, tick, subkey(key, _BEGIN))
    lost = cloud.numbers[SUM_IS_LOST] = _loses_sum(system, cloud, tick)
    waiting, present, log_likelihood = _is_waiting(system, cloud), False, np.nan
    has_gap = system.whole_steps and elapsed > 1 and not waiting
    if has_gap:
        _cross_gap(system, cloud, work, tick, subkey(key, _GAP))
    values = work.missing if lost else tick.values
    tick = bare_tick(values, tick.inputs, tick.carried, 1.0 if has_gap else elapsed, tick.number, 0)
    done = 0
    if work.foreseen[0] and not has_gap:
        done = _resume_step(system, cloud, work, tick)
    else:
        _open_step(system, cloud, work, tick, has_gap, subkey(key, _STEP))
    put_away(system, state, work)
    if waiting:
        _fill_lags(system, cloud, values)
    else:
        run(system, work, system.step.lines[done:], values, subkey(key, _STEP))
        if len(answer.predicted) and not lost:
            _predict(system, cloud, work, answer, answer.predicted, values[:0])
        for value in values:
            present |= not math.isnan(value)
        if present:
            score(system, work, cloud.weights, values, answer.log_tails)
            log_likelihood = _filter(system, cloud, work, tick, key)
        else:
            _pass_unseen(system, cloud, work)
            _note_blanks(system, work, values)
    if not present:
        work.outcome[0] = effective_size(cloud.weights)
    _close_step(cloud, work, tick)
    drift(system.learned, cloud.parameters, elapsed, subkey(~key, _LEARN), work.spare[0])
    return log_likelihood


@inlined
def _write_states(system: System, cloud: Cloud, work: Work, answer: Answer) -> None:
    states, shown = len(answer.states), work.spare[0]
    for place in range(states + len(answer.parameters)):
        column, (lower, upper) = (
            cloud.columns[system.reported[place]],
            system.reported_bounds[place],
        )
        for i in range(len(shown)):
            shown[i] = min(bounded(column[i], lower, upper), 1e150)
        row = answer.states[place] if place < states else answer.parameters[place - states]
        row[0], row[1] = weighted_moments(cloud.weights, shown)


@kernel
def describe(system: System, state: Floats, work: Work, tick: Tick, answer: Answer) -> bool:
    cloud, key = cloud_of(system, state), subkey(tick_key(system.seed, tick.number), _STEP)
    answer.regimes[0], answer.diagnostics[0] = 1.0, work.outcome[0]
    if _is_waiting(system, cloud):
        return True
    _write_states(system, cloud, work, answer)
    _open_step(system, cloud, work, tick, False, key)
    run(system, work, system.step.lines[: system.predictive_lines], work.missing, key)
    work.foreseen[0] = True
    copy(work.scalars, work.foreseen[1:])
    rows = answer.forecast[:0] if _loses_sum(system, cloud, tick) else answer.forecast
    _predict(system, cloud, work, answer, rows, answer.volatility)
    return system.learns and tick.number < WARM_UP_TICKS


step = compile_step(update, describe, put_away)
replay = compile_replay(update)
