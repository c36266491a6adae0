"""The operations of `linear.gaussian` on a block.

A lane cannot fill the registers along a row, so it saves its work otherwise: the factor is kept
triangular, and what is zero in every lane is skipped.
"""

import numpy as np

from statecast.filters.arrays import Floats, Integers
from statecast.filters.compiling import inlined, outlined
from statecast.filters.learning.blocks.layout import PLACE, REGISTER, Block, Lanes, in_all
from statecast.filters.learning.blocks.vectors import (
    Vector,
    absolute,
    copysign,
    filled,
    highest,
    if_less,
    less,
    load,
    lowest,
    prefetch_part,
    sqrt,
    store,
)
from statecast.filters.linear.gaussian import CANCELLED

_LEAST_SQUARE = 1e-300


@inlined
def clear_row(block: Block, row: int) -> None:
    block.sets[row] = 0
    store(block.mean, row, 0, filled(0.0))


@inlined
def columns_in_use(block: Block) -> int:
    used = block.diffuse[0]
    for row in range(len(block.sets)):
        used |= block.sets[row]
    return int(used)


@inlined
def add_row(source: Block, row: int, columns: int, weight: Vector, target: Block, to: int) -> None:
    """Add a multiple of some columns of one row to another row."""
    held, fresh = columns & target.sets[to], columns & ~target.sets[to]
    target.sets[to] |= columns
    while held:
        column, held = lowest(held), held & (held - 1)
        term = weight * load(source.factor, row, column)
        store(target.factor, to, column, load(target.factor, to, column) + term)
    while fresh:
        column, fresh = lowest(fresh), fresh & (fresh - 1)
        store(target.factor, to, column, weight * load(source.factor, row, column))


@outlined
def copy_row(source: Block, target: Block, row: int) -> None:
    target.sets[row] = 0
    store(target.mean, row, 0, load(source.mean, row, 0))
    add_row(source, row, source.sets[row], filled(1.0), target, row)


@inlined
def product(block: Block, row: int, other: int, columns: int) -> Vector:
    total = filled(0.0)
    while columns:
        column, columns = lowest(columns), columns & (columns - 1)
        total += load(block.factor, row, column) * load(block.factor, other, column)
    return total


@inlined
def variance_of(block: Block, row: int) -> Vector:
    return product(block, row, row, block.sets[row])


@inlined
def diffuse_size(block: Block, row: int) -> Vector:
    """The sum of the sizes of a variable's diffuse loadings."""
    total, columns = filled(0.0), block.sets[row] & block.diffuse[0]
    while columns:
        column, columns = lowest(columns), columns & (columns - 1)
        total += absolute(load(block.factor, row, column))
    return total


@outlined
def _cancel(lanes: Lanes, entries: Integers, source: Block, target: Block, to: int) -> None:
    """Make zero the diffuse loadings of a sum that are only its rounding error."""
    columns = target.sets[to] & source.diffuse[0]
    while columns:
        column, columns, floor = lowest(columns), columns & (columns - 1), filled(0.0)
        for entry in range(1, entries[0, PLACE] + 1):
            if source.sets[entries[entry, PLACE]] >> column & 1:
                weight = load(lanes.table, entries[entry, REGISTER], lanes.first)
                floor += absolute(weight * load(source.factor, entries[entry, PLACE], column))
        total = load(target.factor, to, column)
        total = if_less(absolute(total), CANCELLED * floor, 0.0, total)
        store(target.factor, to, column, total)
        if in_all(lanes, less(absolute(total), 5e-324)):
            target.sets[to] ^= 1 << column


@inlined
def accumulate(lanes: Lanes, entries: Integers, source: Block, target: Block, to: int) -> None:
    """Add a function of the variables, which is a row of a sparse matrix, to a variable."""
    mean = load(target.mean, to, 0) + load(lanes.table, entries[0, REGISTER], lanes.first)
    for entry in range(1, entries[0, PLACE] + 1):
        row, weight = (
            entries[entry, PLACE],
            load(lanes.table, entries[entry, REGISTER], lanes.first),
        )
        mean += weight * load(source.mean, row, 0)
    store(target.mean, to, 0, mean)
    for entry in range(1, entries[0, PLACE] + 1):
        row, weight = (
            entries[entry, PLACE],
            load(lanes.table, entries[entry, REGISTER], lanes.first),
        )
        add_row(source, row, source.sets[row], weight, target, to)
    if target.sets[to] & source.diffuse[0]:
        _cancel(lanes, entries, source, target, to)


@outlined
def add_noise(lanes: Lanes, roots: Integers, block: Block) -> None:
    free = ~columns_in_use(block)
    for root in range(len(roots)):
        column, free = lowest(free), free & (free - 1)
        for entry in range(1, roots[root, 0, PLACE] + 1):
            row, register = roots[root, entry, PLACE], roots[root, entry, REGISTER]
            store(block.factor, row, column, load(lanes.table, register, lanes.first))
            block.sets[row] |= 1 << column


@outlined
def triangularise(block: Block, upcoming: Floats) -> None:
    """Rotate the latents that are not flat until each row needs one more of them, at most."""
    factor, sets, free = block.factor, block.sets, ~block.diffuse[0]
    for row in range(len(sets)):
        prefetch_part(upcoming, row, len(sets))
        columns = sets[row] & free
        others = columns & (columns - 1)
        free &= ~(columns ^ others)
        if not others:
            continue
        pivot, squares = lowest(columns), product(block, row, row, columns)
        head = load(factor, row, pivot)
        norm = copysign(sqrt(squares), head)
        store(factor, row, pivot, head + norm)
        scale = if_less(squares, _LEAST_SQUARE, 0.0, -1.0 / (norm * (head + norm)))
        for other in range(row + 1, len(sets)):
            if sets[other] & columns:
                weight = scale * product(block, row, other, sets[other] & columns)
                add_row(block, row, columns, weight, block, other)
        store(factor, row, pivot, if_less(squares, _LEAST_SQUARE, 0.0, -1.0 * norm))
        sets[row] ^= others


@inlined
def _find_turns(block: Block, row: int, last: int, others: int, turns: Floats) -> Vector:
    """The Givens rotations that gather a row's `others` into column `last`. Returns that entry."""
    norm = load(block.factor, row, last)
    squares = norm * norm
    while others:
        column = highest(others)
        others ^= 1 << column
        loading = load(block.factor, row, column)
        squares += loading * loading
        before, norm = norm, sqrt(squares)
        inverse = 1.0 / norm
        store(turns, column, 0, if_less(squares, _LEAST_SQUARE, 1.0, before * inverse))
        store(turns, column, 1, if_less(squares, _LEAST_SQUARE, 0.0, loading * inverse))
    return norm


@inlined
def _rotate(block: Block, row: int, last: int, others: int, turns: Floats, flat: bool) -> Vector:
    """Apply `turns` to a row. Returns its entry in column `last`, which it then lacks.

    They start from the right, so that the row reaches no further than it did (Carlson 1973).
    """
    factor, held = block.factor, block.sets[row]
    gathered = load(factor, row, last) if held >> last & 1 else filled(0.0)
    others &= (2 << highest(held & (others | 1 << last))) - 1
    block.sets[row] = (held | others) & ~(1 << last)
    while others:
        column = highest(others)
        others ^= 1 << column
        cosine, sine = load(turns, column, 0), load(turns, column, 1)
        own = load(factor, row, column) if held >> column & 1 else filled(0.0)
        if flat:
            store(factor, row, column, _sum_or_zero(cosine * own, -1.0 * sine * gathered))
            gathered = _sum_or_zero(cosine * gathered, sine * own)
        else:
            store(factor, row, column, cosine * own - sine * gathered)
            gathered = cosine * gathered + sine * own
    return gathered


@inlined
def _sum_or_zero(left: Vector, right: Vector) -> Vector:
    floor = CANCELLED * (absolute(left) + absolute(right))
    return if_less(absolute(left + right), floor, 0.0, left + right)


@inlined
def _fix(block: Block, row: int, value: float) -> None:
    block.sets[row] = 0
    store(block.mean, row, 0, filled(value))


@outlined
def condition(block: Block, row: int, value: float, turns: Floats) -> None:
    """Condition on a variable that is diffuse in no lane, and whose variance is above zero."""
    columns = block.sets[row] & ~block.diffuse[0]
    last = highest(columns)
    others = columns ^ 1 << last
    surprise = (value - load(block.mean, row, 0)) / _find_turns(block, row, last, others, turns)
    for other in range(len(block.sets)):
        if other != row and block.sets[other] & columns:
            shift = surprise * _rotate(block, other, last, others, turns, False)
            store(block.mean, other, 0, load(block.mean, other, 0) + shift)
    _fix(block, row, value)


@outlined
def condition_diffuse(block: Block, row: int, value: float, turns: Floats, sizes: Floats) -> None:
    """Condition on a variable that is diffuse in every lane. `sizes` gets its diffuse loading."""
    columns = block.sets[row] & block.diffuse[0]
    last = highest(columns)
    others = columns ^ 1 << last
    loading = _find_turns(block, row, last, others, turns)
    store(sizes, 0, 0, absolute(loading))
    inverse, innovation = 1.0 / loading, value - load(block.mean, row, 0)
    for other in range(len(block.sets)):
        if other != row and block.sets[other] & columns:
            gain = inverse * _rotate(block, other, last, others, turns, True)
            store(block.mean, other, 0, load(block.mean, other, 0) + gain * innovation)
            add_row(block, row, block.sets[row] & ~columns, -1.0 * gain, block, other)
    block.diffuse[0] ^= np.int64(1) << last
    _fix(block, row, value)
