"""From text to statements, each of which knows where it stands."""

import ast
import keyword
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from statecast.models.equations.form import LAWS, Law, Meaning
from statecast.models.expressions.parsing import ExpressionError, Resolver, syntax_tree, to_term
from statecast.models.expressions.tree import Expression
from statecast.models.grammar import suggestion

LONGEST_EQUATIONS = 20_000
MOST_STATEMENTS = 200

_HEAD = re.compile(r"\s*(\w+)\s*(~|=(?!=)|<-)\s*")


@dataclass(frozen=True)
class Statement:
    name: str
    drawn: bool  # by `~`; otherwise it is defined by `=`
    text: str  # the right side
    place: str  # such as "line 3"
    indent: int  # the columns before the right side

    def error(self, problem: str) -> ValueError:
        return ValueError(f"{self.place}: {problem}")

    def read(self, resolve: Resolver) -> Meaning:
        with self._pointing():
            tree = syntax_tree(self.text)
            if self.drawn:
                return _law(tree, resolve)
            if _called(tree) in LAWS:
                raise ExpressionError(f"a draw is written with ~, as in {self.name} ~ ...", 1)
            return to_term(tree, resolve)

    @contextmanager
    def _pointing(self) -> Iterator[None]:
        try:
            yield
        except ExpressionError as error:
            column = self.indent + error.column
            raise ValueError(f"{self.place}, column {column}: {error.problem}") from None


def _called(tree: ast.expr) -> str | None:
    return tree.func.id if isinstance(tree, ast.Call) and isinstance(tree.func, ast.Name) else None


def _law(tree: ast.expr, resolve: Resolver) -> Law:
    family = _called(tree)
    if family is None or not isinstance(tree, ast.Call):
        raise ExpressionError("~ takes one distribution, as in normal(0, 1); = defines a name", 1)
    if family not in LAWS:
        raise ExpressionError(f"unknown distribution {family!r}; {suggestion(family, LAWS)}", 1)
    ranges = LAWS[family]
    usage = f"{family}({', '.join(ranges)})"
    if tree.keywords or len(tree.args) != len(ranges):
        raise ExpressionError(f"expected {usage}, with its arguments in that order", 1)
    arguments = tuple(to_term(node, resolve) for node in tree.args)
    for node, argument, (name, (low, high)) in zip(
        tree.args, arguments, ranges.items(), strict=True
    ):
        if not isinstance(argument, Expression) and not low <= argument <= high:
            limit = f"below {low:g}" if argument < low else f"above {high:g}"
            problem = f"in {usage}, {name} cannot be {limit}, got {argument:g}"
            raise ExpressionError(problem, node.col_offset + 1)
    return Law(family, arguments)


def is_name(word: str) -> bool:
    return word.isidentifier() and not keyword.iskeyword(word)


def split_statements(text: str) -> list[Statement]:
    """A statement takes one line, and more while a bracket is open. `#` starts a comment."""
    if len(text) > LONGEST_EQUATIONS:
        raise ValueError(f"equations: at most {LONGEST_EQUATIONS} characters, got {len(text)}")
    joined: list[tuple[int, str]] = []
    for number, line in enumerate(text.splitlines(), 1):
        line = line.partition("#")[0].rstrip()
        unclosed = joined and joined[-1][1].count("(") > joined[-1][1].count(")")
        if unclosed and not _HEAD.match(line):
            joined[-1] = (joined[-1][0], f"{joined[-1][1]} {line.strip()}")
        elif line:
            joined.append((number, line))
    if len(joined) > MOST_STATEMENTS:
        raise ValueError(f"equations: at most {MOST_STATEMENTS} statements, got {len(joined)}")
    return [_statement(line, f"equations, line {number}") for number, line in joined]


def _statement(line: str, place: str) -> Statement:
    head = _HEAD.match(line)
    if not head or not is_name(head[1]):
        column = len(line) - len(line.lstrip()) + 1
        reserved = f"{head[1][:100]!r} cannot be a name; " if head else ""
        raise ValueError(
            f"{place}, column {column}: {reserved}expected "
            "`name ~ distribution(...)` or `name = expression`"
        )
    return Statement(head[1], head[2] == "~", line[head.end() :], place, head.end())


def initial_statement(key: str, given: str | float) -> Statement:
    text = str(given).strip()
    return Statement(key, text.partition("(")[0].strip() in LAWS, text, f"initial.{key}", 0)
