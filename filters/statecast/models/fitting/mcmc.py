"""Particle marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein 2010).

Each proposal draws parameters, and all the states with them by a run of the filter. That run's
likelihood is unbiased, so the chain has the exact posterior for any number of particles.
"""

import math
from statistics import NormalDist

import numpy as np
from tqdm import trange

from statecast.filters.arrays import Floats
from statecast.models.fitting.chains import effective_draws, geweke
from statecast.models.fitting.results import Fit
from statecast.models.fitting.rough_search import Noisy, Peak, climb
from statecast.models.fitting.simulated import Problem

DRAWS, LEAST_DRAWS = 2000, 50
_DEGREES = 4  # of the t from which half of the proposals come
_ENOUGH = 50  # effective draws
_FIRST_RUN = 1_000_000  # beyond the random numbers that the search has used


def _log_t(peak: Peak, point: Floats) -> float:
    distance = np.linalg.solve(peak.factor, point - peak.point)
    return -0.5 * (_DEGREES + len(point)) * math.log1p(distance @ distance / _DEGREES)


def _propose(peak: Peak, point: Floats, generator: np.random.Generator) -> tuple[Floats, float]:
    """A random walk's step, or a fresh draw from a t about the peak; and its Hastings term."""
    shock = peak.factor @ generator.normal(size=len(point))
    if generator.random() < 0.5:
        return point + 2 / math.sqrt(len(point)) * shock, 0.0
    proposed = peak.point + shock * math.sqrt(_DEGREES / generator.chisquare(_DEGREES))
    return proposed, _log_t(peak, point) - _log_t(peak, proposed)


def _adapted(peak: Peak, points: Floats) -> Peak:
    covariance = 0.7 * np.atleast_2d(np.cov(points.T)) + 0.3 * peak.factor @ peak.factor.T
    return Peak(points.mean(axis=0), np.asarray(np.linalg.cholesky(covariance), np.float64), True)


def _sample(log_posterior: Noisy, peak: Peak, draws: int) -> tuple[Floats, float]:
    """The draws, and the share of proposals taken. Only the burn-in adapts the proposals."""
    generator, burn_in = np.random.default_rng(0), draws // 4
    chain, point, taken = np.empty((burn_in + draws, len(peak.point))), peak.point, 0
    held = log_posterior(point, _FIRST_RUN - 1)
    for turn in trange(len(chain), desc="MCMC", unit=" draws", disable=None, leave=False):
        if turn in (burn_in // 2, burn_in):
            peak = _adapted(peak, chain[turn // 4 : turn])
        proposed, hastings = _propose(peak, point, generator)
        tried = log_posterior(proposed, _FIRST_RUN + turn)
        if tried - held + hastings > -generator.exponential():
            point, held, taken = proposed, tried, taken + (turn >= burn_in)
        chain[turn] = point
    return chain[burn_in:], taken / draws


def _checks(names: list[str], chain: Floats) -> tuple[dict[str, float], list[str]]:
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
                f"{size:.0f} independent draws. Try more iterations, or more particles."
            )
    return diagnostics, warnings


def fit(problem: Problem, starts: int, iterations: int | None) -> Fit:
    beliefs, draws = list(problem.beliefs.values()), iterations or DRAWS
    if draws < LEAST_DRAWS:
        raise ValueError(f"mcmc needs {LEAST_DRAWS} iterations or more, got {draws}")

    def log_posterior(point: Floats, run: int) -> float:
        log_prior = sum(it.log_prior(entry) for it, entry in zip(beliefs, point, strict=True))
        return (
            log_prior + problem.log_likelihood(point, run)
            if math.isfinite(log_prior)
            else -math.inf
        )

    chain, acceptance = _sample(log_posterior, climb(log_posterior, beliefs, starts, None), draws)
    values = problem.values(chain)
    found = problem.convert({name: float(entries.mean()) for name, entries in values.items()})
    samples = problem.convert(values)
    diagnostics, warnings = _checks(list(values), chain)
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
    )
