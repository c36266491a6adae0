"""Dates that count for less, in every kind that has the key."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.api import WLS

from statecast.analysis import ModelError, fit, load_model, run
from tests.kinds.cases import cases

DATES = pd.date_range("2000-01-01", periods=100, freq="QS")
SPAN = DATES.year == 2020


def forecasts(case, values, weight):
    spans = {} if weight is None else {"downweight": {"first": 2020, "weight": weight}}
    return case.run(values, DATES, **spans).filter(regex="predicted$").to_numpy()[84:88]


@cases(chosen_kinds=lambda model: "downweight" in model.model_fields)
def test_a_weight_of_0_is_a_blank_row_and_one_of_1_changes_nothing(case):
    values = case.values(100)
    blank = np.where(SPAN[:, np.newaxis], np.nan, values)
    if case.kind != "nairu":  # its own noise leaves the values as lags; see its tests
        assert_allclose(forecasts(case, values, 0), forecasts(case, blank, None))
    assert_allclose(forecasts(case, values, 1), forecasts(case, values, None))


def test_a_regression_is_weighted_least_squares():
    x, noise = np.random.default_rng(0).normal(size=(2, 100))
    data = pd.DataFrame({"y": 1 + 2 * x + noise * np.where(SPAN, 10, 1), "x": x}, DATES)
    model = {"kind": "regression", "inputs": ["x"], "coefficient_variance": 0}
    found = fit(data, model | {"downweight": {"first": 2020, "weight": 0.01}})
    expected = WLS(data.y, np.column_stack([x**0, x]), np.where(SPAN, 0.01, 1)).fit()
    assert_allclose(found.parameters["noise_variance"], expected.scale, rtol=1e-4)
    assert_allclose(
        run(data, found.model).iloc[-1][["state.intercept", "state.x"]], expected.params
    )


def test_a_var_with_no_drift_is_weighted_least_squares():
    y = pd.Series(
        np.random.default_rng(0).normal(size=100) * np.where(SPAN, 10, 1), DATES, name="y"
    )
    model = {
        "kind": "tvp_var",
        "coefficient_drift": 0,
        "volatility_drift": 0,
        "prior_stddev": "inf",
    }
    last = run(y, model | {"lags": 1, "downweight": {"first": 2020, "weight": 0.01}}).iloc[-1]
    lagged = np.column_stack([np.ones(99), y[:-1]])
    expected = WLS(y[1:].to_numpy(), lagged, np.where(SPAN, 0.01, 1)[1:]).fit().params
    assert_allclose(last[["state.y.intercept", "state.y.y[-1]"]], expected)


@pytest.mark.parametrize(
    "model",
    [
        {"kind": "arima", "order": [1, 0, 0], "ar": [0.5], "constant": 0, "variance": 1},
        {"kind": "dsge", "equations": "e ~ normal(0, 1)\ny = 0.5 * y[-1] + e"},
        {"kind": "equations", "equations": "y ~ normal(0.5 * y[-1], 1)"},
        {"kind": "equations", "equations": "x ~ normal(0.5 * x[-1], 1)\ny ~ normal(x, 1e-6)"}
        | {"method": "unscented", "initial": {"x": 0}},
    ],
)
def test_a_tick_of_weight_w_moves_an_autoregression_by_w_of_its_surprise(model):
    y = pd.Series([1.0, 2.0, 9.0, np.nan], DATES[78:82])
    table = run(y, model | {"downweight": {"first": "2020Q1", "weight": 0.25}})
    assert_allclose(table["y.predicted"].iloc[-1], 0.5 * (1 + 0.25 * 8))
    assert_allclose(table.log_likelihood.iloc[2], -0.5 * (np.log(2 * np.pi * 4) + 64 / 4))


@pytest.mark.parametrize("noise", ["normal(t, 1)", "student_t(3, 0, 1)"])
def test_equations_that_cannot_take_a_part_of_a_tick_say_so(noise):
    with pytest.raises(ModelError, match="only a weight of 0"):
        load_model("equations", equations=f"y ~ {noise}", downweight={"first": 2020, "weight": 0.5})


@pytest.mark.parametrize("transform", ["difference", "log_return"])
def test_a_weight_of_0_blanks_the_changes_and_keeps_the_levels(transform):
    y = pd.Series(np.where(DATES.year < 2020, 4.0, 9.0), DATES, name="y")
    model = {"kind": "arima", "order": [0, 0, 0], "variance": 1e-6, "transform": transform}
    table = run(y, model | {"downweight": 2020})
    assert table.log_likelihood[SPAN].isna().all()
    assert table["y.predicted"]["2021-01-01"] == pytest.approx(9, rel=1e-3)
    assert run(y.mask(SPAN), model)["y.predicted"]["2021-01-01"] == pytest.approx(4, rel=1e-3)
