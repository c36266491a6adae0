"""Fitting a Kalman kind."""

from dataclasses import replace
from typing import Any

import numpy as np

from statecast.filters.ticks import Series
from statecast.models.fitting.coordinates import Scales
from statecast.models.fitting.methods import METHODS, choose_method
from statecast.models.fitting.reporting import fit_at
from statecast.models.fitting.residuals import residual_tests
from statecast.models.fitting.results import Fit
from statecast.models.linear.building import build
from statecast.models.linear.expectation import maximise_by_em
from statecast.models.linear.guesses import with_guesses
from statecast.models.linear.state_space import StateSpace
from statecast.models.model import Model


def estimate(
    model: Model, space: StateSpace, series: Series, method: str | None, **options: Any
) -> Fit:
    method = choose_method(model.kind, method, options, {**METHODS, "em": maximise_by_em})
    free, diffuse = space.unknowns.free, space.starts.count("diffuse")
    if (present := int(np.isfinite(series.values).sum())) < diffuse + len(free):
        raise ValueError(
            f"{present} values are too few for {len(free)} parameters and {diffuse} diffuse states"
        )
    built = build(space, model.takes_differences)
    likelihood = built.likelihood(series)
    if method == "em" and free:
        optimum = maximise_by_em(space, built, series, **options)
    else:
        search = METHODS["maximum_likelihood" if method == "em" else method]
        scales, seconds = Scales.of(series), built.engine.tick_seconds * len(series.values)
        informed = with_guesses(space, series, scales)
        optimum = search(informed, likelihood, scales, likelihood.quick, seconds, **options)
    found = fit_at(optimum, model, free, method, diffuse)
    tests = residual_tests(likelihood.residuals(optimum.parameters), model.value_names)
    return replace(found, diagnostics={**found.diagnostics, **tests})
