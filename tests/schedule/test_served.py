"""The server dates its forecasts, and finds crossings, as the library does."""

import asyncio
import json

import numpy as np
import pandas as pd
import pytest

from statecast.analysis import crossing, forecast
from statecast.cli.main import main
from statecast.client import AsyncClient, Client, RefusedError
from statecast.service.rules import Rule
from tests.schedule.test_declared import WALK, prices
from tests.schedule.test_inferred import BERLIN, NEW_YORK
from tests.service.calls import TREND
from tests.watching.test_gauges import fetch, gauges

VOLATILITY = {"kind": "stochastic_volatility", "transform": "difference", "particles": 200}


def send(client, name, model, series):
    client.create_stream(name, model)
    times = series.index.tz_convert(None) if series.index.tz else series.index
    client.observe_batch(name, series.to_numpy(), times=times.to_numpy())


@pytest.mark.parametrize("model", [{**WALK, "step": "30m", "calendar": "XNYS"}, VOLATILITY])
def test_a_forecast_has_the_librarys_times_and_values(server, model):
    series = prices(9)[0][13:].tz_localize(NEW_YORK)
    expected = forecast(series, model, 30)
    with Client(server.address) as client:
        send(client, "a", model, series)
        steps = client.forecast("a", 30, quantiles=[0.95]).steps
        assert [step.time for step in steps] == list(expected.index.tz_convert(None).to_numpy())
        assert [step.forecast[0].quantiles[0.95] for step in steps] == list(expected["y.q0.95"])
        assert client.forecast("a", 2, quantiles=[0.95], every=14).steps == steps[13::14]
        with pytest.raises(RefusedError, match="the limit is 1,000,000 steps ahead"):
            client.forecast("a", 10_000, every=101)


def test_the_steps_that_a_wide_model_skips_are_limited(server):
    with Client(server.address) as client:
        client.create_stream("a", {"kind": "regression", "inputs": [f"x{i}" for i in range(20)]})
        with pytest.raises(RefusedError, match="values and inputs that `every` skips"):
            client.forecast("a", 1, every=1_000_000)


def test_a_crossing_is_the_librarys(server, capfd):
    series = pd.Series(0.01 * np.arange(300), pd.date_range("2024-01-01", periods=300, freq="min"))
    expected = crossing(series, WALK, above=90, within="60d")

    async def ask():
        async with AsyncClient(server.address) as client:
            return await client.crossing("a", above=90, within="60d")

    with Client(server.address) as client:
        send(client, "a", WALK, series)
        found = client.crossing("a", above=90, within="60d")
        assert found == asyncio.run(ask())
        assert (found.probability, found.time) == (expected.probability, expected.time)
        assert found.latest is None
        client.create_stream("b", WALK)
        with pytest.raises(RefusedError, match="too few ticks"):
            client.crossing("b", below=-3, within=50)
        client.observe_batch("b", [0.0, 0.0])
        assert client.forecast("b").steps[0].time is None
        untimed = crossing([0.0, 0.0], WALK, below=-3, within=50)
        assert client.crossing("b", below=-3, within=50).time == untimed.time
        for within, message in (("1000y", "at most"), ("soon", "expected a duration")):
            with pytest.raises(RefusedError, match=message):
                client.crossing("a", above=1, within=within)
    words = ["--stream=a", "--above=90", "--within=60d", f"--server={server.address}"]
    assert main(["crossing", *words]) == 0
    assert f"{expected.time:%FT%T}" in capfd.readouterr().out


def test_a_rule_gives_a_limit_and_a_gauge_the_time_left(start_server):
    rules = [{"match": "disk/*", "limit": {"above": 90}}, {"match": "*", "model": WALK}]
    server = start_server(metrics_listen="127.0.0.1:0", stream_metrics="*", rules=rules)
    hours = pd.date_range("2024-01-01", periods=500, freq="h")
    sure = {**TREND, "level_variance": 1e-6, "slope_variance": 0, "noise_variance": 0.01}
    with Client(server.address) as client:
        send(client, "disk/filling", sure, pd.Series(np.linspace(30.1, 80, 500), hours))
        send(client, "disk/flat", sure, pd.Series(50.0, hours))
        client.observe("disk/new", 1.0)
        client.observe("other", 1.0)
        assert client.get_stream("disk/new").model["kind"] == "local_level"
    found = gauges(server)
    assert found["disk/filling"]["time_left_seconds"] == pytest.approx(100 * 3_600, rel=0.02)
    assert (found["disk/filling"]["limit"], found["disk/filling"]["limit_probability"]) == (90, 1)
    assert found["disk/flat"]["time_left_seconds"] == np.inf
    assert "time_left_seconds" not in found["disk/new"] and "limit" not in found["other"]


@pytest.mark.parametrize(
    "keys", [{}, {"limit": {}}, {"limit": {"above": 1, "value": "z"}, "model": "auto"}]
)
def test_a_rule_that_says_nothing_clear_is_refused(keys):
    with pytest.raises(ValueError, match="limit"):
        Rule(match="*", **keys)


def test_the_page_dates_its_fan_by_the_schedule(start_server):
    server, days = (
        start_server(metrics_listen="127.0.0.1:0"),
        pd.bdate_range("2024-01-01", periods=60),
    )
    with Client(server.address) as client:
        send(client, "a", WALK, pd.Series(1.0, days[:40]))
    chart = json.loads(fetch(server, "/api/stream?id=a")[1])["stream"]
    assert list(pd.to_datetime(chart["forecast"]["x"], unit="ms")) == list(days[40:50])


def test_send_gives_its_zone_to_a_new_stream_only(server, tmp_path):
    (tmp_path / "a.csv").write_text("time,y\n2024-01-01 09:00,1\n2024-01-01 10:00,2\n")
    flags = [f"--set={key}={value}" for key, value in WALK.items()]
    words = ["send", str(tmp_path / "a.csv"), f"--server={server.address}", "--quiet", *flags]
    with Client(server.address) as client:
        client.create_stream("old", WALK)
        for name, zone in (("old", None), ("new", BERLIN)):
            assert main([*words, f"--stream={name}", f"--time-zone={BERLIN}"]) == 0
            assert main([*words, f"--stream={name}"]) == 0
            assert client.get_stream(name).model.get("time_zone") == zone
