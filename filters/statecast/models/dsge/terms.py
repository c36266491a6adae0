"""Splitting an expression into a coefficient for each variable."""

from collections.abc import Callable, Mapping

from statecast.models.expressions.tree import Call, Term, Variable, apply, walk

ONE = Variable("the constant")
Linear = dict[Variable, Term]


def scaled(linear: Linear, factor: Term) -> Linear:
    return {key: coefficient * factor for key, coefficient in linear.items()}


def added(first: Linear, second: Linear) -> Linear:
    return {key: first.get(key, 0.0) + second.get(key, 0.0) for key in first | second}


def linear_form(term: Term, is_parameter: Callable[[Variable], bool]) -> Linear:
    """Raises ValueError if the term is not linear in the variables that are not parameters."""
    forms: dict[Term, Linear] = {}
    for node in walk([term]):
        if isinstance(node, Variable) and not is_parameter(node):
            forms[node] = {node: 1.0}
        elif isinstance(node, Call) and any(operand in forms for operand in node.operands):
            forms[node] = _combined(node, [forms.get(it, {ONE: it}) for it in node.operands])
    return forms.get(term, {ONE: term})


def _combined(call: Call, forms: list[Linear]) -> Linear:
    match call.operation, [form[ONE] if set(form) == {ONE} else None for form in forms]:
        case "add", _:
            return added(*forms)
        case "subtract", _:
            return added(forms[0], scaled(forms[1], -1.0))
        case "negate", _:
            return scaled(forms[0], -1.0)
        case "multiply", [factor, None] if factor is not None:
            return scaled(forms[1], factor)
        case (("multiply" | "divide") as operation, [None, factor]) if factor is not None:
            return scaled(
                forms[0], factor if operation == "multiply" else apply("divide", 1.0, factor)
            )
    names = dict.fromkeys(key.name for form in forms for key in form if key != ONE)
    raise ValueError(
        f"this is not linear in {', '.join(names)}. A name that is not among the parameters is a "
        "variable, and a floor is written `rate = max(floor, rule)`"
    )


def evaluated(terms: list[Term], numbers: Mapping[Variable, float]) -> list[float]:
    known: dict[Term, Term] = dict(numbers.items())
    for node in walk(terms):
        if isinstance(node, Call):
            known[node] = apply(node.operation, *(known.get(it, it) for it in node.operands))
    return [value for term in terms if isinstance(value := known.get(term, term), float)]
