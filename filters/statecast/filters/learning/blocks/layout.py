"""A model's matrices as the blocks read them, and their scratch space."""

from typing import NamedTuple

import numpy as np

from statecast.filters.arrays import Floats, Integers
from statecast.filters.compiling import inlined
from statecast.filters.learning.blocks.vectors import BLOCK, aligned_zeros

MOST_COLUMNS = 63  # a set of them is an integer

# A sparse matrix has (rows, 1 + entries, 2) integers. A row starts with its number of entries and
# the register of its intercept. Each entry is then a variable and the register of its weight.
PLACE, REGISTER = range(2)

# The first entries of a row of `Blocks.headers`. The set of each variable's columns follows.
ENTRIES, WIDTH_USED, FLAT, FIRST_SET = range(4)
APART = 0  # as ENTRIES: the block is not packed, and each of its particles has its own Gaussian

# The rows of `Blocks.slots`: the packed blocks of the state, and those of the last pass.
KEPT, PASSED = range(2)


class Plan(NamedTuple):
    """The registers are those of `linear.system`, and each is a row with an entry per particle."""

    columns: int  # of a block's factor; 0 if the model is too large, and has no blocks
    registers: Floats  # the constants, among NaN
    of_parameters: Integers  # the lines of the program that need the parameters alone
    of_the_tick: Integers  # those that need none, and are the same for every particle
    of_both: Integers
    shared: Integers  # the registers that depend on the tick alone, and that a particle reads
    computed: Integers  # those that must be finite
    transition: Integers
    design: Integers
    readout: Integers
    initial_mean: Integers  # with no entries, only intercepts
    # A row for each independent noise, with its effects on the variables.
    shock_roots: Integers
    noise_roots: Integers
    initial_roots: Integers


class Block(NamedTuple):
    """A Gaussian as in `linear.gaussian` for each lane, which share one pattern of zeros."""

    mean: Floats  # (variables, lanes)
    factor: Floats  # (variables, columns, lanes); only the columns in a row's set have meaning
    sets: Integers  # of each variable's columns
    diffuse: Integers  # one set: the columns whose latents are flat


class Blocks(NamedTuple):
    scalars: Floats  # the registers, for the lines of the tick alone
    table: Floats  # (registers, particles and padding)
    before: Block
    after: Block
    turns: Floats  # (columns, cosine and sine, lanes)
    figures: Floats  # (values + 3, lanes)
    starts: Integers  # scratch, an entry for each lane
    slots: Integers  # where each set of packed blocks starts in the three that follow
    # A packed block is what it has besides zeros, with the places at which a Gaussian has that.
    headers: Integers
    entries: Floats  # (blocks, entries, lanes)
    places: np.ndarray[tuple[int, int], np.dtype[np.uint16]]


def new_blocks(plan: Plan, particles: int, gaussian_size: int) -> Blocks:
    count, values = -(-particles // BLOCK), len(plan.design)
    variables, columns = len(plan.transition) + values, plan.columns | 1  # rows share no cache set
    table = aligned_zeros(len(plan.registers), (count | 1) * BLOCK)
    constants = ~np.isnan(plan.registers)
    table[constants] = plan.registers[constants, np.newaxis]
    before, after = (
        Block(
            aligned_zeros(variables, BLOCK),
            aligned_zeros(variables, columns, BLOCK),
            np.zeros(variables, np.int64),
            np.zeros(1, np.int64),
        )
        for _ in range(2)
    )
    room = gaussian_size if plan.columns else 0
    return Blocks(
        plan.registers.copy(),
        table,
        before,
        after,
        turns=aligned_zeros(columns, 2, BLOCK),
        figures=aligned_zeros(values + 3, BLOCK),
        starts=np.zeros(BLOCK, np.int64),
        slots=np.array([0, count]),
        headers=np.zeros((2 * count, FIRST_SET + variables), np.int64),
        entries=aligned_zeros(2 * count, room, BLOCK),
        places=np.zeros((2 * count, room), np.uint16),
    )


class Lanes(NamedTuple):
    """Which particles a block holds."""

    table: Floats
    first: int
    live: int  # the set of lanes that count. The others may hold anything
    read_next: Floats  # the packed entries that the next block starts from
    written: Floats  # where this one's are likely to go


@inlined
def in_all(lanes: Lanes, holds: int) -> bool:
    return holds & lanes.live == lanes.live
