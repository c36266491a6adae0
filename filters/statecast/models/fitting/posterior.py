"""MCMC on a likelihood that has no simulation noise, such as the Kalman filter's.

The chain moves on the unbounded scale of online learning, and has the same default priors.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import optimize

from statecast.filters.arrays import Floats
from statecast.models.expressions.rewriting import substitute
from statecast.models.expressions.tree import Term, Variable
from statecast.models.fitting.coordinates import Scales
from statecast.models.fitting.mcmc import check_chain, enough, run_chain, thinned
from statecast.models.fitting.optimising import USUAL_SECONDS, maximise
from statecast.models.fitting.optimum import LogDensities, Optimum
from statecast.models.fitting.rough_search import Mode
from statecast.models.linear.unbounded import carry, mean_variable, scale_variable
from statecast.models.parameters import Unknown
from statecast.models.unknowns import Free, Size

_DRAWS_A_PARAMETER, _FEWEST_DRAWS, _MOST_DRAWS = 1500, 4000, 30_000
_INVALID_MEAN = (
    "The model is not valid at the posterior mean, so the estimates are the draw nearest to it."
)


class _Posterior:
    """A point has an entry for each parameter, on the scale of its belief."""

    def __init__(self, free: Sequence[Free], log_likelihoods: LogDensities, scales: Scales):
        carried, terms = carry(free, len(scales.changes))
        units = np.concatenate([scales.changes, scales.inputs]).tolist()
        data: dict[Variable, Term] = {scale_variable(row): it for row, it in enumerate(units)}
        data |= {mean_variable(row): it for row, it in enumerate(scales.means.tolist())}
        self._origin = np.array(substitute((one.origin for one in carried), data))
        self._unit = np.array(substitute((one.unit for one in carried), data))
        self._terms, self._log_likelihoods = terms, log_likelihoods
        self.beliefs = [one.belief for one in carried]

    def parameters(self, point: Floats) -> Floats:
        unbounded = dict(
            zip(self._terms, (self._origin + self._unit * point).tolist(), strict=True)
        )
        return np.array(substitute(self._terms.values(), unbounded))

    def log_density(self, point: Floats, run: int = 0) -> float:
        total = sum(it.log_prior(entry) for it, entry in zip(self.beliefs, point, strict=True))
        if math.isfinite(total) and np.isfinite(parameters := self.parameters(point)).all():
            total += self._log_likelihoods(parameters[np.newaxis])[0]
            return total if math.isfinite(total) else -math.inf
        return -math.inf

    def mode_near(self, parameters: Floats, errors: Floats, scales: Scales) -> Mode:
        """A variance of 0 lies at no point, so the priors hold the search back from it."""
        centre, spread = np.array([belief.centre_and_spread for belief in self.beliefs]).T

        def misses(point: Floats) -> Floats:
            scores = np.nan_to_num((self.parameters(point) - parameters) / errors, nan=1e100)
            return np.concatenate(
                [np.arcsinh(scores), 0.01 * np.arcsinh((point - centre) / spread)]
            )

        near = optimize.least_squares(misses, centre, x_scale=spread).x
        free = [
            Free(belief.name, (), Unknown(), size=Size(size), start=start)
            for belief, size, start in zip(
                self.beliefs, spread.tolist(), near.tolist(), strict=True
            )
        ]
        found = maximise(
            free, lambda rows: np.array(list(map(self.log_density, rows))), scales, starts=1
        )
        # The kink of a Laplace prior, or the edge of the valid models, can leave no curvature.
        least = np.where(np.isnan(found.standard_errors), 0.05, 1e-6) * spread
        covariance = found.covariance + np.diag(least**2)
        return Mode(found.parameters, np.asarray(np.linalg.cholesky(covariance), np.float64), True)


def sample_posterior(
    free: Sequence[Free],
    log_likelihoods: LogDensities,
    scales: Scales,
    quick: LogDensities | None = None,
    seconds: float = USUAL_SECONDS,
    /,
    *,
    starts: int | None = None,
    iterations: int | None = None,
    seed: int = 0,
) -> Optimum:
    """Posterior means and intervals, from a chain that starts near what `maximise` finds."""
    usual = min(max(_DRAWS_A_PARAMETER * len(free), _FEWEST_DRAWS), _MOST_DRAWS)
    draws = enough(iterations or usual)
    best = maximise(free, log_likelihoods, scales, quick, seconds, starts=starts, seed=seed)
    if not free:
        return best
    posterior, names = _Posterior(free, log_likelihoods, scales), [one.name for one in free]
    sizes = 1e-3 * (abs(best.parameters) + [scales.typical(one.size) for one in free])
    with np.errstate(all="ignore"):
        errors = np.where(best.standard_errors > 0, best.standard_errors, sizes)
        mode = posterior.mode_near(best.parameters, errors, scales)
        chain, acceptance = run_chain(posterior.log_density, mode, draws, seed)
    points, places = np.unique(chain, axis=0, return_inverse=True)
    samples = np.array(list(map(posterior.parameters, points)))[places.ravel()]
    diagnostics, warnings = check_chain(names, chain, "more iterations, or tighter priors")
    settled, means, errors = not warnings, samples.mean(axis=0), samples.std(axis=0)
    if not math.isfinite(log_likelihoods(means[np.newaxis])[0]):
        means = samples[np.square((samples - means) / errors.clip(1e-300)).sum(axis=1).argmin()]
        warnings.append(_INVALID_MEAN)
    ends = np.quantile(samples, [0.025, 0.975], axis=0).T.tolist()
    return Optimum(
        means,
        errors,
        log_likelihoods(means[np.newaxis])[0],
        settled,
        tuple(warnings),
        diagnostics={**diagnostics, "acceptance": acceptance},
        intervals={name: (low, high) for name, (low, high) in zip(names, ends, strict=True)},
        draws=thinned(samples),
    )
