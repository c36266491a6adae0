"""What the commands say to someone who is on call, and who mistypes."""

import time

import numpy as np
import pytest

from statecast.cli.main import main
from statecast.client import Client
from tests.incidents.test_serving import LEVEL, TWO, send


@pytest.fixture
def client(start_server):
    with Client(address := start_server().address) as client:
        client.where = ["--server", address]
        yield client


@pytest.fixture
def command(client, capsys):
    def run(*words):
        status = main([*words, *client.where])
        return status, *capsys.readouterr()

    return run


def test_adopt_says_what_it_closed_and_takes_a_prefix(client, command):
    for stream_id in ("a/x", "a/x2", "a/y", "b/x"):
        send(client, stream_id, TWO)
    send(client, "a/calm", LEVEL[:400])

    def still_open():
        return sorted(client.incidents(open=True).stream_id)

    assert command("adopt", "a/x") == (0, "", "'a/x': incident 2 is closed\n")
    assert command("adopt", "a/x") == (0, "", "no incident is open there, so nothing changed\n")
    assert command("adopt", "a/")[0] == 2
    assert command("adopt", "--prefix", "c/")[0] == 1
    assert still_open() == ["a/x2", "a/y", "b/x"]
    status, _, said = command("adopt", "--prefix", "a/")
    assert (status, said.count("is closed"), still_open()) == (0, 2, ["b/x"])


def test_a_prefix_that_matches_nothing_is_not_taken_for_calm(client, command):
    client.observe("prod/x", 1.0)
    span = ("--ignore", "2030-01-01", "2030-01-02")
    for words in (
        ["query"],
        ["incidents"],
        ["incidents", "--turn-on"],
        ["amend", *span, "--prefix"],
    ):
        said = command(*words, "prod/*")[2]
        assert "no stream's id starts with 'prod/*'" in said
        assert "no wildcard" in said
        assert "no stream's id" not in command(*words, "prod/")[2]
    assert command("query", "prod/", "--where", "incident > 0")[2] == ""


def test_history_takes_a_duration_as_incidents_does(client, command):
    client.observe_batch("x", np.arange(4.0), times=time.time() - 3600 * np.array([7, 5, 3, 1]))
    rows = command("history", "x", "--since", "6h", "--until", "2h")[1].splitlines()[1:]
    assert [row.split(",")[2] for row in rows] == ["1", "2"]
    for name in ("history", "incidents"):
        status, _, said = command(name, "x", "--since", "yesterday")
        assert (status, "12h for so long ago" in said) == (2, True)


def test_update_s_warning_names_the_flag(client, command):
    send(client, "x", LEVEL[:1300])
    said = command("update", "x", "--set", "min_band_width=1", "--dry-run")[2]
    assert "with --keep-state, this change is made in place" in said


def test_a_url_is_refused_as_a_server_s_address():
    with pytest.raises(ValueError, match="HOST:PORT, of its gRPC port"):
        Client("http://127.0.0.1:50051")
