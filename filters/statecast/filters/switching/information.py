"""The information about an autoregression's unknown coefficients, and steps against it."""

import math

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, kernel, outlined
from statecast.filters.switching.layout import DRIFT, LOWER, UPPER, Autoregression

_RIDGE = 3.0  # damps the first steps, by as much as this many ticks


@outlined
def factorise(information: Floats, factor: Floats) -> None:
    """The Cholesky factor of the information plus the ridge."""
    for a in range(len(information)):
        for b in range(a + 1):
            total = information[a, b]
            for k in range(b):
                total -= factor[a, k] * factor[b, k]
            factor[a, b] = math.sqrt(max(total, 0.0) + _RIDGE) if a == b else total / factor[b, b]


@outlined
def solve(factor: Floats, vector: Floats) -> None:
    for a in range(len(factor)):
        for k in range(a):
            vector[a] -= factor[a, k] * vector[k]
        vector[a] /= factor[a, a]
    for a in range(len(factor) - 1, -1, -1):
        for k in range(a + 1, len(factor)):
            vector[a] -= factor[k, a] * vector[k]
        vector[a] /= factor[a, a]


@kernel
def forget(information: Floats, unknowns: Floats, window: float, column: Floats) -> None:
    """Discount the information, and take out of it what each coefficient's drift loses."""
    count = len(information)
    for a in range(count):
        for b in range(count):
            information[a, b] *= 1 - 1 / window
    for k in range(count):
        if unknowns[k, DRIFT] > 0:
            for a in range(count):
                column[a] = information[a, k]
            total = 1 / (unknowns[k, DRIFT] * unknowns[k, DRIFT]) + column[k]
            for a in range(count):
                for b in range(count):
                    information[a, b] -= column[a] * column[b] / total


@outlined
def clear(table: Floats) -> None:
    for a in range(len(table)):
        for b in range(table.shape[1]):
            table[a, b] = 0.0


@inlined
def bounded(model: Autoregression, slot: int, number: float) -> float:
    return float(min(max(number, model.unknowns[slot, LOWER]), model.unknowns[slot, UPPER]))
