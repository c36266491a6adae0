"""From terms to a program over particle columns. What all particles share is worked out once."""

from collections.abc import Sequence

import numpy as np

from statecast.filters.particle.equations.layout import (
    AFFINE,
    DRAW,
    FAMILIES,
    FILL,
    RECORD,
    UNIFORM,
    Program,
)
from statecast.filters.program import Operation
from statecast.models.equations.form import Law
from statecast.models.expressions.assembling import Assembler
from statecast.models.expressions.tree import Call, Term, Variable, walk


class ColumnAssembler:
    """The table's first rows are `columns`, and the first scalars are `scalars`."""

    def __init__(self, columns: Sequence[Variable], scalars: Sequence[Variable]) -> None:
        self.rows = len(columns)
        self.lines: list[tuple[int, ...]] = []
        self.steerable: list[bool] = []  # by draw
        self._scalars = Assembler(scalars)
        self._rows: dict[object, int] = {column: row for row, column in enumerate(columns)}
        self._done: dict[tuple[int, ...], int] = {}

    def bind(self, variable: Variable, row: int) -> None:
        self._rows[variable] = row

    def row_of(self, term: Term) -> int:
        """The row that holds a term once the program so far has run."""
        for call in walk([term]):
            is_new = isinstance(call, Call) and call not in self._rows
            if is_new and isinstance(call, Call) and any(it in self._rows for it in call.operands):
                self._rows[call] = self._compute(call)
        return self._operand(term)

    def law(self, law: Law) -> tuple[int, int, int, int]:
        """A law as the engine takes it: its family and three rows."""
        family, arguments = law
        if family == "bernoulli":
            family, arguments = "binomial", (1.0, *arguments)
        elif family == "student_t":
            arguments = (*arguments[1:], arguments[0])
        elif family == "cauchy":
            arguments = (*arguments, 1.0)
        a, b, c = (*map(self.row_of, arguments), *[self.row_of(arguments[-1])] * 2)[:3]
        return FAMILIES.index(family), a, b, c

    def draw(self, law: Law) -> int:
        family, *rows = self.law(law)
        self.steerable.append(family <= UNIFORM)
        return self._emit(DRAW + family, *rows, len(self.steerable) - 1)

    def record(self, value: int) -> int:
        return self._emit(RECORD, 0, 0, 0, value)

    def program(self, outputs: Sequence[int], numbers: Sequence[float]) -> Program:
        """`numbers` are the values with which the first scalars start."""
        scalars = np.array(self._scalars.registers, np.float64)
        scalars[: len(numbers)] = numbers
        lines = np.array(self.lines, np.int64).reshape(-1, 6)
        return Program(self._scalars.program(), scalars, lines, np.array(outputs, np.int64))

    def _operand(self, term: Term) -> int:
        if term in self._rows:
            return self._rows[term]
        return self._emit(FILL, self._scalars.register_of(term))

    def _compute(self, call: Call) -> int:
        first, last = call.operands[0], call.operands[-1]
        on_left = first in self._rows
        column, number = (first, last) if on_left else (last, first)
        match call.operation if number not in self._rows else None:
            case "add":
                return self._affine(column, 1.0, number)
            case "subtract" if on_left:
                return self._affine(column, 1.0, -number)
            case "subtract":
                return self._affine(column, -1.0, number)
            case "multiply":
                return self._affine(column, number, 0.0)
            case "divide" if on_left and number != 0:
                return self._affine(column, 1.0 / number, 0.0)
            case "power" if on_left and number == 2:
                return self._emit(Operation.MULTIPLY, self._rows[column], self._rows[column])
        if call.operation == "negate":
            return self._affine(first, -1.0, 0.0)
        return self._emit(Operation[call.operation.upper()], *map(self._operand, call.operands))

    def _affine(self, column: Term, factor: Term, offset: Term) -> int:
        return self._emit(
            AFFINE, self._rows[column], *map(self._scalars.register_of, (factor, offset))
        )

    def _emit(self, operation: int, *operands: int) -> int:
        """Equal work is done once. A draw or a record is never equal to another, by its index."""
        if (work := (operation, *operands)) not in self._done:
            self._done[work] = self.rows
            self.lines.append((operation, self.rows, *operands, 0, 0, 0)[:6])
            self.rows += 1
        return self._done[work]
