"""Values that come with names reach the model's values of those names."""

import numpy as np
import pandas as pd
import pytest

from statecast.analysis import Filter
from statecast.client import RefusedError, Tick

MODEL = {"kind": "covariance", "observed": ["a", "b", "c"]}
DAYS = pd.date_range("2024-01-01", periods=40)
TABLE = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 3)) * [1, 5, 25], DAYS, list("abc"))


def covariance_of(rows):
    offline = Filter(MODEL)
    offline.observe_many(rows)
    return np.asarray(offline.covariance())


def test_a_stream_takes_frames_series_and_dicts_by_name(embedded, connect):
    client = connect(embedded.address, number_ticks=True)
    client.create_stream("s", MODEL)
    client.observe_batch("s", TABLE[["c", "a", "b"]][:37].assign(note="x"), times=DAYS[:37])
    client.observe("s", TABLE.iloc[37][::-1], time=DAYS[37])
    client.observe("s", [9, 9, 9], time=DAYS[38])
    client.observe("s", {"c": 3.0}, time=DAYS[39])
    client.amend("s", put=[Tick("s", TABLE.iloc[38][::-1], time=DAYS[38])])
    rows = np.vstack([TABLE[:39], [np.nan, np.nan, 3.0]])
    np.testing.assert_allclose(client.covariance("s"), covariance_of(rows), rtol=1e-12)

    with pytest.raises(RefusedError, match="'d' is not among the model's values, which are a, b"):
        client.observe("s", {"d": 1})
    with pytest.raises(RefusedError, match="needs one 'a' among the values; there are b, c, d"):
        client.observe_batch("s", TABLE.set_axis(list("bcd"), axis=1))
    assert client.get_stream("s").tick_count == 40


def test_names_that_the_model_does_not_know_are_taken_in_order(embedded, connect):
    client = connect(embedded.address)
    client.create_stream("s", MODEL)
    client.observe_batch("s", TABLE.set_axis(list("zyx"), axis=1))
    np.testing.assert_allclose(client.covariance("s"), covariance_of(TABLE.to_numpy()), rtol=1e-12)


def test_a_filter_takes_a_series_or_a_dict_by_name():
    live = Filter(MODEL)
    for _, row in TABLE.iterrows():
        live.observe(row.sort_values())
    live.observe({"c": 3.0})
    rows = np.vstack([TABLE, [np.nan, np.nan, 3.0]])
    np.testing.assert_allclose(live.covariance(), covariance_of(rows), rtol=1e-12)
