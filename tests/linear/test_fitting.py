import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tsa.statespace.sarimax import SARIMAX
from statsmodels.tsa.statespace.structural import UnobservedComponents

from statecast.analysis import fit, load_model
from statecast.analysis.data import sample_of
from statecast.filters.linear.engine import Likelihood
from statecast.filters.stepper import modelled_series
from statecast.models.fitting.coordinates import Scales
from statecast.models.fitting.optimising import maximise
from statecast.models.linear.building import build
from statecast.models.linear.expectation import em_rounds
from tests.linear.oracles import random_model, with_statsmodels


@pytest.fixture(scope="module")
def nile(shared_data):
    return pd.read_csv(shared_data / "nile.csv").volume


def peer_fit(peer):
    with warnings.catch_warnings(action="ignore"):
        return peer.fit(disp=False, maxiter=500, cov_type="approx")


@pytest.mark.parametrize("method", ["maximum_likelihood", "em"])
@pytest.mark.parametrize("unit", [1, 1e-8, 1e8])
def test_the_nile_gives_durbin_and_koopmans_variances(nile, method, unit):
    found = fit(nile * unit, "local_level", method=method)
    assert found.converged and not found.warnings
    assert found.parameters["noise_variance"] == pytest.approx(15099 * unit**2, rel=1e-4)
    assert found.parameters["level_variance"] == pytest.approx(1469.1 * unit**2, rel=1e-4)


def test_errors_aic_and_residual_tests_are_those_of_statsmodels(nile):
    ours = fit(nile, "local_level")
    peer = UnobservedComponents(nile, "llevel", use_exact_diffuse=True)
    theirs = peer.smooth(list(ours.parameters.values())[::-1], cov_type="approx")
    assert_allclose(list(ours.standard_errors.values())[::-1], theirs.bse, rtol=1e-3)
    assert ours.aic == pytest.approx(theirs.aic)
    for name, expected in {
        "ljung_box": theirs.test_serial_correlation("ljungbox", lags=10)[0, :, -1],
        "jarque_bera": theirs.test_normality("jarquebera")[0, :2],
        "changing_variance": theirs.test_heteroskedasticity("breakvar")[0],
    }.items():
        assert_allclose([ours.diagnostics[name], ours.diagnostics[f"{name}.p_value"]], expected)


def test_the_airline_model_reaches_statsmodels_optimum(shared_data):
    passengers = pd.read_csv(shared_data / "airline_passengers.csv").iloc[:, -1]
    orders = {"order": (0, 1, 1), "seasonal_order": (0, 1, 1, 12)}
    theirs = peer_fit(SARIMAX(np.log(passengers), **orders, use_exact_diffuse=True))
    ours = fit(passengers, {"kind": "arima", "transform": "log", **orders})
    assert ours.converged
    assert ours.log_likelihood + np.log(passengers).sum() >= theirs.llf - 1e-8
    assert_allclose(list(ours.parameters.values()), theirs.params, rtol=5e-3)


def test_the_seat_belt_model_reaches_statsmodels_optimum(shared_data):
    table = pd.read_csv(shared_data / "uk_seatbelts.csv")
    values = np.log(table.filter(like="ksi").iloc[:, 0])
    inputs = pd.DataFrame({"law": table.law, "petrol": np.log(table.petrol_price)})
    peer = UnobservedComponents(
        values, "llevel", seasonal=12, exog=inputs, mle_regression=False, use_exact_diffuse=True
    )
    parts = [
        "level",
        {"type": "seasonal", "period": 12},
        {"type": "regression", "inputs": list(inputs)},
    ]
    ours = fit(values, {"kind": "structural", "components": parts}, inputs=inputs)
    assert ours.converged
    assert ours.log_likelihood >= peer_fit(peer).llf - 1e-8
    assert any(line.startswith("seasonal_variance is estimated at zero") for line in ours.warnings)


@pytest.mark.parametrize("seed", range(6))
def test_arma_far_from_zero_reaches_statsmodels_optimum(seed):
    random = np.random.default_rng(seed)
    peer = SARIMAX([0], order=(2, 0, 1))
    values = peer.simulate([0.9, -0.3, 0.4, 1], 150, initial_state=[0, 0], rng=random)
    ours = fit(values + 1e5, {"kind": "arima", "order": [2, 0, 1]})
    assert ours.converged
    assert ours.log_likelihood >= peer_fit(SARIMAX(values, order=(2, 0, 1), trend="c")).llf - 1e-6


def likelihood_of(values, model):
    sample = sample_of(values, model, None, None)
    series = modelled_series(sample.model.frame(), sample.ticks)
    return Likelihood(build(sample.model.state_space(), False).engine, series)


@pytest.mark.parametrize("start", ["diffuse", "stationary", "given"])
@pytest.mark.parametrize("holes", [[], [0, 1], [9], [3, 60], [119]])
@pytest.mark.parametrize("seed", range(5))
def test_the_quick_likelihood_is_that_of_statsmodels(seed, holes, start):
    model, _ = random_model(seed, start)
    model |= {key: model[key][:1] for key in ("design", "observation_intercept")}
    model["observation_covariance"] = model["observation_covariance"][:1, :1]
    values = 3 * np.random.default_rng(seed).normal(size=(120, 1))
    values[holes] = np.nan
    [found] = likelihood_of(values, model).quick(np.empty((1, 0)))
    if (holes, start) == ([0, 1], "diffuse"):  # A diffuse start waits for the first value.
        values = values[2:]
    assert found == pytest.approx(with_statsmodels(model, values).llf, rel=1e-8)


def test_a_quick_likelihood_that_is_wrong_does_not_decide_the_maximum():
    def two_maxima(variances):
        logs = np.log(variances[:, 0])
        return np.logaddexp(-(logs**2), 5 - (logs - 4) ** 2)

    def only_the_lower(variances):
        return -(np.log(variances[:, 0]) ** 2)

    free = load_model("local_level", noise_variance=1).state_space().unknowns.free
    scales = Scales(np.array([5.0]), np.zeros(1), np.empty(0))
    found = maximise(free, two_maxima, scales, only_the_lower)
    assert found.parameters == pytest.approx([np.exp(4)], rel=1e-4)


def test_a_long_straight_line_gets_the_variance_of_least_squares():
    steps = np.arange(20_000)
    values = 0.01 * steps + np.random.default_rng(0).normal(size=len(steps))
    found = fit(values, {"kind": "local_trend", "level_variance": 0, "slope_variance": 0})
    [squares] = np.polyfit(steps, values, 1, full=True)[1]
    assert found.parameters["noise_variance"] == pytest.approx(squares / (len(steps) - 2), 1e-6)


OPEN = [[{}, {}], [{}, {}]]
VECTOR = {"kind": "linear", "transition": OPEN, "state_covariance": OPEN, "design": np.eye(2)}


def vector_series():
    random, states = np.random.default_rng(1), np.zeros((200, 2))
    for tick in range(1, 200):
        states[tick] = [[0.8, 0.2], [-0.3, 0.7]] @ states[tick - 1] + random.normal(size=2)
    values = states + 0.7 * random.normal(size=(200, 2))
    values[random.random((200, 2)) < 0.1] = np.nan
    return values


@pytest.mark.parametrize("start", [{}, {"initial_mean": [3, -1], "initial_covariance": [1, 1]}])
def test_em_never_lowers_the_likelihood_and_ends_where_the_optimiser_does(start):
    values, model = (
        vector_series(),
        load_model({**VECTOR, **start, "observation_covariance": [{}, {}]}),
    )
    series = modelled_series(model.frame(), sample_of(values, model, None, None).ticks)
    built = build(space := model.state_space(), False)
    rounds = em_rounds(space, built, series, np.array([0.5, 0, 0, 0.5, 1, 0, 1, 1, 1.0]))
    log_likelihoods = Likelihood(built.engine, series)(
        np.array(list(itertools.islice(rounds, 600)))
    )
    assert np.diff(log_likelihoods).min() > -1e-10
    assert log_likelihoods[-1] == pytest.approx(fit(values, model).log_likelihood, abs=1e-3)


def test_em_refuses_what_it_cannot_do():
    with pytest.raises(ValueError, match=r"EM needs .* maximum_likelihood"):
        fit(vector_series()[:, 0], {"kind": "arima", "order": [0, 0, 1]}, method="em")


def test_a_prior_gives_the_posterior_mode_and_a_bound_holds():
    values = np.random.default_rng(2).normal(size=30)
    noise = {"kind": "arima", "order": [0, 0, 0], "constant": False}
    found = fit(values, {**noise, "variance": {"prior": "inverse_gamma(4, 20)"}})
    mode = (20 + values @ values / 2) / (4 + 15 + 1)
    assert found.parameters["variance"] == pytest.approx(mode, rel=1e-5)
    assert found.log_likelihood == pytest.approx(
        stats.norm.logpdf(values, 0, mode**0.5).sum(), 1e-5
    )
    found = fit(values, {**noise, "variance": {"lower": 3}})
    assert found.parameters["variance"] == pytest.approx(3)
    assert "edge of its range" in found.warnings[0]


def test_a_search_cut_short_says_so():
    found = fit(vector_series(), {**VECTOR, "observation_covariance": OPEN}, iterations=1)
    assert not found.converged
    assert "did not converge. Try" in found.summary()


def test_parameters_that_the_data_cannot_tell_apart_are_named():
    model = {"transition": 0, "state_covariance": {}, "design": 1, "observation_covariance": {}}
    found = fit(vector_series()[:, 0], {"kind": "linear", "start": "stationary", **model})
    assert "do not determine state_covariance[0][0], observation_cov" in found.warnings[-1]


def test_a_full_covariance_of_coefficients_is_recovered():
    random, truth = np.random.default_rng(3), np.array([[0.2, -0.1], [-0.1, 0.1]])
    inputs = random.normal(size=1500)
    paths = random.multivariate_normal([0, 0], truth, 1500).cumsum(axis=0)
    values = paths[:, 0] + paths[:, 1] * inputs + 0.5 * random.normal(size=1500)
    found = fit(
        values,
        {"kind": "regression", "inputs": ["x"], "coefficient_variance": "full"},
        inputs=inputs,
    )
    errors = np.array(list(found.parameters.values())) - [0.2, -0.1, 0.1, 0.25]
    assert (abs(errors) < 3 * np.array(list(found.standard_errors.values()))).all()
    assert_allclose(found.model.coefficient_variance, truth, atol=0.05)


def test_the_period_of_a_cycle_is_found():
    random = np.random.default_rng(4)
    values = 3 * np.sin(2 * np.pi * np.arange(300) / 9) + random.normal(size=300)
    found = fit(values, {"kind": "structural", "components": ["level", "cycle"]})
    assert found.parameters["cycle_period"] == pytest.approx(9, abs=0.1)


def test_full_opens_a_whole_covariance_of_the_right_size():
    keys = {"transition": np.eye(3), "selection": np.ones((3, 1)), "design": np.eye(2, 3)}
    short = load_model("linear", **keys, state_covariance="full", observation_covariance="full")
    assert short == load_model("linear", **keys, state_covariance={}, observation_covariance=OPEN)


def test_a_full_covariance_of_white_noise_is_the_sample_one():
    values = np.random.default_rng(5).normal(size=(60, 2)) @ [[1, 50], [0, 20]]
    keys = {"transition": 0, "state_covariance": 0, "design": [[0], [0]], "start": "stationary"}
    found = fit(values, {"kind": "linear", **keys, "observation_covariance": "full"})
    assert_allclose(found.model.observation_covariance, values.T @ values / 60, 1e-4)
