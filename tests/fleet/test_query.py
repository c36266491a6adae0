"""Queries on a real server, against what each stream says when it is asked by itself."""

import asyncio
import csv
import io
import sys
import time

import numpy as np
import pandas as pd
import pytest
import redis

from statecast.cli.main import main
from statecast.client import AccessDeniedError, AsyncClient, Client, RefusedError, UnavailableError
from statecast.service import limits
from statecast.service.fleet import scanning
from statecast.service.state.loader import Loader
from statecast.service.state.stored import Stored
from statecast.service.stores.redis_keys import page_keys
from tests.service.calls import ALL_TREND, LEVEL, TREND, walk
from tests.service.fixtures import ServerThread
from tests.service.redis_groups import Cluster, Setup

START = np.datetime64("2026-01-05T00:00", "ns")
IDS = [f'cpu{{host="h{number:02}",zone="{"abc"[number % 3]}"}}' for number in range(30)]
TOKENS = "all-0123456789abcdef\nfx-0123456789abcdef read fx/\n"
PAIR = {"kind": "tvp_var", "observed": ["gdp", "prices"], "lags": 1}


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    monkeypatch.setattr(scanning, "_IDS_AT_ONCE", 7)
    monkeypatch.setattr("statecast.service.fleet.rows._SPARE_ROWS", 0)


def fill(client):
    """Streams of many lengths, of which some have equal volatilities, and one has no tick."""
    for number, stream_id in enumerate(IDS):
        client.create_stream(stream_id, {**LEVEL, "noise_variance": 1 + number % 4})
        count = 100 + 9 * number
        times = START + np.arange(count).astype("m8[m]")
        client.observe_batch(stream_id, walk(count, number) - 100, times=times)
    client.create_stream("empty", LEVEL)


def one_by_one(client):
    rows = {}
    for listed in client.list_streams():
        stream = client.get_stream(listed.stream_id, quantiles=[0.05, 0.95])
        rows[stream.stream_id] = row = {"time": stream.time, "tick_count": stream.tick_count}
        if estimate := stream.estimate:
            row["forecast"], row["volatility"] = estimate.forecast[0].mean, estimate.volatility[0]
            row["forecast_lower"], row["forecast_upper"] = estimate.forecast[0].quantiles.values()
            row["anomaly_score"] = estimate.anomaly_score
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("stream_id")


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    server = ServerThread(data_dir=tmp_path_factory.mktemp("fleet"))
    with Client(server.address) as client:
        fill(client)
        yield client, server.address
    server.stop()


@pytest.fixture
def client(filled):
    return filled[0]


def assert_same(table, expected):
    pd.testing.assert_frame_equal(table[expected.columns], expected, rtol=1e-6, check_dtype=False)


def test_any_replica_gives_what_each_stream_says(start_server, store_settings):
    writer, reader = start_server(**store_settings), start_server(**store_settings)
    with Client(writer.address) as client, Client(reader.address) as other:
        fill(client)
        other.query()
        client.observe(IDS[3], 7.25)
        client.update_stream(IDS[4], TREND)
        client.update_stream(IDS[5], reset=True)
        client.delete_stream(IDS[6])
        table = other.query(order_by="stream_id").to_pandas()
        assert_same(table, one_by_one(client))
    assert table.value[IDS[3]] == 7.25
    assert table.value[IDS[0]] == walk(100)[-1] - 100
    assert table.age.between(0, 120).all()
    assert table.incident_score.isna().all()


@pytest.mark.parametrize("descending", [False, True])
@pytest.mark.parametrize("order_by", ["volatility", "forecast", "time", "stream_id", "warming_up"])
def test_pages_follow_a_stable_order_with_the_unknown_last(client, order_by, descending):
    table = client.query(order_by="stream_id").to_pandas()
    expected = table.sort_values(order_by, ascending=not descending, kind="stable").index.tolist()
    found, token = [], ""
    while len(found) < len(table):
        rows = client.query(order_by=order_by, descending=descending, limit=4, page_token=token)
        found, token = [*found, *rows.stream_id], rows.next_page_token
        assert rows.total == len(table)
    assert (found, token) == (expected, "")


def test_the_client_reads_as_many_pages_as_it_takes(client, monkeypatch):
    monkeypatch.setattr(limits, "QUERY_ROWS", 8)
    assert client.query(order_by="stream_id").stream_id.tolist() == [*IDS, "empty"]
    assert client.query(order_by="stream_id", limit=11).stream_id.tolist() == IDS[:11]


def test_streams_are_chosen_by_prefix_label_and_word(client):
    def ids(*prefix, **choice):
        return client.query(*prefix, order_by="stream_id", **choice).stream_id.tolist()

    assert ids('cpu{host="h1') == IDS[10:20]
    assert ids(labels={"zone": "b"}) == IDS[1::3]
    assert ids(labels={"zone": "b", "host": "h04", "source": "cpu"}) == [IDS[4]]
    assert ids(labels={"host": "h0"}) == ids(labels={"rack": "b"}) == ids("nothing") == []
    assert ids(labels={"zone": ""}) == ["empty"]
    assert ids(search=' H2 "A" ') == IDS[21::3]
    assert client.query("nothing", risk=[0.01]).to_pandas().shape == (0, 21)


@pytest.mark.parametrize(
    ("where", "in_pandas"),
    [
        ("forecast>0", "forecast > 0"),
        (["value <= -1.5", "tick_count >= 190"], "value <= -1.5 and tick_count >= 190"),
        ("forecast != 0 and age < 1h", "forecast == forecast"),
        ("time > 2026-01-05T05:00+01:00", "time > '2026-01-05 04:00'"),
        ("time < 2999-01-01", "time == time"),
        ("warming_up = true", "warming_up"),
    ],
)
def test_conditions(client, where, in_pandas):
    expected = client.query().to_pandas().query(in_pandas)
    assert 0 < len(expected) <= len(IDS)
    rows = client.query(where=where, limit=3)
    assert (rows.total, rows.stream_id.tolist()) == (len(expected), expected.index[:3].tolist())


def test_quantiles_and_risk_are_those_of_a_forecast(client):
    levels = {"quantiles": [0.05, 0.7], "risk": [0.01, 0.99]}
    steps = {name: client.forecast(name, **levels).steps[0] for name in IDS}
    expected = pd.DataFrame(
        [
            [
                *step.forecast[0].quantiles.values(),
                *step.value_at_risk[0].values(),
                *step.expected_shortfall[0].values(),
            ]
            for step in steps.values()
        ],
        pd.Index(IDS, name="stream_id"),
        [
            *("q0.05", "q0.7", "value_at_risk0.01", "value_at_risk0.99"),
            *("expected_shortfall0.01", "expected_shortfall0.99"),
        ],
    )
    assert_same(client.query(order_by="stream_id", limit=5, **levels).to_pandas(), expected[:5])
    worst = client.query(order_by="value_at_risk", where="q0.7 < 0", limit=5, **levels)
    assert_same(worst.to_pandas(), expected.sort_values("value_at_risk0.01")[:5])
    assert worst.total == (expected["q0.7"] < 0).sum()
    assert np.isnan(client.query("empty", **levels)["q0.7"]).all()


def test_only_the_rows_given_are_replayed_unless_the_order_needs_all(client, monkeypatch):
    monkeypatch.setattr(limits, "WORK_SECONDS", 0.003)
    assert len(client.query(quantiles=[0.1], limit=2)) == 2
    with pytest.raises(RefusedError, match="seconds of work"):
        client.query(quantiles=[0.1], order_by="q0.1", limit=2)


def test_a_stream_of_several_values_gives_its_first_or_the_one_named(start_server):
    values = np.column_stack([walk(60, 1), walk(60, 2)])
    with Client(start_server(rules=ALL_TREND).address) as client:
        client.create_stream("pair", PAIR)
        client.observe_batch("pair", values)
        client.observe("single", 1.0)
        first, named = client.query(order_by="stream_id"), client.query(value="prices")
        means = [each.mean for each in client.get_stream("pair").estimate.forecast]
    assert (first.value_count.tolist(), named.stream_id.tolist()) == ([2, 1], ["pair"])
    np.testing.assert_allclose([first.value[0], named.value[0]], values[-1])
    np.testing.assert_allclose([first.forecast[0], named.forecast[0]], means, 1e-6)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"order_by": "vol"}, 'no figure "vol"; it has stream_id, time'),
        ({"order_by": "q0.05"}, "must be asked for"),
        ({"where": "volatility"}, "a condition is like"),
        ({"where": "value > high"}, 'with a number, got "high"'),
        ({"where": "value > nan"}, "with a number"),
        ({"where": "time > 5"}, "ISO 8601"),
        ({"where": "age > 5 fortnights"}, "such as 5m"),
        ({"where": ["value > 1"] * 1000}, "the limit is 4,096"),
        ({"quantiles": [1]}, "between 0 and 1"),
        ({"risk": [1e-9]}, "level of risk"),
        ({"limit": 0}, "whole number from 1"),
        ({"page_token": "nonsense"}, "page_token"),
        ({"page_token": "WzEsMiwzLDRd"}, "page_token"),
    ],
)
def test_a_bad_question_is_refused_with_its_cause(client, arguments, cause):
    with pytest.raises(RefusedError, match=cause):
        client.query(**arguments)


def test_a_token_is_for_its_own_order(client):
    token = client.query(limit=1).next_page_token
    with pytest.raises(RefusedError, match="for this order"):
        client.query(order_by="value", page_token=token)


def test_a_damaged_stream_is_named_and_the_rest_are_given(start_server, redis_url, capsys):
    server = start_server(redis=redis_url, rules=ALL_TREND)
    with Client(server.address) as client, redis.Redis.from_url(redis_url) as store:
        client.observe_batch(["a", "b", "c"], [1.0, 2.0, 3.0])
        store.set(*page_keys(["b"]), b"nonsense")
        rows = client.query(order_by="value")
        assert client.incidents().errors.keys() == rows.errors.keys() == {"b"}
    assert (rows.value.tolist(), rows.total, rows.error_count) == ([1, 3], 2, 1)
    assert rows.errors["b"].reason == "DAMAGED_RECORD"
    assert main(["query", "--server", server.address]) == 1
    assert 'stream "b"' in capsys.readouterr().err


def test_a_token_sees_only_its_prefix(start_server):
    address = start_server(tokens=TOKENS, rules=ALL_TREND).address
    with Client(address, token="all-0123456789abcdef") as client:
        client.observe_batch(["a", "fx", "fx/a", "fx/b", "secret"], np.arange(5.0))
        token = client.query(order_by="stream_id", limit=1).next_page_token
    with Client(address, token="fx-0123456789abcdef") as client:
        for rows in (client.query(), client.query("f", order_by="stream_id", page_token=token)):
            assert (sorted(rows.stream_id), rows.total) == (["fx/a", "fx/b"], 2)
        assert client.query(search="secret").total == 0
        with pytest.raises(AccessDeniedError):
            client.query("secret")


def test_ticks_go_on_during_a_query_which_stops_when_its_caller_leaves(start_server, monkeypatch):
    reads, latest = [], scanning.Scan.latest

    async def slowly(self, stream_ids):
        reads.append(stream_ids)
        await asyncio.sleep(0.05)
        return await latest(self, stream_ids)

    async def leave(address):
        async with AsyncClient(address) as client:
            await client.observe_batch([f"s{number}" for number in range(700)], np.ones(700))
            query = asyncio.create_task(client.query())
            while not reads:
                await asyncio.sleep(0.01)
            await client.observe("s1", 2.0)
            assert not query.done()
            query.cancel()

    monkeypatch.setattr(scanning.Scan, "latest", slowly)
    asyncio.run(leave(start_server(rules=ALL_TREND).address))
    seen = 0
    while seen != (seen := len(reads)):
        time.sleep(0.3)
    assert seen < 100


def test_the_command_prints_csv_or_a_table(filled, capsys, monkeypatch):
    client, address = filled
    flags = ["--label", 'zone="a"', "--where", "value > 0", "--order-by", "value", "--descending"]
    assert main(["query", *flags, "--risk", "0.01", "--server", address]) == 0
    printed = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    rows = client.query(labels={"zone": "a"}, where="value > 0", risk=[0.01]).to_pandas()
    rows = rows.sort_values("value", ascending=False)
    assert [row["stream_id"] for row in printed] == rows.index.tolist()
    assert [float(row["value_at_risk0.01"]) for row in printed] == [*rows["value_at_risk0.01"]]
    assert [np.datetime64(row["time"][:-1]) for row in printed] == [*rows.time.to_numpy()]
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert main(["query", "--server", address]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert (lines[0].split()[:3], len(lines)) == (["stream_id", "time", "value"], 22)
    assert lines[-1] == "20 of 31 streams"


def test_a_cluster_gives_every_stream_or_says_that_it_cannot(program, tmp_path, start_server):
    names, values = [f"s{number}" for number in range(100)], walk(100)
    with Cluster(Setup(program("redis-server"), tmp_path)) as cluster:
        server = start_server(redis=cluster.url, rules=ALL_TREND)
        with Client(server.address, retry_for=0) as client:
            client.observe_batch(names, values)
            found = client.query(order_by="value").stream_id.tolist()
            assert found == [names[place] for place in values.argsort()]
            cluster.nodes[1].kill()
            with pytest.raises(UnavailableError):
                client.query()


def test_the_usual_figures_take_no_replay(client, monkeypatch):
    monkeypatch.delattr(Stored, "replay")
    assert client.query(order_by="volatility").total == len(IDS) + 1


def test_streams_with_no_card_are_replayed_to_the_same_rows(start_server, monkeypatch):
    latest = Loader.latest

    async def with_some_cards(self, stream_ids):
        cards = await latest(self, stream_ids)
        return cards._replace(found=np.arange(len(stream_ids)) % 3 == 1)

    with Client(start_server().address) as client:
        client.create_stream("empty")
        for number in range(9):
            values = 100 + np.random.default_rng(number).normal(size=500)
            values[500 - 10 * number :][:30] = 0
            client.observe_batch(f"s{number}", values, times=START + np.arange(500).astype("m8[m]"))
        client.adopt("s2")
        expected = client.query().to_pandas().drop(columns="age")
        assert_same(client.query(quantiles=[0.1]).to_pandas(), expected)
        monkeypatch.setattr(Loader, "latest", with_some_cards)
        assert_same(client.query().to_pandas(), expected)
    assert expected.incident.any()
    assert expected.incident_end.notna().any()
