"""Tanizaki's applications, from their files in examples/."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.datasets import macrodata
from statsmodels.tsa.seasonal import seasonal_decompose
from statsmodels.tsa.statespace.sarimax import SARIMAX

from statecast.analysis import fit, load_model, run, smooth
from tests.docs.pages import CHECKOUT

EXAMPLES = CHECKOUT / "examples"


@pytest.fixture(scope="module")
def us():
    return macrodata.load_pandas().data.query("1960 <= year <= 1990")


def test_the_propensity_to_consume_is_ols_if_constant_and_drifts_by_the_likelihood(us):
    data, model = us[["realcons", "realdpi"]], EXAMPLES / "propensity_to_consume.yaml"
    constant = fit(data, load_model(model, coefficient_variance=0))
    slope = np.polyfit(us.realdpi, us.realcons, 1)[0]
    assert smooth(data, constant.model)["state.realdpi"].to_numpy() == pytest.approx(slope)
    drifting = fit(data, model)
    path = smooth(data, drifting.model)["state.realdpi"]
    assert drifting.aic < constant.aic - 50
    assert drifting.log_likelihood == pytest.approx(-574.74, abs=0.01)  # statsmodels' optimum
    assert [slope, *path.iloc[[0, -1]]] == pytest.approx([0.888, 0.62, 0.81], abs=0.01)


def test_autocorrelated_errors_give_cochrane_and_orcutts_least_squares(us):
    y, x = us.realcons.to_numpy(), us.realdpi.to_numpy()

    def given(rho):
        (slope, _), [squares], *_ = np.polyfit(
            x[1:] - rho * x[:-1], y[1:] - rho * y[:-1], 1, full=True
        )
        return squares, rho, slope

    _, rho, slope = min(map(given, np.arange(0.5, 1.1, 1e-4)))
    found = fit(us[["realcons", "realdpi"]], EXAMPLES / "autocorrelated_errors.yaml")
    ours = found.parameters["rho"], found.parameters["propensity"]
    assert ours == pytest.approx((rho, slope), abs=1e-3)
    assert ours == pytest.approx((1.005, 0.313), abs=1e-3)  # as the manual says


def test_stationary_errors_give_the_optimum_of_sarimax(us):
    model = {"kind": "arima", "order": [1, 0, 0], "inputs": ["realdpi"]}
    found = fit(us[["realcons", "realdpi"]], model)
    peer = SARIMAX(us.realcons.to_numpy(), us.realdpi.to_numpy(), (1, 0, 0), trend="c")
    theirs = peer.fit([5, 0.9, 0.8, 900], method="nm", maxiter=2000, disp=False)
    assert found.log_likelihood == pytest.approx(theirs.llf, abs=1e-3)
    ours = *found.model.ar, *found.model.coefficients
    assert ours == pytest.approx((0.863, 0.873), abs=1e-3)  # as the manual says


def test_the_seasonal_component_is_the_classical_one_and_the_law_lowers_casualties(shared_data):
    roads = pd.read_csv(shared_data / "uk_seatbelts.csv")[["drivers_ksi", "petrol_price", "law"]]
    found = fit(roads, EXAMPLES / "seasonal_components.yaml")
    season = smooth(roads, found.model)["state.season"]
    classical = seasonal_decompose(np.log(roads.drivers_ksi), period=12).seasonal
    assert season.corr(classical) > 0.95
    assert -0.35 < found.parameters["law_effect"] / (1 - found.parameters["persistence"]) < -0.1


def test_final_figures_are_the_gaussian_estimate_from_the_first_release(shared_data):
    releases = pd.read_csv(shared_data / "us_gdp_releases.csv", index_col="date")
    releases = releases.loc[:"2020", ["first", "latest"]]
    final = releases.latest["2000":].copy()
    releases.loc["2000":, "latest"] = np.nan
    found = fit(releases[:"2000"], EXAMPLES / "final_from_preliminary.yaml")
    known = releases.dropna()
    slope = (known["first"] @ known.latest) / (known.latest @ known.latest)
    assert found.parameters["gamma"] == pytest.approx(slope, rel=1e-3)
    table = run(releases, found.model)["2000":]
    theta1, theta2, gamma, shock, error = found.parameters.values()
    expected = theta1 * known.latest.iloc[-1] + theta2
    gain = gamma * shock / (gamma**2 * shock + error)
    by_hand = expected + gain * (table["first"].iloc[0] - gamma * expected)
    assert table["state.final"].iloc[0] == pytest.approx(by_hand)
    errors = table["state.final"] - final
    ours, theirs = (np.sqrt((e**2).mean()) for e in (errors, releases["first"]["2000":] - final))
    assert (ours, theirs) == pytest.approx((1.81, 1.57), abs=0.01)  # as the manual says
    assert (abs(errors) < 1.645 * table["state.final.stddev"]).mean() > 0.85


def test_permanent_consumption_is_recovered_and_in_us_data_is_all_of_it(us):
    random, people = np.random.default_rng(0), np.linspace(20, 400, 400)
    permanent = 20 + 0.1 * random.normal(size=400).cumsum()
    per_head = permanent + random.normal(size=400) * np.sqrt(9 / people)
    data = pd.DataFrame({"consumption": people * per_head, "pop": people})
    found = fit(data, EXAMPLES / "permanent_consumption.yaml")
    assert found.parameters["s2"] == pytest.approx(9, rel=0.25)
    error = smooth(data, found.model)["state.permanent"] - permanent
    assert error.std() < 0.6 * np.std(per_head - permanent)
    # Transitory consumption would make changes reverse. In the US they persist.
    assert (us.realcons / us["pop"]).diff().autocorr() > 0
    found = fit(us[["realcons", "pop"]], EXAMPLES / "permanent_consumption.yaml")
    assert found.parameters["s2"] == pytest.approx(0, abs=1e-4)
