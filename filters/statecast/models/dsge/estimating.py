"""Estimating a model's open parameters, each taken to be constant."""

from typing import TYPE_CHECKING, Any

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.ticks import Series
from statecast.models.dsge.building import build
from statecast.models.fitting.coordinates import Scales
from statecast.models.fitting.methods import METHODS, choose_method
from statecast.models.fitting.reporting import fit_at
from statecast.models.fitting.results import Fit
from statecast.models.parameters import Unknown
from statecast.models.unknowns import Free, Size

if TYPE_CHECKING:
    from statecast.models.kinds.dsge import Dsge


def estimate(model: "Dsge", series: Series, method: str | None, **options: Any) -> Fit:
    method = choose_method(model.kind, method, options)
    if not (beliefs := model.beliefs()):
        raise ValueError("every parameter is a number; give one a prior, or `{}`, to fit it")
    centre, free = model.centre(), []
    for name, belief in beliefs.items():
        given = model.parameters[name]
        assert isinstance(given, Unknown)
        if method == "mcmc":  # A posterior needs the default priors too.
            given = given.model_copy(update={"prior": str(belief.prior)})
        middle, spread = belief.centre_and_spread
        size = Size(float(abs(belief.value(middle + spread) - belief.value(middle - spread))) / 2)
        paths = (("parameters", name),)
        free.append(
            Free(name, paths, given, "number", belief.lower, belief.upper, size, centre[name])
        )

    def fixed_at(values: Floats) -> "Dsge":
        numbers = dict(zip(beliefs, values.tolist(), strict=True))
        return model.model_copy(update={"parameters": model.parameters | numbers})

    def log_likelihood(values: Floats) -> float:
        try:
            return build(fixed_at(values), averages=True).log_likelihood(series)
        except ValueError:  # There is no unique stable solution.
            return -np.inf

    found = METHODS[method](
        free, lambda rows: np.array(list(map(log_likelihood, rows))), Scales.of(series), **options
    )
    return fit_at(found, model, free, method)
