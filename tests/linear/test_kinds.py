import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.sarimax import SARIMAX
from statsmodels.tsa.statespace.structural import UnobservedComponents

from statecast.analysis import fit, run, smooth

RANDOM = np.random.default_rng(0)
SERIES = RANDOM.normal(size=90).cumsum() + 3 * np.sin(np.arange(90))
SERIES[[20, 21, 55]] = np.nan
INPUT = RANDOM.normal(size=90)


def assert_same_predictions(model, peer, parameters, inputs=None):
    peer.ssm.tolerance = 0
    theirs = peer.smooth(parameters).smoother_results
    ours, known = smooth(SERIES, model, inputs=inputs), slice(theirs.nobs_diffuse, None)
    assert_allclose(ours["y.predicted"][known], theirs.forecasts[0, known], rtol=1e-8, atol=1e-8)
    variances = theirs.forecasts_error_cov[0, 0, known]
    assert_allclose(ours["y.predicted_stddev"][known] ** 2, variances, rtol=1e-8)
    assert_allclose(fit(SERIES, model, inputs=inputs).log_likelihood, theirs.llf, rtol=1e-9)
    return ours, theirs


def test_the_nile_has_its_published_likelihood(shared_data):
    flow = pd.read_csv(shared_data / "nile.csv").volume
    table = run(flow, {"kind": "local_level", "level_variance": 1469.1, "noise_variance": 15099})
    assert np.isnan(table.log_likelihood[0])
    assert table.log_likelihood.sum() == pytest.approx(-632.545625, abs=1e-6)


@pytest.mark.parametrize(
    ("order", "seasonal_order"),
    [
        ((2, 0, 1), (0, 0, 0, 0)),
        ((1, 2, 2), (0, 0, 0, 0)),
        ((1, 1, 1), (1, 1, 1, 4)),
        ((0, 0, 0), (1, 0, 0, 3)),
    ],
)
def test_arima_is_statsmodels_sarimax(order, seasonal_order):
    lags = {
        "ar": [0.5, -0.2][: order[0]],
        "ma": [0.4, 0.1][: order[2]],
        "seasonal_ar": [0.3][: seasonal_order[0]],
        "seasonal_ma": [-0.6][: seasonal_order[2]],
    }
    orders = {"order": order, "seasonal_order": seasonal_order}
    model = {"kind": "arima", **orders, **lags, "constant": 0.2, "variance": 1.5}
    peer = SARIMAX(SERIES, **orders, trend="c", use_exact_diffuse=True)
    assert_same_predictions(model, peer, [0.2, *np.concatenate(list(lags.values())), 1.5])


def test_structural_is_statsmodels_unobserved_components():
    model = {
        "kind": "structural",
        "components": [
            {"type": "trend", "level_variance": 0.5, "slope_variance": 0.01},
            {"type": "seasonal", "period": 4, "variance": 0.2},
            {"type": "seasonal", "period": 6.3, "harmonics": 2, "variance": 0.05},
            {"type": "cycle", "period": 11, "damping": 1, "variance": 0.3},
            {"type": "autoregression", "coefficients": [0.5, -0.3], "variance": 0.7},
            {"type": "regression", "inputs": ["x"]},
        ],
        "noise_variance": 1.2,
    }
    peer = UnobservedComponents(
        SERIES,
        "lltrend",
        seasonal=4,
        freq_seasonal=[{"period": 6.3, "harmonics": 2}],
        cycle=True,
        stochastic_cycle=True,
        autoregressive=2,
        exog=INPUT,
        mle_regression=False,
        use_exact_diffuse=True,
    )
    parameters = [1.2, 0.5, 0.01, 0.2, 0.05, 0.3, 0.7, 2 * np.pi / 11, 0.5, -0.3]
    ours, theirs = assert_same_predictions(model, peer, parameters, INPUT)
    expected = theirs.smoothed_state[[5, 7]].sum(axis=0)
    assert_allclose(ours["state.seasonal_6.3"], expected, atol=1e-7)


def test_both_forms_of_a_fixed_season_predict_alike():
    def predictions(form):
        season = {"type": "seasonal", "period": 6, "form": form, "variance": 0}
        parts = [{"type": "level", "variance": 1}, season]
        return run(SERIES, {"kind": "structural", "components": parts, "noise_variance": 1})

    columns = ["y.predicted", "y.predicted_stddev"]
    assert_allclose(predictions("trigonometric")[columns], predictions("dummy")[columns], atol=1e-9)


def test_a_damped_cycle_keeps_its_long_run_variance_at_any_spacing():
    cycle = {"type": "cycle", "period": 9, "damping": 0.8, "variance": 2}
    model = {"kind": "structural", "components": [cycle], "noise_variance": 1, "step": "1s"}
    table = run([np.nan] * 5, model, times=[0, 0.3, 1.3, 4.75, 1e6])
    assert_allclose(table["state.cycle.stddev"] ** 2, 2 / (1 - 0.64))


def test_autoregressive_coefficients_with_a_full_covariance_are_their_matrices():
    covariance = [[0.3, 0.1], [0.1, 0.2]]
    short = {"inputs": ["x"], "coefficient_ar": [0.7], "coefficient_variance": covariance}
    long = {
        "inputs": ["x"],
        "transition": np.diag([1, 1, 0.7, 0.7]),
        "selection": np.eye(4)[:, 2:],
        "state_covariance": covariance,
        "design": [1, "x", 1, "x"],
        "observation_covariance": 1,
        "start": ["diffuse", "diffuse", "stationary", "stationary"],
    }
    ours = run(SERIES, {"kind": "regression", "noise_variance": 1, **short}, inputs=INPUT)
    theirs = run(SERIES, {"kind": "linear", **long}, inputs=INPUT)
    assert_allclose(ours["state.x"], theirs["state.x1"] + theirs["state.x3"], atol=1e-10)
