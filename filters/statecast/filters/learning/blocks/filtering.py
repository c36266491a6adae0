"""The Kalman step of `linear.filtering` on a block.

It serves where all the lanes take the same branches. Elsewhere it says so, and the particles are
then filtered one by one.
"""

import math

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, outlined
from statecast.filters.copying import fill
from statecast.filters.learning.blocks.gaussians import (
    accumulate,
    clear_row,
    condition,
    condition_diffuse,
    diffuse_size,
    variance_of,
)
from statecast.filters.learning.blocks.layout import Blocks, Lanes, Plan, in_all
from statecast.filters.learning.blocks.vectors import (
    BLOCK,
    absolute,
    filled,
    if_less,
    less,
    load,
    sqrt,
    store,
    store_within,
)
from statecast.filters.linear.system import System
from statecast.filters.normal import FARTHEST, LOG_TWO_PI
from statecast.filters.particle.elementary import log64
from statecast.filters.report import MEAN, STDDEV

# The last rows of `Blocks.figures`. The first have each value's predicted variance.
_SCALE, _SQUARES, LOG_DENSITY = 3, 2, 1

_LEAST_LOADING = 1e-140  # a smaller diffuse one has no square


@outlined
def note_predictions(system: System, lanes: Lanes, blocks: Blocks, predictions: Floats) -> bool:
    """Write the values' means and standard deviations. Returns whether all are within range."""
    block, sound = blocks.after, True
    for value in range(system.values):
        row = system.states + value
        mean, variance = load(block.mean, row, 0), variance_of(block, row)
        sound &= in_all(lanes, less(variance, 1e290) & less(absolute(mean), 1e145))
        store(blocks.figures, value, 0, variance)
        stddev = if_less(0.0, diffuse_size(block, row), np.nan, sqrt(variance))
        sound &= not lanes.live & less(stddev, 5e-324)
        store_within(predictions[value], MEAN, lanes.first, mean)
        store_within(predictions[value], STDDEV, lanes.first, stddev)
    return sound


@inlined
def _add_density(figures: Floats, power: float) -> None:
    last = len(figures)
    scales, squares, total = figures[last - _SCALE], figures[last - _SQUARES], figures[last - 1]
    for lane in range(BLOCK):
        total[lane] -= 0.5 * (LOG_TWO_PI + squares[lane]) + power * log64(scales[lane])


@outlined
def observe(system: System, lanes: Lanes, blocks: Blocks, values: Floats) -> bool:
    """Condition on the values present, and fill the row LOG_DENSITY. Returns whether it could."""
    block, figures, last = blocks.after, blocks.figures, len(blocks.figures)
    fill(figures[last - LOG_DENSITY], 0.0)
    for value in range(system.values):
        row = system.states + value
        if math.isnan(values[value]):
            continue
        size = diffuse_size(block, row)
        if lanes.live & less(0.0, size):
            if not in_all(lanes, less(_LEAST_LOADING, size)):
                return False
            condition_diffuse(block, row, values[value], blocks.turns, figures[last - _SCALE :])
            store(figures, last - _SQUARES, 0, filled(0.0))
            power = 0.0 if system.conditional else 1.0
        else:
            variance, innovation = variance_of(block, row), values[value] - load(block.mean, row, 0)
            floor = 1e-24 * load(figures, value, 0)
            if not in_all(lanes, less(floor, variance) & less(1e-290, variance)):
                return False
            squares, most = innovation * innovation / variance, FARTHEST * FARTHEST
            store(figures, last - _SCALE, 0, variance)
            store(figures, last - _SQUARES, 0, if_less(squares, most, squares, most))
            condition(block, row, values[value], blocks.turns)
            power = 0.5
        _add_density(figures, power)
    return True


@outlined
def read_out(plan: Plan, lanes: Lanes, blocks: Blocks, readouts: Floats) -> None:
    block, spare = blocks.after, blocks.before
    spare.diffuse[0] = block.diffuse[0]
    for row in range(len(readouts)):
        clear_row(spare, 0)
        accumulate(lanes, plan.readout[row], block, spare, 0)
        unknown = if_less(0.0, diffuse_size(spare, 0), np.nan, 0.0)
        mean, stddev = load(spare.mean, 0, 0) + unknown, sqrt(variance_of(spare, 0)) + unknown
        store_within(readouts[row], MEAN, lanes.first, mean)
        store_within(readouts[row], STDDEV, lanes.first, stddev)
