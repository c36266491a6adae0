"""From text to an expression, through Python's parser and a whitelist."""

import ast
import math
import warnings
from collections.abc import Callable

from statecast.models.expressions.tree import Expression, Term, apply
from statecast.models.grammar import suggestion

LONGEST_TEXT = 2000
DEEPEST = 100

FUNCTIONS = {
    **dict.fromkeys(("exp", "log", "sqrt", "abs", "sin", "cos", "tanh", "logistic"), 1),
    **{"min": 2, "max": 2, "where": 3},
}
_BINARY = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.Pow: "power",
}

# Gives the term for a name and its shift, or raises ValueError.
Resolver = Callable[[str, int], Term]


class ExpressionError(ValueError):
    def __init__(self, problem: str, column: int) -> None:
        super().__init__(f"column {column}: {problem}")
        self.problem = problem
        self.column = column  # from 1


def parse_expression(text: str, resolve: Resolver) -> Term:
    return to_term(syntax_tree(text), resolve)


def syntax_tree(text: str) -> ast.expr:
    if len(text) > LONGEST_TEXT:
        raise ExpressionError(f"an expression has at most {LONGEST_TEXT} characters", 1)
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(text.strip(), mode="eval").body
    except SyntaxError as error:
        raise ExpressionError(error.msg, error.offset or 1) from None
    except (RecursionError, MemoryError, ValueError):
        raise ExpressionError("this cannot be read as arithmetic", 1) from None


def to_term(node: ast.expr, resolve: Resolver, depth: int = 0) -> Term:
    try:
        if depth > DEEPEST:
            raise ValueError(f"an expression is nested at most {DEEPEST} deep")
        term = _convert(node, resolve, lambda child: to_term(child, resolve, depth + 1))
        if not isinstance(term, Expression) and not math.isfinite(term):
            raise ValueError("this is not a finite number")
    except ExpressionError:
        raise
    except (ValueError, OverflowError) as error:
        raise ExpressionError(str(error), node.col_offset + 1) from None
    return term


def _convert(node: ast.expr, resolve: Resolver, term: Callable[[ast.expr], Term]) -> Term:
    match node:
        case ast.Constant(int() | float() as number) if not isinstance(number, bool):
            return float(number)
        case ast.Name(name):
            return resolve(name, 0)
        case ast.Subscript(ast.Name(name), index):
            shift = term(index)
            if isinstance(shift, Expression) or not shift.is_integer():
                raise ValueError(f"a lag is a whole number, as in {name}[-1]")
            return resolve(name, int(shift))
        case ast.UnaryOp(ast.UAdd(), operand):
            return term(operand)
        case ast.UnaryOp(ast.USub(), operand):
            return apply("negate", term(operand))
        case ast.BinOp(_, ast.BitXor(), _):
            raise ValueError("write a power with **, not ^")
        case ast.BinOp(left, operator, right) if type(operator) in _BINARY:
            return apply(_BINARY[type(operator)], term(left), term(right))
        case ast.Compare(left, [ast.Lt() | ast.LtE() | ast.Eq() | ast.NotEq() as test], [right]):
            return _compare(test, term(left), term(right))
        case ast.Compare(left, [ast.Gt() | ast.GtE() as test], [right]):
            return _compare(test, term(right), term(left))
        case ast.Call(ast.Name(name), operands, []):
            if name not in FUNCTIONS:
                raise ValueError(f"unknown function {name!r}; {suggestion(name, FUNCTIONS)}")
            if len(operands) != FUNCTIONS[name]:
                raise ValueError(f"{name} takes {FUNCTIONS[name]} arguments, got {len(operands)}")
            return apply(name, *map(term, operands))
    raise ValueError("only numbers, names, lags, + - * / **, comparisons and functions are allowed")


def _compare(test: ast.cmpop, smaller: Term, larger: Term) -> Term:
    if isinstance(test, ast.Eq | ast.NotEq):
        equal = apply("equal", smaller, larger)
        return equal if isinstance(test, ast.Eq) else 1 - equal
    return apply("less" if isinstance(test, ast.Lt | ast.Gt) else "less_equal", smaller, larger)
