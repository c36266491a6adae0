"""The default search on statsmodels' reference cases. Those of regimes are in tests/switching."""

import math

import numpy as np
import pytest
from statsmodels.tsa.statespace.dynamic_factor import DynamicFactor

from statecast.analysis import fit
from tests.linear.published import CASES

CONSTANT = math.log(2 * math.pi) / 2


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


@pytest.mark.parametrize("name", CASES)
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
