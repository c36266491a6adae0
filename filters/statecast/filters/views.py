"""Views of a flat buffer, or of an address, that cost nothing in compiled code.

numba's `reshape` and `view` check their arguments in a call to C, which takes longer than a small
filter's whole step. These check nothing: the caller's layout must fit the buffer.
"""

import ctypes
from typing import Any

import numpy as np
from numba import types
from numba.extending import lower_builtin, type_callable
from numba.np.arrayobj import populate_array

from statecast.filters.arrays import Floats, Integers


def floats_at(buffer: Floats, start: int, shape: tuple[int, ...]) -> Floats:
    return np.ndarray(shape, np.float64, buffer, 8 * start)


def integers_at(buffer: Floats, start: int, shape: tuple[int, ...]) -> Integers:
    return np.ndarray(shape, np.int64, buffer, 8 * start)


def address_of(row: Floats) -> int:
    """For Python only. It raises unless the row is writable and contiguous."""
    return ctypes.addressof(ctypes.c_char.from_buffer(row.data))


def floats_from(address: int, shape: tuple[int, ...]) -> Floats:
    return np.ctypeslib.as_array(ctypes.cast(address, ctypes.POINTER(ctypes.c_double)), shape)


def _compile_as(function: Any, element: Any) -> None:
    type_callable(function)(
        lambda _: lambda buffer, start, shape: types.Array(element, len(shape), "C")
    )
    lower_builtin(function, types.Array, types.Integer, types.BaseTuple)(_generate)


def _generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    source = context.make_array(signature.args[0])(context, builder, arguments[0])
    start = builder.gep(source.data, [arguments[1]])
    return _view(context, builder, signature.return_type, start, arguments[2])


@lower_builtin(floats_from, types.Integer, types.BaseTuple)  # type: ignore[untyped-decorator]
def _generate_from(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    start = builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))
    return _view(context, builder, signature.return_type, start, arguments[1])


def _view(context: Any, builder: Any, array_type: Any, start: Any, shape: Any) -> Any:
    array = context.make_array(array_type)(context, builder)
    sizes = [builder.extract_value(shape, axis) for axis in range(array_type.ndim)]
    strides = [context.get_constant(types.intp, 8)]
    for size in sizes[:0:-1]:
        strides.insert(0, builder.mul(strides[0], size))
    data = builder.bitcast(start, array.data.type)
    populate_array(array, data, sizes, strides, itemsize=8, meminfo=None)
    return array._getvalue()


_compile_as(floats_at, types.float64)
_compile_as(integers_at, types.int64)
type_callable(floats_from)(
    lambda _: lambda address, shape: types.Array(types.float64, len(shape), "C")
)
