"""`by` gives each series of a long table what it would get alone."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pandas.testing import assert_frame_equal

from statecast.analysis import TickError, forecast, long_tables, panels, run, smooth

pytestmark = pytest.mark.filterwarnings("error")

LEVEL = {"kind": "local_level", "level_variance": 1, "noise_variance": 2}
VOLATILITY = {"kind": "stochastic_volatility", "transform": "log_return", "particles": 64}
REGRESSION = {"kind": "regression", "inputs": ["x"]}
KEYS = ["store", "item"]


@pytest.fixture(autouse=True)
def in_threads_and_batches(monkeypatch):
    monkeypatch.setattr(panels, "_WORTH_THREADS", 0)
    monkeypatch.setattr(panels, "CORES", 2)
    monkeypatch.setattr(long_tables, "CORES", 1)
    monkeypatch.setattr(long_tables, "_STATE_BYTES", 1)


def long_table(zone=None):
    """Six series of different lengths and spacings, with gaps, in no order."""
    random, parts = np.random.default_rng(0), []
    for number, spacing in enumerate(["MS", "MS", "B", "h", "QE", "D"]):
        count = int(random.integers(20, 50))
        times = pd.date_range("2023-01-02", periods=count, freq=spacing, tz=zone)
        values = 100 + random.normal(size=count).cumsum()
        values[random.random(count) < 0.1] = np.nan
        keys = {"store": "ns"[number % 2], "item": number // 2}
        parts.append(pd.DataFrame({**keys, "ds": times, "y": values}))
    return pd.concat(parts).sample(frac=1, random_state=0).reset_index(drop=True)


def each_alone(function, table, *arguments, **options):
    parts = {
        key: function(rows.drop(columns=KEYS).set_index("ds").sort_index(), *arguments, **options)
        for key, rows in table.groupby(KEYS)
    }
    return pd.concat(parts, names=KEYS)


def assert_same(found, expected):
    assert found.index.names == expected.index.names
    assert found.index.tolist() == expected.index.tolist()
    assert_frame_equal(found.set_axis(expected.index), expected, check_exact=True)


@pytest.mark.parametrize("model", ["auto", LEVEL, {**LEVEL, "step": "1d"}, VOLATILITY], ids=str)
@pytest.mark.parametrize(
    ("function", "options"),
    [
        (run, {}),
        (smooth, {"lag": 3}),
        (forecast, {"steps": 3}),
        (forecast, {"steps": 2, "every": 2, "risk": [0.05]}),
    ],
)
def test_each_series_gets_what_it_would_alone(model, function, options):
    table = long_table()
    found = function(table, model, by=KEYS, **options)
    assert_same(found, each_alone(function, table, model, **options))


def test_keys_and_times_may_be_anywhere():
    table = long_table("Europe/London")
    expected = each_alone(forecast, table, "auto", 2)
    for data, times in (
        (table.set_index([*KEYS, "ds"]).y, None),
        (table.set_index("ds"), None),
        (table.set_index("store"), "ds"),
        (table.drop(columns="ds"), table.ds),
        (pl.from_pandas(table), "ds"),
    ):
        assert_same(forecast(data, "auto", 2, by=KEYS, times=times), expected)


def test_series_with_no_times_keep_the_order_of_their_rows():
    table = pd.DataFrame({"id": list("babab"), "y": [1.0, 2, 3, 4, 5]})
    walk = {**LEVEL, "noise_variance": 0}
    assert run(table, walk, by="id").index.tolist() == [*zip("aabbb", [1, 3, 0, 2, 4], strict=True)]
    assert forecast(table, walk, by="id")["y.predicted"].to_dict() == {("a", 1): 4, ("b", 1): 5}


def test_a_series_too_short_to_have_a_schedule_does_not_undate_the_others():
    days = pd.to_datetime(["2024-01-01", "2024-01-02", "2024-01-03", "2024-01-01"])
    ahead = forecast(pd.DataFrame({"id": list("aaab"), "ds": days, "y": 1.0}), LEVEL, by="id")
    assert ahead.index[0] == ("a", pd.Timestamp("2024-01-04"))
    assert pd.isna(ahead.index[1][1])


def test_future_inputs_are_shared_or_each_series_own():
    table = long_table().assign(x=lambda it: np.sin(np.arange(len(it))))
    expected = each_alone(forecast, table, REGRESSION, 2, future_inputs=[1, 5])
    assert_same(forecast(table, REGRESSION, 2, by=KEYS, future_inputs=[1, 5]), expected)
    own = expected.index.to_frame(index=False).assign(x=np.arange(12.0))
    found = forecast(table, REGRESSION, 2, by=KEYS, future_inputs=own[::-1])
    last = each_alone(forecast, table, REGRESSION, 2, future_inputs=[10, 11])
    assert_same(found[-2:], last[-2:])
    with pytest.raises(ValueError, match="got 1 for store='n', item=0"):
        forecast(table, REGRESSION, 2, by=KEYS, future_inputs=own[1:])


@pytest.mark.parametrize("function", [run, smooth, forecast])
def test_a_refused_tick_names_its_series_and_its_row(function):
    table = long_table()
    row = table.index[(table["store"] == "s") & (table["item"] == 2)][5]
    table.loc[row, "y"] = -1
    place = f"store='s', item=2, at {table.ds[row]}"
    with pytest.raises(TickError, match=place) as refused:
        function(table, {**LEVEL, "transform": "log"}, by=KEYS)
    assert refused.value.index == row
