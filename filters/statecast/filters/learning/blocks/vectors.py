"""A number for each particle of a block, as one value with the usual arithmetic.

A set of lanes, like a set of a factor's columns, is the bits of an integer. As in `filters.lanes`,
this is written in LLVM's terms because its own vectorised loops keep no sum in a register.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, intrinsic

BLOCK = 32

Vector: TypeAlias = Any

_VECTOR = ir.VectorType(ir.DoubleType(), BLOCK)
_LANE, _WORD = ir.IntType(32), ir.IntType(64)


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("BlockVector")


_vector = _VectorType()
register_model(_VectorType)(lambda manager, type_: models.PrimitiveModel(manager, type_, _VECTOR))


def aligned_zeros(*shape: int) -> Floats:
    """No vector in it straddles two cache lines more than it must."""
    buffer = np.zeros(int(np.prod(shape)) + 7)
    return buffer[-buffer.ctypes.data % 64 // 8 :][: len(buffer) - 7].reshape(shape)


def _widened(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(_VECTOR(ir.Undefined), value, _LANE(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_LANE, BLOCK)([0] * BLOCK))


def _define(function: Callable[..., Any], instruction: str) -> None:
    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        operands = [_widened(builder, argument) for argument in arguments]
        return getattr(builder, instruction)(*operands, flags=("contract",))

    pairs = [(_vector, _vector), (_vector, types.float64), (types.float64, _vector)]
    type_callable(function)(lambda _: lambda a, b: _vector if (a, b) in pairs else None)
    for pair in pairs:
        lower_builtin(function, *pair)(generate)


for _function, _in_place, _instruction in (
    (operator.add, operator.iadd, "fadd"),
    (operator.sub, operator.isub, "fsub"),
    (operator.mul, operator.imul, "fmul"),
    (operator.truediv, operator.itruediv, "fdiv"),
):
    _define(_function, _instruction)
    _define(_in_place, _instruction)


def _call(name: str) -> Callable[..., Any]:
    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        type_ = ir.FunctionType(_VECTOR, [_VECTOR] * len(arguments))
        function = cgutils.get_or_insert_function(builder.module, type_, f"llvm.{name}.v{BLOCK}f64")
        return builder.call(function, arguments)

    return generate


@intrinsic
def sqrt(_: Any, vector: Any) -> Any:
    return _vector(_vector), _call("sqrt")


@intrinsic
def absolute(_: Any, vector: Any) -> Any:
    return _vector(_vector), _call("fabs")


@intrinsic
def copysign(_: Any, size: Any, sign: Any) -> Any:
    return _vector(_vector, _vector), _call("copysign")


@intrinsic
def filled(_: Any, number: Any) -> Any:
    return _vector(types.float64), lambda _, builder, __, given: _widened(builder, given[0])


def _address(context: Any, builder: Any, array_type: Any, array: Any, indices: Any) -> Any:
    array = context.make_array(array_type)(context, builder, array)
    indices = [*indices, _WORD(0)][: array_type.ndim]
    return cgutils.get_item_pointer(context, builder, array_type, array, indices)


@intrinsic
def load(_: Any, array: Any, row: Any, column: Any) -> Any:
    """The numbers from `array[row, column]` on. A third dimension is that of the lanes."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        address = _address(context, builder, array, arguments[0], arguments[1:])
        return builder.load(builder.bitcast(address, _VECTOR.as_pointer()), align=8)

    return _vector(array, types.intp, types.intp), generate


@intrinsic
def store(_: Any, array: Any, row: Any, column: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        address = _address(context, builder, array, arguments[0], arguments[1:3])
        builder.store(arguments[3], builder.bitcast(address, _VECTOR.as_pointer()), align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, types.intp, _vector), generate


@intrinsic
def load_down(_: Any, matrix: Any, row: Any, column: Any) -> Any:
    """The numbers of a column from a row on, with the last repeated where they run out."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        shape = context.make_array(matrix)(context, builder, arguments[0]).shape
        last, found = builder.sub(builder.extract_value(shape, 0), _WORD(1)), _VECTOR(ir.Undefined)
        for lane in range(BLOCK):
            place = builder.add(arguments[1], _WORD(lane))
            place = builder.select(builder.icmp_signed("<", place, last), place, last)
            address = _address(context, builder, matrix, arguments[0], [place, arguments[2]])
            found = builder.insert_element(found, builder.load(address), _LANE(lane))
        return found

    return _vector(matrix, types.intp, types.intp), generate


@intrinsic
def load_each(_: Any, array: Any, places: Any, offset: Any) -> Any:
    """For each lane, the number that lies its place plus `offset` into an array's memory."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        start, found = builder.gep(data, [arguments[2]]), _VECTOR(ir.Undefined)
        for lane in range(BLOCK):
            place = builder.load(_address(context, builder, places, arguments[1], [_WORD(lane)]))
            number = builder.load(builder.gep(start, [place]))
            found = builder.insert_element(found, number, _LANE(lane))
        return found

    return _vector(array, places, types.intp), generate


@intrinsic
def _prefetch(_: Any, array: Any, row: Any, column: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        address = _address(context, builder, array, arguments[0], arguments[1:])
        type_ = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _LANE, _LANE, _LANE])
        function = cgutils.get_or_insert_function(builder.module, type_, "llvm.prefetch.p0")
        reading, second_level, data = _LANE(0), _LANE(2), _LANE(1)
        builder.call(
            function, [builder.bitcast(address, cgutils.voidptr_t), reading, second_level, data]
        )
        return context.get_dummy_value()

    return types.none(array, types.intp, types.intp), generate


@inlined
def prefetch(matrix: Floats, row: int, column: int) -> None:
    """Start to bring what `load` would read into the cache. It need not be within the matrix."""
    for lane in range(0, BLOCK, 8):
        _prefetch(matrix, row, column + lane)


@inlined
def prefetch_part(vectors: Floats, part: int, parts: int) -> None:
    """Asked for a part at a time, the next block arrives while this one is worked on."""
    for row in range(part * len(vectors) // parts, (part + 1) * len(vectors) // parts):
        prefetch(vectors, row, 0)


@intrinsic
def in_lane(_: Any, vector: Any, lane: Any) -> Any:
    return types.float64(_vector, types.intp), lambda _, b, __, given: b.extract_element(*given)


@inlined
def store_within(matrix: Floats, row: int, column: int, vector: Vector) -> None:
    """`store`, of as many lanes as the row has room for."""
    if column + BLOCK <= matrix.shape[1]:
        store(matrix, row, column, vector)
    else:
        for lane in range(matrix.shape[1] - column):
            matrix[row, column + lane] = in_lane(vector, lane)


def _less(builder: Any, left: Any, right: Any) -> Any:
    return builder.fcmp_ordered("<", _widened(builder, left), _widened(builder, right))


@intrinsic
def less(_: Any, left: Any, right: Any) -> Any:
    """The set of lanes in which left < right. One side may be a float."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return builder.zext(builder.bitcast(_less(builder, *arguments), ir.IntType(BLOCK)), _WORD)

    return types.int64(left, right), generate


@intrinsic
def if_less(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        choices = (_widened(builder, choice) for choice in arguments[2:])
        return builder.select(_less(builder, *arguments[:2]), *choices)

    return _vector(left, right, then, otherwise), generate


@intrinsic
def lowest(_: Any, members: Any) -> Any:
    """The least member of a set that has some."""
    return types.int64(types.int64), lambda _, b, __, given: b.cttz(given[0], cgutils.true_bit)


@intrinsic
def highest(_: Any, members: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return builder.xor(builder.ctlz(arguments[0], cgutils.true_bit), _WORD(63))

    return types.int64(types.int64), generate


@intrinsic
def count_of(_: Any, members: Any) -> Any:
    return types.int64(types.int64), lambda _, builder, __, given: builder.ctpop(given[0])
