"""Regression with ARIMA errors."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.sarimax import SARIMAX

from statecast.analysis import ModelError, fit, forecast, load_model, run

ERRORS = {"kind": "arima", "ar": [0.6], "ma": [0.3], "variance": 2, "constant": False}
INPUTS = ["x", "z"]


@pytest.fixture
def data():
    x, z, noise = np.random.default_rng(0).normal(size=(3, 80))
    table = pd.DataFrame({"y": 2 * x - z + noise.cumsum(), "x": x, "z": z})
    table.loc[[20, 21], "y"] = np.nan
    return table


@pytest.mark.parametrize("differences", [0, 1])
def test_likelihoods_and_forecasts_are_those_of_sarimax(data, differences):
    order, future = (1, differences, 1), pd.DataFrame({"x": [1.0, -2], "z": [0.0, 3]})
    model = {**ERRORS, "order": order, "inputs": INPUTS, "coefficients": [2, -1]}
    peer = SARIMAX(data.y, data[INPUTS], order, use_exact_diffuse=True).filter([2, -1, 0.6, 0.3, 2])
    assert fit(data, model).log_likelihood == pytest.approx(peer.llf, abs=1e-8)
    ours = forecast(data, model, 2, future_inputs=future)
    theirs = peer.get_forecast(2, exog=future)
    assert_allclose(ours["y.predicted"], theirs.predicted_mean, 1e-8)
    assert_allclose(ours["y.predicted_stddev"], theirs.se_mean, 1e-8)


@pytest.mark.parametrize("differences", [0, 1])
def test_open_coefficients_are_learned_online_as_fit_estimates_them(data, differences):
    model = {**ERRORS, "order": [1, differences, 1], "inputs": INPUTS}
    found, last = fit(data, model), run(data, model).iloc[-1]
    assert_allclose(last[["state.x", "state.z"]], found.model.coefficients, 1e-5)
    errors = list(found.standard_errors.values())
    assert_allclose(last[["state.x.stddev", "state.z.stddev"]], errors, 1e-4)


def test_a_model_that_is_wholly_open_learns_its_coefficients_online(data):
    last = run(data, {"kind": "arima", "order": [1, 1, 0], "inputs": INPUTS}).iloc[-1]
    assert_allclose(last[["state.x", "state.z"]], [2, -1], atol=0.3)


@pytest.mark.parametrize("inputs", [None, INPUTS])
def test_each_coefficient_needs_an_input(inputs):
    with pytest.raises(ModelError, match=r"coefficients.*one for each of inputs"):
        load_model("arima", order=[1, 0, 0], inputs=inputs, coefficients=[1])
