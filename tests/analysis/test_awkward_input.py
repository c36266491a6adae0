import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from statecast.analysis import Filter, fit, forecast, run

pytestmark = pytest.mark.filterwarnings("error")

WALK = {"kind": "local_level", "level_variance": 1, "noise_variance": 0}
PAIR = {
    "kind": "linear",
    "observed": ["a", "b"],
    "transition": 1,
    "design": [[1], [2]],
    "state_covariance": 1,
    "observation_covariance": [1, 1],
}
DAYS = ["2020-01-01", "2020-01-02", "2020-01-31"]
NOISE = np.random.default_rng(0).normal(size=60)


@pytest.mark.parametrize(
    ("index", "step"),
    [
        (DAYS, "1d"),
        (pd.to_datetime(DAYS).date, "1d"),
        (["2020-01-01T00:00Z", "2020-01-01T02:00+01:00", "2020-01-02T06:00Z"], "1h"),
        (pd.to_timedelta([0, 1, 30], "s"), "1s"),
        ([1990, 1991, 2020], "1y"),
        ([0.0, 0.5, 15.0], "500ms"),
    ],
)
def test_every_form_of_index_gives_elapsed_time(index, step):
    table = run(pd.Series([1.0, 2, 3], index), {**WALK, "step": step})
    assert_allclose(table["y.predicted_stddev"] ** 2, [np.nan, 1, 29])


@pytest.mark.parametrize("index", [["a", "b"], [3, 9]])
def test_a_step_is_not_silently_ignored(index):
    with pytest.raises(ValueError, match="pass `times`"):
        run(pd.Series([1.0, 2], index), {**WALK, "step": "1d"})


def test_early_dates_do_for_a_model_with_no_step():
    series = pd.Series([1.0, 2], pd.period_range("1500", periods=2, freq="Y"))
    assert forecast(series, WALK).index[0] == pd.Period("1502", "Y")


@pytest.mark.parametrize(
    ("past", "step", "expected"),
    [
        (["2020-01-01", "2020-01-08", "2020-01-15"], "1d", ["2020-01-16", "2020-01-17"]),
        (["2020-01-01", "2020-01-08"], None, ["2020-01-15", "2020-01-22"]),
        (["2020-01-01", "2020-02-01", "2020-04-01"], None, ["2020-05-01", "2020-06-01"]),
        (["2019-09-30", "2019-10-31", "2019-12-31"], None, ["2020-01-31", "2020-02-29"]),
        (["2020-01-15"], "1q", ["2020-04-15", "2020-07-15"]),
        (pd.bdate_range("2020-01-06", "2020-01-17").delete(3), None, ["2020-01-20", "2020-01-21"]),
    ],
)
def test_a_forecast_is_labelled_with_the_times_that_it_is_for(past, step, expected):
    ahead = forecast(pd.Series(1.0, pd.DatetimeIndex(list(past))), {**WALK, "step": step}, 2)
    assert list(ahead.index) == list(pd.to_datetime(expected))
    assert_allclose(ahead["y.predicted_stddev"] ** 2, [1, 2])


def test_a_masked_value_is_missing():
    table = run(np.ma.array([1, 999, 3], mask=[0, 1, 0]), WALK)
    assert_allclose(table["state.level"], [1, 1, 3])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: run(pd.Series(pd.to_datetime(DAYS)), WALK), "real numbers, got datetime"),
        (lambda: run(np.array([1j]), WALK), "real numbers, got complex"),
        (lambda: run(pd.DataFrame({"b": [1], "c": [2]}), PAIR), "needs a column 'a'"),
        (lambda: run(pd.DataFrame({"p": [1], "q": [2]}), WALK), r"got 2 \(p, q\)"),
        (lambda: run(pd.DataFrame([[1, 2]], columns=["q", "q"]), PAIR), "named 'q'"),
        (lambda: run([1], ["local_level"]), "a model is a kind's name"),
        (lambda: forecast([1], WALK, 10**10), "1 to 1,000,000 steps"),
        (lambda: Filter(WALK).forecast(2.5), "1 to 1,000,000 steps"),
        (lambda: fit(NOISE, "local_level", start=3), 'did you mean "starts"'),
        (lambda: fit(NOISE, "local_level", method="em", starts=3), "em has no option 'starts'"),
        (lambda: fit([[1, 2, 3]], "dsge", tries=3), "has no option 'tries'"),
        (lambda: fit(NOISE, "markov_ar", maxiter=3), "no option 'maxiter'"),
        (lambda: fit(NOISE, "local_level", starts=2.5), "starts is a whole number"),
        (
            lambda: run(pd.Series([1], ["x"]), "regression", inputs=pd.DataFrame({"p": [1]})),
            "index of the inputs",
        ),
    ],
)
def test_a_mistake_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_filters_rows_are_those_of_run():
    series = pd.Series(NOISE, name="flow")
    stream = Filter(WALK)
    pieces = [stream.observe_many(part) for part in (series[:9], series[9:9], series[9:])]
    assert pd.concat(pieces).equals(run(series, WALK))


def test_no_rows_give_no_rows_for_several_values():
    assert run([], PAIR)["b.predicted"].empty


def test_a_far_quantile_is_named_in_decimals():
    assert "y.q0.00001" in run([1], WALK, quantiles=1e-5)


@pytest.mark.parametrize("level", [0, 7, 0.1, -3e-7, 1234.5, 1e6])
@pytest.mark.parametrize("count", [12, 30, 200])
def test_a_flat_series_fits_at_zero_with_no_overflow(level, count):
    found = fit([level] * count, "local_level")
    assert found.parameters == {"level_variance": 0, "noise_variance": 0}
    assert "estimated at zero" in found.summary()


@pytest.mark.parametrize("slope", [1, 0.1])
def test_a_straight_line_fits_at_zero_unless_it_has_some_noise(slope):
    line, noise = 7 + slope * np.arange(200), np.random.default_rng(0).normal(size=200)
    assert not any(fit(line, "local_trend").parameters.values())
    found = fit(line + 1e-6 * slope * noise, "local_trend").parameters
    assert found["noise_variance"] ** 0.5 == pytest.approx(1e-6 * slope, rel=0.25)
