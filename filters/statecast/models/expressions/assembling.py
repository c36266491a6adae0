"""From expressions to a program over registers."""

import math
from collections.abc import Sequence

import numpy as np

from statecast.filters.arrays import Integers
from statecast.filters.program import Operation
from statecast.models.expressions.tree import Call, Expression, Term, Variable, walk


class Assembler:
    """Builds a program whose first registers are `variables`. Equal work is done once."""

    def __init__(self, variables: Sequence[Variable]) -> None:
        self.registers = [math.nan] * len(variables)  # how each starts: NaN, or a constant
        self.operands: dict[int, list[int]] = {}  # of each computed register, in their order
        self._lines: list[tuple[int, ...]] = []
        self._places: dict[object, int] = {name: place for place, name in enumerate(variables)}

    def register_of(self, term: Term) -> int:
        """The register that holds a term once the program so far has run."""
        if not isinstance(term, Expression):
            return self._place(float(term), float(term))
        for call in walk([] if term in self._places else [term]):
            if isinstance(call, Call) and call not in self._places:
                operands = [self.register_of(operand) for operand in call.operands]
                operation = Operation[call.operation.upper()]
                known = (work := (operation, *operands)) in self._places
                self._places[call] = self._place(work, math.nan)
                if not known:
                    self.operands[self._places[call]] = operands
                    self._lines.append((operation, self._places[call], *operands, 0, 0)[:5])
        return self._places[term]

    def copy(self, source: int, target: int) -> None:
        self._lines.append((Operation.COPY, target, source, 0, 0))

    def program(self) -> Integers:
        return np.array(self._lines, np.int64).reshape(-1, 5)

    def _place(self, key: object, start: float) -> int:
        if key not in self._places:
            self._places[key] = len(self.registers)
            self.registers.append(start)
        return self._places[key]
