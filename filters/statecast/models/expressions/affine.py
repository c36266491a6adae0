"""Splitting an expression into a weighted sum of some of its variables."""

from collections.abc import Callable, Iterable

from statecast.models.expressions.tree import Call, Term, Variable, apply, walk

ONE = Variable("the constant 1")

Weights = dict[Variable, Term]  # the intercept is the weight of ONE


class NotLinearError(ValueError):
    pass


def combined(*parts: tuple[Term, Weights]) -> Weights:
    """The sum of the parts, each times its factor."""
    total: Weights = {}
    for factor, weights in parts:
        for variable, weight in weights.items():
            total[variable] = total.get(variable, 0.0) + factor * weight
    return total


def split(term: Term, is_random: Callable[[Variable], bool]) -> Weights:
    """Weights that are free of the random variables. Raises NotLinearError if there are none."""
    found: dict[Term, Weights] = {}
    for node in walk([term]):
        if isinstance(node, Variable) and is_random(node):
            found[node] = {node: 1.0}
        elif isinstance(node, Call) and any(one in found for one in node.operands):
            parts = [found.get(one, {ONE: one}) for one in node.operands]
            found[node] = _through(node, parts, [one in found for one in node.operands])
    return found.get(term, {ONE: term})


def _through(call: Call, parts: list[Weights], random: Iterable[bool]) -> Weights:
    match call.operation, *random:
        case "add", _, _:
            return combined((1.0, parts[0]), (1.0, parts[1]))
        case "subtract", _, _:
            return combined((1.0, parts[0]), (-1.0, parts[1]))
        case "negate", _:
            return combined((-1.0, parts[0]))
        case "multiply", False, True:
            return combined((call.operands[0], parts[1]))
        case "multiply", True, False:
            return combined((call.operands[1], parts[0]))
        case "divide", True, False:
            return {one: apply("divide", it, call.operands[1]) for one, it in parts[0].items()}
        case "where", False, _, _:
            condition, then, otherwise = call.operands[0], parts[1], parts[2]
            return {
                one: apply("where", condition, then.get(one, 0.0), otherwise.get(one, 0.0))
                for one in then | otherwise
            }
    names = dict.fromkeys(one.name for part in parts for one in part if one != ONE)
    raise NotLinearError(f"this is not linear in {', '.join(names)}")
