"""Changing a model in place, and ticks that come late."""

import numpy as np
import pandas as pd
import pytest

from statecast.analysis import Filter, load_model, run
from statecast.filters.refusals import TickError
from statecast.models.changing import forgetting, shaping_keys
from tests.kinds.cases import cases, predictions

LEVEL = {"kind": "local_level", "level_variance": 0.5, "noise_variance": 2.0}
SEASONAL = {"type": "seasonal", "period": 7.5, "harmonics": 2, "variance": 0.01}
STRUCTURAL = {"kind": "structural", "components": [SEASONAL], "noise_variance": 1}
MARKOV = {"kind": "markov_ar", "means": [-1, 1], "ar": [0.3], "variance": 1}
MARKOV |= {"transition": [[0.8, 0.2], [0.1, 0.9]]}
REGRESSION = {"kind": "regression", "inputs": ["a", "b"]}
DAY = 86_400.0


@cases()
def test_a_harmless_change_forgets_nothing(case):
    values, inputs, live = case.values(40), case.inputs(40), Filter(case.model())
    live.observe_many(values[:25], inputs=inputs[:25])
    live.change_model(case.model(upper=1e30, late="insert"))
    later = live.observe_many(values[25:], inputs=inputs[25:])
    np.testing.assert_array_equal(later, case.run(values)[25:])


def test_new_variances_act_from_the_next_tick_even_in_the_steady_state():
    values, live = np.random.default_rng(0).normal(size=400), Filter(LEVEL)
    last = live.observe_many(values[:390]).iloc[-1]
    live.change_model(LEVEL | {"level_variance": 3.0, "noise_variance": 0.1})
    mean, variance = last["state.level"], last["state.level.stddev"] ** 2
    for value, row in zip(values[390:], live.observe_many(values[390:]).iloc, strict=True):
        variance += 3.0
        assert row["y.predicted"] == pytest.approx(mean)
        assert row["y.predicted_stddev"] ** 2 == pytest.approx(variance + 0.1)
        gain = variance / (variance + 0.1)
        mean, variance = mean + gain * (value - mean), (1 - gain) * variance


@pytest.mark.parametrize(
    ("keys", "change", "tolerance"),
    [
        (MARKOV, {"means": [-2, 0.5], "ar": [0.6], "variance": 3}, 1e-9),
        (MARKOV, {"transition": [[0.6, 0.4], [0.5, 0.5]]}, 1e-9),
        (
            {"kind": "harrison_stevens", "noise_variance": 1, "transition": [0.7, 0.1, 0.1, 0.1]},
            {"noise_variance": 4, "outlier_ratio": 30, "transition": [0.6, 0.2, 0.1, 0.1]},
            1e-6,
        ),
        (
            {"kind": "stochastic_volatility", "mu": 0, "phi": 0.5, "sigma": 0.2, "nu": 9, "rho": 0},
            {"mu": 1, "nu": 5},
            0.02,
        ),
    ],
)
def test_after_new_parameters_a_filter_comes_to_that_of_the_new_model(keys, change, tolerance):
    values, live = np.random.default_rng(0).normal(size=200), Filter(keys)
    live.observe_many(values[:60])
    live.change_model(keys | change)
    found, expected = live.observe_many(values[60:]), run(values, keys | change)
    np.testing.assert_allclose(
        predictions(found)[-5:], predictions(expected)[-5:], rtol=tolerance, atol=tolerance
    )


@pytest.mark.parametrize(
    ("keys", "change", "shaping"),
    [
        ({}, {"min_band_width": 2, "incidents": False, "lower": 0}, ()),
        ({}, {"periods": [5], "lower": 0}, ("periods",)),
        ({}, {"time_zone": "Asia/Tokyo", "transform": "log"}, ("transform", "time_zone")),
        ({}, {"inputs": ["x"]}, ("inputs",)),
        ({}, {"kind": "local_level"}, ("kind",)),
        (LEVEL, {"downweight": [2020], "incidents": True}, ()),
        (LEVEL, {"step": "1d"}, ("step",)),
        (LEVEL, {"level_variance": {}}, ("particles", "level_variance")),
        (LEVEL | {"level_variance": {}}, {"noise_variance": 1, "seed": 3}, ()),
        (LEVEL | {"level_variance": {}}, {"level_variance": {"upper": 9}}, ("level_variance",)),
        (STRUCTURAL, {"components": [SEASONAL | {"variance": 1, "name": "week"}]}, ()),
        (STRUCTURAL, {"components": [SEASONAL | {"period": 8.5}]}, ("components",)),
        (REGRESSION, {"inputs": ["a", "c"]}, ()),
        (REGRESSION, {"inputs": ["b", "a"]}, ("inputs",)),
        (MARKOV, {"transition": {}}, ("transition",)),
        ({"kind": "tvp_var", "observed": ["a", "b"]}, {"prior_stddev": [0.1, 0.3]}, ()),
        ({"kind": "tvp_var", "observed": ["a", "b"]}, {"lags": 3}, ("lags",)),
    ],
)
def test_the_keys_that_shape_a_state_are_named(keys, change, shaping):
    kind = {"kind": "auto"}
    assert shaping_keys(load_model(kind | keys), load_model(kind | keys | change)) == shaping


def test_a_filter_refuses_a_change_of_shape_and_goes_on():
    live = Filter(LEVEL)
    live.observe(1.0)
    before = live.to_bytes()
    with pytest.raises(ValueError, match="depends on transform, step"):
        live.change_model(LEVEL | {"transform": "log", "step": "1d"})
    assert live.to_bytes() == before


def test_a_change_that_forgets_is_warned_of_with_the_way_out():
    auto, floored = load_model("auto"), load_model("auto", min_band_width=1)
    warning = forgetting(auto, floored, 720, 200, 200 * 3600.0)
    assert "200 kept ticks of 720, which span 8 days" in warning
    assert "its seasons" in warning
    assert "with `keep_state`" in warning
    logs = load_model("auto", transform="log")
    assert "depends on transform" in forgetting(auto, logs, 720, 200, 200 * 3600.0)
    assert forgetting(auto, logs, 200, 200, 200 * 3600.0) is None
    assert forgetting(auto, logs, 50_000, 1440, 60 * DAY) is None
    assert forgetting(auto, load_model("auto", incidents=False), 720, 200, DAY) is None
    level, learner = load_model(LEVEL), load_model("local_level")
    assert "level_variance" in forgetting(learner, load_model(learner, lower=0), 5000, 200, None)
    assert forgetting(learner, level, 5000, 200, None) is None
    assert forgetting(level, load_model(LEVEL, noise_variance=1), 5000, 200, None) is None


def test_late_insert_runs_a_series_in_order_of_time():
    series = pd.Series([1.0, 4, 2, 8, 3], pd.date_range("2024-01-01", periods=5))
    shuffled = series.iloc[[0, 3, 1, 4, 2]]
    found = run(shuffled, LEVEL | {"late": "insert"})
    pd.testing.assert_frame_equal(found, run(series, LEVEL), check_freq=False)
    with pytest.raises(TickError, match=r"2024-01-02 is earlier .* 2024-01-04; sort_index"):
        run(shuffled, LEVEL | {"late": "reject"})
    assert load_model(LEVEL, late="reject").to_json() == load_model(LEVEL).to_json()


def test_a_filter_says_that_it_cannot_insert():
    live = Filter(LEVEL | {"late": "insert"})
    live.observe(1.0, time="2206-11-30")
    with pytest.raises(TickError, match="2206-11-30; a Filter keeps no ticks"):
        live.observe(1.0, time="2026-11-30")
