"""A regime's matrices as they are written, and as terms in its parameters and inputs."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from statecast.models.expressions.parsing import parse_expression
from statecast.models.expressions.tree import Call, Term, Variable, apply, variables_in, walk
from statecast.models.grammar import suggestion
from statecast.models.parameters import Unknown
from statecast.models.unknowns import Path, Size, Unknowns

LARGEST_SIZE = 32  # of the states, of the values and of the inputs

Entry = str | float | Unknown
Rows = Sequence[Sequence[Entry]]
Terms = list[list[Term]]


class Reader(NamedTuple):
    """Turns what is written into terms, and collects the unknowns. Errors name the key."""

    unknowns: Unknowns
    parameters: Mapping[str, Term]
    inputs: Sequence[str]

    def _resolve(self, name: str, shift: int) -> Term:
        if shift:
            raise ValueError("a matrix takes no lags")
        if name in self.inputs:
            return Variable(f"input {self.inputs.index(name)}")
        if name not in self.parameters:
            known = [*self.parameters, *self.inputs]
            hint = suggestion(name, known) if known else "list it under parameters or inputs"
            raise ValueError(f"unknown name {name!r}; {hint}")
        return self.parameters[name]

    def _entry(self, given: Entry, *paths: Path, **details: Any) -> Term:
        if not isinstance(given, str):
            return self.unknowns.term(given, *paths, **details)
        term = parse_expression(given, self._resolve)
        _check_linear(term)
        return term

    def vector(self, given: Sequence[Entry], path: Path, sizes: Sequence[Size]) -> Terms:
        return [[self._entry(entry, (*path, i), size=sizes[i]) for i, entry in enumerate(given)]]

    def matrix(self, given: Rows, path: Path) -> Terms:
        return [
            [self._entry(entry, (*path, i, j), start=0.5 * (i == j)) for j, entry in enumerate(row)]
            for i, row in enumerate(given)
        ]

    def covariance(self, given: Rows, path: Path, sizes: Sequence[Size]) -> Terms:
        plain = [[0.0 if isinstance(entry, str) else entry for entry in row] for row in given]
        terms = self.unknowns.covariance(plain, path, sizes)
        for i, row in enumerate(given):
            for j, entry in enumerate(row):
                if isinstance(entry, str):
                    terms[i][j] = self._entry(entry)
        if any(map(takes_input, (term for row in terms for term in row))):
            raise ValueError("a regime's covariance cannot take an input")
        return terms


def is_variance(name: str, covariances: Sequence[Rows]) -> bool:
    """Whether some diagonal entry is the parameter, alone or times a number."""
    pattern = re.compile(rf"([\d.e-]+\*)?{re.escape(name)}([*/][\d.]+)?")
    diagonals = (row[i] for rows in covariances for i, row in enumerate(rows) if i < len(row))
    return any(pattern.fullmatch(str(entry).replace(" ", "")) for entry in diagonals)


def takes_input(term: Term) -> bool:
    return any(variable.name.startswith("input ") for variable in variables_in([term]))


def _check_linear(term: Term) -> None:
    for part in walk([term]):
        if isinstance(part, Call):
            match part.operation, tuple(map(takes_input, part.operands)):
                case ("add" | "subtract" | "negate", _) | ("multiply", (False, True)):
                    pass
                case "multiply" | "divide", (True, False):
                    pass
                case _, taking if any(taking):
                    raise ValueError("an entry must be linear in the inputs")


def evaluate(term: Term, numbers: Mapping[str, float]) -> float:
    """A term's value, with 0 for each variable that is not in `numbers`."""
    if isinstance(term, Call):
        term = apply(term.operation, *(evaluate(operand, numbers) for operand in term.operands))
    if isinstance(term, Variable):
        return numbers.get(term.name, 0.0)
    assert isinstance(term, float)
    return term
