"""Incidents on a real server: stored with their ticks, listed, adopted, and turned on."""

import csv
import io
from itertools import pairwise

import numpy as np
import pytest

from benchmarks.metric_shapes import healthy, planted, scaled
from statecast.analysis import load_model, run
from statecast.cli.main import main
from statecast.client import Client, RefusedError
from statecast.filters.incidents.layout import KEPT_INCIDENTS
from tests.service.calls import metric

LEVEL = (100 + healthy("white", 3)).rename("y")
TWO = planted(planted(LEVEL[:1300], 600, 40, scaled(0)), 1200, 100, scaled(2))


def send(client, stream_id, series):
    return client.observe_batch(stream_id, series.to_numpy(), times=series.index)


def at(row):
    return LEVEL.index[row].to_datetime64()


def test_they_are_the_same_live_and_outlast_their_ticks_and_the_server(
    start_server, store_settings
):
    server, offline = start_server(**store_settings, kept_ticks=50), run(TWO)
    with Client(server.address) as client:
        parts = [send(client, "a/x", TWO[first : first + 130]) for first in range(0, 1300, 130)]
    for column, name in {
        "incident": "incidents",
        "incident_score": "incident_scores",
        "y.usual": "usual",
    }.items():
        live = np.concatenate([getattr(part, name) for part in parts])
        np.testing.assert_array_equal(live.ravel(), offline[column])
    server.stop()
    with Client(start_server(**store_settings).address) as client:
        closed, current = client.incidents("a/")
        assert (closed.number, closed.direction, closed.value, closed.open) == (
            1,
            "below",
            0,
            False,
        )
        assert closed.usual == pytest.approx(100, abs=1)
        assert closed.start == at(600)
        assert closed.end == at(np.flatnonzero(offline.incident == 1)[-1] + 1)
        assert closed.peak_score == offline.incident_score[offline.incident == 1].max()
        assert (current.number, current.direction, current.end) == (2, "above", None)
        assert [*client.incidents(open=True)] == [*client.incidents(since=at(700))] == [current]
        assert [*client.incidents(open=False)] == [*client.incidents(until=at(700))] == [closed]
        assert [*client.incidents(since=at(610), until=at(620))] == [closed]
        assert not client.incidents("b/")


def test_adopting_closes_the_incident_at_once_and_for_good(start_server, store_settings):
    server = start_server(**store_settings, metrics_listen="127.0.0.1:0", stream_metrics="*")
    with Client(server.address) as client:
        send(client, "x", TWO)
        assert metric(server, "statecast_stream_incident_open") == 1
        assert metric(server, "statecast_stream_incident_warming_up") == 0
        kept, adopted = client.get_stream("x").kept_tick_count, client.adopt("x")
        assert (adopted.tick_count, adopted.kept_tick_count) == (1300, kept)
        assert adopted.estimate.incident == client.get_stream("x").estimate.incident == 0
        ahead = client.forecast("x", 1)
        assert not ahead.warming_up
        assert ahead.steps[0].volatility[0] == pytest.approx(adopted.estimate.volatility[0])
        assert not client.incidents(open=True)
        assert metric(server, "statecast_stream_incident_open") == 0
        assert client.adopt("x").tick_count == 1300
        later = send(client, "x", 100 + LEVEL[1300:1400])
        assert not later.incidents.any()
        np.testing.assert_allclose(later.usual, 200, atol=2)
        assert client.incidents()[-1].end == at(1299)


def test_many_adoptions_are_all_kept_and_only_the_last_incidents_are(start_server):
    count = KEPT_INCIDENTS + 4
    with Client(start_server().address) as client:
        send(client, "x", LEVEL[:600])
        for step in range(1, count + 1):
            send(client, "x", LEVEL[590 + 10 * step : 600 + 10 * step] + 10.0**step * 100)
            client.adopt("x")
        found = client.incidents()
    assert [one.number for one in found] == list(range(5, count + 1))
    assert [one.end for one in found] == [at(599 + 10 * one.number) for one in found]


def test_turning_them_on_keeps_what_the_stream_knows(start_server, capsys):
    server, series = start_server(kept_ticks=400), healthy("requests", 6, "5min")
    with Client(server.address) as client:
        client.create_stream("x", {"kind": "auto", "incidents": False})
        send(client, "x", series[:-20])
        before = client.forecast("x", 144).steps[-1].forecast[0].mean
        with pytest.raises(RefusedError, match="incidents off"):
            client.adopt("x")
        assert main(["incidents", "--turn-on", "--server", server.address]) == 0
        assert capsys.readouterr().out == "x\n"
        assert client.get_stream("x").tick_count == len(series) - 20
        assert client.forecast("x", 144).steps[-1].forecast[0].mean == pytest.approx(before, 0.01)
        assert send(client, "x", 0 * series[-20:]).incidents[-1] > 0


@pytest.mark.parametrize("lasted", [10, 300])
def test_turning_them_on_in_an_outage_finds_it(start_server, lasted):
    series = planted(healthy("requests", 3), 3400, lasted + 5, scaled(0.2))
    with Client(start_server(kept_ticks=100).address) as client:
        client.create_stream("x", {"kind": "auto", "incidents": False})
        for first, end in pairwise([0, *range(3100, 3400 + lasted, 50), 3400 + lasted]):
            send(client, "x", series[first:end])
        client.update_stream("x", {"kind": "auto", "incidents": True})
        numbers = send(client, "x", series[3400 + lasted : 3600 + lasted]).incidents
    assert numbers[3:5].all()
    assert not numbers[20:].any()


@pytest.mark.parametrize(
    ("model", "setting"),
    [
        ({"kind": "auto"}, False),
        ({"kind": "auto", "min_band_width": 1}, {"direction": "below"}),
        ({"kind": "local_level"}, True),
    ],
)
def test_a_request_that_does_not_name_them_leaves_them_as_they_are(start_server, model, setting):
    with Client(start_server(kept_ticks=20).address) as client:
        held = client.create_stream("x", {**model, "incidents": setting}).model
        send(client, "x", LEVEL[:100])
        for asked in (model, load_model(model), load_model(load_model(model), transform="none")):
            for found in (client.update_stream("x", asked), client.create_stream("x", asked)):
                assert (found.model, found.tick_count) == (held, 100)
        changed = client.update_stream("x", {**model, "lower": 0})
        assert changed.model["incidents"] == held["incidents"]
        with pytest.raises(RefusedError, match="another model"):
            client.create_stream("x", {**model, "lower": 0, "incidents": not setting})


def test_the_commands_list_and_adopt(start_server, capsys):
    where = ["--server", (server := start_server()).address]
    with Client(server.address) as client:
        send(client, "x", TWO)

    def listed(*flags):
        assert main(["incidents", *flags, *where]) == 0
        return list(csv.DictReader(io.StringIO(capsys.readouterr().out)))

    [row] = listed("--open")
    assert (row["stream_id"], row["number"], row["direction"], row["end"]) == (
        "x",
        "2",
        "above",
        "",
    )
    assert main(["adopt", "x", *where]) == 0
    assert listed("--open") == []
    assert len(listed("--since", "2026-02-02T00:00Z")) == 2
