"""Every way of drawing from the filter, against exact filters."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.tsa.statespace.sarimax import SARIMAX

from tests.particle.running import (
    GROWTH,
    assert_within_monte_carlo_error,
    equations,
    grid_filter,
    normal_transition,
    run,
    simulate_growth,
    smooth,
)

SEEDS = range(12)
LINEAR = equations(
    "x ~ normal(0.8 * x[-1], 0.6)\ny ~ normal(x, 0.7)", initial={"x": "normal(0, 1)"}
)
POLIO = equations(
    "x ~ normal(0.6 * x[-1], 0.6)\ny ~ poisson(exp(x))", initial={"x": "normal(0, 0.75)"}
)
WAYS = [
    *({"resampling": it} for it in ("systematic", "stratified", "residual", "multinomial")),
    {"resample_below": 0.15},
    {"resample_below": 1},
    {"sampler": "rejection"},
    {"sampler": "rejection", "tries": 2},
    {"sampler": "metropolis", "tries": 3},
    {"proposal": "always"},
    {"auxiliary": True},
    {"moves": 2},
    {"auxiliary": True, "proposal": "always", "moves": 1, "resampling": "residual"},
]


def label(options):
    return "-".join(f"{key}={value}" for key, value in options.items())


def kalman(values, ar, state_variance, noise_variance):
    model = SARIMAX(values, order=(len(ar), 0, 0), measurement_error=True)
    return model.smooth([*ar, noise_variance, state_variance])


@pytest.fixture(scope="module")
def values():
    generator = np.random.default_rng(1)
    x = 0.0
    values = np.array([(x := generator.normal(0.8 * x, 0.6)) for _ in range(40)])
    values += 0.7 * generator.normal(size=40)
    values[[11, 12]] = np.nan
    return values


@pytest.fixture(scope="module")
def polio(shared_data):
    counts = pd.read_csv(shared_data / "polio_us.csv").cases.to_numpy(float)
    grid = np.linspace(-5, 4, 200)
    transition = normal_transition(grid, 0.6 * grid, 0.6)
    densities = stats.poisson.pmf(counts[:, None], np.exp(grid))
    return counts, grid_filter(grid, stats.norm.pdf(grid, 0, 0.75), lambda t: transition, densities)


@pytest.fixture(scope="module")
def growth():
    values, grid = simulate_growth(30, seed=0)[0], np.linspace(-35, 35, 500)
    drift = 0.5 * grid + 25 * grid / (1 + grid**2)

    def transition(t):
        return normal_transition(grid, drift + 8 * np.cos(1.2 * (t + 1)), np.sqrt(10))

    densities = stats.norm.pdf(values[:, None], grid**2 / 20)
    return values, grid_filter(grid, stats.norm.pdf(grid, 0, 2), transition, densities)


def assert_converges(model, values, log_likelihood, filtered, particles, **options):
    runs = [run(model, values, particles=particles, seed=seed, **options) for seed in SEEDS]
    totals = [np.nansum(figures.log_likelihood) for figures in runs]
    # The likelihood is unbiased, so its log is low by half its variance.
    assert_within_monte_carlo_error(totals, log_likelihood - np.var(totals) / 2)
    means = [figures.states[:, 0, 0] for figures in runs]
    assert_within_monte_carlo_error(means, filtered)
    return np.sqrt(np.mean((means - filtered) ** 2))


@pytest.mark.parametrize("options", [*WAYS, {"merging": True}], ids=label)
def test_a_linear_model_converges_to_the_kalman_filter(values, options):
    exact = kalman(values, [0.8], 0.36, 0.49)
    few, many = (
        assert_converges(LINEAR, values, exact.llf, exact.filtered_state[0], count, **options)
        for count in (200, 1800)
    )
    assert many < 0.45 * few  # a third, by the square root law


@pytest.mark.parametrize("options", WAYS, ids=label)
def test_a_nonlinear_model_converges_to_a_grid_filter(growth, options):
    values, exact = growth
    assert assert_converges(GROWTH, values, *exact[:2], 1500, **options) < 0.6


@pytest.mark.parametrize("options", [WAYS[0], WAYS[7], *WAYS[-5:-1]], ids=label)
def test_polio_counts_converge_to_a_grid_filter(polio, options):
    counts, exact = polio
    assert assert_converges(POLIO, counts, *exact[:2], 250, **options) < 0.08


def smoothed(model, values, lag=None, **options):
    return np.array([smooth(model, values, lag, seed=it, **options).states[:, 0] for it in SEEDS])


def test_the_interval_smoother_converges_to_kalmans(values):
    exact = kalman(values, [0.8], 0.36, 0.49)
    runs = smoothed(LINEAR, values, particles=1000)
    assert_within_monte_carlo_error(runs[..., 0], exact.smoothed_state[0])
    assert_within_monte_carlo_error(runs[..., 1], np.sqrt(exact.smoothed_state_cov[0, 0]))
    assert runs[..., 0].std(axis=0).max() < 0.07


def test_the_interval_smoother_follows_two_lags(values):
    model = equations(
        "x ~ normal(0.1 * x[-1] + 0.7 * x[-2], 0.6)\ny ~ normal(x, 0.7)",
        initial={"x": "normal(0, 0.9)"},
    )
    values = np.concatenate([np.full(25, np.nan), values])  # by which the start is forgotten
    exact = kalman(values, [0.1, 0.7], 0.36, 0.49).smoothed_state[0]
    assert_within_monte_carlo_error(smoothed(model, values, particles=1000)[..., 0], exact)


@pytest.mark.parametrize("lag", [0, 3])
def test_the_fixed_lag_smoother_converges_to_kalmans(values, lag):
    exact = [
        kalman(values[: t + lag + 1], [0.8], 0.36, 0.49).smoothed_state[0, t] for t in range(2, 40)
    ]
    assert_within_monte_carlo_error(smoothed(LINEAR, values, lag)[:, 2:, 0], exact)


def test_a_state_that_is_a_definition_is_smoothed_by_ancestors(values):
    model = {**LINEAR, "equations": "e ~ normal(0, 0.6)\nx = 0.8 * x[-1] + e\ny ~ normal(x, 0.7)"}
    runs = [smooth(model, values, seed=seed).states[:, 1, 0] for seed in SEEDS]
    assert_within_monte_carlo_error(runs, kalman(values, [0.8], 0.36, 0.49).smoothed_state[0])


def test_the_interval_smoother_converges_to_a_grids(polio, growth):
    for model, (values, exact), count in ((POLIO, polio, 300), (GROWTH, growth, 3000)):
        runs = smoothed(model, values, particles=count)
        assert_within_monte_carlo_error(runs[..., 0], exact.smoothed)


@pytest.mark.parametrize("jump", [30, 3000])
def test_the_proposal_rescues_a_filter_at_a_break(jump):
    model = equations("x ~ normal(x[-1], 1)\ny ~ normal(x, 0.1)", initial={"x": "normal(0, 1)"})
    values = np.random.default_rng(0).normal(size=40).cumsum() + np.repeat([0, jump], 20)
    blind, rescued = run(model, values, proposal="never"), run(model, values)
    # The Kalman gain is 0.99 here.
    assert abs(blind.states[20:24, 0, 0] - values[20:24]).min() > jump / 3
    assert blind.diagnostics[20, 0] < 2
    assert rescued.states[20, 0, 0] == pytest.approx(values[20], abs=0.02 * jump)
    assert abs(rescued.states[22:, 0, 0] - values[22:]).max() < 0.3


def test_a_fat_tailed_state_gets_the_right_likelihood_at_a_break():
    model = equations("x ~ cauchy(0, 0.01)\ny ~ normal(x, 0.1)")
    found = [run(model, [500.0], seed=seed).log_likelihood[0] for seed in SEEDS]
    assert_within_monte_carlo_error(found, stats.cauchy.logpdf(500, 0, 0.01))
    assert np.std(found) < 0.1
