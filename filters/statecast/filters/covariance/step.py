"""The step of the covariance engine."""

import math

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, outlined
from statecast.filters.covariance.conditioning import condition
from statecast.filters.covariance.correlations import enlist, is_stale, mean_correlation, refresh
from statecast.filters.covariance.layout import (
    ABSENT,
    DAYS,
    DELISTED_AFTER,
    FIRST_VALUES,
    HALTED_AFTER,
    LAST,
    LISTED,
    LONGEST_GAP,
    OWED,
    REPEATS,
    SCALE,
    SEEN,
    TILT,
    TURBULENT,
    WARM_DAYS,
    Memory,
    System,
    Work,
    memory_in,
)
from statecast.filters.covariance.learning import learn, pass_regimes
from statecast.filters.covariance.tails import (
    log_two_sided_tail,
    own_degrees,
    quantile,
    score_jointly,
)
from statecast.filters.covariance.variances import (
    bounded,
    fade,
    learn_first,
    rest_and_market,
    set_scales,
    variance_of,
)
from statecast.filters.driver import compile_step
from statecast.filters.replay import compile_replay
from statecast.filters.report import MEAN, QUANTILES, STDDEV, Answer
from statecast.filters.ticks import Tick

_FARTHEST = 1e12  # a shock counts as no larger, so that its square does not drown the others'
_LONGEST_HALT = 20  # the steps' worth of variance that the first trade after a halt may hold


@outlined
def _owe(system: System, memory: Memory, steps: float) -> None:
    rest, market = rest_and_market(memory.shared)
    for i in range(system.values):
        variance = memory.assets[SCALE, i] ** 2 * variance_of(memory, i, rest, market)
        memory.assets[OWED, i] += steps * variance


@outlined
def _skip(system: System, memory: Memory, tick: Tick, earlier: Floats) -> None:
    """Pass the steps of a gap before a tick. `earlier` gets the variance owed until then."""
    for i in range(system.values):
        if not tick.carried[i] > 0:
            memory.assets[OWED, i] = 0.0
        earlier[i] = memory.assets[OWED, i]
    for _ in range(int(min(tick.elapsed - 1, LONGEST_GAP))):
        if system.sums:
            _owe(system, memory, 1.0)
        fade(system, memory, True)
        pass_regimes(memory.shared)
        set_scales(system, memory)
    if system.sums and tick.elapsed - 1 > LONGEST_GAP:
        _owe(system, memory, tick.elapsed - 1 - LONGEST_GAP)


@outlined
def _predict(
    system: System, memory: Memory, work: Work, tick: Tick, answer: Answer, rows: Floats
) -> None:
    """Each value's own distribution, into `rows`, `work.spreads` and `work.steps`."""
    assets = memory.assets
    rest, market = rest_and_market(memory.shared)
    for i in range(system.values):
        spread = assets[SCALE, i] * math.sqrt(variance_of(memory, i, rest, market))
        spread = spread if spread > 0 else np.nan
        if len(answer.volatility):
            answer.volatility[i] = spread
        work.steps[i], work.spreads[i] = 1.0, spread
        if tick.carried[i] > 0 or tick.elapsed > 1:
            work.steps[i] += assets[OWED, i] / (spread * spread)
            work.spreads[i] *= math.sqrt(work.steps[i])
    if len(rows):
        for i in range(system.values):
            rows[i, MEAN], rows[i, STDDEV] = 0.0 * work.spreads[i], work.spreads[i]
        degrees = own_degrees(system, memory)
        for j in range(len(answer.levels)):
            score = quantile(degrees, answer.levels[j], answer.normal_scores[j])
            for i in range(system.values):
                rows[i, QUANTILES + j] = score * work.spreads[i]


@outlined
def _sort_values(system: System, memory: Memory, work: Work, values: Floats) -> tuple[int, float]:
    """Leave `work.steps` at 0 for a value that is missing, halted or not listed.

    Returns how many others there are, and the fewest steps that any of them holds.
    """
    assets, count, fewest = memory.assets, 0, np.inf
    for i in range(system.values):
        trades = not math.isnan(values[i])
        if trades:
            halted = assets[REPEATS, i] - HALTED_AFTER + 1
            assets[REPEATS, i] = assets[REPEATS, i] + 1 if values[i] == assets[LAST, i] else 0.0
            trades = assets[REPEATS, i] < HALTED_AFTER
            if trades and halted > 0 and assets[LAST, i] == 0:
                steps = work.steps[i] + min(halted, _LONGEST_HALT)
                work.spreads[i] *= math.sqrt(steps / work.steps[i])
                work.steps[i] = steps
            assets[LAST, i] = values[i]
        if trades:
            assets[ABSENT, i] = 0.0
        if trades and assets[LISTED, i]:
            count, fewest = count + 1, min(fewest, work.steps[i])
        else:
            work.steps[i] = 0.0
    return count, fewest


@outlined
def _standardise(system: System, memory: Memory, work: Work, values: Floats, steps: float) -> float:
    """Fill `work.shocks`, taking `steps` as the unit. Returns the log of the product of scales."""
    total, product, root = 0.0, 1.0, math.sqrt(steps)
    for i in range(system.values):
        work.shocks[i] = 0.0
        if work.steps[i]:
            scale = memory.assets[SCALE, i] * root
            work.shocks[i] = bounded(values[i] / scale, _FARTHEST)
            work.steps[i] = work.steps[i] / steps if work.steps[i] > 1.05 * steps else 1.0
            product *= scale
            if not 1e-150 < product < 1e150:
                total, product = total + math.log(product), 1.0
    return total + math.log(product)


@outlined
def _note_blanks(memory: Memory, work: Work, values: Floats, steps: float) -> None:
    """Narrow `work.cells` by the other values, for the smoother."""
    for i in range(len(values)):
        if math.isnan(values[i]) and memory.assets[LISTED, i]:
            scale = memory.assets[SCALE, i] * math.sqrt(steps)
            work.cells[i, 0] = scale * work.shocks[i]
            work.cells[i, 1] = min(work.cells[i, 1], scale * scale * work.diagonal[i])


@outlined
def _list_assets(system: System, memory: Memory, work: Work, tick: Tick, traded: bool) -> bool:
    """Let new assets in, and those that have long been absent out. Returns whether any moved."""
    assets, changed = memory.assets, False
    for i in range(system.values):
        value = tick.values[i]
        if assets[LISTED, i]:
            assets[ABSENT, i] += traded and not work.steps[i]
            if assets[ABSENT, i] >= DELISTED_AFTER:
                assets[LISTED, i], assets[TILT, i], changed = 0.0, 0.0, True
        elif not math.isnan(value) and assets[REPEATS, i] < HALTED_AFTER:
            if assets[SEEN, i] < FIRST_VALUES:
                steps = tick.carried[i] + tick.elapsed if system.sums else 1.0
                learn_first(memory, i, value * value / steps)
            if assets[SEEN, i] >= FIRST_VALUES:
                enlist(memory, i, work.vectors[0])
                changed = True
    return changed


@inlined
def update(system: System, state: Floats, work: Work, tick: Tick, answer: Answer) -> float:
    memory, values, density = memory_in(system, state), tick.values, np.nan
    earlier = work.vectors[0]
    _skip(system, memory, tick, earlier)
    _predict(system, memory, work, tick, answer, answer.predicted)
    for i in range(system.values):
        variance = work.spreads[i] ** 2
        work.cells[i, 0], work.cells[i, 1] = 0.0 * variance, variance - earlier[i]
    count, steps = _sort_values(system, memory, work, values)
    if len(answer.log_tails):
        degrees = own_degrees(system, memory)
        for i in range(system.values):
            score = values[i] / work.spreads[i]
            if not math.isnan(score):
                answer.log_tails[i] = log_two_sided_tail(degrees, score)
    if system.sums:
        _owe(system, memory, 1.0)
    pass_regimes(memory.shared)
    if count:
        log_scales = _standardise(system, memory, work, values, steps)
        found = condition(system, memory, work)
        _note_blanks(memory, work, values, steps)
        for i in range(len(answer.surprise)):
            if work.steps[i]:
                answer.surprise[i] = work.pulls[i] / math.sqrt(work.diagonal[i])
        density = score_jointly(system, memory, count, found.distance)
        density -= 0.5 * found.log_determinant + log_scales
        learn(system, memory, work, values, count, found)
    else:
        fade(system, memory, True)
    if _list_assets(system, memory, work, tick, count > 0) or is_stale(system, memory):
        refresh(system, memory, work)
    set_scales(system, memory)
    return density


@inlined
def describe(system: System, state: Floats, work: Work, tick: Tick, answer: Answer) -> bool:
    memory = memory_in(system, state)
    _predict(system, memory, work, tick, answer, answer.forecast)
    answer.regimes[0], answer.regimes[1] = 1 - memory.shared[TURBULENT], memory.shared[TURBULENT]
    if len(answer.diagnostics):
        answer.diagnostics[0] = mean_correlation(system, memory)
    return bool(memory.shared[DAYS] < WARM_DAYS)


step = compile_step(update, describe)
replay = compile_replay(update)
