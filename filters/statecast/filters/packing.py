"""Handing compiled code a large named tuple that does not change, as one pointer.

numba types and unboxes every array of a tuple at every call, which for a model's few dozen arrays
costs far more than a tick. It also spells all of them out in every kernel that takes the tuple,
which is much of the compile time. A packed tuple is a row of 64-bit words, from which compiled code
reads a field when it is named. It has fields only: it cannot be indexed or unpacked.
"""

import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import typeof, types
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import (
    NativeValue,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)

_WORD = ir.IntType(64)

# A field that is a named tuple of more words than this is read as a packed one too.
_LARGEST_COPY = 48


class _PackedType(types.Type):  # type: ignore[misc]
    def __init__(self, content: Any) -> None:
        self.content = content
        super().__init__(f"Packed({content})")

    @property
    def key(self) -> Any:
        return self.content

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        """A short name, since every call spells it out."""
        return f"Packed{zlib.crc32(self.name.encode())}", ()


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


def _flatten(part: Any, words: list[int]) -> Iterator[Any]:
    """Append a value's words, and yield all that decides its type."""
    if isinstance(part, tuple):
        yield type(part), len(part)
        for member in part:
            yield from _flatten(member, words)
    elif isinstance(part, np.ndarray):  # numba's own layout, with no owner
        yield part.dtype, part.ndim, part.flags.c_contiguous, part.flags.f_contiguous
        words += [0, 0, part.size, part.itemsize, part.ctypes.data, *part.shape, *part.strides]
    else:
        yield getattr(part, "_numba_type_", type(part))
        is_real = isinstance(part, float | np.floating)
        bits = struct.pack("d", part) if is_real else struct.pack("Q", int(part) % 2**64)
        words += struct.unpack("q", bits)


def _size(type_: Any) -> int:
    if isinstance(type_, types.BaseTuple):
        return sum(map(_size, type_))
    return 5 + 2 * int(type_.ndim) if isinstance(type_, types.Array) else 1


def _field_type(packed: _PackedType, name: str) -> Any:
    field = packed.content[packed.content.fields.index(name)]
    is_large = isinstance(field, types.BaseNamedTuple) and _size(field) > _LARGEST_COPY
    return _PackedType(field) if is_large else field


class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = _PackedType

    def generic_resolve(self, packed: _PackedType, name: str) -> Any:
        return _field_type(packed, name) if name in packed.content.fields else None


def _get_field(context: Any, builder: Any, packed: _PackedType, row: Any, name: str) -> Any:
    place = packed.content.fields.index(name)
    start = builder.gep(row, [_WORD(sum(map(_size, packed.content.types[:place])))])
    field = packed.content[place]
    return start if _field_type(packed, name) != field else _read(context, builder, field, start)


def _read(context: Any, builder: Any, type_: Any, start: Any) -> Any:
    if isinstance(type_, types.BaseTuple):
        members = []
        for member in type_:
            members.append(_read(context, builder, member, start))
            start = builder.gep(start, [_WORD(_size(member))])
        return context.make_tuple(builder, type_, members)
    if isinstance(type_, types.Array | _PackedType):
        stored = type_
    else:
        stored = types.float64 if isinstance(type_, types.Float) else types.int64
    value = builder.load(builder.bitcast(start, context.get_value_type(stored).as_pointer()))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))  # so it leaves loops
    return value if stored == type_ else context.cast(builder, value, stored, type_)


def _unbox(_: Any, packed: Any, context: Any) -> Any:
    address = context.pyapi.long_as_longlong(packed)
    return NativeValue(context.builder.inttoptr(address, _WORD.as_pointer()))


register_model(_PackedType)(
    lambda manager, type_: models.PrimitiveModel(manager, type_, _WORD.as_pointer())
)
typeof_impl.register(Packed)(lambda packed, _: packed._numba_type_)  # not the int that it also is
unbox(_PackedType)(_unbox)
infer_getattr(_Fields)
lower_getattr_generic(_PackedType)(_get_field)
