"""Takabe's self-organizing filter, with 10,000 particles over 98 quarters, beside plain numpy.

The paper draws all 19 states, which is a model of the kind `equations`. The kind `nairu` draws
only the ten parameters, and gives each particle a Kalman filter.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from statsmodels.datasets import macrodata

from benchmarks.harness import Row, race, same, timed
from statecast.analysis import run, smooth
from statecast.filters.arrays import Floats
from statecast.models import Model, load_model

PARTICLES, QUARTERS, LAG, DRIFT, SPREAD = 10_000, 98, 15, 0.05, 0.3

# Where each parameter starts, on its log or logit scale.
CENTRES = {
    "signal_to_noise": -6.0,
    "seasonal_variance": -7.0,
    "gap_variance": -3.0,
    "trend_variance": -6.0,
    "noise_variance": -2.5,
    "inflation_variance": -0.5,
    "damping": 1.4,
    "cycle_years": 1.0,
    "alpha": 0.0,
    "beta": 0.5,
}
# The mean and the spread of the first NAIRU, season, gap and trend. The trends start flat.
START = {"nairu": (7.0, 0.3), "season": (0.0, 0.05), "gap": (1.0, 0.3), "trend": (4.0, 0.5)}

EQUATIONS = """
rho = logistic(damping)
angle = 1.5707963 / (1.5 + 8.5 * logistic(cycle_years))
nairu_slope ~ normal(nairu_slope[-1], exp((signal_to_noise + gap_variance) / 2))
nairu = nairu[-1] + nairu_slope
trend_slope ~ normal(trend_slope[-1], exp(trend_variance / 2))
trend = trend[-1] + trend_slope
season ~ normal(-season[-1] - season[-2] - season[-3], exp(seasonal_variance / 2))
gap ~ normal(2 * rho * cos(angle) * gap[-1] - rho * rho * gap[-2], exp(gap_variance / 2))
weight = logistic(alpha)
u ~ normal(nairu + season + gap, exp(noise_variance / 2))
p ~ normal(weight * last + (1 - weight) * trend - exp(beta) * gap / rate,
           exp(inflation_variance / 2))
"""


def _as_in_the_paper() -> Model:
    starts = START | {name: (centre, SPREAD) for name, centre in CENTRES.items()}
    walks = "".join(f"{name} ~ normal({name}[-1], {DRIFT})\n" for name in CENTRES)
    return load_model(
        "equations",
        observed=["u", "p"],
        inputs=["rate", "last"],
        initial={name: f"normal{start}" for name, start in starts.items()}
        | {"nairu_slope": 0, "trend_slope": 0},
        equations=walks + EQUATIONS,
        particles=PARTICLES,
        resampling="stratified",
        proposal="never",
    )


def _natural(walks: Floats) -> tuple[Floats, ...]:
    """The variances (the NAIRU's first), the gap's two lag coefficients, alpha and beta."""
    variances = np.exp(walks[:6])
    variances[0] *= variances[2]
    rho, length, alpha = 1 / (1 + np.exp(-walks[6:9]))
    phi = 2 * rho * np.cos(np.pi / 2 / (1.5 + 8.5 * length))
    return variances, phi, -rho * rho, alpha, -np.exp(walks[9])


def _first_walks(random: np.random.Generator) -> Floats:
    return random.normal(np.array([*CENTRES.values()])[:, np.newaxis], SPREAD, (10, PARTICLES))


def _stratified(log_weights: Floats, random: np.random.Generator) -> np.ndarray:
    weights = np.exp(log_weights - log_weights.max()).cumsum()
    levels = (np.arange(PARTICLES) + random.random(PARTICLES)) / PARTICLES
    return np.searchsorted(weights, levels * weights[-1])


def _numpy_bootstrap(rows: Floats) -> Floats:
    """The NAIRU at a fixed lag. Like ours, it keeps the history of every state."""
    random = np.random.default_rng(0)
    starts = [START[name] for name in ("nairu", *["season"] * 3, "gap", "gap", "trend")]
    first = [random.normal(*start, PARTICLES) for start in starts]
    state, history = np.vstack([first, np.zeros((2, PARTICLES)), _first_walks(random)]), []
    smoothed = np.empty((len(rows), len(state)))
    for tick, (u, p, _, last) in enumerate(rows):
        nairu, s1, s2, s3, g1, g2, trend, nairu_slope, trend_slope = state[:9]
        walks = state[9:] + DRIFT * random.normal(size=(10, PARTICLES))
        variances, phi1, phi2, alpha, beta = _natural(walks)
        shocks = np.sqrt(variances[:4]) * random.normal(size=(4, PARTICLES))
        nairu_slope, trend_slope = nairu_slope + shocks[0], trend_slope + shocks[3]
        nairu, trend = nairu + nairu_slope, trend + trend_slope
        season, gap = shocks[1] - s1 - s2 - s3, phi1 * g1 + phi2 * g2 + shocks[2]
        expected = alpha * last + (1 - alpha) * trend + beta * gap / u
        errors = np.array([u - nairu - season - gap, p - expected])
        ancestors = _stratified(-0.5 * (walks[4:6] + errors**2 / variances[4:]).sum(0), random)
        state = np.vstack([nairu, season, s1, s2, gap, g1, trend, nairu_slope, trend_slope, walks])
        history = [past[:, ancestors] for past in [*history[-LAG:], state]]
        state = history[-1]
        smoothed[max(tick - LAG, 0)] = history[0].mean(axis=1)
    smoothed[-len(history) :] = [past.mean(axis=1) for past in history]
    return smoothed[:, 0]


def _numpy_kalman_particles(rows: Floats) -> Floats:
    """The filtered NAIRU, with a Kalman filter of the paper's nine states for each particle."""
    random, filtered = np.random.default_rng(0), np.empty(len(rows))
    walks, transition = _first_walks(random), np.tile(np.eye(9, k=-1), (PARTICLES, 1, 1))
    transition[:, [0, 2, 5, 7]] = 0
    transition[:, 0, :2] = transition[:, 7, 7:] = 2, -1
    transition[:, 2, 2:5] = -1
    mean = np.zeros((PARTICLES, 9, 1))
    covariance = np.tile(np.diag([1e6] * 5 + [0.5] * 2 + [1e6] * 2), (PARTICLES, 1, 1))
    for tick, (u, p, _, last) in enumerate(rows):
        walks = walks + DRIFT * random.normal(size=walks.shape)
        variances, transition[:, 5, 5], transition[:, 5, 6], alpha, beta = _natural(walks)
        mean, covariance = transition @ mean, transition @ covariance @ transition.swapaxes(1, 2)
        covariance[:, [0, 2, 5, 7], [0, 2, 5, 7]] += variances[:4].T
        designs, log_weights = np.zeros((2, PARTICLES, 1, 9)), np.zeros(PARTICLES)
        designs[0, :, 0, [0, 2, 5]] = 1
        designs[1, :, 0, 5], designs[1, :, 0, 7] = beta / u, 1 - alpha
        for design, value, noise in zip(designs, (u, p - alpha * last), variances[4:], strict=True):
            shared = design @ covariance
            variance = (shared * design).sum(axis=(1, 2)) + noise
            error = value - (design @ mean)[:, 0, 0]
            gain = shared.swapaxes(1, 2) / variance[:, None, None]
            mean, covariance = mean + gain * error[:, None, None], covariance - gain @ shared
            log_weights -= 0.5 * (np.log(variance) + error**2 / variance)
        ancestors = _stratified(log_weights, random)
        walks, mean, covariance = walks[:, ancestors], mean[ancestors], covariance[ancestors]
        filtered[tick] = mean[:, 0].mean()
    return filtered


def rows(repeats: int) -> Iterator[Row]:
    us = macrodata.load_pandas().data
    inflation = 100 * us.cpi.pct_change(4)
    table = np.column_stack([us.unemp, inflation, us.unemp, inflation.shift()])[100:][:QUARTERS]
    values, inputs = table[:, :2], table[:, 2:]
    paper = partial(smooth, values, _as_in_the_paper(), inputs=inputs, lag=LAG, quantiles=())
    model = load_model("nairu", drift=DRIFT, particles=PARTICLES, disruptions=False)
    kind = partial(run, values, model, quantiles=())
    for work, ours, peer in (
        ("Takabe, 19 states drawn, lag 15", paper, _numpy_bootstrap),
        ("Takabe, nairu's Kalman particles, filtered", kind, _numpy_kalman_particles),
    ):
        # The sides share no random numbers, so they agree only to Monte Carlo error.
        same(abs(ours()["state.nairu"] - peer(table))[20:].mean(), 0, atol=0.4)
        yield race(work, "numpy", timed(ours), timed(partial(peer, table)), repeats, at_least=5)
