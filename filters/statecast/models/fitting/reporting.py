"""From an optimum of the likelihood to a fit."""

import math
from collections.abc import Sequence

from statecast.filters.arrays import Floats
from statecast.models.fitting.optimum import Optimum
from statecast.models.fitting.results import Fit
from statecast.models.model import Model
from statecast.models.reading import parse_model
from statecast.models.unknowns import Free, with_numbers


def fit_at(
    optimum: Optimum, model: Model, free: Sequence[Free], method: str, diffuse: int = 0
) -> Fit:
    """AIC counts each of the `diffuse` states as a parameter."""
    if not math.isfinite(log_likelihood := float(optimum.log_likelihood)):
        raise ValueError("the model yields no number at some tick of this series")
    names = [one.name for one in free]
    parameters = dict(zip(names, optimum.parameters.tolist(), strict=True))

    def model_at(point: Floats) -> Model:
        keys = model.compact_keys()
        with_numbers(keys, free, dict(zip(names, point.tolist(), strict=True)))
        return parse_model(keys)

    return Fit(
        model=model_at(optimum.parameters),
        method=method,
        parameters=parameters,
        standard_errors=dict(zip(names, optimum.standard_errors.tolist(), strict=True)),
        log_likelihood=log_likelihood,
        aic=2 * (len(free) + diffuse - log_likelihood),
        converged=optimum.converged,
        warnings=optimum.warnings,
        intervals=dict(optimum.intervals),
        diagnostics={**optimum.diagnostics, **({"diffuse_states": diffuse} if diffuse else {})},
        sampled_models=tuple(map(model_at, optimum.draws)),
    )
