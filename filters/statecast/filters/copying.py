"""Filling and copying arrays of any type, since compiled code has no slice assignment."""

from typing import Any

from statecast.filters.compiling import inlined, outlined


@outlined
def fill(column: Any, value: float) -> None:
    for i in range(len(column)):
        column[i] = value


@outlined
def copy(source: Any, target: Any) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@outlined
def copy_rows(source: Any, target: Any) -> None:
    """`target` may have further rows, which stay as they are."""
    for row in range(len(source)):
        copy(source[row], target[row])


@inlined
def copy_whole(source: Any, target: Any) -> None:
    """For contiguous arrays of one size, with any number of dimensions."""
    flat_source, flat_target = source.reshape(source.size), target.reshape(source.size)
    for i in range(source.size):
        flat_target[i] = flat_source[i]
