import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats
from statsmodels.tsa.statespace.sarimax import SARIMAX

from statecast.analysis.fitting import fit_ticks
from statecast.models.fitting.chains import effective_draws, geweke
from statecast.models.reading import load_model
from tests.particle.running import equations, run, ticks_of

# Kim, Shephard and Chib (1998): their priors, and their posterior means on the pound.
KSC = equations(
    """
    x ~ normal(level + (2 * p - 1) * (x[-1] - level), sqrt(v))
    y ~ normal(0, exp(x / 2))
    """,
    parameters={
        "level": {"prior": "normal(0, 3.1623)"},
        "p": {"prior": "beta(20, 1.5)"},
        "v": {"prior": "inverse_gamma(2.5, 0.025)"},
    },
    initial={"x": "normal(level, sqrt(v / (1 - (2 * p - 1) ** 2)))"},
)
PHI, SIGMA, BETA = 0.97779, 0.15850, 0.64733


def fit(model, values, method=None, iterations=None, **options):
    return fit_ticks(load_model(model, **options), ticks_of(values), method, iterations=iterations)


@pytest.fixture(scope="module")
def pound(shared_data):
    return pd.read_csv(shared_data / "pound_dollar_1981_1985.csv").return_pct_demeaned.to_numpy()


def test_nelder_mead_finds_the_exact_maximum_and_its_standard_errors():
    generator = np.random.default_rng(0)
    values = generator.normal(signal.lfilter([1], [1, -0.8], generator.normal(size=200)))
    model = equations(
        "x ~ normal(phi * x[-1], sqrt(v))\ny ~ normal(x, 1)",
        parameters={"phi": {"lower": -1, "upper": 1}, "v": {}},
        initial={"x": "normal(0, sqrt(v / (1 - phi ** 2)))"},
    )
    found = fit(model, values, particles=500)
    peer = SARIMAX(values, order=(1, 0, 0), measurement_error=True)
    exact = peer.fit_constrained({"var.measurement_error": 1}, disp=False, cov_type="approx")
    errors = exact.bse[[0, 2]]
    assert found.converged
    assert found.model.parameters == found.parameters
    assert np.all(abs(list(found.parameters.values()) - exact.params[[0, 2]]) < errors / 2)
    assert_allclose(list(found.standard_errors.values()), errors, rtol=0.3)
    assert found.log_likelihood == pytest.approx(exact.llf, abs=1.5)


def test_nelder_mead_finds_a_scale_far_from_the_default_prior():
    values = np.random.default_rng(0).normal(5e4, 300, 100)
    model = equations("y ~ normal(a, b)", parameters={"a": {}, "b": {}}, particles=2)
    found = fit(model, values)
    assert_allclose(list(found.parameters.values()), [values.mean(), values.std()], atol=3)
    assert found.standard_errors["a"] == pytest.approx(values.std() / 10, rel=0.1)


def test_mcmc_has_the_exact_posterior_even_with_few_particles():
    values = np.random.default_rng(0).normal(1, np.sqrt(2), 10)
    model = equations(
        "x ~ normal(a, 1)\ny ~ normal(x, 1)", parameters={"a": {"prior": "normal(0, 1)"}}
    )
    found = fit(model, values, "mcmc", 1500, particles=20, proposal="never")
    exact = stats.norm(values.sum() / 12, np.sqrt(1 / 6))
    error = exact.std() / np.sqrt(found.diagnostics["effective_draws.a"])
    assert found.converged
    assert found.parameters["a"] == pytest.approx(exact.mean(), abs=4 * error)
    assert_allclose(found.intervals["a"], exact.ppf([0.025, 0.975]), atol=11 * error)


def test_mcmc_gives_kim_shephard_and_chibs_estimates_for_the_pound(pound):
    found = fit(KSC, pound, "mcmc", 600, particles=200)
    (level, p, v), (level_sd, p_sd, v_sd) = (
        found.parameters.values(),
        found.standard_errors.values(),
    )
    print(found.summary())
    assert abs(2 * p - 1 - PHI) < 2 * p_sd < 0.02
    assert abs(np.sqrt(v) - SIGMA) < v_sd / (2 * np.sqrt(v)) < 0.05
    assert abs(np.exp(level / 2) - BETA) < np.exp(level / 2) * level_sd / 2 < 0.2


def test_the_kind_is_fitted_in_any_unit(pound):
    found = fit("stochastic_volatility", pound * 1e-6, rho=0, particles=300)
    mu, phi, sigma, nu = found.parameters.values()
    print(found.summary())
    assert abs(phi - PHI) < 0.02
    assert abs(sigma - SIGMA) < 0.05
    assert np.exp(mu / (1 - phi) / 2) == pytest.approx(BETA * 1e-6, rel=0.2)
    assert nu > 8
    assert found.model.beliefs() == {}


def test_a_short_series_with_a_bent_ridge_is_fitted_to_its_top(shared_data):
    yen = pd.read_csv(shared_data / "yen_dollar_daily.csv", index_col=0).yen_per_dollar
    returns = 100 * np.diff(np.log(yen["2012-06-01":"2013-05-31"].dropna()))
    model = {"kind": "stochastic_volatility", "nu": "inf", "rho": 0, "particles": 500}
    yanos = run(model, returns, mu=0.0064, phi=0.963, sigma=0.31).log_likelihood.sum()
    for seed in range(3):
        assert fit(model, returns, seed=seed).log_likelihood > yanos + 3


def test_a_drift_is_tuned_to_the_true_one():
    generator = np.random.default_rng(0)
    values = generator.normal(2 + generator.normal(0, 0.2, 300).cumsum())
    given = {"a": {"prior": "normal(0, 2)", "drift": 0.02}}
    model = equations("y ~ normal(a, 1)", parameters=given, particles=300)
    found = fit(model, values, "self_organizing")
    assert found.model.parameters["a"].drift == pytest.approx(0.2, rel=0.4)
    assert found.log_likelihood > run(model, values).log_likelihood.sum() + 10


def test_a_bad_fit_is_said_plainly():
    values = np.random.default_rng(0).normal(0, 0.5, 50)
    model = equations("y ~ normal(0, sqrt(1 + v))", parameters={"v": {"lower": 0}}, particles=2)
    assert "flat around v" in fit(model, values).warnings[-1]
    assert not fit(model, values, "mcmc", 50).converged
    with pytest.raises(ValueError, match='did you mean "mcmc"'):
        fit(model, values, "mcm")
    with pytest.raises(ValueError, match="no probability"):
        fit(model, values, equations="y ~ poisson(v)")


def test_chain_diagnostics_have_their_textbook_values():
    chains = signal.lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(200, 4000)))
    assert np.mean([effective_draws(it) for it in chains]) == pytest.approx(4000 / 9, rel=0.1)
    assert np.std([geweke(it) for it in chains]) == pytest.approx(1, abs=0.15)
    assert abs(geweke(chains[0] + np.linspace(3, 0, 4000))) > 4
