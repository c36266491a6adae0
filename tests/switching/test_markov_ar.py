import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.tsa.regime_switching.markov_autoregression import MarkovAutoregression

from statecast.filters.report import Query
from statecast.models import ModelError, load_model
from tests.switching.running import run, smooth, ticks_of

HAMILTON = {
    "kind": "markov_ar",
    "order": 4,
    "means": [-0.358811, 1.163516],
    "ar": [0.013486, -0.057521, -0.246983, -0.212923],
    "variance": float(np.exp(2 * -0.262658)),
    "transition": [[0.754673, 0.245327], [0.095915, 0.904085]],
}
FED_FUNDS = {
    "kind": "markov_ar",
    "order": 0,
    "means": [3.70877, 9.556793],
    "variance": 2.107562**2,
    "transition": [[0.9820939, 0.0179061], [0.0503587, 0.9496413]],
}
REFERENCES = [("us_gnp_hamilton", HAMILTON, -181.26339), ("fed_funds", FED_FUNDS, -508.63592)]
STICKY = np.array([[0.95, 0.05], [0.03, 0.97]])


def simulate(count, seed, means=(-1, 2), ar=(0.5, 0.5), stddevs=(1, 1)):
    random = np.random.default_rng(seed)
    regime, deviation, values = 0, 0.0, []
    for chance, shock in zip(random.random(count), random.normal(size=count), strict=True):
        regime = int(chance > STICKY[regime, 0])
        deviation = ar[regime] * deviation + stddevs[regime] * shock
        values.append(means[regime] + deviation)
    return np.array(values)


def learned(model, values):
    names = load_model(model).engine().names.parameters
    return dict(zip(names, run(model, values).parameters[-1, :, 0], strict=True))


@pytest.mark.parametrize(("file", "model", "log_likelihood"), REFERENCES)
def test_the_published_probabilities_are_reproduced(shared_data, file, model, log_likelihood):
    table, order = pd.read_csv(shared_data / f"{file}.csv"), model["order"]
    values = table.iloc[:, 1]
    figures = run(model, values)
    assert np.isnan(figures.log_likelihood[:order]).all()
    assert figures.log_likelihood[order:].sum() == pytest.approx(log_likelihood, abs=1e-5)
    filtered, smoothed = figures.regimes[order:, 1], smooth(model, values).regimes[order:, 1]
    np.testing.assert_allclose(filtered, table.ref_filtered_high[order:], atol=1e-4, rtol=0)
    np.testing.assert_allclose(smoothed, table.ref_smoothed_high[order:], atol=1e-4, rtol=0)


@pytest.mark.parametrize(
    ("ar", "variance"), [([[0.6, -0.2], [0.1, 0.3]], 0.7), ([[0.6], [0.1]], [0.7, 1.5])]
)
def test_switching_coefficients_and_variances_match_statsmodels(ar, variance):
    values, order = simulate(200, 0), len(ar[0])
    keys = {"order": order, "means": [-1, 2], "ar": ar, "variance": variance}
    model = load_model("markov_ar", transition=STICKY.tolist(), **keys)
    peer = MarkovAutoregression(values, 2, order, switching_variance=np.ndim(variance) > 0)
    expected = peer.smooth(np.hstack([0.95, 0.03, -1, 2, variance, *np.transpose(ar)]))
    scores = run(model, values).log_likelihood[order:]
    np.testing.assert_allclose(scores, expected.llf_obs, rtol=1e-8)
    smoothed = smooth(model, values).regimes[order:]
    np.testing.assert_allclose(smoothed, expected.smoothed_marginal_probabilities, atol=1e-8)


def test_a_forecast_many_steps_ahead_has_the_closed_form():
    stepper = load_model(FED_FUNDS).stepper()
    state = stepper.start()
    now = stepper.step_all(state, ticks_of([9.0, 10.0])).figures().regimes[-1]
    ahead = stepper.forecast(state, 30, None, Query((0.1,))).figures()
    weights = now @ np.linalg.matrix_power(FED_FUNDS["transition"], 30)
    mean, _, quantile = ahead.predicted[-1, 0]
    assert ahead.regimes[-1] == pytest.approx(weights)
    assert mean == pytest.approx(weights @ FED_FUNDS["means"])
    assert weights @ stats.norm.cdf(quantile, FED_FUNDS["means"], 2.107562) == pytest.approx(0.1)


@pytest.mark.parametrize("seed", range(5))
def test_with_no_numbers_it_learns_them_online(seed):
    found = learned("markov_ar", 1e6 + 1e3 * simulate(5000, seed))
    assert (found["means[0]"] - 1e6) / 1e3 == pytest.approx(-1, abs=0.3)
    assert (found["means[1]"] - 1e6) / 1e3 == pytest.approx(2, abs=0.3)
    assert found["ar[0]"] == pytest.approx(0.5, abs=0.1)
    assert found["variance"] == pytest.approx(1e6, rel=0.2)
    assert found["transition.regime_0.regime_0"] == pytest.approx(0.95, abs=0.03)


def test_switching_variances_and_coefficients_are_learned_online():
    values = simulate(8000, 1, ar=(0.1, 0.7), stddevs=(0.5, 1))
    found = learned({"kind": "markov_ar", "switching_variance": True, "switching_ar": True}, values)
    assert [found["variance[0]"], found["variance[1]"]] == pytest.approx([0.25, 1], rel=0.25)
    assert [found["ar[0][0]"], found["ar[1][0]"]] == pytest.approx([0.1, 0.7], abs=0.12)


def test_numbers_bounds_and_priors_hold_while_the_rest_is_learned():
    means = [{"prior": "normal(-3, 0.001)"}, {}]
    model = {"kind": "markov_ar", "means": means, "ar": [{"upper": 0.2}], "variance": 1.0}
    found = learned(model, simulate(500, 0))
    assert "variance" not in found
    assert found["means[0]"] == pytest.approx(-3, abs=0.05)
    assert found["ar[0]"] <= 0.2


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"means": [2, 1]}, "means: .*rising"),
        ({"named_by": "variance", "variance": [2, 1]}, "variance: .*lowest first"),
        ({"means": [1, 2, 3]}, "means: expected 2"),
        ({"ar": [0.1, 0.2]}, "ar: order is 1"),
        ({"variance": 0}, "variance: must be above 0"),
        ({"regimes": 5, "order": 4}, "at most 256"),
        ({"transition": [[0.5, 0.4], [0.5, 0.5]]}, r"transition\[0\]: .*sum to 1"),
        ({"transition": [0.5, 0.4, 0.1]}, "transition: with 2 regimes"),
        ({"variance": [1, {}]}, r"variance\[1\].*statecast fit"),
    ],
)
def test_a_bad_model_is_refused_by_its_key(keys, message):
    with pytest.raises(ModelError, match=message):
        load_model("markov_ar", **keys).stepper()


def test_online_learning_outlives_a_spike_and_follows_a_far_shift():
    values = simulate(3000, 0)
    values[300] = 1e9
    values[600:] += 1e4
    found = learned("markov_ar", values)
    assert [found["means[0]"], found["means[1]"]] == pytest.approx([9999, 10002], abs=0.5)


def test_a_spike_among_the_first_ticks_strands_no_regime():
    values = simulate(3000, 0)
    values[1] = 5000
    assert run("markov_ar", values).volatility[-1, 0] < 2


def returns(seed):
    """A calm regime with a mean of 0.1, and a wild one with a mean of -0.1."""
    return simulate(6000, seed, means=(-0.1, 0.1), ar=(0, 0), stddevs=(2**0.5, 0.3**0.5))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("named_by", "calm"), [(None, 1), ("variance", 0)])
def test_regimes_that_differ_mostly_in_variance_learn_their_own_means(seed, named_by, calm):
    model = {"kind": "markov_ar", "order": 0, "switching_variance": True, "named_by": named_by}
    values = returns(seed)
    figures = run(model, values)
    means, variances = figures.parameters[3000:, :4, 0].mean(0).reshape(2, 2)
    assert means[calm] == pytest.approx(0.1, abs=0.04)
    assert variances[[calm, 1 - calm]] == pytest.approx([0.3, 2], rel=0.25)
    rising = figures.parameters[20:, 2:4, 0] if named_by else figures.parameters[20:, :2, 0]
    assert (np.diff(rising) >= 0).all()
    far = 3000 + np.flatnonzero(abs(values[3000:-1]) > 3)
    assert np.median(figures.regimes[far, calm]) < 0.01
    assert np.median(figures.revised_regimes[far + 1, calm]) < 0.01
    np.testing.assert_allclose(smooth(model, values, 0).regimes, figures.regimes, atol=1e-9)


def test_regimes_with_one_given_mean_learn_different_variances():
    model = {"kind": "markov_ar", "order": 0, "means": [0, 0], "switching_variance": True}
    found = learned(model, returns(0))
    assert [found["variance[0]"], found["variance[1]"]] == pytest.approx([0.3, 2], rel=0.3)
