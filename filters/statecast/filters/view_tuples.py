"""Named tuples of views whose fields come from a table, for compiled code.

A kernel cannot loop over the fields of a tuple, since each has its own type. So the loop runs in
Python when the kernel is compiled, and writes the instructions for one view after another.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import reduce, wraps
from typing import Any, NamedTuple

from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

from statecast.filters.compiling import Function
from statecast.filters.views import floats_at


class Typed(NamedTuple):
    value: Any  # LLVM's
    type: Any  # numba's


class ViewWriter:
    """Writes the instructions. A size or a place is an int, or a whole number of LLVM's."""

    def __init__(self, context: Any, builder: Any) -> None:
        self._context, self._builder = context, builder

    def members(self, whole: Typed) -> list[Typed]:
        values = cgutils.unpack_tuple(self._builder, whole.value, len(whole.type))
        return list(map(Typed, values, whole.type))

    def add(self, first: Any, second: Any) -> Any:
        return self._builder.add(self._number(first), self._number(second))

    def product(self, sizes: Iterable[Any]) -> Any:
        return reduce(self._builder.mul, map(self._number, sizes))

    def floats_at(self, buffer: Typed, start: Any, sizes: Sequence[Any]) -> Any:
        shape_type = types.UniTuple(types.intp, len(sizes))
        shape = self._context.make_tuple(self._builder, shape_type, list(map(self._number, sizes)))
        signature = _floats(len(sizes))(buffer.type, types.intp, shape_type)
        write = self._context.get_function(floats_at, signature)
        return write(self._builder, [buffer.value, self._number(start), shape])

    def row(self, table: Typed, place: Any) -> Any:
        """Of a contiguous table. A column's row has one cell."""
        array = self._context.make_array(table.type)(self._context, self._builder, table.value)
        sizes = cgutils.unpack_tuple(self._builder, array.shape)[1:] or [1]
        return self.floats_at(table, self.product([place, *sizes]), sizes)

    def _number(self, number: Any) -> Any:
        return self._context.get_constant(types.intp, number) if isinstance(number, int) else number


def _floats(axes: int) -> Any:
    return types.Array(types.float64, axes, "C")


def compiled_as(
    result: type[Any], axes: Sequence[int], write: Callable[..., Iterable[Any]]
) -> Callable[[Function], Function]:
    """Let kernels call a function that returns a `result`, whose views have so many `axes`.

    In its place they get the views that `write` yields, given a `ViewWriter` and the arguments.
    """
    result_type = types.BaseTuple.from_types(list(map(_floats, axes)), result)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        views = write(ViewWriter(context, builder), *map(Typed, arguments, signature.args))
        return context.make_tuple(builder, result_type, list(views))

    def register(function: Function) -> Function:
        @wraps(function)  # numba binds the arguments by this signature
        def typer(*arguments: Any) -> Any:
            return result_type

        type_callable(function)(lambda _: typer)
        lower_builtin(function, types.VarArg(types.Any))(generate)
        return function

    return register
