"""Regressors, and transitions that depend on inputs."""

import numpy as np
import pandas as pd
import pytest
from scipy import special
from statsmodels.tsa.regime_switching.markov_autoregression import MarkovAutoregression
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

from statecast import analysis
from statecast.client import Client
from statecast.models import ModelError, load_model
from tests.switching.running import run, smooth
from tests.switching.test_markov_ar import simulate

MODEL = {
    "kind": "markov_ar",
    "order": 2,
    "inputs": ["x"],
    "means": [-1.0, 2.0],
    "coefficients": [[0.5], [-1.0]],
    "ar": [0.4, -0.1],
    "variance": 0.8,
    "transition": [[0.9, 0.1], [0.2, 0.8]],
    "transition_inputs": ["z"],
    "transition_coefficients": {"z": [[0, 1.5], [-1.0, 0]]},
}
# The same as statsmodels has it, with the log odds of going to the first regime.
PEERS = [np.log(9), np.log(0.25), -1.5, -1.0, -1.0, 2.0, 0.5, -1.0, 0.8, 0.4, -0.1]


def chances(z):
    odds = np.log(MODEL["transition"]) + z * np.array(MODEL["transition_coefficients"]["z"])
    return special.softmax(odds, 1)


def table(count, seed=0):
    random = np.random.default_rng(seed)
    x, z, shocks = random.normal(size=(3, count))
    regime, deviations, values = 0, np.zeros(2), []
    for t in range(count):
        regime = random.choice(2, p=chances(z[t])[regime])
        deviations = [np.dot(MODEL["ar"], deviations) + 0.8**0.5 * shocks[t], deviations[0]]
        values.append(MODEL["means"][regime] + (0.5, -1.0)[regime] * x[t] + deviations[0])
    return pd.DataFrame({"y": values, "x": x, "z": z})


def peer(data):
    keys = {"switching_ar": False, "switching_exog": True}
    tilting = np.c_[np.ones(len(data)), data.z]
    return MarkovAutoregression(data.y.values, 2, 2, exog=data.x.values, exog_tvtp=tilting, **keys)


def test_the_filter_and_the_smoother_match_statsmodels():
    data = table(150)
    expected, inputs = peer(data).smooth(PEERS), data[["x", "z"]]
    figures = run(MODEL, data.y, inputs=inputs)
    np.testing.assert_allclose(figures.log_likelihood[2:], expected.llf_obs, rtol=1e-8)
    filtered, smoothed = figures.regimes[2:], smooth(MODEL, data.y, inputs=inputs).regimes[2:]
    np.testing.assert_allclose(filtered, expected.filtered_marginal_probabilities, atol=1e-8)
    np.testing.assert_allclose(smoothed, expected.smoothed_marginal_probabilities, atol=1e-8)


@pytest.mark.parametrize("collapse", ["gpb2", "imm"])
def test_three_switching_regimes_match_statsmodels(collapse):
    random = np.random.default_rng(1)
    values, z = random.normal(size=(2, 60))
    odds = np.concatenate([random.normal(size=(2, 3, 2)), np.zeros((2, 3, 1))], -1)
    model = {
        "kind": "switching",
        "collapse": collapse,
        "initial_covariance": 0,
        "observation_covariance": 0.5,
        "regimes": [{"name": f"r{mean}", "observation_intercept": mean} for mean in (-1, 0, 1)],
        "transition": special.softmax(odds[0], 1).tolist(),
        "transition_inputs": "z",
        "transition_coefficients": {"z": odds[1].tolist()},
    }
    other = MarkovRegression(values, 3, exog_tvtp=np.c_[np.ones(60), z])
    parameters = np.r_[np.zeros(12), -1, 0, 1, 0.5]
    for before in range(3):
        parameters[other.parameters[before, "regime_transition"]] = odds[:, before, :2].T.ravel()
    scores = run(model, values, inputs=z[:, None]).log_likelihood
    np.testing.assert_allclose(scores, other.filter(parameters).llf_obs, rtol=1e-8)


def test_a_forecast_follows_the_future_inputs():
    data, model = table(40), {**MODEL, "order": 0, "ar": None}
    future = pd.DataFrame({"x": [1.0, -2.0, 3.0], "z": [2.0, -1e30, 0.0]})
    ahead = analysis.forecast(data, model, 3, future_inputs=future)
    weights = analysis.run(data, model).filter(regex=r"^regime\.").iloc[-1].to_numpy()
    for step, (x, z) in enumerate(future.to_numpy()):
        weights = weights @ chances(z)
        assert ahead["y.predicted"].iloc[step] == pytest.approx(weights @ [0.5 * x - 1, 2 - x])


@pytest.fixture(scope="module")
def fitted():
    data = table(300, seed=2)
    keys = {"order": 2, "switching_coefficients": True, "transition_inputs": "z"}
    return data, keys, analysis.fit(data.y, {"kind": "markov_ar", **keys}, inputs=data[["x", "z"]])


def test_a_fit_has_the_estimates_and_standard_errors_of_statsmodels(fitted):
    data, _, found = fitted
    expected = peer(data).fit(PEERS, em_iter=0, gtol=1e-7)
    assert found.converged and not found.warnings
    assert found.log_likelihood == pytest.approx(expected.llf, abs=1e-4)
    names = ["transition_coefficients.z[0][1]", "transition_coefficients.z[1][0]", "means[0]"]
    names += ["means[1]", "coefficients[0][0]", "coefficients[1][0]", "variance", "ar[0]", "ar[1]"]
    signs = np.r_[-1, np.ones(8)]
    estimates = [found.parameters[name] for name in names]
    assert estimates == pytest.approx(signs * expected.params[2:], abs=2e-3)
    stay = found.parameters["transition.regime_0.regime_0"]
    errors = [found.standard_errors[name] for name in ("transition.regime_0.regime_0", *names)]
    wanted = [stay * (1 - stay) * expected.bse[0], *expected.bse[2:]]
    assert errors == pytest.approx(wanted, rel=0.01)


def test_a_fit_ignores_the_units_and_offsets_of_the_inputs(fitted):
    data, keys, found = fitted
    moved = data.assign(x=1e4 * data.x, z=1e-3 * (data.z + 40))
    other = analysis.fit(moved, {"kind": "markov_ar", "inputs": "x", **keys})
    assert other.converged
    assert other.log_likelihood == pytest.approx(found.log_likelihood, abs=1e-3)
    assert analysis.run(moved, other.model).log_likelihood.sum() == pytest.approx(
        other.log_likelihood
    )
    with pytest.raises(ValueError, match="z stays far from 0"):
        analysis.fit(data.assign(z=data.z + 1e4), {"kind": "markov_ar", **keys, "inputs": "x"})


def test_a_served_stream_has_the_librarys_figures(server):
    data = table(30)
    with Client(server.address) as client:
        client.create_stream("tilted", MODEL)
        for y, *inputs in data.to_numpy():
            estimate = client.observe("tilted", y, inputs=inputs).estimate
        ahead = client.forecast("tilted", 1, inputs=[[1.0, 2.0]]).steps[0]
    expected = peer(data).filter(PEERS)
    assert estimate.log_likelihood == pytest.approx(expected.llf_obs[-1])
    weights = expected.filtered_marginal_probabilities[-1] @ chances(2.0)
    assert list(ahead.regime_probabilities.values()) == pytest.approx(weights)


def test_shared_coefficients_are_learned_online_in_any_unit():
    random = np.random.default_rng(50)
    inputs = np.c_[100 + 5 * random.normal(size=4000), random.random(4000) < 0.05]
    model = {"kind": "markov_ar", "inputs": ["price", "holiday"]}
    last = analysis.run(simulate(4000, 0) + inputs @ [2, -4], model, inputs=inputs).iloc[-1]
    for name, truth in {"coefficients[0]": 2, "coefficients[1]": -4, "means[0]": -1}.items():
        stddev = last[f"parameter.{name}.stddev"]
        assert abs(last[f"parameter.{name}"] - truth) < 3 * stddev < 2.5
    assert last["parameter.means[1]"] - last["parameter.means[0]"] == pytest.approx(3, abs=0.5)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"coefficients": [1, 2]}, "coefficients: `inputs` has 1 name"),
        ({"coefficients": [[{}], [{}]]}, r"coefficients\[0\]\[0\].*statecast fit"),
        ({"transition_coefficients": None}, r"transition_coefficients.z\[0\]\[1\].*statecast fit"),
        ({"transition_coefficients": {"x": [0, 1]}}, "'x' is not in transition_inputs"),
        ({"transition_coefficients": {"z": [0, 1]}}, "expected 2 by 2"),
        ({"transition": {}}, "not learned online"),
    ],
)
def test_a_bad_model_is_refused_by_its_key(keys, message):
    with pytest.raises(ModelError, match=message):
        load_model({**MODEL, **keys}).stepper()
