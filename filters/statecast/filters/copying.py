"""Filling and copying arrays of any type, since compiled code has no slice assignment."""

from typing import Any

from numba import types
from numba.core import cgutils

from statecast.filters.compiling import intrinsic, outlined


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


@intrinsic
def copy_whole(_: Any, source: Any, target: Any) -> Any:
    """One `memcpy`, for contiguous arrays of one type and size, with any number of dimensions."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        first, second = (
            context.make_array(type_)(context, builder, argument)
            for type_, argument in zip(signature.args, arguments, strict=True)
        )
        cgutils.raw_memcpy(builder, second.data, first.data, first.nitems, first.itemsize)

    alike = source.dtype == target.dtype and source.layout == target.layout == "C"
    return (types.void(source, target), generate) if alike else None
