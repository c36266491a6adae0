"""Handing compiled code a large tuple that does not change, at the cost of one pointer.

numba types and unboxes every array of a tuple at every call, which for a model's few dozen arrays
costs far more than a tick. A packed tuple has had that done once, into a row of 64-bit words.
"""

import struct
from collections.abc import Iterator
from itertools import count
from typing import Any

import numpy as np
from llvmlite import ir
from numba import typeof, types
from numba.extending import NativeValue, models, register_model, typeof_impl, unbox
from numba.np.arrayobj import populate_array

from statecast.filters.compiling import intrinsic

_WORD = ir.IntType(64)


class _PackedType(types.Type):  # type: ignore[misc]
    def __init__(self, content: Any) -> None:
        self.content = content
        super().__init__(f"Packed({content})")

    @property
    def key(self) -> Any:
        return self.content


register_model(_PackedType)(lambda manager, type_: models.PrimitiveModel(manager, type_, _WORD))
unbox(_PackedType)(lambda _, packed, context: NativeValue(context.pyapi.long_as_longlong(packed)))

_TYPES: dict[tuple[Any, ...], _PackedType] = {}


class Packed(int):
    """The address of the words. It keeps them alive, and the arrays that they point to."""

    _numba_type_: _PackedType
    _kept: tuple[Any, ...]

    def __new__(cls, content: tuple[Any, ...]) -> "Packed":
        words: list[int] = []
        form = tuple(_flatten(content, words))
        if form not in _TYPES:
            _TYPES[form] = _PackedType(typeof(content))
        row = np.array(words, np.int64)
        packed = super().__new__(cls, row.ctypes.data)
        packed._numba_type_, packed._kept = _TYPES[form], (row, content)
        return packed


# Otherwise numba would take it for the int that it also is.
typeof_impl.register(Packed)(lambda packed, _: packed._numba_type_)


def _flatten(part: Any, words: list[int]) -> Iterator[Any]:
    """Append a value's words, and yield all that decides its type."""
    if isinstance(part, tuple):
        yield type(part), len(part)
        for member in part:
            yield from _flatten(member, words)
    elif isinstance(part, Packed):
        yield part._numba_type_
        words.append(int(part))
    elif isinstance(part, np.ndarray):
        yield part.dtype, part.ndim, part.flags.c_contiguous, part.flags.f_contiguous
        words += [part.ctypes.data, *part.shape, *part.strides]
    else:
        yield type(part)
        is_real = isinstance(part, float | np.floating)
        words += struct.unpack("q", struct.pack("d", part) if is_real else _bits(int(part)))


def _bits(number: int) -> bytes:
    return struct.pack("Q", number % 2**64)


@intrinsic
def unpack(_: Any, packed: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        row = builder.inttoptr(arguments[0], _WORD.as_pointer())
        words = (builder.load(builder.gep(row, [_WORD(place)])) for place in count())
        return _rebuild(context, builder, packed.content, words)

    return packed.content(packed), generate


def _rebuild(context: Any, builder: Any, type_: Any, words: Iterator[Any]) -> Any:
    if isinstance(type_, types.BaseTuple):
        members = [_rebuild(context, builder, member, words) for member in type_]
        return context.make_tuple(builder, type_, members)
    if isinstance(type_, types.Array):
        array = context.make_array(type_)(context, builder)
        data = builder.inttoptr(next(words), array.data.type)
        shape, strides = ([next(words) for _ in range(type_.ndim)] for _ in range(2))
        size = context.get_abi_sizeof(context.get_data_type(type_.dtype))
        populate_array(array, data, shape, strides, itemsize=size, meminfo=None)
        return array._getvalue()
    if isinstance(type_, _PackedType):
        return next(words)
    if isinstance(type_, types.Float):
        real = builder.bitcast(next(words), ir.DoubleType())
        return context.cast(builder, real, types.float64, type_)
    return context.cast(builder, next(words), types.int64, getattr(type_, "dtype", type_))
