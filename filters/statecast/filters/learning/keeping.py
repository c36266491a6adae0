"""Making the Gaussians of a pass those of the state: as packed blocks, until the run ends."""

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, outlined, short_entry_point
from statecast.filters.copying import copy_whole
from statecast.filters.learning.blocks.layout import APART, ENTRIES, KEPT, PASSED
from statecast.filters.learning.blocks.storing import (
    inherit_packed,
    is_packed,
    slot_of,
    write_gaussian,
)
from statecast.filters.learning.blocks.vectors import BLOCK
from statecast.filters.learning.layout import (
    FORESEEN,
    IN_USE,
    Population,
    Work,
    Workspace,
    cloud_in,
)
from statecast.filters.linear.system import System


@outlined
def take_gaussian(linear: System, work: Work, particle: int, to: Floats) -> None:
    """Write the Gaussian that the last pass left for a particle."""
    if is_packed(work.blocks, slot_of(work.blocks, PASSED, particle)):
        write_gaussian(linear, work.blocks, PASSED, particle, to)
    else:
        copy_whole(work.gaussians[particle], to)


@outlined
def keep_all(work: Work, gaussians: Floats) -> None:
    slots = work.blocks.slots
    slots[KEPT], slots[PASSED] = slots[PASSED], slots[KEPT]
    for first in range(0, len(gaussians), BLOCK):
        if not is_packed(work.blocks, slot_of(work.blocks, KEPT, first)):
            copy_whole(work.gaussians[first : first + BLOCK], gaussians[first : first + BLOCK])


@outlined
def keep_ancestors(linear: System, work: Work, gaussians: Floats) -> None:
    for first in range(0, len(gaussians), BLOCK):
        if not inherit_packed(work.blocks, work.ancestors, first):
            for i in range(first, min(first + BLOCK, len(gaussians))):
                take_gaussian(linear, work, int(np.int64(work.ancestors[i])), gaussians[i])


@outlined
def write_block(linear: System, work: Work, which: int, first: int, gaussians: Floats) -> None:
    """If a block is packed, give its particles their own Gaussians in its place."""
    slot = slot_of(work.blocks, which, first)
    if is_packed(work.blocks, slot):
        for i in range(first, min(first + BLOCK, len(gaussians))):
            write_gaussian(linear, work.blocks, which, i, gaussians[i])
        work.blocks.headers[slot, ENTRIES] = APART


@outlined
def write_all(linear: System, work: Work, gaussians: Floats) -> None:
    for first in range(0, len(gaussians), BLOCK):
        write_block(linear, work, KEPT, first, gaussians)


@outlined
def forget(work: Work) -> None:
    work.status[FORESEEN] = work.status[IN_USE] = False
    for slot in range(len(work.blocks.headers)):
        work.blocks.headers[slot, ENTRIES] = APART


@inlined
def put_away(system: Population, state: Floats, space: Workspace) -> None:
    if space.work.status[IN_USE]:
        write_all(system.linear, space.work, cloud_in(system, state).gaussians)
        forget(space.work)


@short_entry_point
def put_away_now(system: Population, state: Floats, space: Workspace) -> None:
    put_away(system, state, space)
