"""Passes over the particles: a block at a time where that can be done, and otherwise one by one."""

import math

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, outlined, reordered
from statecast.filters.copying import copy_whole, fill
from statecast.filters.frame import is_unseen
from statecast.filters.learning.blocks import filtering, motion
from statecast.filters.learning.blocks.gaussians import columns_in_use, triangularise
from statecast.filters.learning.blocks.layout import APART, ENTRIES, KEPT, PASSED, Lanes
from statecast.filters.learning.blocks.loading import is_finite, load_tick
from statecast.filters.learning.blocks.storing import gather, is_packed, pack, slot_of, unpack
from statecast.filters.learning.blocks.vectors import BLOCK, count_of
from statecast.filters.learning.keeping import write_block
from statecast.filters.learning.layout import (
    HEAVIEST,
    Cloud,
    Population,
    Work,
    Workspace,
)
from statecast.filters.linear.filtering import (
    REFUSED,
    advance,
    observe,
    read_out,
    spread_floor,
    state_gaussian,
)
from statecast.filters.linear.gaussian import DIFFUSE, is_diffuse, mean_of, variance_of
from statecast.filters.linear.loading import load
from statecast.filters.linear.system import FIRST_INPUT, LOADED, Matrices, System
from statecast.filters.particle.elementary import clip, exp64, larger, log64
from statecast.filters.particle.weights import total
from statecast.filters.report import MEAN, STDDEV
from statecast.filters.ticks import Tick

# A pass starts from the Gaussians of the state (KEPT), from those of the last (PASSED), or:
AFRESH = -1

# How far it goes: to the predictions, past the values too, or on to reading out the states.
PREDICT, OBSERVE, READ = range(3)


@inlined
def _take_parameters(matrices: Matrices, tick: Tick, columns: Floats, particle: int) -> None:
    for row in range(len(columns)):
        matrices.cells[FIRST_INPUT + len(tick.inputs) + row] = columns[row, particle]
    matrices.counts[LOADED] = 0


@inlined
def _note(predictions: Floats, value: int, particle: int, mean: float, variance: float) -> None:
    predictions[value, MEAN, particle] = mean
    predictions[value, STDDEV, particle] = math.sqrt(variance) if variance else spread_floor(mean)


@outlined
def _filter_one(linear: System, space: Workspace, i: int, tick: Tick, goal: int) -> bool:
    """Run a tick on a row of `work.gaussians`. Returns whether no value was diffuse."""
    matrices, work = space.matrices, space.work
    gaussian = state_gaussian(linear, work.gaussians[i])
    _take_parameters(matrices, tick, work.columns, i)
    if advance(linear, matrices, gaussian, tick) == REFUSED:
        work.log_densities[i] = -np.inf
        return True
    for value in range(linear.values):
        row = linear.states + value
        variance = np.nan if is_diffuse(gaussian, row) else matrices.variances[value]
        _note(work.predictions, value, i, gaussian.mean[row], variance)
    diffuse = gaussian.counts[DIFFUSE]
    work.log_densities[i] = observe(linear, matrices, gaussian, tick.values)
    if goal == READ:
        for row in range(len(work.readout)):
            work.readout[row, MEAN] = work.readout[row, STDDEV] = np.nan
        read_out(matrices, gaussian, work.readout)
        for row in range(len(work.readout)):
            work.readouts[row, MEAN, i] = work.readout[row, MEAN]
            work.readouts[row, STDDEV, i] = work.readout[row, STDDEV]
    return bool(gaussian.counts[DIFFUSE] == diffuse)


@inlined
def _lanes(work: Work, log_weights: Floats, source: int, first: int) -> Lanes:
    """Note which particles of a block are alive, and give them a log density of 0."""
    live = 0
    for i in range(first, min(first + BLOCK, len(log_weights))):
        live |= (log_weights[i] > -np.inf) << (i - first)
        work.log_densities[i] = 0.0 if log_weights[i] > -np.inf else -np.inf
    blocks = work.blocks
    following = slot_of(blocks, max(source, KEPT), min(first + BLOCK, len(log_weights) - 1))
    entries, written = blocks.headers[following, ENTRIES], slot_of(blocks, PASSED, first)
    read_next = blocks.entries[following, :entries]
    return Lanes(blocks.table, first, live, read_next, blocks.entries[written, :entries])


@inlined
def _move_block(
    system: Population, work: Work, lanes: Lanes, gaussians: Floats, source: int, carried: Floats
) -> bool:
    """Make `blocks.after` the states a step on. Returns whether the lanes can go together."""
    linear, blocks, rows = system.linear, work.blocks, system.linear.states
    for steps in carried:
        rows = linear.states + linear.values if steps > 0 else rows
    slot = slot_of(blocks, source, lanes.first)
    if is_packed(blocks, slot):
        unpack(blocks, slot, lanes, rows, blocks.before)
    elif not gather(linear, gaussians, lanes, rows, blocks.before):
        return False
    motion.move(system.plan, lanes, blocks.before, blocks.after, carried)
    return True


@outlined
def _filter_block(
    system: Population, work: Work, lanes: Lanes, rows: Floats, source: int, tick: Tick, goal: int
) -> int:
    """Returns how many values were diffuse, or -1 if the particles must go one by one."""
    linear, plan, blocks, block = system.linear, system.plan, work.blocks, work.blocks.after
    if source == AFRESH or tick.number == 0:
        if not motion.begin(linear, plan, lanes, blocks):
            return -1
    elif not _move_block(system, work, lanes, rows, source, tick.carried):
        return -1
    else:
        for value in range(linear.values if block.diffuse[0] else 0):
            if is_unseen(tick, value):
                return -1
    if goal != PREDICT:
        triangularise(block, lanes.written)
    motion.measure(plan, lanes, block)
    if not filtering.note_predictions(linear, lanes, blocks, work.predictions):
        return -1
    if goal == PREDICT:
        return 0
    diffuse = count_of(block.diffuse[0])
    if not filtering.observe(linear, lanes, blocks, tick.values):
        return -1
    if count_of(columns_in_use(block)) > linear.capacity:
        triangularise(block, lanes.written[:0])
    found = blocks.figures[len(blocks.figures) - filtering.LOG_DENSITY]
    for lane in range(BLOCK):
        if lanes.live >> lane & 1:
            work.log_densities[lanes.first + lane] = found[lane]
    if goal == READ:
        states = len(work.readouts) - len(work.columns)  # the parameters are read from the table
        filtering.read_out(plan, lanes, blocks, work.readouts[:states])
    pack(linear, block, columns_in_use(block), blocks, slot_of(blocks, PASSED, lanes.first))
    return int(diffuse - count_of(block.diffuse[0]))


@outlined
def filter_all(
    system: Population,
    space: Workspace,
    gaussians: Floats,
    log_weights: Floats,
    source: int,
    tick: Tick,
    goal: int,
) -> bool:
    """Run a tick with the parameters loaded, into `work`. Returns whether no value was diffuse.

    A particle whose parameters make no valid model gets a log density of minus infinity.
    """
    linear, work, blocks, proper = system.linear, space.work, space.work.blocks, True
    one_step = tick.elapsed == 1 or (linear.single_step and tick.elapsed > 0)
    if together := one_step and tick.spread == 1 and system.plan.columns > 0:
        load_tick(system.plan, blocks, tick, len(log_weights))
    for first in range(0, len(log_weights), BLOCK):
        lanes, diffuse = _lanes(work, log_weights, source, first), -1
        if together and lanes.live and is_finite(system.plan, lanes):
            diffuse = _filter_block(system, work, lanes, gaussians, source, tick, goal)
        proper &= diffuse <= 0
        if diffuse >= 0:
            continue
        if source != AFRESH:
            write_block(linear, work, source, first, gaussians)
        for i in range(first, min(first + BLOCK, len(log_weights))):
            if source == KEPT:
                copy_whole(gaussians[i], work.gaussians[i])
            elif source == AFRESH:  # a filter that knows nothing begins afresh
                fill(state_gaussian(linear, work.gaussians[i]).mean, np.nan)
            if log_weights[i] > -np.inf:
                proper &= _filter_one(linear, space, i, tick, goal)
        blocks.headers[slot_of(blocks, PASSED, first), ENTRIES] = APART
    return proper


@outlined
def _look_with_one(
    linear: System, space: Workspace, row: Floats, i: int, tick: Tick, sums: bool
) -> None:
    matrices, work, gaussian = space.matrices, space.work, state_gaussian(linear, row)
    _take_parameters(matrices, tick, work.columns, i)
    if not load(linear, matrices, tick):
        work.log_densities[i] = -np.inf
        return
    for value in range(linear.values):
        plus = linear.states + value if sums and tick.carried[value] > 0 else -1
        mean = mean_of(gaussian, matrices.ahead, value)
        mean += gaussian.mean[plus] if plus >= 0 else 0.0
        variance = variance_of(gaussian, matrices.ahead, value, plus)
        variance += matrices.ahead_noise[value]
        _note(work.predictions, value, i, mean, variance)
        if variance >= 1e290 or not abs(mean) < 1e145:
            work.log_densities[i] = -np.inf


@outlined
def look_ahead(system: Population, space: Workspace, cloud: Cloud, tick: Tick, sums: bool) -> None:
    """Predict a tick a step on, as `filter_all` would; with `sums`, add what its values carry."""
    linear, plan, work, count = system.linear, system.plan, space.work, len(cloud.log_weights)
    carried = tick.carried[: linear.values * sums]
    if plan.columns:
        load_tick(plan, work.blocks, tick, count)
    for first in range(0, count, BLOCK):
        lanes = _lanes(work, cloud.log_weights, KEPT, first)
        together = plan.columns > 0 and tick.spread == 1 and lanes.live != 0
        together = together and is_finite(plan, lanes)
        if together and _move_block(system, work, lanes, cloud.gaussians, KEPT, carried):
            motion.measure(plan, lanes, work.blocks.after)
            if filtering.note_predictions(linear, lanes, work.blocks, work.predictions):
                continue
        write_block(linear, work, KEPT, first, cloud.gaussians)
        for i in range(first, min(first + BLOCK, count)):
            if cloud.log_weights[i] > -np.inf:
                _look_with_one(linear, space, cloud.gaussians[i], i, tick, sums)


@outlined
def weigh(cloud: Cloud, work: Work, by_density: bool) -> float:
    """Fill `work.weights` for the particles that the last pass left alive. Returns their log sum.

    They are the cloud's own, times the densities if `by_density`, and then add up to 1.
    """
    weights, densities, top, heaviest = work.weights, work.log_densities, -np.inf, 0
    for i in range(len(weights)):
        density = densities[i] if by_density or densities[i] == -np.inf else 0.0
        weights[i] = clip(cloud.log_weights[i] + density, -np.inf, np.inf)
        top = larger(top, weights[i])
    while weights[heaviest] < top:
        heaviest += 1
    work.status[HEAVIEST] = heaviest
    for i in range(len(weights)):
        weights[i] = exp64(weights[i] - top) if weights[i] - top > -600 else 0.0
    mass = total(weights)
    scale = 1 / mass if mass else 0.0
    for i in range(len(weights)):
        weights[i] *= scale
    return top + math.log(mass) if mass else -np.inf


@reordered
def summarise(work: Work, means: Floats, stddevs: Floats) -> tuple[float, float]:
    """A mixture's mean and standard deviation, after `weigh`; NaN if some part of it is diffuse."""
    weights = work.weights
    # Summing about one of the means keeps a large level out of the rounding.
    centre, shift, variance = means[int(work.status[HEAVIEST])], 0.0, 0.0
    for i in range(len(weights)):
        term = weights[i] * (means[i] - centre)
        shift += term if weights[i] > 0 else 0.0
    mean = centre + shift
    for i in range(len(weights)):
        term = weights[i] * (stddevs[i] * stddevs[i] + (means[i] - mean) * (means[i] - mean))
        variance += term if weights[i] > 0 else 0.0
    return (np.nan, np.nan) if math.isnan(variance) else (mean, math.sqrt(variance))


@outlined
def commit(cloud: Cloud, work: Work, teaches: bool) -> bool:
    """Give the state the weights of the last `filter_all`. Returns whether any particle is left."""
    found = weigh(cloud, work, teaches)
    for i in range(len(work.weights)):
        cloud.log_weights[i] = log64(work.weights[i])
    for i in range(len(work.weights) if teaches else 0):
        cloud.totals[i] += work.log_densities[i]
    return found > -np.inf
