"""Expressions as trees. Arithmetic on them builds larger ones, and folds what is constant."""

import math
import operator
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

Term: TypeAlias = "float | Expression"

# What each operation of `filters.program` does to numbers.
_FOLDS: dict[str, Callable[..., float]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": math.pow,
    "negate": operator.neg,
    "exp": math.exp,
    "log": math.log,
    "sqrt": math.sqrt,
    "abs": abs,
    "sin": math.sin,
    "cos": math.cos,
    "tanh": math.tanh,
    "logistic": lambda x: 0.5 + 0.5 * math.tanh(x / 2) if x > -1 else 1 / (1 + math.exp(-x)),
    "min": min,
    "max": max,
    "where": lambda condition, then, otherwise: then if condition else otherwise,
    "less": operator.lt,
    "less_equal": operator.le,
    "equal": operator.eq,
}


class Expression:
    def __add__(self, other: Term) -> Term:
        return apply("add", self, other)

    def __radd__(self, other: float) -> Term:
        return apply("add", other, self)

    def __sub__(self, other: Term) -> Term:
        return apply("subtract", self, other)

    def __rsub__(self, other: float) -> Term:
        return apply("subtract", other, self)

    def __mul__(self, other: Term) -> Term:
        return apply("multiply", self, other)

    def __rmul__(self, other: float) -> Term:
        return apply("multiply", other, self)

    def __truediv__(self, other: Term) -> Term:
        return apply("divide", self, other)

    def __rtruediv__(self, other: float) -> Term:
        return apply("divide", other, self)

    def __neg__(self) -> Term:
        return apply("negate", self)


@dataclass(frozen=True)
class Variable(Expression):
    name: str
    shift: int = 0  # -1 is x[-1]


@dataclass(frozen=True, eq=False)
class Call(Expression):
    operation: str
    operands: tuple[Term, ...]


def apply(operation: str, *operands: Term) -> Term:
    """An operation on terms. On numbers alone it gives a number, or NaN where there is none."""
    if not any(isinstance(operand, Expression) for operand in operands):
        try:
            return float(_FOLDS[operation](*operands))
        except (ArithmeticError, ValueError):
            return math.nan
    match operation, operands:
        case ("add", (0, x) | (x, 0)) | ("multiply", (1, x) | (x, 1)):
            return x
        case ("subtract", (x, 0)) | ("divide" | "power", (x, 1)):
            return x
        case ("multiply", (0, _) | (_, 0)) | ("divide", (0, _)):
            return 0.0
    return Call(operation, operands)


def walk(terms: Iterable[Term]) -> Iterator[Expression]:
    """Each expression under `terms` once, operands first."""
    seen: set[Expression] = set()
    waiting = [(term, False) for term in terms][::-1]
    while waiting:
        term, ready = waiting.pop()
        if not isinstance(term, Expression) or term in seen:
            continue
        if isinstance(term, Call) and not ready:
            waiting += [(term, True), *((operand, False) for operand in term.operands)]
        else:
            seen.add(term)
            yield term


def variables_in(terms: Iterable[Term]) -> set[Variable]:
    return {term for term in walk(terms) if isinstance(term, Variable)}
