"""Between a block and its particles' own Gaussians, which are what a stream stores.

Between the ticks of a run the blocks are kept packed, which takes a fifth of the memory. Reading a
packed block gives to the last bit what reading its Gaussians would, so batching changes no figure.
"""

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, outlined
from statecast.filters.copying import copy_whole, fill
from statecast.filters.learning.blocks.layout import (
    APART,
    ENTRIES,
    FIRST_SET,
    FLAT,
    KEPT,
    PASSED,
    WIDTH_USED,
    Block,
    Blocks,
    Lanes,
    in_all,
)
from statecast.filters.learning.blocks.vectors import (
    BLOCK,
    Vector,
    absolute,
    count_of,
    less,
    load,
    load_down,
    load_each,
    lowest,
    store,
)
from statecast.filters.linear.filtering import state_gaussian
from statecast.filters.linear.gaussian import DIFFUSE, WIDTH, gaussian_size
from statecast.filters.linear.system import System
from statecast.filters.particle.resampling import Indices


@inlined
def _place(system: System, row: int, column: int) -> int:
    """Where a Gaussian's buffer has a loading, or with column -1 the mean."""
    variables = system.states + system.values
    if column < 0:
        return gaussian_size(row, 0)
    return gaussian_size(variables, 0) + row * system.capacity + column


@inlined
def _take(lanes: Lanes, loadings: Vector, block: Block, row: int, column: int) -> int:
    """Give a block an entry. Returns the set of its column, or none if it is zero."""
    store(block.factor, row, column, loadings)
    return int(not in_all(lanes, less(absolute(loadings), 5e-324))) << column


@outlined
def gather(system: System, gaussians: Floats, lanes: Lanes, rows: int, block: Block) -> bool:
    """Read the first `rows` variables. Returns whether the lanes have as many flat latents."""
    diffuse, width, live = -1, 0, lanes.live
    while live:
        counts = state_gaussian(system, gaussians[lanes.first + lowest(live)]).counts
        if diffuse >= 0 and counts[DIFFUSE] != diffuse:
            return False
        diffuse, width, live = counts[DIFFUSE], max(width, counts[WIDTH]), live & (live - 1)
    block.diffuse[0] = (1 << diffuse) - 1
    for row in range(rows):
        store(block.mean, row, 0, load_down(gaussians, lanes.first, _place(system, row, -1)))
        start, columns = _place(system, row, 0), 0
        for column in range(width):
            loadings = load_down(gaussians, lanes.first, start + column)
            columns |= _take(lanes, loadings, block, row, column)
        block.sets[row] = columns
    return True


@inlined
def slot_of(blocks: Blocks, which: int, particle: int) -> int:
    return int(blocks.slots[which] + particle // BLOCK)


@inlined
def is_packed(blocks: Blocks, slot: int) -> bool:
    return bool(blocks.headers[slot, ENTRIES] != APART)


@outlined
def pack(system: System, block: Block, used: int, blocks: Blocks, slot: int) -> None:
    """Keep a block, whose columns are `used`. They close up, with the flat ones first."""
    header, places, flat, entry = blocks.headers[slot], blocks.places[slot], block.diffuse[0], 0
    for row in range(len(block.sets)):
        store(blocks.entries, slot, entry, load(block.mean, row, 0))
        places[entry], entry = _place(system, row, -1), entry + 1
        start, held = _place(system, row, 0), 0
        for part in (flat, used & ~flat):
            columns, first = block.sets[row] & part, count_of(flat & ~part)
            while columns:
                column, columns = lowest(columns), columns & (columns - 1)
                place = first + count_of(part & ((1 << column) - 1))
                store(blocks.entries, slot, entry, load(block.factor, row, column))
                places[entry], entry, held = start + place, entry + 1, held | 1 << place
        header[FIRST_SET + row] = held
    header[ENTRIES], header[WIDTH_USED], header[FLAT] = entry, count_of(used), count_of(flat)


@outlined
def unpack(blocks: Blocks, slot: int, lanes: Lanes, rows: int, block: Block) -> None:
    header, entry = blocks.headers[slot], 0
    block.diffuse[0] = (1 << header[FLAT]) - 1
    for row in range(rows):
        store(block.mean, row, 0, load(blocks.entries, slot, entry))
        columns, held, entry = header[FIRST_SET + row], 0, entry + 1
        while columns:
            held |= _take(lanes, load(blocks.entries, slot, entry), block, row, lowest(columns))
            columns, entry = columns & (columns - 1), entry + 1
        block.sets[row] = held


@outlined
def write_gaussian(system: System, blocks: Blocks, which: int, particle: int, to: Floats) -> None:
    """Write the Gaussian of a particle whose block is packed."""
    slot, lane = slot_of(blocks, which, particle), particle % BLOCK
    header, places, entries = blocks.headers[slot], blocks.places[slot], blocks.entries[slot]
    fill(to, 0.0)
    counts = state_gaussian(system, to).counts
    counts[DIFFUSE], counts[WIDTH] = header[FLAT], header[WIDTH_USED]
    for entry in range(header[ENTRIES]):
        to[places[entry]] = entries[entry, lane]


@outlined
def inherit_packed(blocks: Blocks, ancestors: Indices, first: int) -> bool:
    """Keep a block of ancestors from the last pass, if they are all packed alike."""
    target, model = slot_of(blocks, KEPT, first), slot_of(blocks, PASSED, ancestors[first])
    headers, alike, starts = blocks.headers, is_packed(blocks, model), blocks.starts
    for lane in range(BLOCK):
        ancestor = int(np.int64(ancestors[min(first + lane, len(ancestors) - 1)]))
        slot = slot_of(blocks, PASSED, ancestor)
        for place in range(headers.shape[1] if slot != model else 0):
            alike &= headers[slot, place] == headers[model, place]
        starts[lane], model = slot * blocks.entries.shape[1] * BLOCK + ancestor % BLOCK, slot
    copy_whole(headers[model], headers[target])
    if not alike:
        headers[target, ENTRIES] = APART
    for entry in range(headers[target, ENTRIES]):
        blocks.places[target, entry] = blocks.places[model, entry]
        store(blocks.entries, target, entry, load_each(blocks.entries, starts, entry * BLOCK))
    return alike
