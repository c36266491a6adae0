"""Equations as the extended and unscented filters see them: each distribution is two moments."""

import math
from collections.abc import Mapping

from statecast.models.equations.binding import bind, first_lags
from statecast.models.equations.form import Form, Law, Meaning
from statecast.models.expressions.affine import NotLinearError
from statecast.models.expressions.rewriting import substitute
from statecast.models.expressions.tree import Term, Variable, apply
from statecast.models.linear.regressors import all_inputs
from statecast.models.parameters import Unknown
from statecast.models.unknowns import Unknowns

LARGEST_STATE = 40  # states, their lags, and shocks


def moments(name: str, meaning: Meaning) -> tuple[Term, Term]:
    """The mean and the standard deviation."""
    if not isinstance(meaning, Law):
        return meaning, 0.0
    a, b, c, *_ = (*meaning.arguments, 0.0, 0.0)
    match meaning.family:
        case "normal":
            return a, b
        case "student_t" if not isinstance(a, float) or a > 2:
            return b, c * apply("sqrt", a / (a - 2))
        case "laplace":
            return a, math.sqrt(2) * b
        case "lognormal":
            mean = apply("exp", a + 0.5 * b * b)
            return mean, mean * apply("sqrt", apply("exp", b * b) - 1)
        case "uniform":
            return 0.5 * (a + b), (b - a) / math.sqrt(12)
        case "gamma":
            return apply("divide", a, b), apply("divide", apply("sqrt", a), b)
        case "beta":
            mean = apply("divide", a, a + b)
            return mean, apply("sqrt", apply("divide", mean * (1 - mean), a + b + 1))
        case "bernoulli":
            return a, apply("sqrt", a * (1 - a))
        case "binomial":
            return a * b, apply("sqrt", a * b * (1 - b))
        case "poisson":
            return a, apply("sqrt", a)
        case "negative_binomial":
            return a, apply("sqrt", a + apply("divide", a * a, b))
    raise ValueError(f"method: {name} has no finite variance, so it needs `method: particle`")


class Step:
    """One step, as terms of the states before it and of standard normal shocks.

    Raises ValueError for equations that these filters cannot run.
    """

    def __init__(self, form: Form, parameters: Mapping[str, float | Unknown]) -> None:
        self.unknowns = Unknowns()
        self.form = form = bind(form, parameters, self.unknowns, regressors=True)
        try:
            self.first_lags = first_lags(form)
        except NotLinearError as error:
            raise ValueError(f"initial: {error}, so it needs `method: particle`") from None
        depths = {name: form.lags.get(name, 1) for name in form.states}
        self.before = [Variable(it, -lag - 1) for it in depths for lag in range(depths[it])]
        self.shocks = [Variable(f"shock of {name}") for name in form.draws]
        if (size := len(self.before) + len(self.shocks)) > LARGEST_STATE:
            raise ValueError(
                f"method: it takes at most {LARGEST_STATE} states, lags and shocks, got {size}"
            )
        now: dict[Variable, Term] = {}
        for (name, law), shock in zip(form.draws.items(), self.shocks, strict=True):
            mean, stddev = substitute(moments(name, law), now)
            now[Variable(name)] = mean + stddev * shock
        now |= {Variable(it): substitute([term], now)[0] for it, term in form.definitions.items()}
        self.after = substitute((Variable(one.name, one.shift + 1) for one in self.before), now)
        self.values = [substitute(moments(*pair), now) for pair in form.observations.items()]
        self.starts = [self._start(one) for one in self.before]
        terms = [*self.after, *(term for pair in self.values for term in pair)]
        self.inputs = all_inputs(len(form.inputs), len(self.values), terms)

    def _start(self, lagged: Variable) -> tuple[Term, Term]:
        name = lagged.name
        if name in self.form.lags and lagged not in self.form.initial:
            raise ValueError(
                f"initial: this method needs a start for {name}[{lagged.shift}], "
                f'such as initial: {{{name}: "normal(0, 1)"}}'
            )
        return moments(f"the start of {name}", self.form.initial.get(lagged, 0.0))
