"""Blank cells and conditional forecasts of a VAR, and blank cells of a DSGE model."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.api import VAR, VARMAX

from statecast.analysis import forecast, load_model, smooth
from statecast.filters.ticks import Ticks
from tests.macro.test_dsge import closed_form, kalman, simulated, textbook
from tests.macro.test_var import FIXED, drifting, steady


def by_statsmodels(known, data):
    """The cells of `data` under the least-squares VAR(2) of `known`."""
    found = VAR(known).fit(2)
    root = np.linalg.cholesky(found.sigma_u)[np.tril_indices(data.shape[1])]
    parameters = np.hstack([found.intercept, np.hstack(found.coefs).ravel(), root])
    states = VARMAX(data, order=(2, 0)).smooth(parameters, cov_type="none").states
    count = data.shape[1]
    variances = np.diagonal(
        states.smoothed_cov.to_numpy().reshape(len(data), 2 * count, -1), 0, 1, 2
    )
    return states.smoothed.to_numpy()[:, :count], np.sqrt(variances[:, :count].clip(0))


def test_a_var_s_blank_cells_use_the_row_and_the_rows_after():
    whole = steady(3000)
    data = whole.copy()
    data.iloc[1000, 0] = data.iloc[2000:2003, 1] = data.iloc[2500] = data.iloc[-1, 2] = np.nan
    blank, table = data.isna().to_numpy(), smooth(data, FIXED)
    means, stddevs = (one[blank] for one in by_statsmodels(whole, data))
    assert_allclose(
        (table.filter(regex="smoothed$").to_numpy()[blank] - means) / stddevs, 0, atol=0.02
    )
    assert_allclose(table.filter(like="smoothed_stddev").to_numpy()[blank], stddevs, rtol=0.01)


def test_a_var_s_conditional_forecast_is_that_of_least_squares_in_a_long_sample():
    data = steady(3000)
    given = pd.DataFrame({"b": [14.0, 15.0, np.nan, 16.0, np.nan]}).reindex(columns=list("abc"))
    means, stddevs = (
        one[-5:] for one in by_statsmodels(data, pd.concat([data, given], ignore_index=True))
    )
    ahead = forecast(data, FIXED, given=given[["b"]])
    assert_allclose(
        (ahead.filter(regex="predicted$") - means) / data.std().to_numpy(), 0, atol=0.01
    )
    assert_allclose(ahead.filter(like="predicted_stddev"), stddevs, rtol=0.01, atol=1e-6)


@pytest.mark.parametrize("transform", ["none", "difference"])
def test_with_nothing_held_a_short_var_keeps_the_doubt_of_its_forecast(transform):
    data = steady(80).cumsum() if transform == "difference" else steady(80)
    stepper = load_model("tvp_var", observed=list("abc"), transform=transform).stepper()
    stepper.step_all(state := stepper.start(), Ticks.of_one_stream(data))
    series = stepper.series(state, Ticks.of_one_stream(np.full((12, 3), np.nan)))
    found = stepper.engine.values_given(stepper.header(state).rest, series)
    free = forecast(data, {"kind": "tvp_var", "transform": transform}, 12)
    anchors = data.iloc[-1].to_numpy() * (transform == "difference")
    assert_allclose(found[..., 0] + anchors, free.filter(regex="predicted$"))
    assert_allclose(found[..., 1], free.filter(like="predicted_stddev"), rtol=0.05)


@pytest.mark.parametrize("options", [{}, {"transform": "difference"}, {"lag": 2}])
def test_a_drifting_var_s_blank_cells_have_honest_spreads(options):
    scores, gains = [], []
    for seed in range(4):
        whole = drifting(seed)[0]
        whole = whole.cumsum() if "transform" in options else whole
        blank = np.random.default_rng(seed).random(whole.shape) < 0.1
        blank[:30] = False
        model = {"kind": "tvp_var", "lags": 1, "transform": options.get("transform", "none")}
        table = smooth(whole.mask(blank), model, lag=options.get("lag"))
        errors, before = (
            (table.filter(regex=f"{it}$") - whole.to_numpy()).to_numpy()[blank]
            for it in ("smoothed", "predicted")
        )
        scores += [*errors / table.filter(like="smoothed_stddev").to_numpy()[blank]]
        gains += [np.std(errors) / np.std(before)]
    assert 0.85 < np.std(scores) < 1.15
    assert np.mean(gains) < 0.9


def test_a_dsge_model_s_blank_cells_are_the_kalman_smoother_s():
    data = simulated(0, 40)[0][["seen", "i"]]
    data.iloc[10:13, 0] = data.iloc[12, 1] = data.iloc[30, 1] = np.nan
    found, design, blank = kalman(data), closed_form()[[0, 2]], data.isna().to_numpy()
    variances = np.einsum("ij,jkt,ik->ti", design, found.smoothed_state_cov, design) + np.array(
        [0.01, 0]
    )
    table = smooth(data, textbook())
    means = table.filter(regex="smoothed$").to_numpy()
    assert_allclose(means[blank], (found.smoothed_state.T @ design.T)[blank], atol=1e-8)
    assert_allclose(
        table.filter(like="smoothed_stddev").to_numpy()[blank] ** 2, variances[blank], atol=1e-8
    )


def test_a_blank_level_of_a_dsge_model_lies_between_its_neighbours():
    model = {"kind": "dsge", "equations": "e ~ normal(0, 4)\ny = e", "levels": ["y"]}
    table = smooth([100.0, 102.0, np.nan, 108.0], model)
    assert_allclose(table["y.smoothed"][2], np.sqrt(102 * 108))
    assert_allclose(table["y.smoothed_stddev"][2], np.sqrt(102 * 108 / 2) / 100)
