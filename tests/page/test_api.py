"""What the page's script is told, with no browser."""

import json
import time
from types import SimpleNamespace

import numpy as np
import pytest

from statecast.client import Client
from statecast.service.page import fleet
from statecast.service.page.groups import grouped
from statecast.service.state import record
from tests.page.conftest import LEVEL
from tests.watching.test_gauges import fetch


@pytest.fixture
def server(store_settings, start_server):
    return start_server(**store_settings, metrics_listen="127.0.0.1:0")


def ask(server, path):
    status, body = fetch(server, f"/api/{path}")
    assert status == 200, body
    return json.loads(body)


def send(server, name, values, times=None, **keys):
    with Client(server.address) as client:
        client.create_stream(name, LEVEL, **keys)
        client.observe_batch(name, values, times=times)


def test_a_stream_is_silent_by_its_own_schedule(server, monkeypatch):
    monkeypatch.setattr(fleet, "SILENT_SECONDS", -1)  # as if none had been written to for a while
    now, steps = np.datetime64("now", "m"), np.arange(-29, 1)
    send(server, "minutely", np.ones(30), now - 20 + steps)
    send(server, "hourly", np.ones(30), now - 20 + 60 * steps)
    send(server, "retired", np.ones(30), now - 3 * 1_440 + steps)
    send(server, "untimed", np.ones(30))
    for hours, expected in {24: {"minutely"}, 168: {"minutely", "retired"}}.items():
        silent = ask(server, f"incidents?hours={hours}")["silent"]
        assert {one["id"] for one in silent["streams"]} == expected


def test_a_stream_with_no_times_is_read_by_the_numbers_of_its_ticks(server):
    send(server, "a", np.arange(1.0, 30_001), keep=25_000)
    ticks = ask(server, "history?id=a&from=20000.5&to=20010")
    assert ticks["x"] == ticks["value"] == list(range(20_001, 20_011))
    assert ask(server, "states?id=a&from=20000.5&to=20010")["x"] == ticks["x"]
    whole, stream = ask(server, "history?id=a"), ask(server, "stream?id=a")["stream"]
    assert (whole["x"][0], whole["x"][-1]) == (stream["first"], 30_000)
    assert whole["count"] == 30_001 - stream["first"] >= 25_000
    assert ask(server, "history?id=a&from=40000")["x"] == []


def test_odd_questions_get_an_answer_or_a_reason(server):
    send(server, "a", [1e30, np.nan, -1e-300], np.datetime64("2024-01-01") + np.arange(3))
    for path in ("history", "states"):
        assert len(ask(server, f"{path}?id=a&grain=day&from=-1e99&to=inf&value=z")["x"]) == 3
        assert ask(server, f"{path}?id=a&grain=day&from=2&to=1")["x"] == []
    assert ask(server, "streams?offset=1e30")["offset"] == 0
    for path, said in {
        "history?id=a&from=nan": "from must be a number",
        "incidents?hours=x": "hours must be a number",
        "streams?order=x": "no figure",
    }.items():
        status, body = fetch(server, f"/api/{path}")
        assert status == 400 and said in body


def test_hourly_streams_that_show_one_failure_a_tick_apart_are_one_group(start_server):
    server = start_server(metrics_listen="127.0.0.1:0")
    ids = [f"orders/z{shop % 10}/s{shop}" for shop in range(50)]
    values = np.tile(100 + np.random.default_rng(0).uniform(-5, 5, 700), (50, 1))
    values[3::10, -8:] = values[3, -9] = 0
    times = np.datetime64("now", "m") - 60 * np.arange(700, 0, -1) + np.arange(50)[:, None]
    with Client(server.address, timeout=300) as client:
        client.observe_batch(np.repeat(ids, 700), values.ravel(), times=times.ravel())
        assert client.incidents(open=True).group.tolist() == ["orders/z3/*"] * 5
    [group] = ask(server, "incidents")["open"]["groups"]
    assert (group["name"], group["count"]) == ("orders/z3/*", 5)


def test_the_incidents_of_abandoned_streams_come_behind_a_live_one(start_server, monkeypatch):
    server, now = start_server(metrics_listen="127.0.0.1:0"), time.time()
    times = np.datetime64("now", "m") + np.arange(-500, 0)
    values = 100 + np.random.default_rng(0).uniform(-5, 5, 500)
    with Client(server.address, timeout=300) as client:
        with monkeypatch.context() as patch:
            patch.setattr(record, "time", SimpleNamespace(time=lambda: now - 2 * 86_400))
            for name in ("gone/a", "gone/b", "gone/c"):
                client.observe_batch(name, np.r_[values[:-30], [0] * 30], times=times - 2_880)
        client.observe_batch("live", np.r_[values[:-30], [60] * 30], times=times)
        client.observe_batch("calm", values, times=times)
        order = ["live", "gone/a", "gone/b", "gone/c", "calm"]
        assert client.query().stream_id.tolist() == order
        assert client.query(where="age < 1d").stream_id.tolist() == ["live", "calm"]
    groups = ask(server, "incidents")["open"]["groups"]
    assert [group["incidents"][0]["id"][:4] for group in groups] == ["live", *["gone"] * 3]


def test_two_failures_of_one_zone_are_two_groups():
    rows = [("a", "zone", 1), ("b", "", 2), ("c", "zone", 9), ("d", "", 3), ("e", "zone", 300)]
    groups = grouped(
        {"id": name, "group": group, "start": 6e4 * start, "end": 7e4 * start, "peak_score": start}
        | {"reach": 66e4}
        for name, group, start in rows
    )
    assert ["".join(one["id"] for one in g["incidents"]) for g in groups] == ["e", "d", "b", "ca"]
