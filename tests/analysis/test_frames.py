"""Frames of pandas, polars and Arrow, with their times in any place and their rows in any order."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from statecast.analysis import Filter, backtest, crossing, fit, forecast, run, smooth

pytestmark = pytest.mark.filterwarnings("error")

WALK = {"kind": "local_level", "level_variance": 1, "noise_variance": 0}  # forecasts the last value
DAYS = pd.date_range("2024-01-01", periods=60)
FRAME = pd.DataFrame({"ds": DAYS, "y": 100.0 + np.arange(60)})
PANEL = pd.concat([FRAME.assign(id="a"), FRAME.assign(id="b", y=FRAME.y * 100)], ignore_index=True)

SPELLINGS = {
    "dates": lambda days: days,
    "objects": lambda days: days.date,
    "iso": lambda days: days.strftime("%Y-%m-%d"),
    "american": lambda days: days.strftime("%m/%d/%Y"),
    "german": lambda days: days.strftime("%d.%m.%Y"),
    "words": lambda days: days.strftime("%d %b %Y"),
    "compact": lambda days: days.strftime("%Y%m%d").astype(int),
    "epoch": lambda days: days.as_unit("ms").asi8,
    "categories": lambda days: pd.Categorical(days.strftime("%Y-%m-%d")),
}
LIBRARIES = {
    "pandas": lambda frame: frame,
    "arrow": pa.Table.from_pandas,
    "polars": pl.from_pandas,
    "lazy": lambda frame: pl.from_pandas(frame).lazy(),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("library", LIBRARIES)
def test_a_column_of_dates_dates_and_orders_the_rows(spelling, library):
    frame = pd.DataFrame({"sales": FRAME.y, "Date": SPELLINGS[spelling](DAYS), "unit": "kg"})
    for step, times in ((1, None), (-1, None), (-1, "Date")):
        ahead = forecast(
            LIBRARIES[library](frame[::step].reset_index(drop=True)), WALK, times=times
        )
        assert list(ahead.index) == [pd.Timestamp("2024-03-01")]
        assert ahead["sales.predicted"].item() == 159


def test_a_result_stays_on_the_frames_index_unless_the_times_are_named():
    assert run(FRAME, WALK).index.equals(FRAME.index)
    assert run(FRAME, WALK, times="ds").index.equals(DAYS)
    turned = FRAME[::-1].reset_index(drop=True)
    assert_array_equal(turned.join(run(turned, WALK)["state.level"])["state.level"], turned.y)


def test_every_function_takes_the_name_of_the_times():
    frame = FRAME.assign(y=np.random.default_rng(0).normal(size=60).cumsum()).drop([7, 8, 30])
    series, mixed = frame.set_index("ds").y, frame.sample(frac=1, random_state=0)
    model = {"kind": "local_level", "step": "1d"}
    found = fit(series, model)
    assert fit(mixed, model, times="ds").parameters == found.parameters
    for function in (run, smooth, forecast):
        assert function(mixed, found.model, times="ds").equals(function(series, found.model))
    scores = backtest(mixed, [found.model], times="ds", start=20)
    assert scores.equals(backtest(series, [found.model], start=20))
    asked = {"above": series.iloc[-1] + 1, "within": 30}
    assert crossing(frame, found.model, **asked) == crossing(series, found.model, **asked)
    assert Filter(WALK).observe_many(frame[::-1]).equals(run(frame, WALK))


@pytest.mark.parametrize(
    ("index", "following"),
    [
        (pd.Index(range(1964, 2024), name="year"), 2024),
        (DAYS, pd.Timestamp("2024-03-01")),
        (pd.period_range("2019-01", periods=60, freq="M"), pd.Period("2024-01")),
        (DAYS.strftime("%Y%m%d").astype(int), 20240301),
        (pd.period_range("2009Q1", periods=60, freq="Q").astype(str), 1),
    ],
)
def test_an_index_that_runs_newest_first_is_turned_round(index, following):
    series = pd.Series(FRAME.y.to_numpy(), index)[::-1]
    for data in (series, series.to_frame("y")):
        ahead = forecast(data, WALK)
        assert (ahead.index[0], ahead["y.predicted"].item()) == (following, 159)


def test_years_under_no_name_are_turned_round_with_a_warning():
    with pytest.warns(UserWarning, match="years, newest first"):
        ahead = forecast(pd.Series(FRAME.y.to_numpy(), range(1964, 2024))[::-1], WALK)
    assert (ahead.index[0], ahead["y.predicted"].item()) == (2024, 159)


def test_an_index_that_is_not_that_of_one_series_in_order_draws_a_warning():
    years = pd.Series(FRAME.y.to_numpy(), pd.Index(range(1964, 2024), name="year"))
    with pytest.warns(UserWarning, match="out of order"):
        run(years.sample(frac=1, random_state=0), WALK)
    with pytest.warns(UserWarning, match="each time comes 2 times"):
        run(PANEL.sort_values("ds").set_index("ds").y, WALK)


def test_times_beside_the_data_or_with_a_column_of_clocks_order_the_rows():
    ahead = forecast(pd.Series(FRAME.y.to_numpy()[::-1]), WALK, times=DAYS[::-1])
    assert ahead["y.predicted"].to_dict() == {pd.Timestamp("2024-03-01"): 159}
    hours = pd.DataFrame({"date": DAYS[0], "time": ["12:00", "11:00", "10:00"], "y": [3, 2, 1]})
    assert forecast(hours, WALK)["y.predicted"].to_dict() == {pd.Timestamp("2024-01-01 13:00"): 3}


def test_a_frame_that_its_owner_turned_round_is_left_so():
    assert forecast(FRAME[["y"]][::-1], WALK)["y.predicted"].item() == 100
    assert forecast(FRAME.y[::-1], WALK)["y.predicted"].item() == 100


def test_a_time_may_be_a_year_or_be_split_over_columns():
    years = pd.DataFrame({"Year": range(1964, 2024), "flow": FRAME.y})[::-1]
    assert forecast(years, WALK)["flow.predicted"].to_dict() == {2024: 159}
    months = pd.DataFrame({"year": np.repeat(range(2019, 2024), 12), "month": [*range(1, 13)] * 5})
    ahead = forecast(months.assign(y=FRAME.y)[::-1], WALK)
    assert ahead["y.predicted"].to_dict() == {pd.Timestamp("2024-01-01"): 159}


def test_a_column_that_the_model_takes_is_not_the_time():
    frame = pd.DataFrame({"year": range(2023, 1963, -1), "y": FRAME.y})
    model = {"kind": "regression", "inputs": ["year"]}
    expected = run(frame.y.to_numpy(), model, inputs=frame.year.to_numpy())
    assert_allclose(run(frame, model)["y.predicted"], expected["y.predicted"])


def test_inputs_follow_their_rows():
    frame = FRAME.assign(x=np.random.default_rng(1).normal(size=60))
    model, turned = {"kind": "regression", "inputs": ["x"]}, frame[::-1]
    expected = run(frame, model)
    assert run(turned, model).equals(expected)
    assert run(turned[["ds", "y"]], model, inputs=turned.x.to_numpy()).equals(expected)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (PANEL, {}, "by='id'"),
        (PANEL, {"times": "ds"}, "by='id'"),
        (PANEL.sort_values("ds"), {}, "by='id'"),
        (PANEL.set_index("ds"), {}, "by='id'"),
        (PANEL.set_index(["ds", "id"]).y, {}, "by='id'"),
        (PANEL.assign(id=[7] * 60 + [9] * 60), {}, "by='id'"),
        (pd.concat([PANEL.assign(s="n"), PANEL.assign(s="s")]), {"by": "s"}, r"by=\['s', 'id'\]"),
        (FRAME.sample(frac=1, random_state=0), {}, "out of order; pass times='ds'"),
        (FRAME, {"times": "date"}, "`times` names no column.*'ds', 'y'"),
        (FRAME, {"by": "id"}, "`by` names no column"),
        (PANEL.assign(id=None), {"by": "id"}, "row 0 has no 'id'"),
        ([1, 2], {"times": "ds"}, "must be a table"),
        (FRAME[:3].assign(ds=["01/02/24", "02/02/24", "03/02/24"]), {"times": "ds"}, "dayfirst"),
        (FRAME[:3].assign(ds=["2020", "2020 Q1", "2020 JAN"]), {"times": "ds"}, "years, quarters"),
        (pd.DataFrame([["a", 1, 2, 3]], columns=["id", 2020, 2021, 2022]), {}, "runs across"),
    ],
)
def test_a_table_that_is_not_one_series_in_order_is_refused(data, options, message):
    with pytest.raises(ValueError, match=message):
        run(data, WALK, **options)


def test_results_share_nothing_with_each_other():
    first, second = run(FRAME.y, WALK), run(FRAME.y, WALK)
    first.columns.name, first.index.name, first.iloc[0, 0] = "changed", "changed", -1
    assert (second.columns.name, second.index.name, FRAME.y[0]) == (None, None, 100)
    assert run(FRAME.y, WALK).columns.name is None
