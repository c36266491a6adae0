"""The parameters that a model leaves open, described for whatever estimates them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from statecast.models.expressions.tree import Term, Variable
from statecast.models.grammar import ModelError
from statecast.models.parameters import Unknown
from statecast.models.priors import parse_prior

Path = tuple[str | int, ...]  # where a parameter stands in its model
Form = Literal["number", "stddev", "variance", "stationary", "invertible", "covariance"]


@dataclass(frozen=True)
class Size:
    """How large a parameter is likely to be: `share` times the data's scale to a `power`.

    That scale is the typical change of value number `value`, over the typical size of input
    number `per_input` if there is one. `centred` starts it at the value's mean, not at 0.
    """

    share: float = 1.0
    power: int = 0
    value: int = 0
    per_input: int | None = None
    centred: bool = False


@dataclass(frozen=True)
class Free:
    """One open parameter.

    The forms `stationary` and `invertible` (a lag polynomial's coefficients, in order) and
    `covariance` (a lower triangle, row by row) constrain together all that share a `group`.
    """

    name: str
    paths: tuple[Path, ...]
    given: Unknown
    form: Form = "number"
    lower: float = -math.inf
    upper: float = math.inf
    size: Size = field(default_factory=Size)
    start: float | None = None
    group: Path | None = None
    lag: int = 0  # orders a group whose members are not listed in order
    # An intercept's size is that of the mean that it implies, given these lag polynomials.
    intercept_of: tuple[Sequence[Term], ...] = ()
    # Where the data suggest that a search begin. In a group it is a partial autocorrelation, or a
    # cell of the Cholesky factor of a correlation matrix.
    guess: float | None = None
    quadratic: bool = False  # it only shifts means, so the log likelihood is quadratic in it

    @property
    def variable(self) -> Variable:
        return Variable(f"parameter {self.name}")


def path_name(path: Path) -> str:
    parts = (f"[{part}]" if isinstance(part, int) else f".{part}" for part in path)
    return "".join(parts).removeprefix(".")


def groups_in(free: Sequence[Free]) -> list[list[int]]:
    """The places of the parameters in each group."""
    groups: dict[Path, list[int]] = {}
    for place, one in enumerate(free):
        if one.group is not None:
            groups.setdefault(one.group, []).append(place)
    return [sorted(places, key=lambda place: free[place].lag) for places in groups.values()]


def lag_coefficients(partial: Iterable[Any], form: Form) -> list[Any]:
    """A polynomial's coefficients from partial autocorrelations, which are terms or arrays.

    This is the Durbin-Levinson recursion.
    """
    found: list[Any] = []
    for last in partial:
        found = [one - last * mirror for one, mirror in zip(found, found[::-1], strict=True)]
        found.append(last)
    return found if form == "stationary" else [-1.0 * one for one in found]


def partial_autocorrelations(coefficients: Iterable[float]) -> list[float] | None:
    """The inverse of `lag_coefficients`; None if these are not stationary."""
    rest, found = list(coefficients), list[float]()
    while rest:
        if abs(last := rest.pop()) >= 1:
            return None
        pairs = zip(rest, rest[::-1], strict=True)
        rest = [(one + last * mirror) / (1 - last * last) for one, mirror in pairs]
        found.insert(0, last)
    return found


class Unknowns:
    """Collects a model's open parameters, and stands a variable in for each."""

    def __init__(self) -> None:
        self.free: list[Free] = []

    def term(
        self, given: float | Unknown, *paths: Path, name: str | None = None, **details: Any
    ) -> Term:
        """A parameter as a term. `details` are fields of `Free`; the user's limits narrow them."""
        if not isinstance(given, Unknown):
            return given
        name = name or path_name(paths[0])
        support = parse_prior(given.prior).support if given.prior else (None, None)
        lowers = (details.pop("lower", -math.inf), given.lower, support[0])
        uppers = (details.pop("upper", math.inf), given.upper, support[1])
        lower = max(limit for limit in lowers if limit is not None)
        upper = min(limit for limit in uppers if limit is not None)
        if lower >= upper:
            raise ValueError(f"{name}: its bounds and its prior leave it no possible value")
        if given.start is not None:
            if not lower <= given.start <= upper:
                raise ValueError(f"{name}: start must be within {lower:g} and {upper:g}")
            details["start"] = given.start
        self.free.append(Free(name, paths, given, lower=lower, upper=upper, **details))
        return self.free[-1].variable

    def variance(
        self, given: float | Unknown, *paths: Path, size: Size, name: str | None = None
    ) -> Term:
        return self.term(given, *paths, name=name, form="variance", lower=0.0, size=size)

    def polynomial(
        self, given: Sequence[float | Unknown], path: Path, form: Form, name: str | None = None
    ) -> list[Term]:
        """Lag coefficients, which are kept stationary or invertible if all are wholly open."""
        if all(map(_is_wholly_open, given)):
            details: dict[str, Any] = {"form": form, "group": path}
        elif len(given) == 1:
            details = {"lower": -1.0, "upper": 1.0}
        else:
            details = {"size": Size(0.1)}
        return [
            self.term(one, (*path, lag), name=f"{name or path_name(path)}[{lag}]", **details)
            for lag, one in enumerate(given)
        ]

    def covariance(
        self, given: Sequence[Sequence[float | Unknown]], path: Path, sizes: Sequence[Size]
    ) -> list[list[Term]]:
        """A symmetric matrix, read from its lower triangle. `sizes` are those of its diagonal."""
        whole = len(given) > 1 and all(_is_wholly_open(cell) for row in given for cell in row)
        terms: list[list[Term]] = [[0.0] * len(given) for _ in given]
        for row, size in enumerate(sizes):
            for column in range(row + 1):
                cell, paths = given[row][column], ((*path, row, column), (*path, column, row))
                if whole:
                    term = self.term(cell, *paths, form="covariance", group=path, size=size)
                elif row == column:
                    term = self.variance(cell, paths[0], size=size)
                else:
                    term = self.term(cell, *paths, size=replace(size, share=0.01 * size.share))
                terms[row][column] = terms[column][row] = term
        return terms


def _is_wholly_open(given: float | Unknown) -> bool:
    return isinstance(given, Unknown) and {given.prior, given.lower, given.upper, given.start} == {
        None
    }


def with_numbers(keys: dict[str, Any], free: Sequence[Free], found: Mapping[str, float]) -> None:
    """Put each parameter's estimate in its places in a model's plain data."""
    for parameter in free:
        for *parents, last in parameter.paths:
            holder: Any = keys
            for part in parents:
                holder = holder[part]
            holder[last] = found[parameter.name]


def refuse_unknowns(kind: str, free: Sequence[Free]) -> ModelError:
    names = ", ".join(parameter.name for parameter in free)
    return ModelError(f"{kind}: no number is given for {names}; give one, or run `statecast fit`")
