"""Random linear systems, and two independent ways to get their right answers."""

import numpy as np
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.mlemodel import MLEModel


def covariance(random, size, rank=None):
    root = random.normal(size=(size, rank or size))
    return root @ root.T


def random_model(seed, start):
    """A `linear` model, and a series with holes in it."""
    random = np.random.default_rng(seed)
    states, values = random.integers(1, 7), random.integers(1, 4)
    shocks = random.integers(1, states + 1)
    transition = random.normal(size=(states, states))
    transition *= random.uniform(0.5, 0.98) / abs(np.linalg.eigvals(transition)).max()
    if start == "diffuse":  # Roots near zero would leave a diffuse state barely identified.
        transition = np.linalg.qr(transition)[0] * random.uniform(0.8, 1.0)
    model = {
        "kind": "linear",
        "transition": transition,
        "state_intercept": random.normal(size=states),
        "selection": random.normal(size=(states, shocks)),
        "state_covariance": covariance(random, shocks),
        "design": random.normal(size=(values, states)),
        "observation_intercept": random.normal(size=values),
        "observation_covariance": covariance(random, values) + 0.1 * np.eye(values),
        "start": start,
    }
    if start == "given":
        model["initial_mean"] = random.normal(size=states)
        model["initial_covariance"] = covariance(random, states, random.integers(1, states + 1))
    series = 3 * random.normal(size=(40, values))
    series[random.random(series.shape) < 0.2] = np.nan
    return model, series


def first_state(model):
    """The mean and covariance at the first tick, leaving out what is diffuse."""
    transition, loadings = model["transition"], model["selection"]
    noise = loadings @ model["state_covariance"] @ loadings.T
    size = len(transition)
    if model["start"] == "diffuse":
        return np.zeros(size), np.zeros((size, size))
    if model["start"] == "given":
        mean = transition @ model["initial_mean"] + model["state_intercept"]
        return mean, transition @ model["initial_covariance"] @ transition.T + noise
    flat = np.linalg.solve(np.eye(size**2) - np.kron(transition, transition), noise.ravel())
    return np.linalg.solve(np.eye(size) - transition, model["state_intercept"]), flat.reshape(
        size, size
    )


def with_statsmodels(model, series):
    size, shocks = model["selection"].shape
    peer = MLEModel(series, k_states=size, k_posdef=shocks)
    for theirs, ours in {
        "transition": "transition",
        "state_intercept": "state_intercept",
        "selection": "selection",
        "state_cov": "state_covariance",
        "design": "design",
        "obs_intercept": "observation_intercept",
        "obs_cov": "observation_covariance",
    }.items():
        peer[theirs] = model[ours]
    if model["start"] == "given":
        peer.ssm.initialize_known(*first_state(model))
    else:
        peer.ssm.initialization = Initialization(size, model["start"])
    peer.ssm.tolerance = 0
    return peer.ssm.smooth()


def by_brute_force(model, series):
    """Smoothed means, their joint covariance and the likelihood, from one large Gaussian.

    A diffuse start is a vector of fixed effects, which generalised least squares estimates.
    """
    ticks, transition = len(series), model["transition"]
    size, loadings = len(transition), model["selection"]
    effects = np.zeros((ticks * size, ticks * size))
    for late in range(ticks):
        for early in range(late + 1):
            block = np.linalg.matrix_power(transition, late - early)
            effects[late * size : (late + 1) * size, early * size : (early + 1) * size] = block
    pushes = np.kron(np.eye(ticks), loadings @ model["state_covariance"] @ loadings.T)
    shifts = np.tile(model["state_intercept"], ticks)
    shifts[:size], pushes[:size, :size] = first_state(model)
    mean, spread = effects @ shifts, effects @ pushes @ effects.T
    seen = ~np.isnan(series.ravel())
    design = np.kron(np.eye(ticks), model["design"])[seen]
    noise = np.kron(np.eye(ticks), model["observation_covariance"])[np.ix_(seen, seen)]
    error = (series - model["observation_intercept"]).ravel()[seen] - design @ mean
    precision = np.linalg.inv(design @ spread @ design.T + noise)
    gain = spread @ design.T @ precision
    flat = effects[:, : size * (model["start"] == "diffuse")]
    information = (design @ flat).T @ precision @ design @ flat
    fixed = np.linalg.solve(information, (design @ flat).T @ precision @ error)
    error -= design @ flat @ fixed
    left = flat - gain @ design @ flat
    spread = spread - gain @ design @ spread + left @ np.linalg.solve(information, left.T)
    log_likelihood = -0.5 * (
        seen.sum() * np.log(2 * np.pi)
        - np.linalg.slogdet(precision)[1]
        + np.linalg.slogdet(information)[1]
        + error @ precision @ error
    )
    return (mean + flat @ fixed + gain @ error).reshape(ticks, size), spread, log_likelihood


def states_of(table):
    """The means and the variances of a result's states."""
    states = table.filter(regex=r"^state\.").to_numpy()
    return states[:, ::2], states[:, 1::2] ** 2
