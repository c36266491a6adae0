"""The reference cases of statsmodels, whose likelihoods come from Stata and EViews."""

import numpy as np
import pytest
from statsmodels.tsa.regime_switching.tests import test_markov_autoregression as autoregressions
from statsmodels.tsa.regime_switching.tests import test_markov_regression as regressions

from statecast.analysis import fit, run

CASES = [
    "HamiltonAR4",
    "HamiltonAR1Switch",
    "Filardo",
    "FedFundsConst",
    "FedFundsConstL1",
    "FedFundsConstL1Exog",
    "AreturnsConstL1Variance",
]
# These were first tried when the search was finished.
SET_ASIDE = [
    "HamiltonAR2Switch",
    "HamiltonAR1SwitchTVTP",
    "FedFundsConstL1Exog3",
    "MumpspcNoconstL1Variance",
]


def published(name):
    """Our model for a case, its data, its best published log likelihood, and their model."""
    case = getattr(autoregressions, f"Test{name}", None) or getattr(regressions, f"Test{name}")
    case.setup_class()
    peer = case.model
    order, constant = getattr(peer, "order", 0), peer.trend == "c"
    values = np.ravel(peer.orig_endog if order else peer.endog)
    regressors = np.empty((len(values), 0)) if order else peer.exog[:, int(constant) :]
    tilting = peer.exog_tvtp[:, 1:] if peer.tvtp else regressors[:, :0]
    model = {
        "kind": "markov_ar",
        "regimes": peer.k_regimes,
        "order": order,
        "means": None if constant else [0] * peer.k_regimes,
        "switching_ar": bool(order and all(peer.switching_ar)),
        "switching_variance": peer.switching_variance,
        "switching_coefficients": True,
        "inputs": [f"x{k}" for k in range(regressors.shape[1])],
        "transition_inputs": [f"z{k}" for k in range(tilting.shape[1])],
    }
    best = max(case.true["llf"], case.true["llf_fit"])
    return model, values, np.hstack([regressors, tilting]), best, peer


def parameters_of(model):
    """A switching regression's, in the order of statsmodels."""
    moves, slopes = np.transpose(model.transition)[:-1], np.transpose(model.coefficients)
    return np.r_[moves.ravel(), model.means, slopes.ravel(), model.variance]


@pytest.mark.parametrize("name", CASES + SET_ASIDE)
def test_the_default_search_reaches_the_published_likelihood(name):
    model, values, inputs, log_likelihood, peer = published(name)
    found = fit(values, model, inputs=inputs)
    assert found.converged
    if name == "FedFundsConstL1Exog3":  # Ours is higher than theirs, and they score it the same.
        assert found.log_likelihood > log_likelihood
        log_likelihood = peer.loglike(parameters_of(found.model))
    assert found.log_likelihood == pytest.approx(log_likelihood, abs=0.01)
    assert any("explosive" in text for text in found.warnings) == (name == "HamiltonAR2Switch")
    scores = run(values, found.model, inputs=inputs).log_likelihood
    assert scores.sum() == pytest.approx(found.log_likelihood)
