import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from statecast.analysis import Filter, TickError, fit, forecast, run, smooth

WALK = {"kind": "local_level", "level_variance": 0.04, "noise_variance": 0}
REGRESSION = {"kind": "regression", "coefficient_variance": 0, "noise_variance": 1}


def test_the_index_and_the_name_are_kept():
    series = pd.Series(
        [1, 2, None, 4], pd.period_range("1990Q1", periods=4, freq="Q"), "Int64", "gdp"
    )
    for method, more in ((run, ()), (smooth, ("gdp.smoothed", "gdp.smoothed_stddev"))):
        table = method(series, WALK)
        assert table.index.equals(series.index)
        assert list(table) == [
            *("gdp", "gdp.predicted", "gdp.predicted_stddev", "gdp.q0.05", "gdp.q0.95"),
            *("gdp.volatility", "regime.steady", "state.level", "state.level.stddev"),
            *("log_likelihood", "anomaly_score", *more),
        ]
    ahead = forecast(series, WALK, 2)
    assert list(map(str, ahead.index)) == ["1991Q1", "1991Q2"]
    assert_allclose(ahead["gdp.predicted_stddev"] ** 2, [0.04, 0.08])


def test_an_index_of_instants_gives_elapsed_time():
    index = pd.to_datetime(["2024-03-30 12:00", "2024-03-31 12:00"]).tz_localize("Europe/Berlin")
    table = run(pd.Series([1.0, 2.0], index), {**WALK, "step": "1h"})
    assert table["y.predicted_stddev"].iloc[1] ** 2 == pytest.approx(23 * 0.04)


def test_a_frames_inputs_are_found_by_name():
    frame = pd.DataFrame({"b": [1, 0, 2, 5], "sales": [4, 3, 12, 20], "a": [0, 1, 2.5, 2]})
    model = {**REGRESSION, "inputs": ["a", "b"]}
    assert_allclose(run(frame, model).iloc[-1][["state.a", "state.b"]], [2, 3])
    future = pd.DataFrame({"b": [10], "a": [1]})
    assert_allclose(forecast(frame, model, future_inputs=future)["sales.predicted"], 33)
    assert run(frame.sales, REGRESSION, inputs=frame[["a", "b"]]).equals(run(frame, model))
    with pytest.raises(ValueError, match="needs a column 'a'"):
        run(frame.drop(columns="a"), model)


def test_a_refused_row_is_named_and_nothing_is_applied():
    stream = Filter({**WALK, "transform": "log"})
    with pytest.raises(TickError, match=r"at second: the value is 0\.0"):
        stream.observe_many(pd.Series([1, 0], ["first", "second"]))
    assert stream.tick_count == 0


def test_under_logs_the_prediction_is_lognormal():
    row = run([100, 130], {**WALK, "transform": "log"}).iloc[1]
    truth = stats.lognorm(0.2, scale=100)
    assert_allclose(row[["y.q0.05", "y.q0.95"]], truth.ppf([0.05, 0.95]))
    assert_allclose(row[["y.predicted", "y.predicted_stddev", "y.volatility"]], [100, 20, 0.2])
    assert row.log_likelihood == pytest.approx(truth.logpdf(130))
    assert row.anomaly_score == pytest.approx(-np.log10(2 * truth.sf(130)))


@pytest.mark.parametrize("score", [0.5, 8, 34, 36, 500])
def test_the_anomaly_score_is_exact_far_into_the_tail(score):
    expected = -(np.log(2) + stats.norm.logsf(score)) / np.log(10)
    assert run([0, 0.2 * score], WALK).anomaly_score[1] == pytest.approx(expected, rel=1e-12)


def test_a_counters_reset_is_no_rate():
    table = run([20000, 20010, np.nan, 0, 7], {**WALK, "transform": "rate"})
    assert_allclose(table["state.level"], [np.nan, 10, 10, 10, 7])
    assert_allclose(table["y.predicted"], [np.nan, np.nan, 20020, 20030, 10])
    assert np.isnan(table.anomaly_score[3])


def test_no_quantile_crosses_a_bound():
    table = run([0, 0, 1, 0, 3, 0], {**WALK, "lower": 0})
    assert table["y.q0.05"].min() == 0


def test_a_filter_warms_up_with_no_made_up_figure():
    stream = Filter({**WALK, "kind": "local_trend", "slope_variance": 1})
    first, second = stream.observe(1), stream.observe(3)
    assert first.warming_up and np.isnan(first.forecast[0].mean)
    assert not second.warming_up and second.forecast[0].median == pytest.approx(5)
    assert second.states["slope"].mean == pytest.approx(2)


def test_damaged_or_newer_bytes_are_refused():
    saved = Filter(WALK).to_bytes()
    for spoilt, message in [
        (saved[:-1], "damaged"),
        (saved[:16] + b"\x09" + saved[17:], "newer"),
        (b"hello", "not a saved filter"),
    ]:
        with pytest.raises(ValueError, match=message):
            Filter.from_bytes(spoilt)


def test_a_blank_row_in_a_fit_is_a_missing_tick():
    values = np.random.default_rng(0).normal(size=50).cumsum()
    values[20] = np.nan
    found = fit(values, {"kind": "local_level", "noise_variance": 0})
    present = np.flatnonzero(~np.isnan(values))
    expected = np.mean(np.diff(values[present]) ** 2 / np.diff(present))
    assert found.model.level_variance == pytest.approx(expected, rel=1e-5)
    assert "level_variance" in repr(found)
