"""Views of a flat buffer that cost nothing in compiled code.

numba's `reshape` and `view` check their arguments in a call to C, which takes longer than a small
filter's whole step. These check nothing: the caller's layout must fit the buffer.
"""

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


def _compile_as(function: Any, element: Any) -> None:
    type_callable(function)(
        lambda _: lambda buffer, start, shape: types.Array(element, len(shape), "C")
    )
    lower_builtin(function, types.Array, types.Integer, types.BaseTuple)(_generate)


def _generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    source = context.make_array(signature.args[0])(context, builder, arguments[0])
    array = context.make_array(signature.return_type)(context, builder)
    sizes = [builder.extract_value(arguments[2], axis) for axis in range(len(signature.args[2]))]
    strides = [context.get_constant(types.intp, 8)]
    for size in sizes[:0:-1]:
        strides.insert(0, builder.mul(strides[0], size))
    data = builder.bitcast(builder.gep(source.data, [arguments[1]]), array.data.type)
    populate_array(array, data, sizes, strides, itemsize=8, meminfo=None)
    return array._getvalue()


_compile_as(floats_at, types.float64)
_compile_as(integers_at, types.int64)
