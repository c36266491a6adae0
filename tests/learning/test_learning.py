"""Kalman kinds that are given no numbers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from statecast.analysis import Filter, ModelError, fit, load_model, run, smooth

RANDOM = np.random.default_rng(1)
NOISE, SHOCKS = RANDOM.normal(size=(2, 600))
INPUTS = RANDOM.normal(size=(600, 2)) * [1, 1e3]
SEASON = np.tile([3.0, -1, 0, -2], 150)


@pytest.mark.parametrize(
    ("model", "values", "inputs"),
    [
        ({"kind": "local_level"}, 1e-8 * (SHOCKS.cumsum() + 3 * NOISE), None),
        ({"kind": "local_trend"}, 1000 * np.arange(600) + 0.1 * SHOCKS.cumsum() + NOISE, None),
        (
            {"kind": "arima", "order": [2, 0, 1]},
            1e9 + lfilter([1, 0.5], [1, -1.2, 0.35], NOISE),
            None,
        ),
        (
            {"kind": "arima", "order": [1, 1, 0], "constant": True},
            (50 + lfilter([1], [1, -0.6], NOISE)).cumsum(),
            None,
        ),
        ({"kind": "regression", "inputs": ["a", "b"]}, 5 + INPUTS @ [200, 0.3] + NOISE, INPUTS),
        (
            {
                "kind": "structural",
                "components": [{"type": "level"}, {"type": "seasonal", "period": 4}],
            },
            100 * SEASON + 0.3 * SHOCKS.cumsum() + NOISE,
            None,
        ),
    ],
)
def test_learning_from_nothing_comes_close_to_a_fit_with_hindsight(model, values, inputs):
    hindsight = run(values, fit(values, model, inputs=inputs).model, inputs=inputs, quantiles=())
    learned = run(values, model, inputs=inputs, quantiles=())
    assert (learned.log_likelihood - hindsight.log_likelihood)[200:].mean() > -0.04


def test_the_nile_needs_no_numbers(shared_data):
    flow = np.loadtxt(shared_data / "nile.csv", delimiter=",", skiprows=1)[:, -1]
    last = run(flow, "local_level").iloc[-1]
    for name, published in (("level_variance", 1469.1), ("noise_variance", 15099)):
        assert abs(last[f"parameter.{name}"] - published) < last[f"parameter.{name}.stddev"]


def test_only_a_model_that_learns_stores_particles_and_a_seed():
    assert load_model("local_level").to_dict().items() >= {"particles": 128, "seed": 0}.items()
    fitted = fit(SHOCKS.cumsum() + NOISE, {"kind": "local_level", "seed": 3}).model
    assert not {"particles", "seed"} & fitted.to_dict().keys()
    assert len(Filter("local_level").to_bytes()) < 50_000


def test_a_cloud_that_would_not_fit_in_memory_is_refused():
    with pytest.raises(ModelError, match="particles: a model of this size takes at most"):
        Filter({"kind": "arima", "order": [20, 0, 0], "particles": 1_000_000})


def test_parameters_stay_within_their_bounds_and_lags_stay_stationary():
    values = SHOCKS.cumsum().cumsum()[:300]
    bounded = {"kind": "local_level", "level_variance": {"lower": 0.5, "upper": 2, "drift": 0.2}}
    assert run(values, bounded)["parameter.level_variance"][1:].between(0.5, 2).all()
    lags = run(values, {"kind": "arima", "order": [2, 0, 0]})[1:]
    first, second = lags["parameter.ar[0]"], lags["parameter.ar[1]"]
    assert ((abs(first) + second < 1) & (second > -1)).all()
    assert first.iloc[-1] == pytest.approx(2, abs=0.05)


def test_a_full_covariance_is_learned():
    covariance = np.array([[1, -1.6, 0.5], [-1.6, 4, 0], [0.5, 0, 2]])
    values = np.random.default_rng(0).multivariate_normal([9, 9, 9], covariance, 400)
    model = {"kind": "linear", "transition": 1, "design": [[1]] * 3, "state_covariance": 0}
    last = run(values, {**model, "observation_covariance": [[{}] * 3] * 3}, quantiles=()).iloc[-1]
    for row, column in zip(*np.tril_indices(3), strict=True):
        name = f"parameter.observation_covariance[{row}][{column}]"
        assert abs(last[name] - np.cov(values.T)[row, column]) < 1.5 * last[f"{name}.stddev"] < 0.7


def test_a_fixed_parameter_keeps_a_spread_and_a_drifting_one_follows():
    values = np.random.default_rng(2).normal(size=100_000) * np.repeat([1, 1.5], 50_000)
    model = {"kind": "local_level", "level_variance": 0, "particles": 32}
    for noise, spread in (({}, 0.005), ({"drift": 0.005}, 0.03)):
        table = run(values, {**model, "noise_variance": noise}, quantiles=())
        assert table["parameter.noise_variance.stddev"][1:].min() > spread / 2
    learned = table["parameter.noise_variance"]
    assert_allclose([learned[1000:50_000].mean(), learned[51_000:].mean()], [1, 2.25], rtol=0.05)


@pytest.mark.parametrize(
    ("tails", "drift", "lag"),
    [("normal", 0.1, 20), ("student_t", 0.1, None), ("cauchy", 0.01, None)],
)
def test_a_smoother_places_a_change_in_a_drifting_variance(tails, drift, lag):
    noise = {"drift": drift, "drift_tails": tails}
    model = {"kind": "local_level", "level_variance": 0, "noise_variance": noise}
    truth = np.repeat([1.0, 6.0], 100)
    values = NOISE[:200] * np.sqrt(truth)
    filtered, smoothed = (
        abs(np.log(table["parameter.noise_variance"] / truth))[10:].mean()
        for table in (run(values, model), smooth(values, model, lag=lag))
    )
    assert smoothed < min(filtered, 0.4)


def test_an_outlier_is_forgotten_and_a_lasting_change_of_scale_is_not():
    values = NOISE * np.repeat([1, 1000], [400, 200])
    values[200] = 1e4
    table = run(values, "local_level")
    assert table.anomaly_score[[200, 400]].min() > 20
    assert_allclose(table["y.volatility"][[210, 399, 440, 599]], [1, 1, 1000, 1000], rtol=0.3)
    assert table.anomaly_score[403:].max() < 4


def test_a_stalled_feed_does_not_shrink_the_variances():
    values = np.concatenate([NOISE[:200], np.full(3000, NOISE[199]), NOISE[200:210]])
    table = run(values, "local_level", quantiles=())
    assert table["y.volatility"][3199] == pytest.approx(1, abs=0.25)


def test_nothing_is_scored_until_the_data_have_a_scale():
    table = run([1120, 1160, 963, *[963] * 9], "local_level")
    assert table.anomaly_score[:2].isna().all()
    assert table.anomaly_score[2] < 3
    flat = run([7.0] * 20, "local_level").iloc[-1]
    assert flat["y.predicted"] == 7
    assert 1e-6 < flat["y.predicted_stddev"] < 1e-4
