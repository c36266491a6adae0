"""Metropolis-Hastings over a model's parameters.

On particles it is the marginal sampler of Andrieu, Doucet and Holenstein (2010). Each proposal
draws parameters, and all the states with them by a run of the filter. That run's likelihood is
unbiased, so the chain has the exact posterior for any number of particles.
"""

import math
from statistics import NormalDist

import numpy as np
from tqdm import trange

from statecast.filters.arrays import Floats
from statecast.models.fitting.chains import effective_draws, geweke
from statecast.models.fitting.results import Fit
from statecast.models.fitting.rough_search import Mode, Noisy, find_mode
from statecast.models.fitting.simulated import Problem, reseeded

DRAWS, LEAST_DRAWS = 2000, 50
_DEGREES = 4  # of the t from which half of the proposals come
_ENOUGH = 50  # effective draws
_FIRST_RUN = 1_000_000  # beyond the random numbers that the search has used


def _log_t(mode: Mode, point: Floats) -> float:
    distance = np.linalg.solve(mode.factor, point - mode.point)
    return -0.5 * (_DEGREES + len(point)) * math.log1p(distance @ distance / _DEGREES)


def _propose(mode: Mode, point: Floats, generator: np.random.Generator) -> tuple[Floats, float]:
    """A random walk's step, or a fresh draw from a t about the mode; and its Hastings term."""
    shock = mode.factor @ generator.normal(size=len(point))
    if generator.random() < 0.5:
        return point + 2 / math.sqrt(len(point)) * shock, 0.0
    proposed = mode.point + shock * math.sqrt(_DEGREES / generator.chisquare(_DEGREES))
    return proposed, _log_t(mode, point) - _log_t(mode, proposed)


def _adapted(mode: Mode, points: Floats) -> Mode:
    covariance = 0.7 * np.atleast_2d(np.cov(points.T)) + 0.3 * mode.factor @ mode.factor.T
    return Mode(points.mean(axis=0), np.asarray(np.linalg.cholesky(covariance), np.float64), True)


def run_chain(log_posterior: Noisy, mode: Mode, draws: int, seed: int = 0) -> tuple[Floats, float]:
    """The draws, and the share of proposals taken. Only the burn-in adapts the proposals."""
    generator, burn_in = np.random.default_rng(seed), draws // 4
    chain, point, taken = np.empty((burn_in + draws, len(mode.point))), mode.point, 0
    held = log_posterior(point, _FIRST_RUN - 1)
    for iteration in trange(len(chain), desc="MCMC", unit=" draws", disable=None, leave=False):
        if iteration in (burn_in // 2, burn_in):
            mode = _adapted(mode, chain[iteration // 4 : iteration])
        proposed, hastings = _propose(mode, point, generator)
        tried = log_posterior(proposed, _FIRST_RUN + iteration)
        if tried - held + hastings > -generator.exponential():
            point, held, taken = proposed, tried, taken + (iteration >= burn_in)
        chain[iteration] = point
    return chain[burn_in:], taken / draws


def check_chain(names: list[str], chain: Floats, remedy: str) -> tuple[dict[str, float], list[str]]:
    diagnostics: dict[str, float] = {}
    warnings = []
    for name, entries in zip(names, chain.T, strict=True):
        z, size = geweke(entries), effective_draws(entries)
        p_value = 2 * NormalDist().cdf(-abs(z))
        diagnostics |= {f"geweke.{name}": z, f"geweke.{name}.p_value": p_value}
        diagnostics[f"effective_draws.{name}"] = size
        if p_value < 0.01 / len(names) or size < _ENOUGH:
            warnings.append(
                f"The chain has not settled for {name}: Geweke's z is {z:.2f}, and it is worth "
                f"{size:.0f} independent draws. Try {remedy}."
            )
    return diagnostics, warnings


def thinned(chain: Floats) -> Floats:
    """The draws at which the states are smoothed."""
    count = min(max(len(chain) // 20, 25), 200)
    return chain[(2 * np.arange(count) + 1) * len(chain) // (2 * count)]


def enough(draws: int) -> int:
    if draws < LEAST_DRAWS:
        raise ValueError(f"mcmc needs {LEAST_DRAWS} iterations or more, got {draws}")
    return draws


def fit(problem: Problem, starts: int, iterations: int | None) -> Fit:
    beliefs, draws = list(problem.beliefs.values()), enough(iterations or DRAWS)

    def log_posterior(point: Floats, run: int) -> float:
        log_prior = sum(it.log_prior(entry) for it, entry in zip(beliefs, point, strict=True))
        return (
            log_prior + problem.log_likelihood(point, run)
            if math.isfinite(log_prior)
            else -math.inf
        )

    chain, acceptance = run_chain(
        log_posterior, find_mode(log_posterior, beliefs, starts, None), draws
    )
    values = problem.values(chain)
    found = problem.convert({name: float(entries.mean()) for name, entries in values.items()})
    samples = problem.convert(values)
    diagnostics, warnings = check_chain(list(values), chain, "more iterations, or more particles")
    ends = {name: np.quantile(entries, [0.025, 0.975]) for name, entries in samples.items()}
    return problem.estimates(
        problem.with_parameters(found),
        "mcmc",
        found,
        standard_errors={name: float(entries.std()) for name, entries in samples.items()},
        converged=not warnings,
        warnings=tuple(warnings),
        intervals={name: (float(low), float(high)) for name, (low, high) in ends.items()},
        diagnostics={**diagnostics, "acceptance": acceptance},
        sampled_models=tuple(
            reseeded(problem.with_parameters({**problem.numbers(point)}), run)
            for run, point in enumerate(thinned(chain))
        ),
    )
