"""The exact answer for a short series: a joint Gaussian for every path of regimes."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import linalg, special, stats


class Exact(NamedTuple):
    log_likelihood: float
    regimes: np.ndarray  # (ticks, regimes), given all the values
    states: np.ndarray  # (ticks, states, mean and standard deviation)
    values: np.ndarray


def _joint(path, regimes, mean, covariance):
    """The mean and covariance of the states and values of every tick, stacked in that order."""
    states, values = len(mean), len(regimes[0]["design"])
    blocks = [covariance]
    for j in path:
        blocks += [regimes[j]["state_covariance"], regimes[j]["observation_covariance"]]
    noises = linalg.block_diag(*blocks)
    loading, means, loadings = np.eye(states, len(noises)), [], []
    for t, j in enumerate(path):
        regime, first = regimes[j], states + t * (states + values)
        transition, design = np.array(regime["state_transition"]), np.array(regime["design"])
        mean = transition @ mean + regime.get("state_intercept", 0)
        loading = transition @ loading + np.eye(states, len(noises), first)
        means += [mean, design @ mean + regime.get("observation_intercept", 0)]
        loadings += [loading, design @ loading + np.eye(values, len(noises), first + states)]
    loadings = np.vstack(loadings)
    return np.concatenate(means), loadings @ noises @ loadings.T


def over_all_paths(regimes, transition, before, mean, covariance, values):
    """`before` holds the regimes' probabilities, and `mean` the state's, before the first tick."""
    values, transition = np.reshape(values, (len(values), -1)), np.array(transition)
    ticks, states = len(values), len(mean)
    stacked = np.hstack([np.full((ticks, states), np.nan), values]).ravel()
    seen = ~np.isnan(stacked)
    paths, logs, means, variances = [], [], [], []
    for path in itertools.product(range(len(regimes)), repeat=ticks):
        chance = (before @ transition)[path[0]] * transition[path[:-1], path[1:]].prod()
        if chance > 0:
            centre, spread = _joint(path, regimes, np.array(mean), covariance)
            observed = spread[np.ix_(seen, seen)]
            gain = np.linalg.solve(observed, spread[seen]).T
            normal = stats.Covariance.from_cholesky(np.linalg.cholesky(observed))
            paths.append(path)
            logs.append(stats.multivariate_normal.logpdf(stacked[seen], centre[seen], normal))
            logs[-1] += np.log(chance)
            means.append(centre + gain @ (stacked - centre)[seen])
            variances.append(np.diag(spread - gain @ spread[seen]))
    weights = special.softmax(logs)
    centre = weights @ means
    variance = np.maximum(weights @ (variances + (means - centre) ** 2), 0)
    estimates = np.stack([centre, np.sqrt(variance)], -1).reshape(ticks, -1, 2)
    probabilities = np.tensordot(weights, np.eye(len(regimes))[paths], 1)
    return Exact(special.logsumexp(logs), probabilities, *np.split(estimates, [states], 1))
