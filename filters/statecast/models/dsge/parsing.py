"""From the text of a model with expectations to its linear equations."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

from statecast.models.equations.form import Law, Meaning
from statecast.models.equations.lines import LONGEST_EQUATIONS, Statement, is_name
from statecast.models.expressions.affine import ONE, NotLinearError, Weights, combined, split
from statecast.models.expressions.tree import Call, Term, Variable, variables_in
from statecast.models.grammar import suggestion

MOST_VARIABLES = 80
LONGEST_SHIFT = 12
SLACK, RELIEF = "slack", Variable("the relief")

_SIGN = re.compile(r"~|(?<![=<>!])=(?!=)")


@dataclass(frozen=True)
class Structure:
    """Equations whose terms add up to 0, with no lead or lag beyond 1."""

    equations: tuple[Weights, ...]
    variables: tuple[str, ...]  # the user's, any slack, and then those that were added
    reported: int
    shocks: tuple[str, ...]  # each is a standard normal here
    spreads: frozenset[str]  # the parameters that are a shock's standard deviation
    sums: tuple[int, ...]  # the variable that adds up each of those that were asked for
    slack: int | None

    def shifted(self, shift: int) -> list[int]:
        """The variables that have a lag (-1) or an expectation (+1)."""
        used = {key.name for one in self.equations for key in one if key.shift == shift}
        found = [place for place, name in enumerate(self.variables) if name in used]
        return found + list(self.sums) * (shift < 0)


def _lines(text: str) -> Iterator[tuple[Statement, Statement]]:
    """Both sides of each equation. A line with no = or ~ continues the one before."""
    if len(text) > LONGEST_EQUATIONS:
        raise ValueError(f"equations: at most {LONGEST_EQUATIONS} characters, got {len(text)}")
    joined: list[tuple[int, str]] = []
    for number, line in enumerate(text.splitlines(), 1):
        line = line.partition("#")[0].rstrip().removesuffix(";")
        if joined and line and not _SIGN.search(line):
            joined[-1] = (joined[-1][0], f"{joined[-1][1]} {line.strip()}")
        elif line:
            joined.append((number, line))
    for number, line in joined:
        place = f"equations, line {number}"
        if not (sign := _SIGN.search(line)):
            raise ValueError(f"{place}: expected `left = right` or `shock ~ normal(0, stddev)`")
        left, right = line[: sign.start()], line[sign.end() :].lstrip()
        yield (
            Statement(left.strip(), False, left, place, len(left) - len(left.lstrip())),
            Statement(left.strip(), sign[0] == "~", right, place, len(line) - len(right)),
        )


def _less(left: Weights, right: Weights) -> Weights:
    return combined((1.0, left), (-1.0, right))


class _Reader:
    def __init__(self, parameters: Sequence[str]) -> None:
        self.parameters = parameters
        self.constants: dict[str, Term] = {name: Variable(name) for name in parameters}
        self.shocks: dict[str, Term] = {}
        self.variables: dict[str, None] = {}
        self.equations: list[Weights] = []
        self.floor: Weights | None = None

    def resolve(self, name: str, shift: int) -> Term:
        if name in self.constants:
            if shift:
                raise ValueError(f"{name} is a parameter, so it has no lead or lag")
            return self.constants[name]
        if abs(shift) > LONGEST_SHIFT:
            raise ValueError(f"a lead or a lag is at most {LONGEST_SHIFT}, got {shift:+}")
        self.variables.setdefault(name)
        return Variable(name, shift)

    def is_constant(self, term: Term) -> bool:
        return all(one.name in self.parameters for one in variables_in([term]))

    def linear(self, side: Statement, term: Meaning) -> Weights:
        assert not isinstance(term, Law)
        try:
            return split(term, lambda one: one.name not in self.parameters)
        except NotLinearError as error:
            raise side.error(
                f"{error}. A name that is not among the parameters is a variable, and a floor is "
                "written `rate = max(floor, rule)`"
            ) from None

    def read(self, left: Statement, right: Statement) -> None:
        name, meaning = left.name, right.read(self.resolve)
        is_new = is_name(name) and name not in self.constants and name not in self.shocks
        if isinstance(meaning, Law):
            mean, stddev = meaning.arguments[0], meaning.arguments[-1]
            if (
                not is_new
                or meaning.family != "normal"
                or mean != 0
                or not self.is_constant(stddev)
            ):
                raise left.error("a shock is `name ~ normal(0, stddev)`, with a name of its own")
            self.shocks[name] = stddev
        elif is_new and name not in self.variables and self.is_constant(meaning):
            self.constants[name] = meaning
        elif isinstance(meaning, Call) and meaning.operation == "max":
            self.read_floor(left, *(self.linear(right, one) for one in meaning.operands))
        else:
            subject = self.linear(left, left.read(self.resolve))
            self.equations.append(_less(subject, self.linear(right, meaning)))

    def read_floor(self, left: Statement, floor: Weights, rule: Weights) -> None:
        if self.floor is not None:
            raise left.error("only one equation can have a floor")
        if set(rule) == {ONE}:
            floor, rule = rule, floor
        subject = self.linear(left, left.read(self.resolve))
        self.equations.append(_less(subject, rule) | {RELIEF: -1.0})
        self.floor = _less(subject, floor) | {Variable(SLACK): -1.0}


def _with_short_shifts(equations: list[Weights], shocks: Sequence[str]) -> dict[str, Weights]:
    """Replace long leads and lags, and lags of shocks, by new variables. Returns these."""
    extra: dict[str, Weights] = {}

    def short(key: Variable) -> Variable:
        if abs(key.shift) <= (0 if key.name in shocks else 1):
            return key
        way = 1 if key.shift > 0 else -1
        nearer = short(Variable(key.name, key.shift - way))
        name = f"{key.name}[{key.shift - way:+}]"
        extra[name] = {Variable(name): 1.0, nearer: -1.0}
        return Variable(name, way)

    equations[:] = [{short(key): term for key, term in one.items()} for one in equations]
    return extra


@lru_cache(maxsize=64)
def parse_structure(
    text: str, parameters: tuple[str, ...], observed: tuple[str, ...], summed: tuple[str, ...]
) -> Structure:
    reader = _Reader(parameters)
    for left, right in _lines(text):
        reader.read(left, right)
    names = [name for name in reader.variables if name not in reader.shocks]
    _check_counts(reader, names, observed)
    equations = reader.equations
    if reader.floor is not None:
        if SLACK in reader.variables:
            raise ValueError(f"equations: with a floor, the name {SLACK} is taken; choose another")
        names, equations = [*names, SLACK], [*equations, reader.floor]
    extra = _with_short_shifts(equations, list(reader.shocks))
    extra |= {f"sum of {it}": {Variable(f"sum of {it}"): 1.0, Variable(it): -1.0} for it in summed}
    if (size := len(names) + len(extra)) > MOST_VARIABLES:
        raise ValueError(f"equations: at most {MOST_VARIABLES} variables and lags, got {size}")
    return Structure(
        equations=tuple(
            {key: term * reader.shocks.get(key.name, 1.0) for key, term in one.items()}
            for one in [*equations, *extra.values()]
        ),
        variables=(*names, *extra),
        reported=len(names),
        shocks=tuple(reader.shocks),
        spreads=frozenset(it.name for it in reader.shocks.values() if isinstance(it, Variable)),
        sums=tuple(range(size - len(summed), size)),
        slack=None if reader.floor is None else len(names) - 1,
    )


def _check_counts(reader: _Reader, names: list[str], observed: Sequence[str]) -> None:
    if len(names) != len(reader.equations):
        raise ValueError(
            f"equations: there are {len(reader.equations)} for {len(names)} variables "
            f"({', '.join(names)}). A name that is neither a parameter nor a shock is a variable"
        )
    for name in observed:
        if name not in names:
            raise ValueError(f"observed: no variable is named {name!r}; {suggestion(name, names)}")
