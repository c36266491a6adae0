import numpy as np
import pytest
from numpy.testing import assert_allclose

from statecast.analysis import draw_states, fit, forecast, run, smooth, smooth_point
from statecast.filters.linear import smoothing
from tests.linear.oracles import by_brute_force, random_model, states_of, with_statsmodels

STARTS = pytest.mark.parametrize("start", ["diffuse", "stationary", "given"])


def close(ours, theirs):
    assert_allclose(ours, theirs, rtol=1e-8, atol=1e-8)


def variances(covariances):
    return np.einsum("iit->ti", covariances)


@STARTS
@pytest.mark.parametrize("seed", range(15))
def test_random_systems_agree_with_statsmodels(seed, start):
    model, series = random_model(seed, start)
    peer = with_statsmodels(model, np.vstack([series, np.full((3, series.shape[1]), np.nan)]))
    known = slice(peer.nobs_diffuse, len(series))
    filtered, ahead = run(series, model), forecast(series, model, 3)
    means, spreads = states_of(filtered)
    close(means[known], peer.filtered_state.T[known])
    close(spreads[known], variances(peer.filtered_state_cov)[known])
    close(filtered.log_likelihood.fillna(0)[known], peer.llf_obs[known])
    close(ahead.filter(regex="predicted$"), peer.forecasts.T[-3:])
    close(ahead.filter(like="predicted_stddev") ** 2, variances(peer.forecasts_error_cov)[-3:])
    close(fit(series, model).log_likelihood, peer.llf)
    means, spreads = states_of(smooth(series, model))
    close(means, peer.smoothed_state.T[:-3])
    close(spreads, variances(peer.smoothed_state_cov)[:-3])


@STARTS
@pytest.mark.parametrize("seed", range(15))
def test_random_systems_agree_with_one_large_gaussian(seed, start):
    model, series = random_model(seed, start)
    means, spread, log_likelihood = by_brute_force(model, series[:14])
    ours = states_of(smooth(series[:14], model))
    close(ours[0], means)
    close(ours[1].ravel(), spread.diagonal())
    close(fit(series[:14], model).log_likelihood, log_likelihood)


@STARTS
@pytest.mark.parametrize("piece_bytes", [1, 1 << 25])
def test_the_three_smoothers_agree_with_smoothing_a_shorter_series(start, piece_bytes, monkeypatch):
    model, series = random_model(4, start)
    shorter = [states_of(smooth(series[: end + 1], model)) for end in range(len(series))]
    monkeypatch.setattr(smoothing, "PIECE_BYTES", piece_bytes)
    close(states_of(smooth(series, model)), shorter[-1])
    for lag in (0, 3, 11):
        lagged = np.array(states_of(smooth(series, model, lag=lag)))
        for tick in range(len(series)):
            close(lagged[:, tick], np.array(shorter[min(tick + lag, len(series) - 1)])[:, tick])
    for point in (0, 13):
        revised = np.array(states_of(smooth_point(series, model, point)))
        for end in range(point, len(series)):
            close(revised[:, end - point], np.array(shorter[end])[:, point])


@STARTS
def test_drawn_paths_have_the_joint_distribution_of_the_states(start):
    model, series = random_model(2, start)
    means, spread, _ = by_brute_force(model, series[:12])
    count = 20_000
    paths = draw_states(series[:12], model, count, seed=1).to_numpy().reshape(-1, count)
    stddevs = np.sqrt(spread.diagonal())
    assert abs((paths.mean(axis=1) - means.ravel()) / stddevs).max() < 4.5 / np.sqrt(count)
    assert abs((np.cov(paths) - spread) / np.outer(stddevs, stddevs)).max() < 6.5 / np.sqrt(count)


@pytest.mark.parametrize("unit", [1.0, 1e-9, 1e9])
def test_fixed_coefficients_give_recursive_then_ordinary_least_squares(unit):
    random = np.random.default_rng(0)
    inputs = random.normal(size=(60, 2))
    values = 1 + inputs @ [2, -3] + random.normal(size=60)
    regressors, units = np.column_stack([np.ones(60), inputs]), np.array([1, unit, 1])
    model = {
        "kind": "regression",
        "inputs": ["a", "b"],
        "coefficient_variance": 0,
        "noise_variance": 1,
    }
    filtered, _ = states_of(run(values, model, inputs=inputs * units[1:]))
    assert np.isnan(filtered[:2]).all()
    for end in range(3, 61):
        close(filtered[end - 1] * units, np.linalg.lstsq(regressors[:end], values[:end])[0])
    means, spreads = states_of(smooth(values, model, inputs=inputs * units[1:]))
    close(means * units, np.tile(np.linalg.lstsq(regressors, values)[0], (60, 1)))
    close(spreads[0] * units**2, np.linalg.inv(regressors.T @ regressors).diagonal())


def test_matrices_and_variances_take_the_inputs():
    """With no shocks this is weighted least squares."""
    random = np.random.default_rng(1)
    x, weight = random.normal(size=30), random.uniform(1, 9, 30)
    values = 2 * np.exp(x) + random.normal(size=30)
    model = {
        "kind": "linear",
        "inputs": ["x", "weight"],
        "parameters": {"s2": 3},
        "transition": 1,
        "state_covariance": 0,
        "design": "exp(x)",
        "observation_covariance": "s2 / weight",
    }
    means, spreads = states_of(run(values, model, inputs=np.column_stack([x, weight])))
    information = np.cumsum(weight * np.exp(2 * x))
    close(means[:, 0], np.cumsum(weight * np.exp(x) * values) / information)
    close(spreads[:, 0], 3 / information)


def test_a_state_that_the_data_never_show_stays_unknown_and_harms_no_other():
    values = np.random.default_rng(2).normal(size=20)
    model = {"kind": "regression", "inputs": ["x"], "coefficient_variance": 0, "noise_variance": 1}
    for lag in (None, 19, 30):
        table = smooth(values, model, inputs=np.zeros(20), lag=lag)
        assert table["state.x"].isna().all()
        close(table["state.intercept"], values.mean())


@pytest.mark.parametrize("seed", range(8))
def test_a_long_series_that_enters_and_leaves_the_steady_state_agrees_with_statsmodels(seed):
    model, _ = random_model(seed, "diffuse")
    model["design"], model["observation_intercept"] = model["design"][:1], np.zeros(1)
    model["observation_covariance"] = np.eye(1)
    series = np.random.default_rng(seed).normal(size=(3000, 1))
    series[[1000, 2000, 2001]] = np.nan
    peer, ours = with_statsmodels(model, series), run(series, model)[20:]
    means, spreads = states_of(ours)
    assert_allclose(means, peer.filtered_state.T[20:], rtol=1e-10, atol=1e-10)
    assert_allclose(spreads, variances(peer.filtered_state_cov)[20:], rtol=1e-10)
    assert_allclose(ours["y.volatility"][:-1] ** 2, peer.forecasts_error_cov[0, 0, 21:], rtol=1e-10)
    assert_allclose(ours.log_likelihood.fillna(0), peer.llf_obs[20:], rtol=1e-10)
