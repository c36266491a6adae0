"""Choosing the method of a fit by a particle filter's likelihood."""

from typing import Any

import numpy as np

from statecast.models.fitting import mcmc, nelder_mead, self_organizing
from statecast.models.fitting.results import Fit
from statecast.models.fitting.simulated import Problem
from statecast.models.grammar import suggestion


def estimate(
    problem: Problem,
    method: str | None,
    starts: int | None = None,
    iterations: int | None = None,
    **others: Any,
) -> Fit:
    methods = {
        "nelder_mead": nelder_mead.fit,
        "mcmc": mcmc.fit,
        "self_organizing": self_organizing.fit,
    }
    method = "nelder_mead" if method in (None, "maximum_likelihood") else str(method)
    if method not in methods:
        raise ValueError(
            f"a particle filter has no method {method!r}; {suggestion(method, methods)}"
        )
    if others:
        raise ValueError(f"{method} takes starts and iterations, but not {min(others)}")
    for name, number in (("starts", starts), ("iterations", iterations)):
        if number is not None and number < 1:
            raise ValueError(f"{name} is 1 or more, got {number}")
    if not problem.beliefs:
        model = problem.with_parameters({})
        return problem.estimates(model, method, {}, standard_errors={}, converged=True)
    with np.errstate(all="ignore"):
        return methods[method](problem, starts or 1, iterations)
