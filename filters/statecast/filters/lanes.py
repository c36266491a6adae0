"""Eight float64s in one vector register, for kernels whose rows are short.

The compiler's own vectorised loops spend more on set-up than on work when a row has a few dozen
numbers. Rows here are padded with zeros to a multiple of `LANES`, so no loop has a remainder, and
sums come in the same order on every CPU.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from statecast.filters.compiling import intrinsic

LANES = 8

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_ZEROS = ir.Constant(_VECTOR, [0.0] * LANES)
_FUSE = ("contract",)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Lanes")


_lanes = _LanesType()
register_model(_LanesType)(lambda manager, type_: models.PrimitiveModel(manager, type_, _VECTOR))


def padded(count: int) -> int:
    return -(-count // LANES) * LANES


def _address(context: Any, builder: Any, array_type: Any, arguments: Any) -> Any:
    array = context.make_array(array_type)(context, builder, arguments[0])
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, arguments[1:3])
    return builder.bitcast(pointer, _VECTOR.as_pointer())


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order)
    return builder.shuffle_vector(vector, vector, mask)


def _splat(builder: Any, scalar: Any) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, LANES), ir.Undefined)
    return _shuffle(builder, builder.insert_element(empty, scalar, ir.IntType(32)(0)), [0] * LANES)


def _below(builder: Any, count: Any) -> Any:
    positions = ir.Constant(ir.VectorType(ir.IntType(64), LANES), list(range(LANES)))
    return builder.icmp_signed("<", positions, _splat(builder, count))


def _absolute(builder: Any, vector: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", vector, _ZEROS), builder.fneg(vector), vector)


@intrinsic
def zeros(_: Any) -> Any:
    return _lanes(), lambda *_: _ZEROS


@intrinsic
def load(_: Any, matrix: Any, row: Any, column: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, matrix, arguments), align=8)

    return _lanes(matrix, types.intp, types.intp), generate


@intrinsic
def store(_: Any, matrix: Any, row: Any, column: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        builder.store(arguments[3], _address(context, builder, matrix, arguments), align=8)
        return context.get_dummy_value()

    return types.none(matrix, types.intp, types.intp, _lanes), generate


@intrinsic
def add_scaled(_: Any, total: Any, weight: Any, vector: Any) -> Any:
    """total + weight * vector"""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        product = builder.fmul(_splat(builder, arguments[1]), arguments[2], flags=_FUSE)
        return builder.fadd(arguments[0], product, flags=_FUSE)

    return _lanes(_lanes, types.float64, _lanes), generate


@intrinsic
def add_product(_: Any, total: Any, left: Any, right: Any) -> Any:
    """total + left * right"""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return builder.fadd(arguments[0], builder.fmul(*arguments[1:], flags=_FUSE), flags=_FUSE)

    return _lanes(_lanes, _lanes, _lanes), generate


@intrinsic
def absolute(_: Any, vector: Any) -> Any:
    return _lanes(_lanes), lambda _, builder, __, arguments: _absolute(builder, arguments[0])


@intrinsic
def summed(_: Any, vector: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        total, half = arguments[0], LANES // 2
        while half:
            low, high = list(range(half)), list(range(half, 2 * half))
            total = builder.fadd(_shuffle(builder, total, low), _shuffle(builder, total, high))
            half //= 2
        return builder.extract_element(total, ir.IntType(32)(0))

    return types.float64(_lanes), generate


@intrinsic
def keep_before(_: Any, vector: Any, count: Any) -> Any:
    """Zero the lanes from `count` on."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return builder.select(_below(builder, arguments[1]), arguments[0], _ZEROS)

    return _lanes(_lanes, types.int64), generate


@intrinsic
def keep_from(_: Any, vector: Any, count: Any) -> Any:
    """Zero the lanes before `count`."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return builder.select(_below(builder, arguments[1]), _ZEROS, arguments[0])

    return _lanes(_lanes, types.int64), generate


@intrinsic
def keep_above(_: Any, vector: Any, floors: Any) -> Any:
    """Zero the lanes that are smaller in size than their floors."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        small = builder.fcmp_ordered("<", _absolute(builder, arguments[0]), arguments[1])
        return builder.select(small, _ZEROS, arguments[0])

    return _lanes(_lanes, _lanes), generate
