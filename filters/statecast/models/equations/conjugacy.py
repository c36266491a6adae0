"""Particle learning: parameters whose posterior, given a path, hangs on a few sums.

Each particle carries those sums and draws the parameters from them afresh at every step (Storvik
2002), so no shrinkage is needed. It is all written as further equations.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

from statecast.models.beliefs import Belief
from statecast.models.equations.form import Form, Law, Meaning
from statecast.models.expressions.affine import ONE, NotLinearError, split
from statecast.models.expressions.tree import Call, Term, Variable, apply, variables_in

_MOST_COEFFICIENTS = 6


@dataclass
class Conjugates:
    """The equations that are added. Each parameter and each sum is a state."""

    parameters: dict[str, Meaning] = field(default_factory=dict)  # in order, before the model's
    sums: dict[str, Term] = field(default_factory=dict)  # after them; they start at 0

    def add_up(self, label: str, term: Term) -> Variable:
        """The sum of a term over the steps before this one."""
        before = Variable(name := f"sum {len(self.sums)} of {label}", -1)
        self.sums[name] = before + term
        return before


def _linear_parts(term: Term, names: set[str]) -> dict[str, Term] | None:
    """What multiplies each of `names`, and the constant; None unless the term is linear in them."""
    try:
        weights = split(term, lambda one: one.name in names)
    except NotLinearError:
        return None
    return {one.name: weight for one, weight in weights.items()}


def _regression(name: str, law: Law, beliefs: Mapping[str, Belief], added: Conjugates) -> None:
    """Normal priors on a normal's coefficients, and an inverse gamma on its variance.

    Each is drawn given the others, which is one sweep of a Gibbs sampler a step.
    """
    mean, stddev = law.arguments
    free = {it.name for it in variables_in([stddev])} & set(beliefs)
    coefficients = sorted(set(beliefs) - free)
    parts = _linear_parts(mean, set(beliefs))
    is_root = isinstance(stddev, Call) and stddev.operation == "sqrt"
    root_of = stddev.operands[0] if isinstance(stddev, Call) and is_root else None
    if (
        parts is None
        or set(parts) - {ONE.name} != set(coefficients)
        or len(coefficients) > _MOST_COEFFICIENTS
        or any(beliefs[it].prior.family != "normal" for it in coefficients)
        or any(
            Variable(it) != root_of or beliefs[it].prior.family != "inverse_gamma" for it in free
        )
    ):
        return
    weight, rest = (
        1.0 if free else 1 / (stddev * stddev),
        Variable(name) - parts.get(ONE.name, 0.0),
    )
    with_rest = {it: added.add_up(name, weight * parts[it] * rest) for it in coefficients}
    products: dict[tuple[str, str], Variable] = {}
    for place, one in enumerate(coefficients):
        for other in coefficients[: place + 1]:
            product = added.add_up(name, weight * parts[one] * parts[other])
            products[one, other] = products[other, one] = product
    latest = {it: Variable(it, -1) for it in coefficients}
    precision: Term = 1.0
    for variance in free:
        squares: Term = added.add_up(name, rest * rest)
        for one in coefficients:
            fitted = sum(products[one, other] * latest[other] for other in coefficients)
            squares += latest[one] * (fitted - 2 * with_rest[one])
        shape, scale = beliefs[variance].prior.arguments
        arguments = (shape + added.add_up(name, 0.5), scale + 0.5 * apply("max", squares, 0.0))
        added.parameters[f"precision of {name}"] = Law("gamma", arguments)
        precision = Variable(f"precision of {name}")
        added.parameters[variance] = 1 / precision
    for one in coefficients:
        centre, spread = beliefs[one].prior.arguments
        others = sum(products[one, it] * latest[it] for it in coefficients if it != one)
        known = 1 / spread / spread + products[one, one] * precision
        location = (centre / spread / spread + (with_rest[one] - others) * precision) / known
        added.parameters[one] = Law("normal", (location, 1 / apply("sqrt", known)))
        latest[one] = Variable(one)


def _rate_or_share(name: str, law: Law, belief: Belief, added: Conjugates) -> None:
    """A gamma prior on a factor of a Poisson mean, or a beta prior on a probability."""
    count, parts = Variable(name), _linear_parts(law.arguments[-1], {belief.name})
    if parts is None or parts.get(ONE.name, 0.0) != 0 or belief.name not in parts:
        return
    trials = law.arguments[0] if law.family == "binomial" else 1.0
    if (law.family, belief.prior.family) == ("poisson", "gamma"):
        rest = parts[belief.name]
    elif law.family != "poisson" and belief.prior.family == "beta" and parts[belief.name] == 1:
        if Variable(belief.name) in variables_in([trials]):
            return
        rest = trials - count
    else:
        return
    first, second = belief.prior.arguments
    arguments = (first + added.add_up(name, count), second + added.add_up(name, rest))
    added.parameters[belief.name] = Law(belief.prior.family, arguments)


def find_conjugates(form: Form, beliefs: Mapping[str, Belief]) -> Conjugates:
    """For each line whose unknowns are its own, with conjugate priors, and no drift or limit."""

    def unknowns_in(meaning: Meaning) -> set[str]:
        terms = meaning.arguments if isinstance(meaning, Law) else [meaning]
        return {variable.name for variable in variables_in(terms)} & set(beliefs)

    laws, added = {**form.draws, **form.observations}, Conjugates()
    meanings = [*laws.values(), *form.definitions.values(), *form.initial.values()]
    uses = Counter(name for meaning in meanings for name in unknowns_in(meaning))
    for name, law in laws.items():
        own = {it: beliefs[it] for it in sorted(unknowns_in(law))}
        if own and all(
            uses[it.name] == 1 and not it.drift and (it.lower, it.upper) == it.prior.support
            for it in own.values()
        ):
            if law.family == "normal":
                _regression(name, law, own, added)
            elif law.family in ("poisson", "bernoulli", "binomial") and len(own) == 1:
                _rate_or_share(name, law, next(iter(own.values())), added)
    return added
