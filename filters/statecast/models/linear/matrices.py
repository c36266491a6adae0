"""Matrices as they are written, and as terms in a model's parameters and inputs."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Annotated, Any

from pydantic import BeforeValidator, Discriminator, Field, Tag

from statecast.models.expressions.parsing import ExpressionError, parse_expression
from statecast.models.expressions.tree import Term
from statecast.models.grammar import MOST_VALUES, listed, suggestion
from statecast.models.linear.regressors import LONGEST_LAG, input_variable, value_variable
from statecast.models.linear.state_space import LARGEST_STATE, TICK_NUMBER
from statecast.models.parameters import Real, Unknown
from statecast.models.unknowns import Path, Size, Unknowns, path_name

Entry = str | float | Unknown
Terms = list[list[Term]]

_LONGEST_SQUARE = 64


def _as_rows(given: Any) -> Any:
    given = listed(given)
    return given if given and isinstance(given[0], list | tuple) else [given]


def as_square(given: Any) -> Any:
    """A flat list is a covariance's diagonal."""
    given = listed(given)
    if not given or isinstance(given[0], list | tuple) or len(given) > LARGEST_STATE:
        return given
    return [[cell if i == j else 0.0 for j in range(len(given))] for i, cell in enumerate(given)]


def _as_noise(given: Any) -> Any:
    """The diagonal of many values stays a flat list, so that its size is in proportion to them."""
    given = listed(given)
    if len(given) <= _LONGEST_SQUARE:
        return as_square(given)
    if not all(isinstance(row, list | tuple) and len(row) == len(given) for row in given):
        return given
    diagonal = all(row.count(0) - (row[i] == 0) == len(row) - 1 for i, row in enumerate(given))
    if not diagonal and len(given) > LARGEST_STATE:
        raise ValueError(f"with more than {LARGEST_STATE} values, the noises must be independent")
    return [row[i] for i, row in enumerate(given)] if diagonal else given


def is_flat(given: Any) -> bool:
    return bool(len(given)) and not isinstance(given[0], list | tuple)


Cell = Annotated[
    Annotated[str, Tag("<text>")] | Annotated[Real, Tag("<parameter>")],
    Discriminator(lambda given: "<text>" if isinstance(given, str) else "<parameter>"),
]
Row = Annotated[tuple[Cell, ...], Field(min_length=1, max_length=LARGEST_STATE)]
Rows = Annotated[tuple[Row, ...], Field(min_length=1, max_length=LARGEST_STATE)]
Vector = Annotated[Row, BeforeValidator(listed)]
Matrix = Annotated[Rows, BeforeValidator(_as_rows)]
Covariance = Annotated[Rows, BeforeValidator(as_square)]
# These have an entry for each value.
_Cells = Annotated[tuple[Cell, ...], Field(min_length=1, max_length=MOST_VALUES)]
ValueVector = Annotated[_Cells, BeforeValidator(listed)]
Design = Annotated[
    tuple[Row, ...], Field(min_length=1, max_length=MOST_VALUES), BeforeValidator(_as_rows)
]
NoiseCovariance = Annotated[
    Annotated[Rows, Tag("<square>")] | Annotated[_Cells, Tag("<flat>")],
    Discriminator(lambda given: "<flat>" if is_flat(given) else "<square>"),
    BeforeValidator(_as_noise),
]

# Where a search starts for an open cell of a matrix: off its diagonal, and on it.
_STARTS = {"design": (1.0, 1.0), "selection": (0.0, 1.0)}
_TRANSITION_STARTS = (0.0, 0.5)

_LEADING_NAME = re.compile(r"(?:[\d.e-]+\*)?(\w+)(?:[*/].*)?")


class Reader:
    """Turns cells into terms, and collects the unknowns. Errors name the cell.

    Given the names of the `values`, a cell may also use those, t and lags. `check` may refuse one.
    """

    def __init__(
        self,
        unknowns: Unknowns,
        parameters: Mapping[str, float | Unknown],
        inputs: Sequence[str],
        values: Sequence[str] = (),
        check: Callable[[Term, Path], None] = lambda term, path: None,
    ) -> None:
        self._unknowns, self._check = unknowns, check
        self._unused, self._inputs, self._values = dict(parameters), inputs, values
        self._names: dict[str, Term] = {"t": TICK_NUMBER} if values else {}
        self._names |= {name: input_variable(place) for place, name in enumerate(inputs)}
        if clash := parameters.keys() & self._names.keys():
            raise ValueError(f"parameters: {min(clash)!r} is the name of an input, or t")

    def read(self, given: Sequence[Any], path: Path) -> Terms:
        """The covariance, matrix or vector that ends `path`. A vector becomes one row."""
        key = str(path[-1])
        values = [row * key.startswith("observation") for row in range(len(given))]
        if key.endswith("covariance"):
            return self._covariance(given, path, [Size(0.3, 2, value) for value in values])
        if key.endswith(("intercept", "mean")):
            sizes = [Size(1.0, 1, value, centred=key != "state_intercept") for value in values]
            return [[self._term(cell, (*path, i), size=sizes[i]) for i, cell in enumerate(given)]]
        starts = _STARTS.get(key, _TRANSITION_STARTS)
        return [
            [self._term(cell, (*path, i, j), start=starts[i == j]) for j, cell in enumerate(row)]
            for i, row in enumerate(given)
        ]

    def read_diagonal(self, given: Sequence[Any], path: Path) -> list[Term]:
        """The values' variances, from a flat list. Each is named as a cell of the square."""
        terms = []
        for row, cell in enumerate(given):
            size, name = Size(0.3, 2, row), path_name((*path, row, row))
            if isinstance(cell, str):
                self._define_variance(cell, size)
                terms.append(self._term(cell, (*path, row), start=0.5))
            elif isinstance(cell, float) and cell < 0:
                raise ValueError(f"{name}: a variance is at least 0, got {cell:g}")
            else:
                terms.append(self._unknowns.variance(cell, (*path, row), size=size, name=name))
        return terms

    def check_all_used(self) -> None:
        if self._unused:
            raise ValueError(f"parameters: no matrix uses {min(self._unused)!r}")

    def _covariance(
        self, given: Sequence[Sequence[Entry]], path: Path, sizes: Sequence[Size]
    ) -> Terms:
        plain = [[0.0 if isinstance(cell, str) else cell for cell in row] for row in given]
        terms = self._unknowns.covariance(plain, path, sizes)
        for row, size in enumerate(sizes):
            self._define_variance(str(given[row][row]), size)
        for row, column, cell in cells_of(given):
            if isinstance(cell, str):
                terms[row][column] = self._term(cell, (*path, row, column), start=0.5)
        return terms

    def _define_variance(self, cell: str, size: Size) -> None:
        """A parameter that leads a diagonal cell, as in "s2 / x" or "4 * s2", is a variance."""
        lead = _LEADING_NAME.fullmatch(text := cell.replace(" ", ""))
        if lead and lead[1] in self._unused and "**" not in text:
            self._define(lead[1], form="variance", lower=0.0, size=size)

    def _term(self, cell: Entry, path: Path, **details: Any) -> Term:
        def resolve(name: str, shift: int) -> Term:
            if name in self._unused:
                self._define(name, **(details if name == str(cell).strip() else {"start": 0.5}))
            return self._named(name, shift, path)

        if not isinstance(cell, str):
            return self._unknowns.term(cell, path, **details)
        try:
            term = parse_expression(cell, resolve)
        except ExpressionError as error:
            raise ValueError(f"{path_name(path)}, {error}") from None
        self._check(term, path)
        return term

    def _named(self, name: str, shift: int, path: Path) -> Term:
        if name in self._values and name not in self._names:
            return self._value(name, _lag(shift), path)
        if name not in self._names:
            known = [*self._names, *sorted(self._unused), *self._values]
            hint = suggestion(name, known) if known else "list it under one of them"
            raise ValueError(f"{name!r} is not among the inputs or parameters; {hint}")
        if not shift:
            return self._names[name]
        if not self._values:
            raise ValueError("a cell takes no lags; send the lag as another input")
        if name not in self._inputs:
            raise ValueError(f"{name} has no lags; only inputs and observed values have")
        return input_variable(self._inputs.index(name), _lag(shift))

    def _value(self, name: str, lag: int, path: Path) -> Term:
        place = self._values.index(name)
        of_later_value = path[0] in ("design", "observation_intercept") and int(path[1]) > place
        if not (lag or of_later_value):
            raise ValueError(
                f"only the design and the intercept of a later value can use this tick's {name}; "
                f"the one before is {name}[-1]"
            )
        return value_variable(place, lag)

    def _define(self, name: str, **details: Any) -> None:
        given = self._unused.pop(name)
        self._names[name] = self._unknowns.term(given, ("parameters", name), name=name, **details)


def _lag(shift: int) -> int:
    if not 0 <= -shift <= LONGEST_LAG:
        raise ValueError(f"a lag is written as in x[-1], and is at most {LONGEST_LAG} steps")
    return -shift


def cells_of(rows: Sequence[Sequence[Any]]) -> Iterator[tuple[int, int, Any]]:
    for row, cells in enumerate(rows):
        yield from ((row, column, cell) for column, cell in enumerate(cells))
