"""A fleet of 500, in which five hosts of one zone fell to nothing half an hour ago."""

import csv
import io
from types import SimpleNamespace

import numpy as np
import pytest

from statecast.cli.main import main
from statecast.client import Client
from statecast.service import limits
from tests.service.fixtures import ServerThread

TICKS = 500
TIMES = np.datetime64("2026-01-05T00:00", "ns") + np.arange(TICKS).astype("m8[m]")
IDS = [f"prod/eu-{host % 10}/host{host}/cpu" for host in range(500)]
ZONE, ALONE, RECOVERED = [3, 53, 103, 253, 493], 77, 113
ALL, OF_ZONE = "all-0123456789abcdef", "zone-0123456789abcdef"
NAME = "prod/eu-3/*/cpu"


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    # The hosts share their noise, so that no false alarm comes by the sheer number of them.
    values = np.outer(1 + np.arange(len(IDS)), 100 + np.random.default_rng(0).normal(size=TICKS))
    for delay, host in enumerate(ZONE):
        values[host, -32 + delay :] = 0
    values[ALONE, -30:] = 0
    values[RECOVERED, -33:-27] = 0
    tokens = f"{ALL}\n{OF_ZONE} read prod/eu-3/host1\n"
    server = ServerThread(data_dir=tmp_path_factory.mktemp("outage"), tokens=tokens)
    with Client(server.address, token=ALL, timeout=300) as client:
        client.observe_batch(np.repeat(IDS, TICKS), values.ravel(), times=np.tile(TIMES, len(IDS)))
    yield server.address
    server.stop()


@pytest.fixture
def client(address):
    with Client(address, token=ALL) as client:
        yield client


def test_what_broke_half_an_hour_ago_leads(client):
    rows, broken = client.query(limit=20), {IDS[host] for host in [*ZONE, ALONE]}
    assert (set(rows.stream_id[:6]), rows.total) == (broken, 500)
    assert (rows.severity[:6] >= 1).all()
    assert (rows.severity[6:] < 1).all()
    assert set(client.query(where="incident > 0").stream_id) == broken
    row, estimate = rows.to_pandas().loc[IDS[ALONE]], client.get_stream(IDS[ALONE]).estimate
    assert (row.value, row.incident, row.incident_start) == (0, estimate.incident, TIMES[-30])
    for name in ("usual", "usual_lower", "usual_upper", "incident_score"):
        assert [row[name]] == pytest.approx(np.ravel(getattr(estimate, name)), 1e-6)


def test_the_zone_is_one_group_that_names_it(client):
    table = client.incidents(since=TIMES[-60]).to_pandas()
    assert table.start.is_monotonic_increasing
    groups = dict(zip(table.stream_id, table.group, strict=True))
    assert groups == {IDS[host]: NAME for host in [*ZONE, RECOVERED]} | {IDS[ALONE]: ""}
    assert table.end.isna().tolist() == table.open.tolist()


def test_a_group_does_not_depend_on_the_page_or_the_span(client, monkeypatch):
    whole = list(client.incidents(since=TIMES[-60]))
    assert list(client.incidents(since=TIMES[-60], until=TIMES[-33])) == whole[:1]
    assert list(client.incidents(since=TIMES[-60], open=False)) == whole[:1]
    assert list(client.incidents(open=True)) == whole[1:]
    assert list(client.incidents(descending=True, limit=1)) == whole[-1:]
    monkeypatch.setattr(limits, "INCIDENT_ROWS", 2)
    assert list(client.incidents(since=TIMES[-60])) == whole


def test_a_token_learns_nothing_from_streams_outside_its_prefix(address):
    with Client(address, token=OF_ZONE) as client:
        found = client.incidents(since=TIMES[-60])
    assert found.stream_id.tolist() == [IDS[113], IDS[103]]
    assert (found.group.tolist(), found.total) == (["", ""], 2)


@pytest.mark.parametrize(("prefix", "groups"), [("prod/", [NAME] * 5 + [""]), ("none/", [])])
def test_the_command_lists_them(address, prefix, groups, capsys, monkeypatch):
    monkeypatch.setenv("STATECAST_TOKEN", ALL)
    assert main(["incidents", prefix, "--open", "--server", address]) == 0
    rows = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    assert sorted((row["group"] for row in rows), reverse=True) == groups


def test_the_command_takes_a_duration_for_so_long_ago(address, capsys, monkeypatch):
    now = TIMES[-1].astype(int) / 1e9 + 60
    monkeypatch.setenv("STATECAST_TOKEN", ALL)
    monkeypatch.setattr("statecast.cli.past_flags.time", SimpleNamespace(time=lambda: now))
    assert main(["incidents", "--since", "1h", "--until", "33m", "--server", address]) == 0
    [row] = csv.DictReader(io.StringIO(capsys.readouterr().out))
    assert row["stream_id"] == IDS[RECOVERED]
    assert main(["incidents", "--since", "1h", "--until", "2h", "--server", address]) == 2
    assert "later than" in capsys.readouterr().err
