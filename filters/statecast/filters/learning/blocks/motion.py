"""The time update of `linear.motion` on a block: by one step, and from the start."""

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, outlined
from statecast.filters.learning.blocks.gaussians import (
    accumulate,
    add_noise,
    add_row,
    clear_row,
    columns_in_use,
    copy_row,
    diffuse_size,
    triangularise,
)
from statecast.filters.learning.blocks.layout import Block, Blocks, Lanes, Plan, in_all
from statecast.filters.learning.blocks.vectors import (
    count_of,
    filled,
    less,
    load,
    lowest,
    prefetch_part,
    store,
)
from statecast.filters.linear.system import Start, System

_MOST_DOUBLINGS, _FORGOTTEN = 50, 1e-17


@outlined
def move(plan: Plan, lanes: Lanes, before: Block, after: Block, carried: Floats) -> None:
    """Take the states a step on. A value's variable is cleared, unless it has `carried` steps."""
    states = len(plan.transition)
    after.diffuse[0] = before.diffuse[0]
    for row in range(len(after.sets)):
        clear_row(after, row)
    for row in range(states):
        prefetch_part(lanes.read_next, row, states)
        accumulate(lanes, plan.transition[row], before, after, row)
    for value in range(len(carried)):
        if carried[value] > 0:
            copy_row(before, after, states + value)
    add_noise(lanes, plan.shock_roots, after)


@outlined
def measure(plan: Plan, lanes: Lanes, block: Block) -> None:
    for value in range(len(plan.design)):
        accumulate(lanes, plan.design[value], block, block, len(plan.transition) + value)
    add_noise(lanes, plan.noise_roots, block)


@inlined
def _copy_move(source: Block, target: Block) -> None:
    target.diffuse[0] = source.diffuse[0]
    for row in range(len(source.sets)):
        target.sets[row] = 0
        if source.diffuse[0] >> row & 1:
            copy_row(source, target, row)


@outlined
def _double(power: Block, doubled: Block) -> None:
    """Apply a move to itself. Its flat latents are the variables before it, each in its column."""
    flat, used = power.diffuse[0], columns_in_use(power)
    doubled.diffuse[0] = flat
    for row in range(len(power.sets)):
        mean, sources = load(power.mean, row, 0), power.sets[row] & flat
        doubled.sets[row] = 0
        while sources:
            source, sources = lowest(sources), sources & (sources - 1)
            weight = load(power.factor, row, source)
            mean += weight * load(power.mean, source, 0)
            add_row(power, source, power.sets[source], weight, doubled, row)
        store(doubled.mean, row, 0, mean)
    noises, free = used & ~flat, ~used
    for _ in range(count_of(noises)):
        noise, column = lowest(noises), lowest(free)
        noises, free = noises & (noises - 1), free & (free - 1)
        for row in range(len(power.sets)):
            if power.sets[row] >> noise & 1:
                store(doubled.factor, row, column, load(power.factor, row, noise))
                doubled.sets[row] |= 1 << column


@inlined
def _settle(system: System, plan: Plan, lanes: Lanes, block: Block, spare: Block) -> bool:
    """Give the stationary states their long-run distribution, and the others none."""
    spare.diffuse[0] = 0
    for row in range(len(spare.sets)):
        clear_row(spare, row)
        if row < system.states and system.starts[row] == Start.STATIONARY.value:
            store(spare.factor, row, row, filled(1.0))
            spare.sets[row] = 1 << row
            spare.diffuse[0] |= 1 << row
    move(plan, lanes, spare, block, lanes.table[0, :0])
    for row in range(len(block.sets)):
        if not block.diffuse[0] >> row & 1:
            clear_row(block, row)
    for _ in range(_MOST_DOUBLINGS):
        triangularise(block, lanes.written[:0])
        remaining = filled(0.0)
        for row in range(system.states):
            remaining += diffuse_size(block, row)
        if in_all(lanes, less(remaining, _FORGOTTEN)):
            for row in range(system.states):
                block.sets[row] &= ~block.diffuse[0]
            block.diffuse[0] = 0
            return True
        _copy_move(block, spare)
        _double(spare, block)
    return False


@inlined
def _flatten(system: System, block: Block, now: bool) -> None:
    for state in range(system.states if now else 0):
        if system.starts[state] == Start.DIFFUSE.value:
            column = lowest(~columns_in_use(block))
            store(block.factor, state, column, filled(1.0))
            block.sets[state] |= 1 << column
            block.diffuse[0] |= 1 << column


@outlined
def begin(system: System, plan: Plan, lanes: Lanes, blocks: Blocks) -> bool:
    """Make `blocks.after` the states at the first tick. Returns whether every lane has a start."""
    before, after = blocks.before, blocks.after
    if not _settle(system, plan, lanes, before, after):
        return False
    add_noise(lanes, plan.initial_roots, before)
    for state in range(system.states):
        accumulate(lanes, plan.initial_mean[state], before, before, state)
    _flatten(system, before, system.starts_early)
    move(plan, lanes, before, after, lanes.table[0, :0])
    _flatten(system, after, not system.starts_early)
    return True
