"""The step: the linear engine moves the states, and the values are then taken one at a time."""

import math

import numpy as np

from statecast.filters import lanes
from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, outlined
from statecast.filters.copying import copy_rows, copy_whole, fill
from statecast.filters.driver import bare_tick, compile_step
from statecast.filters.frame import is_unseen
from statecast.filters.lanes import LANES
from statecast.filters.linear.filtering import BEGAN, MOVED, REFUSED, read_out, spread_floor
from statecast.filters.linear.gaussian import (
    DIFFUSE,
    WIDTH,
    Gaussian,
    clear_row,
    condition,
    condition_diffuse,
    is_diffuse,
    loadings_of,
    mean_of,
    triangularise,
    variance_of,
)
from statecast.filters.linear.loading import load
from statecast.filters.linear.motion import begin, predict
from statecast.filters.normal import FARTHEST, LOG_TWO_PI, log_two_sided_tail, write_normal
from statecast.filters.report import Answer
from statecast.filters.ticks import UNSEEN, Tick
from statecast.filters.wide.copies import update_copies
from statecast.filters.wide.layout import (
    COPY,
    HELPERS,
    MONTH,
    OFFSET,
    OWN,
    VARIANCE,
    WANTED,
    WEIGHT,
    Past,
    WideSystem,
    Work,
    copy_in,
    first_copy,
    from_row,
    gaussian_of,
    past_of,
    variables,
)
from statecast.filters.wide.months import count_steps


@inlined
def signal(system: WideSystem, work: Work, gaussian: Gaussian, own: Floats, value: int) -> float:
    """Make the scratch variable a value without its noise. Returns its variance."""
    row, design, now = first_copy(system) - 1, work.design, from_row(gaussian, system.first)
    copy, weight = int(own[value, COPY]), own[value, WEIGHT]
    earlier = copy_in(system, gaussian, max(copy - 1, 0))
    mean = own[value, OFFSET] + mean_of(now, design, value)
    if copy > 0:
        mean += weight * mean_of(earlier, design, value)
    gaussian.mean[row] = mean if system.linear.accumulates else mean + work.intercepts[value]
    squares = lanes.zeros()
    for column in range(0, gaussian.counts[WIDTH], LANES):
        loadings = loadings_of(now, design, value, column, 1.0, lanes.zeros())
        if copy > 0:
            loadings = loadings_of(earlier, design, value, column, weight, loadings)
        lanes.store(gaussian.factor, row, column, loadings)
        squares = lanes.add_product(squares, loadings, loadings)
    return float(lanes.summed(squares))


@outlined
def note_predictions(system: WideSystem, work: Work, gaussian: Gaussian, own: Floats) -> bool:
    """Fill in the predictions of `work`. Returns whether they are within range."""
    row, sound = first_copy(system) - 1, True
    for value in range(system.values):
        variance = signal(system, work, gaussian, own, value)
        sound &= variance < 1e290 and abs(gaussian.mean[row]) < 1e145
        sound &= work.noises[value] >= 0
        work.means[value] = gaussian.mean[row]
        variance += own[value, VARIANCE]
        work.variances[value] = np.nan if is_diffuse(gaussian, row) else variance
        work.floors[value] = max(1e-24 * variance, 1e-290)
    clear_row(gaussian, row)
    return sound


@inlined
def _widening(tick: Tick) -> float:
    return 1 + (tick.spread - 1) / max(tick.elapsed, 1.0)


@outlined
def _move_noises(
    system: WideSystem, work: Work, own: Floats, tick: Tick, steps: float, first: bool
) -> None:
    widening = _widening(tick)
    for value in range(system.values):
        noise, persistence = widening * work.noises[value], system.persistence[value]
        decay = shift = 0.0
        if system.linear.accumulates:
            decay = 0.0 if first or tick.carried[value] == 0 else 1.0
            noise, shift = steps * noise, steps * work.intercepts[value]
        elif persistence:
            decay = 0.0 if first else persistence if steps == 1 else persistence**steps
            noise *= (1 - decay * decay) / (1 - persistence * persistence)
        if decay == 0:
            for column in range(OWN):
                own[value, column] = 0.0
        own[value, WEIGHT] *= decay
        own[value, OFFSET] = decay * own[value, OFFSET] + shift
        own[value, VARIANCE] = decay * decay * own[value, VARIANCE] + noise
        work.decays[value] = decay


@outlined
def _tell_what_is_seen(system: WideSystem, work: Work, gaussian: Gaussian, tick: Tick) -> None:
    """Fill `work.carried`, and show `linear.unseen` which states the values so far have read."""
    helper, marks = system.linear.values - HELPERS, work.matrices.square[0]
    reads, design = work.matrices.design.pattern[helper], work.design.pattern
    reads[0] = 0
    fill(work.carried, 0.0)
    if system.own_sums:
        for value in range(system.values):
            work.carried[value] = tick.carried[value]
    elif gaussian.counts[DIFFUSE]:
        fill(marks, 0.0)
        for value in range(system.values):
            if is_unseen(tick, value):
                fill(work.carried, UNSEEN)
                work.carried[helper] = 0.0
                continue
            for state in design[value, 1 : 1 + design[value, 0]]:
                if not marks[state]:
                    reads[0] += 1
                    marks[state], reads[reads[0]] = 1.0, state


@outlined
def advance(system: WideSystem, work: Work, gaussian: Gaussian, past: Past, tick: Tick) -> int:
    """Predict a tick, with the outcomes of `linear.filtering.advance`."""
    linear, matrices, months = system.linear, work.matrices, system.months
    steps = count_steps(months, past.marks, tick) if months.step else tick.elapsed
    if (months.step and not steps) or not load(linear, matrices, tick):
        return REFUSED
    if len(months.readouts):
        copy_rows(months.readouts[int(past.marks[MONTH] % 3)], matrices.readout.weights)
    if tick.number > 0:
        if system.copies:
            update_copies(system, work, gaussian, past, tick)
        _tell_what_is_seen(system, work, gaussian, tick)
        inner = bare_tick(tick.values, tick.inputs, work.carried, steps, tick.number, tick.time)
        predict(linear, matrices, gaussian, inner)
        _move_noises(system, work, past.own, tick, 1.0 if linear.single_step else steps, False)
        if note_predictions(system, work, gaussian, past.own):
            return MOVED
    sound = begin(linear, matrices, gaussian, tick.elapsed > 0)
    fill(past.births, 0.0)
    _move_noises(system, work, past.own, tick, 1.0, True)
    return BEGAN if sound and note_predictions(system, work, gaussian, past.own) else REFUSED


@inlined
def _in_use(system: WideSystem, gaussian: Gaussian, past: Past) -> Gaussian:
    """A view without the free copies at its end, unless the smoother's variables follow them."""
    rows = first_copy(system)
    for copy in range(system.copies):
        if past.births[copy]:
            rows = first_copy(system) + (copy + 1) * system.copied
    if len(gaussian.mean) > variables(system):
        rows = len(gaussian.mean)
    return Gaussian(gaussian.counts, gaussian.mean[:rows], gaussian.factor[:rows])


@outlined
def observe(system: WideSystem, work: Work, whole: Gaussian, past: Past, values: Floats) -> float:
    """Condition on the values present. Returns their log density, as the linear engine's does."""
    gaussian, own = _in_use(system, whole, past), past.own
    counts, row, rows = gaussian.counts, first_copy(system) - 1, len(gaussian.mean)
    widest = (rows + counts[DIFFUSE] + LANES) // LANES * LANES
    total = 0.0
    for value in range(system.values):
        noise = own[value, VARIANCE]
        if math.isnan(values[value]) or math.isnan(noise):
            continue
        if counts[WIDTH] >= widest:
            counts[WIDTH] = triangularise(gaussian.factor, 0, rows, counts[DIFFUSE], counts[WIDTH])
        variance = signal(system, work, gaussian, own, value) + noise
        innovation = values[value] - gaussian.mean[row]
        gaussian.factor[row, counts[WIDTH]] = math.sqrt(noise)
        counts[WIDTH] += noise > 0
        if is_diffuse(gaussian, row):
            loading = condition_diffuse(gaussian, row, values[value])
            total -= 0.5 * LOG_TWO_PI + (0.0 if system.linear.conditional else math.log(loading))
            continue
        if variance > work.floors[value]:
            condition(gaussian, row, values[value], variance)
        else:
            variance = spread_floor(gaussian.mean[row]) ** 2
            clear_row(gaussian, row)
        squares = min(innovation * innovation / variance, FARTHEST * FARTHEST)
        total -= 0.5 * (LOG_TWO_PI + math.log(variance) + squares)
    clear_row(gaussian, row)
    return total


@inlined
def remember(system: WideSystem, work: Work, own: Floats, values: Floats) -> None:
    """Note each autoregressive noise that a tick has shown, but for the states' part of it."""
    for value in range(system.values):
        if system.persistence[value] and not math.isnan(values[value]):
            own[value, COPY], own[value, WEIGHT], own[value, VARIANCE] = WANTED, -1.0, 0.0
            own[value, OFFSET] = values[value] - work.intercepts[value]


@inlined
def update(system: WideSystem, state: Floats, work: Work, tick: Tick, answer: Answer) -> float:
    gaussian, past = gaussian_of(system, state), past_of(system, work, state)
    if advance(system, work, gaussian, past, tick) == REFUSED:
        return -np.inf
    present, diffuse = False, gaussian.counts[DIFFUSE]
    for value in range(system.values):
        mean, stddev = work.means[value], math.sqrt(work.variances[value])
        if len(answer.predicted) and not math.isnan(stddev):
            write_normal(answer.predicted[value], mean, stddev, answer.normal_scores)
        score = (tick.values[value] - mean) / (spread_floor(mean) if stddev == 0 else stddev)
        if not math.isnan(score):
            answer.log_tails[value], present = log_two_sided_tail(score), True
    log_likelihood = observe(system, work, gaussian, past, tick.values)
    if system.linear.guesses:
        note_predictions(system, work, gaussian, past.own)
        for value in range(system.values):
            if not math.isnan(tick.values[value]):
                tick.inputs[value - system.values] = tick.values[value]
            elif not math.isnan(work.variances[value]):
                tick.inputs[value - system.values] = work.means[value]
    remember(system, work, past.own, tick.values)
    return log_likelihood if present and gaussian.counts[DIFFUSE] == diffuse else np.nan


@inlined
def describe(system: WideSystem, state: Floats, work: Work, tick: Tick, answer: Answer) -> bool:
    matrices, before = work.matrices, gaussian_of(system, state)
    answer.regimes[0] = 1.0
    read_out(matrices, before, answer.states)
    copy_whole(state, work.spare)
    gaussian = gaussian_of(system, work.spare)
    if advance(system, work, gaussian, past_of(system, work, work.spare), tick) == REFUSED:
        return False
    warming_up = False
    for value in range(system.values):
        variance = work.variances[value]
        if len(answer.forecast) and not math.isnan(variance):
            stddev = math.sqrt(variance)
            write_normal(answer.forecast[value], work.means[value], stddev, answer.normal_scores)
        if tick.carried[value] > 0:  # The volatility is that of one step, and not of the sum.
            variance = _widening(tick) * work.noises[value]
            if system.own_sums:
                variance += variance_of(before, matrices.ahead, value, -1)
                variance += matrices.ahead_noise[value]
            else:
                variance += variance_of(from_row(gaussian, system.first), work.design, value, -1)
        answer.volatility[value] = math.sqrt(variance)
        warming_up |= math.isnan(variance)
    return warming_up


step = compile_step(update, describe, short_loops=True)
