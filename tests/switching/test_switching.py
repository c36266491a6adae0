import numpy as np
import pytest
from filterpy.kalman import IMMEstimator, KalmanFilter
from statsmodels.tsa.statespace.structural import UnobservedComponents

from statecast.filters.report import Query
from statecast.models import ModelError, load_model
from tests.switching.paths import over_all_paths
from tests.switching.running import run, smooth, ticks_of


def random_model(seed, regimes=3, states=2, values=2, **keys):
    random = np.random.default_rng(seed)

    def covariance(size):
        root = random.normal(size=(size, size + 2))
        return ((root @ root.T + (root @ root.T).T) / 4).tolist()

    def regime(number):
        return {
            "name": f"r{number}",
            "state_transition": random.normal(0, 0.5, (states, states)).tolist(),
            "state_intercept": random.normal(size=states).tolist(),
            "state_covariance": covariance(states),
            "design": random.normal(size=(values, states)).tolist(),
            "observation_intercept": random.normal(size=values).tolist(),
            "observation_covariance": covariance(values),
        }

    return {
        "kind": "switching",
        "states": [f"x{i}" for i in range(states)],
        "observed": [f"y{i}" for i in range(values)],
        "regimes": [regime(number) for number in range(regimes)],
        "transition": random.dirichlet(np.full(regimes, 2), regimes).tolist(),
        "initial_mean": random.normal(size=states).tolist(),
        "initial_covariance": covariance(states),
        "initial_probabilities": random.dirichlet(np.ones(regimes)).tolist(),
        **keys,
    }


def random_values(seed, ticks, values=2, missing=0.2):
    random = np.random.default_rng(seed)
    numbers = random.normal(0, 2, (ticks, values))
    return np.where(random.random(numbers.shape) < missing, np.nan, numbers)


def exact(model, values):
    before = np.array(model["initial_probabilities"])
    start = model["initial_mean"], model["initial_covariance"]
    return over_all_paths(model["regimes"], model["transition"], before, *start, values)


def assert_filter_is_exact(model, values):
    figures, truth = run(model, values), exact(model, values)
    assert np.nansum(figures.log_likelihood) == pytest.approx(truth.log_likelihood, abs=1e-9)
    np.testing.assert_allclose(figures.regimes[-1], truth.regimes[-1], atol=1e-9)
    np.testing.assert_allclose(figures.revised_regimes[-1], truth.regimes[-2], atol=1e-9)
    np.testing.assert_allclose(figures.states[-1], truth.states[-1], atol=1e-7)
    return truth


@pytest.mark.parametrize("seed", range(8))
def test_two_ticks_equal_the_sum_over_all_paths(seed):
    assert_filter_is_exact(random_model(seed), random_values(seed, 2))


@pytest.mark.parametrize("seed", range(3))
def test_a_state_with_no_memory_equals_the_sum_over_all_paths(seed):
    model, values = random_model(seed, regimes=2), random_values(seed, 7)
    for regime in model["regimes"]:
        regime["state_transition"] = [[0, 0], [0, 0]]
    truth, smoothed = assert_filter_is_exact(model, values), smooth(model, values)
    np.testing.assert_allclose(smoothed.regimes, truth.regimes, atol=1e-9)
    np.testing.assert_allclose(smoothed.states, truth.states, atol=1e-9)


@pytest.mark.parametrize("collapse", ["gpb2", "imm"])
def test_regimes_that_go_round_equal_the_sum_over_all_paths(collapse):
    model = random_model(0, transition=np.roll(np.eye(3), 1, 1).tolist(), collapse=collapse)
    values = random_values(0, 8)
    truth, smoothed = assert_filter_is_exact(model, values), smooth(model, values)
    np.testing.assert_allclose(smoothed.regimes, truth.regimes, atol=1e-9)
    np.testing.assert_allclose(smoothed.states, truth.states, atol=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_a_short_series_is_close_to_the_sum_over_all_paths(seed):
    model, values = random_model(seed, regimes=2), random_values(seed, 7)
    figures, smoothed, truth = run(model, values), smooth(model, values), exact(model, values)
    assert np.nansum(figures.log_likelihood) == pytest.approx(truth.log_likelihood, abs=0.1)
    np.testing.assert_allclose(figures.regimes[-1], truth.regimes[-1], atol=0.02)
    assert abs(smoothed.regimes - truth.regimes).mean() < 0.05
    assert (abs(smoothed.states - truth.states)[..., 0] < truth.states[..., 1] / 2).all()


def test_imm_matches_filterpy():
    model, values = random_model(1, collapse="imm"), random_values(1, 40, missing=0)
    filters = []
    for regime in model["regimes"]:
        del regime["state_intercept"], regime["observation_intercept"]
        one = KalmanFilter(2, 2)
        one.x, one.P = np.array(model["initial_mean"]), np.array(model["initial_covariance"])
        keys = "state_transition", "state_covariance", "design", "observation_covariance"
        one.F, one.Q, one.H, one.R = (np.array(regime[key]) for key in keys)
        filters.append(one)
    peer = IMMEstimator(filters, model["initial_probabilities"], np.array(model["transition"]))
    figures = run(model, values)
    for row, value in enumerate(values):
        peer.predict()
        peer.update(value)
        np.testing.assert_allclose(figures.regimes[row], peer.mu, atol=1e-9)
        np.testing.assert_allclose(figures.states[row].T, [peer.x, np.diag(peer.P) ** 0.5], 1e-7)


def test_equal_regimes_give_statsmodels_exact_diffuse_filter_and_smoother():
    model = {
        "kind": "switching",
        "states": ["level", "slope"],
        "state_transition": [[1, 1], [0, 1]],
        "state_covariance": [0.5, 0.1],
        "observation_covariance": 2,
        "regimes": [{"name": "one"}, {"name": "other"}],
    }
    values = np.where(np.arange(40) % 7 % 2 == 0, np.nan, random_values(0, 40, 1, 0)[:, 0])
    expected = UnobservedComponents(values, "lltrend", use_exact_diffuse=True).smooth([2, 0.5, 0.1])
    scores, states = run(model, values).log_likelihood, smooth(model, values).states
    assert np.nansum(scores) == pytest.approx(expected.llf_obs[4:].sum(), abs=1e-8)
    np.testing.assert_allclose(states[..., 0], expected.smoothed_state.T, atol=1e-8)
    np.testing.assert_allclose(states[..., 1] ** 2, np.diagonal(expected.smoothed_state_cov), 1e-8)


@pytest.mark.parametrize("lag", [0, 1, 4])
def test_a_fixed_lag_is_the_fixed_interval_of_the_series_so_far(lag):
    model, values = random_model(2, step="1s"), random_values(2, 12)
    seconds = np.cumsum(1 + 2 * (np.arange(12) % 5 == 3))
    lagged = smooth(model, values, lag, seconds=seconds)
    for row in range(12):
        whole = smooth(model, values[: row + lag + 1], seconds=seconds[: row + lag + 1])
        np.testing.assert_allclose(lagged.regimes[row], whole.regimes[row], atol=1e-12)
        np.testing.assert_allclose(lagged.states[row], whole.states[row], atol=1e-10)
    if lag == 1:
        revised = run(model, values, seconds=seconds).revised_regimes
        np.testing.assert_allclose(revised[1:], lagged.regimes[:-1], atol=1e-12)


def test_a_difference_over_missing_ticks_is_the_sum_of_their_steps():
    model = random_model(3, regimes=2, values=1)
    stepper = load_model(model, transform="difference").stepper()
    state = stepper.start()
    stepper.step_all(state, ticks_of([10.0]))
    mean, stddev = stepper.forecast(state, 3, None, Query()).figures().predicted[-1, 0]
    random, count = np.random.default_rng(0), 200_000
    x = random.multivariate_normal(model["initial_mean"], model["initial_covariance"], count)
    regimes, totals = random.choice(2, count, p=model["initial_probabilities"]), np.zeros(count)
    for step in range(4):
        regimes = (random.random(count) > np.array(model["transition"])[regimes, 0]).astype(int)
        for j, regime in enumerate(model["regimes"]):
            rows = np.flatnonzero(regimes == j)
            shock = regime["state_intercept"], regime["state_covariance"], len(rows)
            x[rows] = x[rows] @ np.transpose(regime["state_transition"])
            x[rows] += random.multivariate_normal(*shock)
            noise = regime["observation_intercept"], regime["observation_covariance"], len(rows)
            values = x[rows] @ regime["design"][0] + random.multivariate_normal(*noise)[:, 0]
            totals[rows] += values * (step > 0)
    assert mean == pytest.approx(10 + totals.mean(), abs=4 * totals.std() / count**0.5)
    assert stddev == pytest.approx(totals.std(), rel=0.01)


def test_entries_take_parameters_and_inputs():
    regimes = [{"name": "low"}, {"name": "high", "observation_covariance": "9 * v"}]
    plain = {"kind": "switching", "regimes": regimes, "parameters": {"v": 0.5}}
    plain |= {"state_covariance": 0.1, "observation_covariance": "v"}
    values, inputs = random_values(0, 30, 1), random_values(1, 30, 1, 0)
    moved = {**plain, "inputs": ["u"], "observation_intercept": "1 - u / v"}
    figures = run(moved, values + 1 - 2 * inputs, inputs=inputs)
    np.testing.assert_allclose(figures.log_likelihood, run(plain, values).log_likelihood)


def test_no_regime_is_lost_to_underflow_and_an_unreachable_one_stays_at_zero():
    regimes = [
        {"name": "abc"[j], "observation_covariance": v} for j, v in enumerate([1e-8, 1, 100])
    ]
    model = {"kind": "switching", "regimes": regimes, "initial_probabilities": [0.5, 0.5, 0]}
    model |= {"transition": np.eye(3).tolist(), "initial_covariance": 0}
    values = np.append(1e-4 * random_values(0, 500, 1, 0), 1.0)
    figures = run(model, values, (0.01,))
    assert figures.regimes[-2:].tolist() == [[1, 0, 0], [0, 1, 0]]
    assert np.isfinite([figures.log_likelihood, figures.anomaly_score]).all()


def test_the_one_percent_quantile_is_the_mixtures():
    regimes = [
        {"name": "calm", "observation_covariance": 1},
        {"name": "wild", "observation_covariance": 25},
    ]
    model = {"kind": "switching", "regimes": regimes, "transition": [0.9, 0.1]}
    figures = run({**model, "initial_covariance": 0}, [0.3], (0.01,))
    assert figures.forecast[0, 0, 2] == pytest.approx(-6.408, abs=1e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"regimes": None}, "regimes: this key is needed"),
        ({"regimes": [{"name": "a"}, {"name": "a"}]}, "'a' is named twice"),
        ({"regimes": [{"name": "a"}, {"name": "b", "desing": 1}]}, r'regimes\[1\].*"design"'),
        ({"design": [1, 2]}, "design: expected 1 rows of 1"),
        ({"observation_covariance": -1}, "observation_covariance.*at least 0"),
        ({"observation_covariance": "v"}, "observation_covariance.*'v' is not among"),
        ({"observation_covariance": "u", "inputs": ["u"]}, "cannot take an input"),
        ({"design": "u * u", "inputs": ["u"]}, "design.*linear in the inputs"),
        ({"design": "u / v", "inputs": ["u"], "parameters": {"v": 0}}, "design.*finite"),
        ({"regimes": [{"name": "a"}, {"name": "b", "design": 2}]}, "initial_covariance is needed"),
        ({"state_covariance": {}}, "state_covariance.*statecast fit"),
    ],
)
def test_a_bad_model_is_refused_by_its_key(keys, message):
    model = {
        "kind": "switching",
        "regimes": [{"name": "a"}, {"name": "b"}],
        "observation_covariance": 1,
    }
    with pytest.raises(ModelError, match=message):
        load_model(model, **keys).stepper()
