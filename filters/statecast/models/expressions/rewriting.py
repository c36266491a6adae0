"""Expressions made from others: by substitution, and by differentiation."""

from collections.abc import Iterable, Mapping

from statecast.models.expressions.tree import Call, Expression, Term, Variable, apply, walk


def substitute(terms: Iterable[Term], replacements: Mapping[Variable, Term]) -> list[Term]:
    """The terms with these variables replaced, all at once. What they share stays shared."""
    terms = list(terms)
    new: dict[Term, Term] = {}
    for term in walk(terms):
        if isinstance(term, Call):
            new[term] = apply(term.operation, *(new.get(one, one) for one in term.operands))
        elif isinstance(term, Variable):
            new[term] = replacements.get(term, term)
    return [new.get(term, term) for term in terms]


def differentiate(terms: Iterable[Term], variable: Variable) -> list[Term]:
    """Each term's derivative. At a kink or a jump it is that of the branch in force."""
    terms = list(terms)
    slopes: dict[Term, Term] = {variable: 1.0}
    for term in walk(terms):
        if isinstance(term, Call):
            inner = [slopes.get(operand, 0.0) for operand in term.operands]
            if any(isinstance(slope, Expression) or slope != 0 for slope in inner):
                slopes[term] = _chain(term, inner)
    return [slopes.get(term, 0.0) for term in terms]


def _chain(call: Call, inner: list[Term]) -> Term:
    (a, b, *_), (da, db, dc, *_) = (*call.operands, 0.0), (*inner, 0.0, 0.0)
    match call.operation:
        case "add":
            return da + db
        case "subtract":
            return da - db
        case "multiply":
            return da * b + a * db
        case "divide":
            return apply("divide", da - call * db, b)
        case "power":
            by_exponent = 0.0 if db == 0 else call * apply("log", a) * db
            return by_exponent if da == 0 else by_exponent + b * apply("power", a, b - 1) * da
        case "min":
            return apply("where", apply("less", a, b), da, db)
        case "max":
            return apply("where", apply("less", b, a), da, db)
        case "where":
            return 0.0 if db == 0 and dc == 0 else apply("where", a, db, dc)
        case "less" | "less_equal" | "equal":
            return 0.0
    return _outer_slope(call, a) * da


def _outer_slope(call: Call, operand: Term) -> Term:
    slopes: dict[str, Term] = {
        "negate": -1.0,
        "exp": call,
        "log": 1 / operand,
        "sqrt": 0.5 / call,
        "abs": apply("less", 0.0, operand) - apply("less", operand, 0.0),
        "sin": apply("cos", operand),
        "cos": -apply("sin", operand),
        "tanh": 1 - call * call,
        "logistic": call * (1 - call),
    }
    return slopes[call.operation]
