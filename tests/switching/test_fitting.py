import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

from statecast.analysis import fit
from tests.switching.running import run
from tests.switching.test_markov_ar import REFERENCES, simulate


@pytest.mark.parametrize(("file", "model", "log_likelihood"), REFERENCES)
def test_the_published_estimates_are_reached(shared_data, file, model, log_likelihood):
    values = pd.read_csv(shared_data / f"{file}.csv").iloc[:, 1].to_numpy()
    found = fit(values, {"kind": "markov_ar", "order": model["order"]})
    assert found.converged and not found.warnings
    assert found.log_likelihood == pytest.approx(log_likelihood, abs=1e-5)
    for key in model.keys() - {"kind"}:
        np.testing.assert_allclose(getattr(found.model, key), model[key], atol=1e-3)
    assert np.nansum(run(found.model, values).log_likelihood) == pytest.approx(log_likelihood)


def test_standard_errors_match_statsmodels():
    values = simulate(200, 0, ar=(0, 0))
    found = fit(values, {"kind": "markov_ar", "order": 0}, starts=1)
    expected = MarkovRegression(values, 2).fit()
    names = "transition.regime_0.regime_0", "transition.regime_1.regime_0"
    names += "means[0]", "means[1]", "variance"
    assert [found.parameters[name] for name in names] == pytest.approx(expected.params, rel=1e-3)
    assert [found.standard_errors[name] for name in names] == pytest.approx(expected.bse, rel=1e-2)


OPEN_NOISES = {
    "kind": "switching",
    "initial_covariance": 0,
    "regimes": [{"name": name, "observation_covariance": {}} for name in ("calm", "wild")],
}


@pytest.mark.parametrize(
    ("model", "keys"),
    [
        ({"kind": "markov_ar", "order": 0}, {"ar": (0, 0)}),
        (OPEN_NOISES, {"means": (0, 0), "ar": (0, 0), "stddevs": (4, 1)}),
    ],
)
def test_regimes_keep_their_order_under_ten_seeds(model, keys):
    values = simulate(150, 1, **keys)
    found = [
        list(fit(values, model, seed=seed, starts=1).parameters.values()) for seed in range(10)
    ]
    np.testing.assert_allclose(found, [found[0]] * 10, rtol=1e-2)
    assert found[0][0] < found[0][1]


def test_a_fit_is_the_same_in_any_unit():
    values, model = simulate(150, 2), {"kind": "markov_ar", "switching_variance": True}
    plain, other = fit(values, model, starts=1), fit(1e-6 * values + 1, model, starts=1)
    assert other.log_likelihood == pytest.approx(plain.log_likelihood + 149 * np.log(1e6))


def test_a_shared_parameter_and_a_shocks_mean_are_recovered():
    random = np.random.default_rng(0)
    steps = random.normal(0, 0.5, 600) - 5 * (random.random(600) < 0.1)
    model = {
        "kind": "switching",
        "parameters": {"v": {}},
        "state_covariance": "v",
        "observation_covariance": "v / 4",
        "regimes": [{"name": "calm"}, {"name": "fall", "state_intercept": {"upper": 0}}],
        "transition": {"start": [0.8, 0.2]},
    }
    found = fit(steps.cumsum() + random.normal(0, 0.25, 600), model, starts=1)
    for name, truth in {
        "v": 0.25,
        "regimes[1].state_intercept[0]": -5,
        "frequency.fall": 0.1,
    }.items():
        assert found.parameters[name] == pytest.approx(truth, abs=3 * found.standard_errors[name])


def test_a_bad_fit_is_said_plainly():
    values = np.random.default_rng(0).normal(size=100)
    unneeded = fit(values, "harrison_stevens", starts=1)
    assert any("level_shift" in text and "Try fewer" in text for text in unneeded.warnings)
    cut_short = fit(simulate(100, 0, stddevs=(4, 1)), OPEN_NOISES, starts=1, iterations=1)
    assert not cut_short.converged
    assert any("did not converge" in text for text in cut_short.warnings)
    with pytest.raises(ValueError, match="never changes"):
        fit(np.ones(50), "markov_ar")
    with pytest.raises(ValueError, match="too few"):
        fit(values[:6], "markov_ar")


def test_steady_stays_the_usual_regime_on_the_nile(shared_data):
    found = fit(pd.read_csv(shared_data / "nile.csv").volume.to_numpy(), "harrison_stevens")
    assert found.converged
    assert found.parameters["frequency.steady"] > 0.9
    assert found.parameters["noise_variance"] == pytest.approx(15099, rel=0.2)


@pytest.mark.parametrize(
    "model", [{"kind": "markov_ar", "order": 0, "named_by": "variance"}, OPEN_NOISES]
)
def test_a_constant_stretch_is_a_regime_with_a_floored_variance_and_a_warning(model):
    noise = np.random.default_rng(0).normal(size=200)
    found = fit(values := np.r_[np.zeros(200), noise], model)
    still, moving = (value for name, value in found.parameters.items() if "variance" in name)
    assert found.converged
    assert 0 < still < 1e-5 and moving == pytest.approx(noise.var(), rel=0.02)
    assert any("floor" in text and "stays at 0 for 200 ticks" in text for text in found.warnings)
    assert (run(found.model, values).regimes[:200, 0] > 0.9).all()


def test_a_fit_names_regimes_by_variance_if_asked():
    values = simulate(300, 3, means=(-1, 2), ar=(0, 0), stddevs=(2, 0.5))
    model = {"kind": "markov_ar", "order": 0, "switching_variance": True}
    by_mean, by_variance = fit(values, model), fit(values, {**model, "named_by": "variance"})
    assert by_variance.model.means[::-1] == pytest.approx(by_mean.model.means, rel=1e-3)
    assert by_variance.model.variance[0] < by_variance.model.variance[1]


def growth_with_a_crash():
    random = np.random.default_rng(0)
    dates = pd.date_range("1990", periods=132, freq="QS")
    growth = pd.Series(np.where(np.arange(132) % 24 < 4, -3.0, 3.0), dates)
    growth += 1.5 * random.normal(size=132)
    growth["2020-04-01"], growth["2020-07-01"] = -33.0, 30.0
    return growth


def test_the_starts_do_not_chase_ticks_that_count_for_little():
    model = {"kind": "markov_ar", "order": 0, "downweight": {"first": 2020, "weight": 0.01}}
    found = fit(growth_with_a_crash(), model, starts=1)
    np.testing.assert_allclose(found.model.means, [-3, 3], atol=0.7)


def test_starts_that_agree_on_a_regime_of_one_tick_do_not_end_the_search():
    growth = growth_with_a_crash()[:"2020-06"]
    found = fit(growth, {"kind": "markov_ar", "order": 0})
    assert found.diagnostics["starts"] >= 20
    assert any("only 1.0 ticks" in text and "more `starts`" in text for text in found.warnings)
