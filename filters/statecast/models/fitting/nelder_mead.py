"""Maximum simulated likelihood. Priors only say where to start."""

import math

import numpy as np
from tqdm import tqdm

from statecast.filters.arrays import Floats
from statecast.models.fitting.results import Fit
from statecast.models.fitting.rough_search import find_mode
from statecast.models.fitting.simulated import Problem

_FLAT = 2.0  # a standard error, on the log or the logit scale, that says nothing any more

UNSETTLED = (
    "The search did not settle. Try more iterations, more starts, more particles, or numbers for "
    "the parameters that the data say little about."
)


def fit(problem: Problem, starts: int, iterations: int | None) -> Fit:
    beliefs = list(problem.beliefs.values())
    with tqdm(desc="Nelder-Mead", unit=" runs", disable=None, leave=False) as progress:

        def log_likelihood(point: Floats, run: int) -> float:
            progress.update()
            return problem.log_likelihood(point, run)

        mode = find_mode(log_likelihood, beliefs, starts, iterations)
    found, warnings = problem.numbers(mode.point), [] if mode.settled else [UNSETTLED]
    nudged = problem.convert(problem.values(mode.point + 1e-4 * mode.factor.T))
    errors = {name: 1e4 * float(np.linalg.norm(nudged[name] - found[name])) for name in found}
    for belief, width in zip(beliefs, np.linalg.norm(mode.factor, axis=1), strict=True):
        if math.isfinite(belief.reach) and width > _FLAT:
            errors[belief.name] = math.nan
            warnings.append(
                f"The likelihood is nearly flat around {belief.name} = {found[belief.name]:.4g}, "
                "as it is at a limit. Try giving it a number, or a prior and the method mcmc."
            )
    return problem.estimates(
        problem.with_parameters({**found}),
        "nelder_mead",
        found,
        standard_errors=errors,
        converged=mode.settled,
        warnings=tuple(warnings),
    )
