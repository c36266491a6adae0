"""One operation of `filters.program` on whole columns of particles."""

import math

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, outlined
from statecast.filters.particle.elementary import WIDEST_ANGLE, exp64, log64, sin64
from statecast.filters.program import Operation, apply_operation


@outlined
def compute(operation: int, a: Floats, b: Floats, c: Floats, target: Floats) -> None:
    """The common operations have a loop each, which vectorises."""
    if operation == Operation.ADD.value:
        for i in range(len(target)):
            target[i] = a[i] + b[i]
    elif operation == Operation.SUBTRACT.value:
        for i in range(len(target)):
            target[i] = a[i] - b[i]
    elif operation == Operation.MULTIPLY.value:
        for i in range(len(target)):
            target[i] = a[i] * b[i]
    elif operation == Operation.DIVIDE.value:
        for i in range(len(target)):
            target[i] = a[i] / b[i]
    elif operation == Operation.NEGATE.value:
        for i in range(len(target)):
            target[i] = -a[i]
    elif operation == Operation.EXP.value:
        for i in range(len(target)):
            target[i] = exp64(a[i])
    elif operation == Operation.LOG.value:
        for i in range(len(target)):
            target[i] = log64(a[i])
    elif operation == Operation.SQRT.value:
        for i in range(len(target)):
            target[i] = math.sqrt(a[i])
    elif operation == Operation.LOGISTIC.value:
        for i in range(len(target)):
            target[i] = 1 / (1 + exp64(-a[i]))
    elif operation in (Operation.SIN.value, Operation.COS.value) and _are_angles(a[: len(target)]):
        quarters = int(operation == Operation.COS.value)
        for i in range(len(target)):
            target[i] = sin64(a[i], quarters)
    else:
        for i in range(len(target)):
            target[i] = _apply(operation, a[i], b[i], c[i])


@inlined
def _are_angles(column: Floats) -> bool:
    wide = 0
    for i in range(len(column)):
        wide += abs(column[i]) > WIDEST_ANGLE
    return wide == 0


@outlined
def _apply(operation: int, a: float, b: float, c: float) -> float:
    return apply_operation(operation, a, b, c)
