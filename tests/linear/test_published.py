"""The default search on statsmodels' reference cases. Those of regimes are in tests/switching."""

import math

import numpy as np
import pytest
from statsmodels.tsa.statespace.dynamic_factor import DynamicFactor
from statsmodels.tsa.statespace.sarimax import SARIMAX
from statsmodels.tsa.statespace.varmax import VARMAX

from statecast.analysis import fit
from tests.linear.published import CASES
from tests.linear.set_aside import SET_ASIDE

CONSTANT = math.log(2 * math.pi) / 2

# These have many maxima, and take four fifths of the time. `pytest -m slow` runs them.
SLOW = {
    "factor_with_var_errors",
    "var_with_noise",
    "wpi c t, arima(3,0,2)",
    "wpi c t, sarima(3,0,2,4)",
    "wpi c t3, arima(0,0,3)",
    "wpi c t3, arima(3,0,2)",
    "wpi c t3, sarima(3,0,2,4)",
    "wpi c, arima(3,0,2)",
    "wpi c, sarima(3,0,2,4)",
    "wpi x, arima(3,0,2)",
    "wpi x, arima(3,2,2) sarima(3,2,2,4)",
    "wpi x, sarima(3,0,2,4)",
    "wpi, arima(0,2,0) sarima(3,0,2,4)",
    "wpi, arima(0,2,0) sarima(3,2,2,4)",
    "wpi, arima(3,0,3)",
}


def marked(names):
    return [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in names]


def factor_peer(data, found):
    """One AR(1) factor, with means and perhaps trends, at our estimates."""
    exog, at = np.c_[np.ones(len(data)), data.iloc[:, 3:]], found.parameters
    effects = [at[name + it] for it in "abc" for name in "mb"[: exog.shape[1]]]
    loadings, variances = [at[f"l{it}"] for it in "abc"], [at[f"s{it}"] ** 2 for it in "abc"]
    peer = DynamicFactor(data.to_numpy()[:, :3], 1, 1, exog=exog)
    return peer.loglike([*loadings, *effects, *variances, at["phi"]])


def var_errors_peer(data, found):
    peer = DynamicFactor(
        data.to_numpy(), 1, 1, error_order=1, error_var=True, error_cov_type="unstructured"
    )
    design, transition, covariance = (
        np.array(getattr(found.model, key)) for key in ("design", "transition", "state_covariance")
    )
    root = np.linalg.cholesky(covariance[1:, 1:] + 1e-14 * np.eye(3))[np.tril_indices(3)]
    return peer.loglike([*design[:, 0], *root, transition[0, 0], *transition[1:, 1:].ravel()])


# Here Stata stopped short of the maximum, so statsmodels confirms our higher figure.
HIGHER = {
    "factor_with_means": (597.260, factor_peer),
    "factor_with_trends": (597.797, factor_peer),
    "factor_with_var_errors": (613.523, var_errors_peer),
}
# Kim and Nelson's estimates maximise a likelihood that leaves out the first rows.
OF_ALL_ROWS = {"clark_1989": 1505.76, "clark_1987": 629.147, "money_growth": -107.981}


@pytest.mark.parametrize("name", marked(CASES))
def test_the_default_search_reaches_the_published_likelihood(name):
    case = CASES[name]
    found = fit(data := case.data(), case.model)
    if case.estimates:
        assert found.log_likelihood > fit(data, case.model | case.estimates).log_likelihood
        expected = OF_ALL_ROWS[name]
    elif name in HIGHER:
        expected, peer = HIGHER[name]
        assert expected > case.log_likelihood
        assert peer(data, found) == pytest.approx(found.log_likelihood, abs=1e-4)
    else:
        expected = case.log_likelihood - case.diffuse * CONSTANT
    assert found.log_likelihood == pytest.approx(expected, abs=0.01)
    assert found.converged


def arima_peer(data, model):
    """SARIMAX's likelihood of the differenced errors, with the constant of each diffuse state."""
    errors = data.y - data.iloc[:, 1:] @ np.array(model.coefficients or ())
    mean = (model.constant or 0) / (1 - sum(model.ar)) / (1 - sum(model.seasonal_ar))
    peer = SARIMAX(
        errors.to_numpy() - mean, None, model.order, model.seasonal_order, simple_differencing=True
    )
    lags = [*model.ar, *model.ma, *model.seasonal_ar, *model.seasonal_ma]
    return peer.loglike([*lags, model.variance]) - CONSTANT * (len(data) - peer.nobs)


def noisy_var_peer(data, model):
    peer = VARMAX(
        data.to_numpy(), order=(1, 0), trend="n", error_cov_type="diagonal", measurement_error=True
    )
    variances = np.diag(model.state_covariance), np.diag(model.observation_covariance)
    return peer.loglike(np.concatenate([np.ravel(model.transition), *variances]))


@pytest.mark.parametrize("name", marked(SET_ASIDE))
def test_a_case_that_was_set_aside_is_reached_or_passed(name):
    case = SET_ASIDE[name]
    found = fit(data := case.data(), case.model)
    excess = found.log_likelihood - (case.log_likelihood - case.diffuse * CONSTANT)
    assert excess > -0.01
    assert found.converged
    if excess > 0.01:
        peer = arima_peer if found.model.kind == "arima" else noisy_var_peer
        assert peer(data, found.model) == pytest.approx(found.log_likelihood, abs=0.01)
