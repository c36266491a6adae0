"""Random numbers from a counter: a draw is a hash of a key and of its place in its column.

A key is made from the seed, the tick's number and the purpose of the draws. So a state holds no
generator, and neither batching nor a restart changes a draw.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from statecast.filters.compiling import inlined, outlined
from statecast.filters.particle.elementary import (
    HALF,
    TWO,
    Single,
    log32,
    polynomial,
    single,
)

_ROUNDS = ((17, 0xED5AD4BB), (11, 0xAC4C1B51), (15, 0x31848BAB))
# Taylor series in the square of an angle within ±pi / 2.
_SINE = tuple((-1.0) ** n / math.factorial(2 * n + 1) for n in range(6))
_COSINE = tuple((-1.0) ** n / math.factorial(2 * n) for n in range(7))


@inlined
def subkey(key: int, branch: int) -> int:
    """An independent key for each branch: the SplitMix64 generator, jumped to that branch."""
    bits = np.uint64(key) + (np.uint64(branch) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64(bits ^ (bits >> np.uint64(31)))  # type: ignore[return-value]


@inlined
def tick_key(seed: int, number: int) -> int:
    return subkey(subkey(seed, 0), number)


def _emit_hash(_: Any, key: Any, place: Any) -> Any:
    """32 random bits: Wellons' triple32 mixer, with half of the key going in at either round.

    It is written in LLVM's terms because numba would widen each step to 64 bits.
    """

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        word = ir.IntType(32)
        low, counter = (builder.trunc(argument, word) for argument in arguments)
        high = builder.trunc(builder.lshr(arguments[0], arguments[0].type(32)), word)
        bits = builder.add(counter, low)
        for turn, (shift, multiplier) in enumerate(_ROUNDS):
            bits = builder.mul(builder.xor(bits, builder.lshr(bits, word(shift))), word(multiplier))
            bits = builder.xor(bits, high) if turn == 0 else bits
        return builder.xor(bits, builder.lshr(bits, word(14)))

    return types.int32(types.int64, types.int64), emit


_hash: Callable[[int, int], Any] = intrinsic(_emit_hash)


@inlined
def uniform_at(key: int, place: int) -> float:
    """A float64 strictly between 0 and 1."""
    return float((np.float64(_hash(key, place)) + (2.0**31 + 0.5)) * 2.0**-32)


@inlined
def _normal_pair(key: int, place: int) -> tuple[Single, Single]:
    """Box and Muller's transform, on half a turn with a random sign."""
    signed = (single(_hash(key, place)) + HALF) * single(2.0**-31)
    radius = np.copysign(np.sqrt(abs(TWO * log32(abs(signed)))), signed)
    angle = single(_hash(~key, place)) * single(math.pi * 2.0**-32)
    square = angle * angle
    return radius * polynomial(square, _COSINE), radius * angle * polynomial(square, _SINE)


@inlined
def normal_at(key: int, place: int) -> float:
    return np.float64(_normal_pair(key, place)[0])


@outlined
def fill_normal(key: int, column: Any) -> None:
    """Fill a column of either precision with standard normal draws."""
    half = len(column) // 2
    front, back = column[:half], column[half:]
    for i in range(half):
        front[i], back[i] = _normal_pair(key, i)
    if len(back) > half:
        back[half] = normal_at(key, half)
