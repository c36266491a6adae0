"""From statements to their form: what each name is, and in what order things happen."""

import graphlib
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence

from statecast.models.equations.form import ELAPSED, LAWS, TIME, Form, Law, Meaning
from statecast.models.equations.lines import (
    Statement,
    initial_statement,
    is_name,
    split_statements,
)
from statecast.models.expressions.tree import Call, Term, Variable
from statecast.models.grammar import suggestion

LONGEST_LAG = 100

_PARAMETER, _INPUT, _OBSERVED, _STATE, _CLOCK = (
    "a parameter",
    "an input",
    "an observed value",
    "a state",
    "the clock",
)
_LAGGED_KEY = re.compile(r"(\w+)\[-([1-9]\d{0,2})\]")


def _spelling(name: str) -> str:
    """A name as Python's parser gives it back: the micro sign comes back as a mu."""
    return unicodedata.normalize("NFKC", name)


class _Scope:
    """The names of a model. It notes what is asked of it."""

    def __init__(self) -> None:
        self.roles = {TIME.name: _CLOCK, ELAPSED.name: _CLOCK}
        self.spellings = {name: name for name in self.roles}
        self.defined: dict[str, Term] = {}
        self.used: set[Variable] = set()

    def declare(self, name: str, role: str, place: str) -> None:
        if not is_name(name):
            raise ValueError(f"{place}: {name!r} cannot be a name; use letters, digits and _")
        if taken := self.spellings.get(_spelling(name)):
            raise ValueError(f"{place}: {name!r} is already {self.roles[taken]}")
        self.roles[name], self.spellings[_spelling(name)] = role, name

    def resolve(self, word: str, shift: int) -> Term:
        if word not in self.spellings:
            hint = suggestion(word, self.roles)
            raise ValueError(f"unknown name {word!r}; {hint} (or list it in parameters or inputs)")
        name = self.spellings[word]
        role = self.roles[name]
        if shift > 0:
            raise ValueError(f"{name}[+{shift}] looks ahead; a lag is written {name}[-{shift}]")
        if shift < -LONGEST_LAG:
            raise ValueError(f"a lag is at most {LONGEST_LAG} steps")
        if shift and role in (_PARAMETER, _CLOCK):
            raise ValueError(f"{name} is {role}, which has no lags")
        if not shift and role == _OBSERVED:
            raise ValueError(f"{name} is observed, so only its past can be used, as in {name}[-1]")
        self.used.add(variable := Variable(name, shift))
        return variable if shift else self.defined.get(name, variable)

    def resolve_parameter(self, word: str, shift: int) -> Term:
        if self.roles.get(self.spellings.get(word, ""), _PARAMETER) != _PARAMETER:
            raise ValueError(f"a start is made of numbers and parameters, and {word} is neither")
        return self.resolve(word, shift)


def _declare(scope: _Scope, statements: Sequence[Statement], observed: Sequence[str]) -> None:
    seen: set[str] = set()
    for statement in statements:
        if statement.name in seen:
            raise statement.error(f"{statement.name} already has an equation")
        seen.add(statement.name)
        if statement.name not in observed:
            scope.declare(statement.name, _STATE, statement.place)
        elif not statement.drawn:
            example = f"{statement.name} ~ normal(..., noise)"
            raise statement.error(f"an observed value needs a distribution, as in {example}")
    for name in observed:
        if name not in seen:
            hint = f"; {suggestion(name, sorted(seen))}" if seen else ""
            raise ValueError(f"observed: {name!r} has no line `{name} ~ ...` in equations{hint}")


def _in_order(scope: _Scope, statements: Sequence[Statement]) -> list[Statement]:
    """Each statement after those that it uses."""
    by_name, needs = {statement.name: statement for statement in statements}, {}
    for statement in statements:
        scope.used = set()
        statement.read(scope.resolve)
        needs[statement.name] = [name for name in by_name if Variable(name) in scope.used]
    try:
        return [by_name[name] for name in graphlib.TopologicalSorter(needs).static_order()]
    except graphlib.CycleError as error:
        name, *others, _ = error.args[1]
        through = f" through {', '.join(others)}" if others else ""
        problem = f"{name} depends on itself{through}; did you mean {name}[-1]?"
        raise by_name[name].error(problem) from None


def _initial(
    scope: _Scope, given: Mapping[str, str | float], lags: Mapping[str, int]
) -> dict[Variable, Meaning]:
    """A bare name starts each of its lags, by a draw of its own. `x[-2]` starts that lag alone."""
    starts: dict[Variable, Meaning] = {}
    names = [name for name, role in scope.roles.items() if role in (_STATE, _OBSERVED)]
    for key in sorted(given):
        lagged = _LAGGED_KEY.fullmatch(key)
        if (name := lagged[1] if lagged else key) not in names:
            raise ValueError(f"initial: {name[:100]!r} is not a state; {suggestion(name, names)}")
        depths = range(1, lags.get(name, 0) + 1)
        if lagged and int(lagged[2]) not in depths:
            raise ValueError(f"initial: the equations never use {key}")
        start = initial_statement(key, given[key]).read(scope.resolve_parameter)
        starts.update(
            {Variable(name, -lag): start for lag in ([int(lagged[2])] if lagged else depths)}
        )
    return starts


def _bounds(parameters: Iterable[str], laws: Iterable[Law]) -> dict[str, tuple[float, float]]:
    """A parameter that is a scale, a variance or a probability by itself is kept in that range."""
    bounds = dict.fromkeys(parameters, (-math.inf, math.inf))
    for law in laws:
        for argument, (low, high) in zip(law.arguments, LAWS[law.family].values(), strict=True):
            if isinstance(argument, Call) and argument.operation == "sqrt":
                argument, low = argument.operands[0], 0.0
            if isinstance(argument, Variable) and argument.name in bounds:
                known = bounds[argument.name]
                bounds[argument.name] = (max(known[0], low), min(known[1], high))
    return bounds


def parse_equations(
    text: str,
    observed: Sequence[str],
    inputs: Sequence[str],
    parameters: Sequence[str],
    initial: Mapping[str, str | float],
    report: Sequence[str] = (),
) -> Form:
    """Raises ValueError with the line and the column. Nothing is ever run as Python."""
    scope, statements = _Scope(), split_statements(text)
    for key, names, role in (
        ("observed", observed, _OBSERVED),
        ("inputs", inputs, _INPUT),
        ("parameters", parameters, _PARAMETER),
    ):
        for name in names:
            scope.declare(name, role, key)
    _declare(scope, statements, observed)
    ordered, laws, scope.used = _in_order(scope, statements), {}, set()
    for statement in ordered:
        if isinstance(meaning := statement.read(scope.resolve), Law):
            laws[statement.name] = meaning
        else:
            scope.defined[statement.name] = meaning
    lagged = sorted((it.name, -it.shift) for it in scope.used if it.shift)
    lags = dict(lagged)
    draws = {name: law for name, law in laws.items() if name not in observed}
    for name in report:
        if name not in (hidden := [*scope.defined, *draws]):
            raise ValueError(f"report: {name!r} is not a definition; {suggestion(name, hidden)}")
    definitions = {name: it for name, it in scope.defined.items() if name in (*lags, *report)}
    return Form(
        draws=draws,
        definitions=definitions,
        observations={name: laws[name] for name in observed},
        states=tuple(it.name for it in statements if it.name in draws or it.name in definitions),
        inputs=tuple(inputs),
        lags=lags,
        initial=_initial(scope, initial, lags),
        bounds=_bounds(parameters, laws.values()),
        uses_elapsed=ELAPSED in scope.used,
    )
