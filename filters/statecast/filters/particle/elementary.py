"""exp, log and sin as polynomials, since a call to the C library stops a loop from vectorising."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from statecast.filters.compiling import inlined

Column: TypeAlias = NDArray[np.float32]
Single: TypeAlias = Any  # a float32 in compiled code

# In compiled code a Python number is a float64, and would widen whatever it touches.
single: Callable[[Any], Single] = np.float32
ZERO, HALF, ONE, TWO = single(0), single(0.5), single(1), single(2)

# Least-squares fits at Chebyshev nodes: exp(r) for |r| < log(2) / 2, and log(1 + m) / m for 1 + m
# within a factor of sqrt(2) of 1. Both are good to 1e-7.
_EXP = (1.0, 0.999999666, 0.499988991, 0.166676628, 0.0419150285, 0.00829171669)
_LOG = (
    *(1.0, -0.49999987, 0.333341833, -0.250021535, 0.199569775),
    *(-0.16560696, 0.149490955, -0.143773306, 0.0874394535),
)
_ROOT_HALF_BITS = 0x3F3504F3
LOG_TWO = math.log(2)

# Taylor series, good to a rounding of float64: of exp(r), and of atanh(s) / s in the square of s.
_EXP64 = tuple(1 / math.factorial(n) for n in range(13))
_ATANH = tuple(1 / (2 * n + 1) for n in range(10))
# And of sin(r) / r and cos(r) in the square of r, for r within ±pi / 4.
_SINE64 = tuple((-1.0) ** n / math.factorial(2 * n + 1) for n in range(9))
_COSINE64 = tuple((-1.0) ** n / math.factorial(2 * n) for n in range(9))
# pi / 2 in parts, whose products with a count of quarter turns are exact up to the widest angle.
_QUARTER_TURN = (1.57079632673412561417, 6.07710050630396597660e-11, 2.02226624879595063154e-21)
WIDEST_ANGLE = 1e6
_ROOT_HALF_BITS64 = 0x3FE6A09E667F3BCD
# Adding this to a small number rounds it, and leaves it as an integer in the lowest bits.
_ROUNDER = 1.5 * 2.0**52


def _polynomial(_: Any, point: Any, coefficients: Any) -> Any:
    """c[0] + c[1] x + ..., in the precision of x."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        terms = [
            context.cast(builder, builder.extract_value(arguments[1], power), kind, point)
            for power, kind in enumerate(coefficients)
        ]
        total = terms.pop()
        for term in reversed(terms):
            product = builder.fmul(total, arguments[0], flags=("contract",))
            total = builder.fadd(product, term, flags=("contract",))
        return total

    return point(point, coefficients), emit


def _reinterpret(_: Any, number: Any) -> Any:
    """The float with the bits of an integer, or the reverse."""
    pairs = {types.float32: types.int32, types.float64: types.int64}
    target = {**pairs, **{bits: real for real, bits in pairs.items()}}[number]

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    return target(number), emit


def _larger(_: Any, first: Any, second: Any) -> Any:
    """The larger of two floats that are not NaN, in a form whose running maximum vectorises."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        kind = arguments[0].type
        maximum = builder.module.declare_intrinsic(
            "llvm.maxnum", [kind], ir.FunctionType(kind, [kind, kind])
        )
        return builder.call(maximum, arguments, fastmath=("nnan", "nsz"))

    return first(first, first), emit


polynomial: Callable[[Any, Any], Any] = intrinsic(_polynomial)
reinterpret: Callable[[Any], Any] = intrinsic(_reinterpret)
larger: Callable[[Any, Any], Any] = intrinsic(_larger)


@inlined
def clip(number: Any, lowest: Any, highest: Any) -> Any:
    """NaN gives `lowest`."""
    number = number if number > lowest else lowest
    return number if number < highest else highest


@inlined
def exp32(power: Single) -> Single:
    """exp of a power that is clipped to ±87, so that the result is finite and above 0."""
    power = clip(power, single(-87), single(87))
    twos = np.rint(power * single(1 / LOG_TWO))
    rest = power - twos * single(0.693359375) + twos * single(0.693359375 - LOG_TWO)
    return polynomial(rest, _EXP) * reinterpret(np.int32((np.int32(twos) + 127) << 23))


@inlined
def log32(number: Single) -> Single:
    """The log of a number above 0. It is about -88 at 0, and 89 at infinity."""
    bits = np.int32(reinterpret(number) - _ROOT_HALF_BITS)
    rest = reinterpret(np.int32((bits & 0x7FFFFF) + _ROOT_HALF_BITS)) - ONE
    return rest * polynomial(rest, _LOG) + single(np.int32(bits >> 23)) * single(LOG_TWO)


@inlined
def log1p32(number: Single) -> Single:
    """log(1 + x) for x of 0 or more, with what rounding drops from a small x put back."""
    rounded = ONE + number
    return log32(rounded) + (number - (rounded - ONE)) * clip(ONE - number, ZERO, ONE)


@inlined
def exp64(power: float) -> float:
    """exp, but 0 below -708 and infinity above 709."""
    shifted = power * (1 / LOG_TWO) + _ROUNDER
    twos = shifted - _ROUNDER
    rest = power - twos * 6.93147180369123816490e-01 - twos * 1.90821492927058770002e-10
    result: float = polynomial(rest, _EXP64) * reinterpret((reinterpret(shifted) + 1023) << 52)
    return 0.0 if power < -708 else np.inf if power > 709 else result


@inlined
def sin64(angle: float, quarters: int) -> float:
    """The sine of an angle within ±WIDEST_ANGLE, plus so many quarter turns."""
    shifted = angle * (2 / math.pi) + _ROUNDER
    turns, quadrant = shifted - _ROUNDER, reinterpret(shifted) + quarters
    rest = angle - turns * _QUARTER_TURN[0] - turns * _QUARTER_TURN[1] - turns * _QUARTER_TURN[2]
    sine, cosine = rest * polynomial(rest * rest, _SINE64), polynomial(rest * rest, _COSINE64)
    result: float = cosine if quadrant & 1 else sine
    return -result if quadrant & 2 else result


@inlined
def log64(number: float) -> float:
    """log, but minus infinity for the subnormal numbers too."""
    bits = reinterpret(number) - _ROOT_HALF_BITS64
    fraction = reinterpret((bits & (2**52 - 1)) + _ROOT_HALF_BITS64)
    ratio = (fraction - 1) / (fraction + 1)
    twos = np.float64(np.int32(bits >> 32) >> 20)
    result: float = twos * LOG_TWO + 2 * ratio * polynomial(ratio * ratio, _ATANH)
    result = result if number < np.inf else number
    return np.nan if number < 0 else -np.inf if number < 2.3e-308 else result
