"""Blank cells given all the data, and forecasts given a path."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from statecast.analysis import forecast, smooth
from tests.linear.oracles import random_model, with_statsmodels

WALK = {"kind": "local_level", "level_variance": 2.0, "noise_variance": 0.0}
PAIR = {
    "kind": "linear",
    "observed": ["a", "b"],
    "transition": 1,
    "design": [[1], [1]],
    "state_covariance": 1,
    "observation_covariance": [0, 1],
}


def as_keys(model):
    return {key: np.asarray(value).tolist() for key, value in model.items()}


def cells_by_statsmodels(model, series):
    """The noise becomes further states, since statsmodels gives no covariance of the two."""
    states, values = len(model["transition"]), series.shape[1]
    wide = {
        "transition": block_diag(model["transition"], np.zeros((values, values))),
        "state_intercept": np.pad(model["state_intercept"], (0, values)),
        "selection": block_diag(model["selection"], np.eye(values)),
        "state_covariance": block_diag(model["state_covariance"], model["observation_covariance"]),
        "design": np.hstack([model["design"], np.eye(values)]),
        "observation_covariance": np.zeros((values, values)),
    }
    if model["start"] == "given":
        wide["initial_mean"] = np.pad(model["initial_mean"], (0, values))
        wide["initial_covariance"] = np.pad(model["initial_covariance"], (0, values))
    found, design = with_statsmodels(model | wide, series), wide["design"]
    variances = np.einsum("ij,jkt,ik->ti", design, found.smoothed_state_cov, design)
    means = found.smoothed_state.T @ design.T + model["observation_intercept"]
    return means, variances, found.smoothed_state.T[:, :states]


@pytest.mark.parametrize("start", ["given", "stationary"])
@pytest.mark.parametrize("seed", range(6))
def test_smoothed_cells_are_those_of_statsmodels(seed, start):
    model, series = random_model(seed, start)
    means, variances, _ = cells_by_statsmodels(model, series)
    table = smooth(series, as_keys(model))
    assert_allclose(table.filter(regex="smoothed$"), means, rtol=0, atol=1e-8)
    assert_allclose(table.filter(like="smoothed_stddev") ** 2, variances, rtol=0, atol=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_so_are_those_of_a_diffuse_start_that_is_blank(seed):
    model, series = random_model(seed, "diffuse")
    model["observation_covariance"] = np.diag(np.diag(model["observation_covariance"]))
    series[:3] = np.nan
    found, blank = with_statsmodels(model, series), np.isnan(series)
    means = found.smoothed_state.T @ model["design"].T + model["observation_intercept"]
    table = smooth(series, as_keys(model))
    assert_allclose(table.filter(regex="smoothed$").to_numpy()[blank], means[blank], atol=1e-8)


@pytest.mark.parametrize("start", ["given", "stationary"])
@pytest.mark.parametrize("seed", range(6))
def test_a_conditional_forecast_is_that_of_statsmodels(seed, start):
    model, series = random_model(seed, start)
    series[-8:, 1:] = series[-3:] = np.nan
    means, variances, states = (one[-8:] for one in cells_by_statsmodels(model, series))
    ahead = forecast(series[:-8], as_keys(model), given=series[-8:], quantiles=[0.975])
    assert_allclose(ahead.filter(regex="predicted$"), means, rtol=0, atol=1e-8)
    assert_allclose(ahead.filter(like="predicted_stddev") ** 2, variances, rtol=0, atol=1e-8)
    assert_allclose(ahead.filter(regex=r"^state\.x\d$"), states, rtol=0, atol=1e-8)
    upper = means + 1.959963985 * ahead.filter(like="predicted_stddev").to_numpy()
    assert_allclose(ahead.filter(like=".q0.975"), upper, atol=1e-7)


def test_a_lag_uses_only_that_many_later_rows():
    model, series = random_model(1, "stationary")
    table = smooth(series, as_keys(model), lag=2).filter(like="smoothed")
    for row in range(0, 38, 3):
        shorter = smooth(series[: row + 3], as_keys(model)).filter(like="smoothed")
        assert_allclose(table.iloc[row], shorter.iloc[row], atol=1e-9)


@pytest.mark.parametrize("transform", ["difference", "log_return"])
def test_blank_prices_lie_on_a_brownian_bridge(transform):
    noise = {
        "kind": "arima",
        "order": [0, 0, 0],
        "variance": 0.01,
        "constant": 0,
        "transform": transform,
    }
    prices, logs = np.array([3, 2, np.nan, np.nan, 16.0]), transform == "log_return"
    means = np.array([4, 8] if logs else [2 + 14 / 3, 2 + 28 / 3])
    stddevs = np.sqrt(0.01 * 2 / 3) * (means if logs else np.ones(2))
    table = smooth(prices, noise)
    assert_allclose(table["y.smoothed"], [3, 2, *means, 16])
    assert_allclose(table["y.smoothed_stddev"], [0, 0, *stddevs, 0])
    ahead = forecast(prices[:2], noise, given=prices[2:])
    assert_allclose(ahead["y.predicted"], [*means, 16])


def test_blanks_that_are_regressors_follow_the_filter_s_estimates():
    model = {**PAIR, "observed": ["y"], "design": 0, "observation_covariance": 1}
    model |= {"observation_intercept": "0.5 * y[-1]"}
    values = [1.0, 8.0, np.nan, np.nan, np.nan]
    assert_allclose(smooth(values, model)["y.smoothed"][2:], [4, 2, 1])
    with pytest.raises(ValueError, match="step 2: the model cannot hold 'y' there"):
        forecast(values[:2], model, given=[np.nan, 3.0])


def test_given_goes_by_labels_or_else_from_the_first_step():
    data = pd.DataFrame({"a": [1.0, 0.0], "b": 0.0}, pd.period_range("2020Q1", periods=2, freq="Q"))
    for given in (
        {"a": [np.nan, 4.0]},
        {"a": {"2020Q4": 4.0}},
        pd.Series([4.0], pd.PeriodIndex(["2020Q4"], freq="Q"), name="a"),
        pd.DataFrame({"a": [4.0]}, pd.to_datetime(["2020-12-31"])),
    ):
        assert_allclose(forecast(data, PAIR, 3, given=given)["b.predicted"], [2, 4, 4])
    assert len(forecast(data, PAIR, given={"a": [1, 2, 3, 4]})) == 4


HOURS = pd.date_range("2020-01-01", periods=2, freq="h", tz="America/Sao_Paulo")


@pytest.mark.parametrize(
    ("index", "second_step", "beyond"),
    [
        ([1969, 1970], 1972, 1990),
        ([1969, 1970], 1972.0, "2020-01-01"),
        (pd.period_range("1969", periods=2, freq="Y"), 1972, 1990),
        (pd.period_range("2020Q1", periods=2, freq="Q"), "2020-Q4", "2030Q1"),
        (pd.date_range("2020-01-01", periods=2, freq="QS"), "2020Q4", "soon"),
        (HOURS, "2020-01-01 03:00", "2020-01-01 03:00Z"),
        (HOURS, "2020-01-01 06:00Z", "2020-01-02"),
    ],
)
def test_a_labelled_row_is_held_at_its_own_step_or_refused(index, second_step, beyond):
    data = pd.Series([1.0, 2.0], index)
    ahead = forecast(data, WALK, 6, given={"y": {second_step: 9.0}})
    assert np.flatnonzero(ahead["y.predicted_stddev"] == 0).tolist() == [1]
    with pytest.raises(ValueError, match="is not a step of the forecast"):
        forecast(data, WALK, 6, given={"y": {beyond: 9.0}})


def test_inputs_hold_or_follow_their_own_path_under_a_condition():
    model = {**PAIR, "inputs": ["x"], "observation_intercept": [0, "2 * x"]}
    data, given = pd.DataFrame({"a": [0.0], "b": 0.0, "x": 5.0}), {"a": [1.0, 2.0]}
    assert_allclose(forecast(data, model, given=given)["b.predicted"], [11, 12])
    ahead = forecast(data, model, given=given, future_inputs=[1, np.nan])
    assert_allclose(ahead["b.predicted"], [3, 4])


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (WALK, {"given": {"z": [1]}}, "'z' is not a value"),
        (WALK, {"given": [1, 2], "steps": 1}, "given has 2 rows, but the forecast has 1"),
        (WALK, {"given": {"y": {"2021-01-01": 1}}}, "2021-01-01 is not a step of the forecast"),
        (WALK, {"given": [1], "risk": [0.01]}, "cannot be used with"),
        ({**WALK, "transform": "log"}, {"given": [1, -1]}, "given, step 2: .* above 0"),
        ("auto", {"given": [1]}, "needs a linear Gaussian model, or tvp_var"),
    ],
)
def test_a_path_that_cannot_be_held_is_refused(model, options, message):
    data = pd.Series([1.0, 2.0, 3.0], pd.date_range("2020-01-01", periods=3))
    with pytest.raises(ValueError, match=message):
        forecast(data, model, **options)
