"""Fitting a Kalman kind."""

from typing import Any

import numpy as np

from statecast.filters.linear.engine import Likelihood
from statecast.filters.ticks import Series
from statecast.models.fitting.coordinates import Scales
from statecast.models.fitting.optimising import Optimum, maximise
from statecast.models.fitting.options import check_options
from statecast.models.fitting.residuals import residual_tests
from statecast.models.fitting.results import Fit
from statecast.models.linear.building import build
from statecast.models.linear.expectation import maximise_by_em
from statecast.models.linear.state_space import StateSpace
from statecast.models.model import Model
from statecast.models.reading import parse_model
from statecast.models.unknowns import with_numbers

METHODS = ("maximum_likelihood", "em")


def estimate(
    model: Model, space: StateSpace, series: Series, method: str | None, **options: Any
) -> Fit:
    method = method or METHODS[0]
    if method not in METHODS:
        raise ValueError(f"{model.kind} is fitted by {' or '.join(METHODS)}, not {method!r}")
    check_options(options, maximise_by_em if method == "em" else maximise, method)
    free, diffuse = space.unknowns.free, space.starts.count("diffuse")
    if (present := int(np.isfinite(series.values).sum())) < diffuse + len(free):
        raise ValueError(
            f"{present} values are too few for {len(free)} parameters and {diffuse} diffuse states"
        )
    built = build(space, model.takes_differences)
    likelihood = Likelihood(built.engine, series)
    if not free:
        optimum = Optimum(np.empty(0), np.empty(0), likelihood(np.empty((1, 0)))[0], True, ())
    elif method == "em":
        optimum = maximise_by_em(space, built, series, **options)
    else:
        optimum = maximise(free, likelihood, Scales.of(series), **options)
    if not np.isfinite(optimum.log_likelihood):
        raise ValueError("the model yields no number at some tick of this series")
    names = [one.name for one in free]
    parameters = dict(zip(names, optimum.parameters.tolist(), strict=True))
    with_numbers(keys := model.to_dict(), free, parameters)
    return Fit(
        model=parse_model(keys),
        method=method,
        parameters=parameters,
        standard_errors=dict(zip(names, optimum.standard_errors.tolist(), strict=True)),
        log_likelihood=float(optimum.log_likelihood),
        aic=2 * (len(free) + diffuse - float(optimum.log_likelihood)),
        converged=optimum.converged,
        warnings=optimum.warnings,
        diagnostics=residual_tests(likelihood.residuals(optimum.parameters), model.value_names),
    )
