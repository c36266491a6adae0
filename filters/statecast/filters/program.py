"""A straight-line program over registers: how a model's arithmetic reaches compiled code as data.

A program is an array with a row per instruction: (operation, target, three operands), all but the
first being registers.
"""

import math
from enum import IntEnum, auto

import numpy as np

from statecast.filters.arrays import Floats, Integers
from statecast.filters.compiling import inlined, kernel


class Operation(IntEnum):
    COPY = 0
    ADD = auto()
    SUBTRACT = auto()
    MULTIPLY = auto()
    DIVIDE = auto()
    POWER = auto()
    NEGATE = auto()
    EXP = auto()
    LOG = auto()
    SQRT = auto()
    ABS = auto()
    SIN = auto()
    COS = auto()
    TANH = auto()
    LOGISTIC = auto()
    MIN = auto()
    MAX = auto()
    WHERE = auto()
    LESS = auto()  # comparisons give 1 or 0
    LESS_EQUAL = auto()
    EQUAL = auto()


@inlined
def apply_operation(operation: int, a: float, b: float, c: float) -> float:
    if operation == Operation.COPY.value:
        return a
    if operation == Operation.ADD.value:
        return a + b
    if operation == Operation.SUBTRACT.value:
        return a - b
    if operation == Operation.MULTIPLY.value:
        return a * b
    if operation == Operation.DIVIDE.value:
        return a / b
    if operation == Operation.POWER.value:
        return math.pow(a, b)
    if operation == Operation.NEGATE.value:
        return -a
    if operation == Operation.EXP.value:
        return math.exp(a)
    if operation == Operation.LOG.value:
        return math.log(a)
    if operation == Operation.SQRT.value:
        return math.sqrt(a)
    if operation == Operation.ABS.value:
        return abs(a)
    if operation == Operation.SIN.value:
        return math.sin(a)
    if operation == Operation.COS.value:
        return math.cos(a)
    if operation == Operation.TANH.value:
        return math.tanh(a)
    if operation == Operation.LOGISTIC.value:
        return 1 / (1 + math.exp(-a))
    if math.isnan(a) or (operation != Operation.WHERE.value and math.isnan(b)):
        return np.nan
    if operation == Operation.MIN.value:
        return a if a < b else b
    if operation == Operation.MAX.value:
        return a if a > b else b
    if operation == Operation.WHERE.value:
        return b if a != 0 else c
    if operation == Operation.LESS.value:
        return 1.0 if a < b else 0.0
    if operation == Operation.LESS_EQUAL.value:
        return 1.0 if a <= b else 0.0
    return 1.0 if a == b else 0.0


@kernel
def execute(program: Integers, registers: Floats) -> bool:
    """Run a program. Returns whether all that it copied, which is its output, was finite."""
    finite = True
    for line in range(len(program)):
        a, b = registers[program[line, 2]], registers[program[line, 3]]
        result = apply_operation(program[line, 0], a, b, registers[program[line, 4]])
        registers[program[line, 1]] = result
        if program[line, 0] == Operation.COPY.value:
            finite &= math.isfinite(result)
    return finite
