"""send, streams, health and demo, against real servers."""

import csv
import io
import json
import re

import numpy as np
import pandas as pd
import pytest
import redis

from statecast.cli.main import main
from statecast.client import Client
from tests.client.oracle import assert_holds

LEVEL = ["--model", "local_level", "--set", "level_variance=1", "--set", "noise_variance=50"]


@pytest.fixture
def embedded(start_server):
    return start_server()


@pytest.fixture
def send(embedded, tmp_path):
    def send(text, *flags):
        (tmp_path / "in.csv").write_text(text)
        where = ["--server", embedded.address, "--stream", "s"]
        return main(["send", str(tmp_path / "in.csv"), *where, *LEVEL, *flags])

    return send


def dated(*days):
    return "date,y\n" + "".join(f"2024-01-{int(day):02},{day}\n" for day in days)


def test_send_prints_what_run_does(send, tmp_path, capsys):
    assert send(dated(1, 2, 5, 9) + "2024-01-10,\n") == 0
    sent = pd.read_csv(io.StringIO(capsys.readouterr().out), dtype=str)
    assert main(["run", str(tmp_path / "in.csv"), *LEVEL]) == 0
    ran = pd.read_csv(io.StringIO(capsys.readouterr().out), dtype=str)
    pd.testing.assert_frame_equal(sent, ran[[c for c in ran if not c.startswith("state.")]])


@pytest.mark.parametrize(
    ("files", "values"),
    [
        (["y\n1\n2\n", "y\n1\n2\n3\n", "y\n1\n2\n3\n"], [1, 2, 3]),
        ([dated(1, 2.1), dated(1, 2.1, 2.2, 3)], [1, 2.1, 2.2, 3]),
        ([dated(1, 2, 3), dated(4), dated(4, 5)], [1, 2, 3, 4, 5]),
        ([dated(4, 5), dated(1, 2, 3, 4, 5, 6)], [4, 5, 6]),
    ],
    ids=["by count", "cut between two of one time", "a later file", "an earlier start"],
)
def test_send_leaves_out_what_the_stream_has(send, embedded, files, values):
    assert [send(text) for text in files] == [0] * len(files)
    assert_holds(embedded, values)


def test_new_rows_with_no_times_need_append(send, embedded, capsys):
    assert (send("y\n1\n2\n"), send("y\n3\n")) == (0, 2)
    assert "--append" in capsys.readouterr().err
    assert send("y\n3\n", "--append") == 0
    assert_holds(embedded, [1, 2, 3])


@pytest.mark.parametrize(
    ("again", "flags", "values"), [("2", [], [1, 2, 3]), ("0", ["--skip-refused"], [1, 3])]
)
def test_send_stops_at_a_refused_row(send, embedded, capsys, again, flags, values):
    assert send("y\n1\n0\n3\n", "--set", "transform=log") == 2
    assert "line 3" in capsys.readouterr().err
    assert send(f"y\n1\n{again}\n3\n", "--set", "transform=log", *flags) == 0
    assert_holds(embedded, np.log(values))


def test_a_long_table_becomes_streams_that_can_be_listed_shown_and_deleted(send, embedded, capsys):
    def streams(*words):
        capsys.readouterr()
        assert main(["streams", *words, "--server", embedded.address]) == 0
        return capsys.readouterr().out

    assert send("id,date,y\n1,2024-01-10,1\n2,2024-01-10,5\n1,2024-01-20,1\n", "--by", "id") == 0
    rows = list(csv.reader(streams("s").splitlines()))
    assert [row[:5] for row in rows[1:]] == [
        ["s1", "local_level", "2", "2", "2024-01-20T00:00:00Z"],
        ["s2", "local_level", "1", "1", "2024-01-10T00:00:00Z"],
    ]
    shown = json.loads(streams("--show", "s2"))
    assert shown["estimate"]["states"]["level"] == pytest.approx({"mean": 5, "stddev": 50**0.5})
    assert streams("--delete", "s2", "--delete", "s1") == ""
    assert streams("s").count("\n") == 1


def test_several_keys_make_one_id_unless_two_series_would_share_it(send, embedded, capsys):
    assert send("a,b,date,y\nn,x,2024-01-10,1\nn,y,2024-01-10,5\n", "--by", "a", "--by", "b") == 0
    assert main(["streams", "--show", "sn/y", "--server", embedded.address]) == 0
    assert send("a,b,date,y\nn/,x,2024-01-10,1\nn,/x,2024-01-10,5\n", "--by", "a", "--by", "b") == 2
    assert "would both be 'sn//x'" in capsys.readouterr().err


def test_health_and_a_server_that_is_away(embedded, capsys):
    assert main(["health", "--server", embedded.address]) == 0
    embedded.stop()
    assert main(["health", "--server", embedded.address]) == 1
    assert main(["streams", "--server", embedded.address]) == 2
    assert capsys.readouterr().err.count(f"cannot reach a server at {embedded.address}") == 2


def test_the_demo_shows_every_week_and_leaves_no_stream(redis_url, start_server, capsys):
    assert main(["demo", "--redis", redis_url]) == 0
    shown = capsys.readouterr().out
    rows = [line.split() for line in shown.splitlines()]
    assert "simulated fleet" in shown and "its incidents went from 1 to 0" in shown
    assert re.search(r'\d+ min +5 .*zone="us-1"', shown)
    assert re.search(r'still open +5 .*zone="eu-2"', shown)
    weeks = [row for row in rows if row and row[0].isdigit()]
    assert [int(row[0]) for row in weeks] == list(range(1, 61))
    errors = [float(row[1]) - float(row[2]) for row in weeks[10:]]
    assert np.sqrt(np.mean(np.square(errors))) < 3.41  # The error of the paper's own forecasts.
    with redis.Redis.from_url(redis_url) as store:
        assert store.info("commandstats")["cmdstat_evalsha"]["calls"] >= 60
    with Client(start_server(redis=redis_url).address) as client:
        assert list(client.list_streams()) == []


def test_send_takes_the_columns_that_an_existing_stream_names(embedded, tmp_path):
    with Client(embedded.address) as client:
        client.create_stream("s", {"kind": "covariance", "observed": ["a", "b"]})
        command = ["send", str(tmp_path / "in.csv"), "--server", embedded.address, "--stream", "s"]
        (tmp_path / "in.csv").write_text("date,b,a\n2024-01-01,2,1\n")
        assert main(command) == 0
        (tmp_path / "in.csv").write_text("date,b,a\n2024-01-01,5,1\n2024-01-02,4,3\n")
        assert main([*command, "--amend", "--column", "b", "--column", "a"]) == 0
        assert client.history("s").to_pandas()[["a", "b"]].values.tolist() == [[1, 5], [3, 4]]
