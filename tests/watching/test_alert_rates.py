"""The shipped rules, run by promtool on the default model's answers to simulated streams."""

import pytest

from benchmarks.alerts import alerts_of, gauges_of, healthy, shifted, times_of
from benchmarks.healthy_streams import healthy_stream
from statecast.client import Client
from tests.service.calls import batch, metric


def test_the_simulated_gauges_are_those_that_a_server_gives(start_server):
    server = start_server(metrics_listen="127.0.0.1:0", stream_metrics="*")
    values, _ = healthy_stream("normal", 1, 0)
    values[-6:] += 40
    with Client(server.address) as client:
        client.create_stream("a", {"kind": "auto", "incidents": False})
    batch(server, ["a"], values, time_unix_nanos=times_of(values))
    for name, column in gauges_of(values).items():
        labels = {"regime": "level_shift"} if "regime" in name else {}
        assert metric(server, f"statecast_stream_{name}", **labels) == pytest.approx(column[-1])


def test_healthy_streams_fire_less_than_once_in_100_days(program):
    alerts = alerts_of(healthy(40, 3, seed=0), program("promtool"))
    assert sum(times for _, _, times in alerts) < 40 * 3 / 100, alerts


def test_most_planted_shifts_fire(program):
    alerts = alerts_of(shifted(30, 10, seed=0), program("promtool"))
    assert len({place for name, place, _ in alerts if name == "StreamLevelShift"}) >= 24
