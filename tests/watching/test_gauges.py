"""Per-stream gauges: their figures, their agreement between replicas, and their privacy."""

import json
import math
import re
import urllib.error
import urllib.request
from pathlib import Path

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from statecast.service.gauges.figures import GAUGES
from statecast.service.gauges.labels import labels_of
from statecast.service.page.api import PATHS
from statecast.v1 import stream_service_pb2 as pb
from tests.service.calls import (
    ALL_TREND,
    LEVEL,
    TREND,
    batch,
    create,
    metric,
    model,
    observe,
    offline,
    walk,
)

GAUGED = {"metrics_listen": "127.0.0.1:0", "stream_metrics": "*", "rules": ALL_TREND}


def fetch(server, path="/metrics", **headers):
    request = urllib.request.Request(f"http://{server.metrics_address}{path}", headers=headers)
    try:
        with urllib.request.urlopen(request) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read().decode()


def gauges(server, **headers):
    """By stream, and then by name, with any regime or value after a colon."""
    found = {}
    for family in text_string_to_metric_families(fetch(server, **headers)[1]):
        for name, labels, number, *_ in family.samples:
            if name.startswith("statecast_stream_"):
                parts = [
                    name.removeprefix("statecast_stream_"),
                    labels.get("regime"),
                    labels.get("value"),
                ]
                found.setdefault(labels["stream"], {})[":".join(filter(None, parts))] = number
    return found


def test_the_gauges_are_those_of_an_offline_run(store_settings, start_server):
    server, values = start_server(**store_settings, **GAUGED), walk(700)
    values[[650, 694, 696, 698]] += [np.nan, 9, -9, 9]
    batch(server, ["a"], values, time_unix_nanos=np.arange(700) * 60 * 10**9)
    run = offline(TREND, values, levels=(0.05, 0.95))
    mean, _, lower, upper = run.predicted[:, 0].T
    scored = [i for i in range(500, 700) if i != 650]
    before = {i: values[i - 1 - (i == 651)] for i in scored[1:]}
    errors = sum(abs(values[i] - mean[i]) for i in before)
    found = gauges(server)["a"]
    assert 0 <= found.pop("age_seconds") < 60
    assert found == pytest.approx(
        {
            "value": values[-1],
            "predicted": mean[-1],
            "predicted_lower": lower[-1],
            "predicted_upper": upper[-1],
            "forecast": run.forecast[-1, 0, 0],
            "forecast_lower": run.forecast[-1, 0, 2],
            "forecast_upper": run.forecast[-1, 0, 3],
            "volatility": run.volatility[-1, 0],
            "regime_probability:steady": 1,
            "peak_regime_probability:steady": 1,
            "anomaly_score": run.anomaly_score[-1],
            "peak_anomaly_score": max(run.anomaly_score[-10:]),
            "lasting_anomaly_score": sorted(run.anomaly_score[-10:])[-3],
            "coverage": np.mean([lower[i] <= values[i] <= upper[i] for i in scored]),
            "skill": 1 - errors / sum(abs(values[i] - last) for i, last in before.items()),
            "warming_up": 0,
            "ticks": 700,
            "interval_seconds": 60,
        }
    )


@pytest.mark.parametrize("kept_ticks", [0, 40])
def test_a_replica_that_followed_along_agrees_with_a_new_one(
    store_settings, start_server, kept_ticks
):
    settings = {**store_settings, **GAUGED, "kept_ticks": kept_ticks}
    settings["rules"] = [
        {"match": "a", "model": "auto"},
        {"match": "b", "model": "harrison_stevens"},
    ]
    sender, follower, random = (
        start_server(**settings),
        start_server(**settings),
        np.random.default_rng(0),
    )

    def without_age(server):
        return repr({name: {**each, "age_seconds": 0} for name, each in gauges(server).items()})

    for turn, count in enumerate([1, 3, 30, 1, 150, 17, 2, 45, 45, 5]):
        if turn == 6:
            sender.stub.UpdateStream(pb.UpdateStreamRequest(stream_id="b", model=model(LEVEL)))
        if turn == 8:
            sender.stub.DeleteStream(pb.DeleteStreamRequest(stream_id="a"))
            batch(sender, ["a"], random.normal(size=249))
        batch(sender, ["a", "b"] * count, random.normal(size=2 * count))
        fresh = start_server(**settings)
        assert without_age(follower) == without_age(fresh)
        fresh.stop()
    assert gauges(follower)["a"]["ticks"] == 299


def test_calibration_shows_a_model_that_is_too_sure(start_server):
    server, values = start_server(**GAUGED), np.random.default_rng(1).normal(size=400)
    for name, variance in {"right": 1, "too sure": 0.04}.items():
        create(
            server, name, {"kind": "local_level", "level_variance": 0, "noise_variance": variance}
        )
        batch(server, [name], values)
    found = gauges(server)
    assert found["right"]["coverage"] == pytest.approx(0.9, abs=0.06)
    assert found["too sure"]["coverage"] == pytest.approx(math.erf(0.2 * 1.645 / 2**0.5), abs=0.1)
    assert found["right"]["skill"] == pytest.approx(1 - 0.5**0.5, abs=0.08)


def test_only_selected_streams_have_gauges_up_to_the_cap(start_server):
    server = start_server(**{**GAUGED, "stream_metrics": "z, fx/*D", "stream_metrics_cap": 3})
    create(server, "z")
    batch(server, ["fx/AUD", "fx/JPY", "zz", "fx/USD"], [1, 2, 3, 4])
    assert set(gauges(server)) == {"z", "fx/AUD", "fx/USD"}
    assert set(gauges(server)["z"]) == {"ticks", "age_seconds"}
    assert metric(server, "statecast_gauges_capped") == 0
    observe(server, "fx/CAD", 1)
    assert set(gauges(server)) == {"z", "fx/AUD", "fx/CAD"}
    assert metric(server, "statecast_gauges_capped") == 1
    server.stub.DeleteStream(pb.DeleteStreamRequest(stream_id="z"))
    assert set(gauges(server)) == {"fx/AUD", "fx/CAD", "fx/USD"}
    assert gauges(start_server(metrics_listen="127.0.0.1:0")) == {}


def test_gauges_vanish_while_the_store_is_away_and_the_service_s_stay(start_redis, start_server):
    redis = start_redis("--appendfsync", "always")
    server = start_server(redis=redis.url, **GAUGED)
    observe(server, "a", 1)
    assert gauges(server)
    redis.kill()
    assert gauges(server) == {} and "statecast_store_up" in fetch(server)[1]
    redis.start()
    assert gauges(server)["a"]["value"] == 1


def test_whatever_names_a_stream_needs_a_token_that_covers_it(start_server):
    batch(start_server(), ["fx/a", "secret/a"], [1, 2])
    server = start_server(**GAUGED, tokens=f"{'a' * 16} read\n{'f' * 16} read fx/")
    every, some, wrong = ({"Authorization": f"Bearer {letter * 16}"} for letter in "afw")
    assert [set(gauges(server, **h)) for h in (every, some, {})] == [
        {"fx/a", "secret/a"},
        {"fx/a"},
        set(),
    ]
    assert [fetch(server, **headers)[0] for headers in ({}, wrong)] == [200, 401]
    for path in ("/", *(f"{path}?id=secret/a" for path in PATHS)):
        assert [fetch(server, path, **headers)[0] for headers in ({}, wrong, every)] == [
            401,
            401,
            200,
        ]
    for path in ("stream", "history", "states"):
        assert fetch(server, f"/api/{path}?id=secret/a", **some)[0] == 404
    for text, expected in {"": ["fx/a"], "A": ["fx/a"], "secret/a": []}.items():
        table = json.loads(fetch(server, f"/api/streams?find={text}", **some)[1])
        assert ([row["id"] for row in table["streams"]], table["exact"]) == (expected, None)
    totals = [json.loads(fetch(server, "/api/incidents", **h)[1])["total"] for h in (every, some)]
    assert totals == [2, 1]


def test_another_site_s_name_for_loopback_is_shown_no_stream(start_server):
    server = start_server(**GAUGED)
    observe(server, "a", 1)
    assert fetch(server, "/api/streams", Host="other.example:9464")[0] == 403
    assert gauges(server, Host="other.example:9464") == {}
    assert gauges(server, Host="localhost:9464") and gauges(server, Host="[::1]:9464")


def test_any_id_is_one_label(start_server):
    server = start_server(**GAUGED)
    ids = [
        'a"} 1 \\n',
        'x{a="\\ud800"}',
        'x{a="\\n",9="",__name__="y",stream="z","a.b"="\\q"}',
        "円",
    ]
    batch(server, ids, [1] * len(ids))
    assert set(gauges(server)) == set(ids)


def test_the_labels_in_an_id_become_labels():
    stream_id = 'rate(x{a="b"}[5m]){job="a,b=\\"c\\"",stream="s","k8s.pod"="p"}'
    assert labels_of(stream_id) == {
        "stream": stream_id,
        "source": 'rate(x{a="b"}[5m])',
        "job": 'a,b="c"',
        "exported_stream": "s",
        "k8s_pod": "p",
    }


def test_every_gauge_is_in_the_manual():
    text = (Path(__file__).parents[2] / "docs" / "metrics.md").read_text(encoding="utf-8")
    assert set(re.findall(r"`statecast_stream_(\w+)", text)) == set(GAUGES)


def test_the_metrics_port_only_reads_and_says_where_to_write(start_server):
    url = f"http://{start_server(**GAUGED).metrics_address}"
    with urllib.request.urlopen(urllib.request.Request(f"{url}/metrics", method="HEAD")) as head:
        assert (int(head.headers["Content-Length"]) > 0, head.read()) == (True, b"")
    for path in ("/api/v1/write", "/statecast.v1.StreamService/Observe"):
        with pytest.raises(urllib.error.HTTPError) as refused:
            urllib.request.urlopen(url + path, b"{}")
        with refused.value as error:
            assert (error.code, b"--http-listen" in error.read()) == (405, True)
