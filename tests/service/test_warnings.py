"""Ticks that are valid, but are not what their model means."""

import time

import numpy as np
import pytest
from statsmodels.datasets import macrodata

from statecast.client import Client
from tests.nairu.economies import KNOWN

US = macrodata.load_pandas().data
ECONOMY = np.column_stack([US.unemp, 100 * US.cpi.pct_change(4)])[:190]  # before any deflation
GROWTH = {"kind": "dsge", "equations": "e ~ normal(0, 4)\ny = e"}


def test_swapped_values_are_doubted_in_every_reading_of_the_stream(server):
    with Client(server.address) as client:
        for name, values in (("right", ECONOMY), ("swapped", ECONOMY[:, ::-1])):
            assert client.create_stream(name, KNOWN).warnings == []
            client.observe_batch(name, values)
        assert client.get_stream("right").warnings == []
        [warning] = client.get_stream("swapped").warnings
        assert "Are they swapped?" in warning
        assert warning in client.fit_stream("swapped").warnings
        with pytest.warns(UserWarning, match="Are they swapped"):
            client.smooth("swapped")


def test_levels_sent_as_growth_are_logged_once_and_a_better_model_ends_the_doubt(server, caplog):
    with Client(server.address) as client:
        client.create_stream("gdp", GROWTH)
        for level in US.realgdp[:40] / 100:
            client.observe("gdp", level)
        deadline = time.monotonic() + 20
        while "under `levels`" not in caplog.text and time.monotonic() < deadline:
            time.sleep(0.01)
        [warning] = client.get_stream("gdp").warnings
        assert "under `levels`" in warning
        logged = [one.fields for one in caplog.records if "under `levels`" in one.getMessage()]
        assert logged == [{"stream_id": "gdp"}]
        assert client.update_stream("gdp", GROWTH | {"levels": ["y"]}).warnings == []
