import numpy as np
import pytest
from scipy import stats
from statsmodels.datasets import macrodata, nile
from statsmodels.tsa.statespace.structural import UnobservedComponents

from statecast.analysis import fit, load_model

NOISE = np.random.default_rng(2).normal(size=30)


def test_a_conjugate_prior_gives_the_posterior_in_closed_form():
    model = {"kind": "arima", "order": [0, 0, 0], "constant": False}
    found = fit(NOISE, {**model, "variance": {"prior": "inverse_gamma(4, 20)"}}, method="mcmc")
    exact = stats.invgamma(4 + 15, scale=20 + NOISE @ NOISE / 2)
    assert found.converged and found.method == "mcmc"
    assert found.model.variance == pytest.approx(exact.mean(), rel=0.02)
    assert found.standard_errors["variance"] == pytest.approx(exact.std(), rel=0.1)
    assert found.intervals["variance"] == pytest.approx(exact.interval(0.95), rel=0.06)


@pytest.mark.parametrize("unit", [1, 1e-6])
def test_the_default_priors_give_the_posterior_of_a_grid_over_statsmodels_likelihood(unit):
    flow = nile.load_pandas().data.volume.to_numpy()
    peer = UnobservedComponents(flow, "llevel", use_exact_diffuse=True)
    logs = np.stack(np.meshgrid(np.linspace(8.5, 10.5, 15), np.linspace(4, 10, 20)), -1)
    logs = logs.reshape(-1, 2)
    priors = stats.laplace.logpdf(logs, np.log(0.3 * np.mean(np.diff(flow) ** 2)), 1.6).sum(1)
    weights = np.exp(priors + [peer.loglike(np.exp(point)) + 630 for point in logs])
    noise, level = weights @ np.exp(logs) / weights.sum() * unit**2
    found = fit(flow * unit, "local_level", method="mcmc")
    assert found.converged
    assert found.parameters["noise_variance"] == pytest.approx(noise, rel=0.03)
    assert found.parameters["level_variance"] == pytest.approx(level, rel=0.08)


@pytest.mark.parametrize("method", ["kalman", "extended"])
def test_equations_with_a_normal_prior_on_a_mean_give_the_normal_posterior(method):
    model = {
        "kind": "equations",
        "equations": "x ~ normal(0, 0.6)\ny ~ normal(mean + x, 0.8)",
        "parameters": {"mean": {"prior": "normal(2, 0.5)"}},
        "method": method,
    }
    found = fit(NOISE, model, method="mcmc", iterations=2000)
    assert found.parameters["mean"] == pytest.approx((8 + NOISE.sum()) / 34, abs=0.02)
    assert found.standard_errors["mean"] == pytest.approx(34**-0.5, rel=0.1)


def test_a_short_chain_on_the_nairu_model_stays_in_bounds_and_says_that_it_is_short():
    us = macrodata.load_pandas().data[["unemp", "infl"]][1:80]
    model = load_model("nairu", seasonal=False)
    found = fit(us, model, method="mcmc", iterations=100, starts=1)
    assert not found.converged and "has not settled" in found.warnings[0]
    assert 0 < found.intervals["alpha"][0] < found.model.alpha < found.intervals["alpha"][1] < 1
    assert found.intervals["beta"][1] < 0


def test_a_dsge_shock_has_the_posterior_in_closed_form():
    model = {
        "kind": "dsge",
        "observed": ["y"],
        "equations": "y = 0.5 * y[+1] + e\ne ~ normal(0, sqrt(v))",
        "parameters": {"v": {"prior": "inverse_gamma(4, 20)"}},
    }
    found = fit(NOISE, model, method="mcmc", iterations=600)
    assert found.parameters["v"] == pytest.approx((20 + NOISE @ NOISE / 2) / 18, rel=0.05)
