"""Inputs that are transformed as the values can be."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from statecast.analysis import Filter, TickError, forecast, load_model, run

KNOWN = {
    "kind": "regression",
    "inputs": ["x", "z"],
    "coefficient_variance": 0,
    "noise_variance": 1e-4,
}
RETURNS = {**KNOWN, "transform": "log_return", "input_transform": {"x": "log_return"}}


@pytest.fixture
def prices():
    market, other, noise = np.random.default_rng(0).normal(0, 0.01, (3, 200))
    own = 0.8 * market + other + noise
    return pd.DataFrame({"y": np.exp(own.cumsum()), "x": 90 * np.exp(market.cumsum()), "z": other})


def test_returns_on_returns_are_least_squares(prices):
    returns = np.log(prices[["y", "x"]]).diff().assign(z=prices.z, one=1.0)[1:]
    expected = np.linalg.lstsq(returns[["x", "z", "one"]], returns.y)[0]
    found = run(prices, RETURNS).iloc[-1]
    assert_allclose(found[["state.x", "state.z", "state.intercept"]], expected)


@pytest.mark.parametrize("transform", ["log", "difference", "log_return", "rate"])
def test_an_input_transform_gives_the_figures_of_inputs_transformed_by_hand(prices, transform):
    level = np.log(prices.x) if "log" in transform else prices.x
    x = level if transform == "log" else level.diff()
    x = x.mask(x < 0) if transform == "rate" else x
    by_hand = run(prices.assign(x=x, y=prices.y.mask(x.isna())), KNOWN)
    table = run(prices, {**KNOWN, "input_transform": {"x": transform}})
    assert_allclose(table.filter(regex="state|likel"), by_hand.filter(regex="state|likel"))


def test_a_change_across_a_gap_or_a_blank_row_counts_once(prices):
    prices.loc[[50, 51]] = np.nan
    model = {**RETURNS, "inputs": ["x"], "step": "1s"}
    blank, gap = (run(one[["y", "x"]], model, times=one.index) for one in (prices, prices.dropna()))
    returns = np.log(prices.dropna()[["y", "x"]]).diff()[1:]
    returns["steps"] = np.diff(prices.dropna().index)
    returns = returns.div(np.sqrt(returns.steps), axis=0)
    expected = np.linalg.lstsq(returns[["x", "steps"]], returns.y)[0][0]
    assert_allclose([blank["state.x"].iloc[-1], gap["state.x"].iloc[-1]], expected)


def test_a_forecast_takes_future_levels_and_otherwise_holds_the_last(prices):
    last, beta = prices.iloc[-1], run(prices, RETURNS)["state.x"].iloc[-1]
    held = forecast(prices, RETURNS, 2)["y.predicted"]
    future = pd.DataFrame({"x": [2 * last.x] * 2, "z": last.z})
    assert_allclose(
        forecast(prices, RETURNS, 2, future_inputs=future)["y.predicted"], held * 2**beta
    )


def test_an_input_with_no_log_is_refused_by_name():
    with pytest.raises(TickError, match=r"input 1 is 0.0; .* above 0"):
        Filter(RETURNS).observe(1.0, [0.0, 0.0])
    with pytest.raises(ValueError, match="'w' is not an input"):
        load_model(KNOWN, input_transform={"w": "log"})
    with pytest.raises(ValueError, match="no inputs"):
        load_model("local_level", input_transform="log")


def test_a_price_that_explains_returns_is_doubted_until_its_transform_is_chosen(prices):
    model = {**KNOWN, "transform": "log_return"}
    with pytest.warns(
        UserWarning, match="level of the input 'x'.*input_transform: log_return"
    ) as seen:
        run(prices, model)
    assert len(seen) == 1
    with warnings.catch_warnings(action="error"):
        run(prices, {**model, "input_transform": "none"})
        run(prices.assign(x=np.arange(200.0), z=np.arange(200) > 90), model)
        run(prices.assign(y=np.exp(0.01 * (prices.x - 90).cumsum())), model)
