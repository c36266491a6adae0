"""Remote write, against its specification, an offline run, and a real Prometheus."""

import asyncio
import json
import math
import re
import subprocess
import time

import numpy as np
import pytest
import yaml

from statecast.analysis import run
from statecast.cli.following.sources import Source
from statecast.service import limits
from statecast.service.operations.series import Selector
from statecast.service.operations.thinning import Thinning
from statecast.service.rules import Rule
from statecast.service.settings import load_settings
from statecast.service.stores.interface import StoreError
from statecast.service.stores.sqlite_store import SqliteStore
from statecast.v1 import stream_service_pb2 as pb
from tests.docs.pages import CHECKOUT
from tests.http_port.sending import PORTS, STALE, WRITE, field, send, series, varint, write
from tests.service.calls import LEVEL, TREND, create, forecasts, get, metric, walk
from tests.service.fixtures import free_port, wait_until
from tests.service.test_access import ALL, FX, READER, TOKENS, bearer
from tests.watching.conftest import start_prometheus  # noqa: F401

T = 1_700_000_040_000  # on a minute
RULES = [
    {"match": "thin*", "thin": "1m"},
    {"match": "log*", "model": {**LEVEL, "transform": "log"}},
    *({"match": match, "model": TREND} for match in ("cpu*", "thin*", "fx/*", "*é*")),
]


@pytest.fixture
def receiver(start_server):
    return start_server(rules=RULES, **PORTS)


def streams(server, **options):
    listed = server.stub.ListStreams(pb.ListStreamsRequest(page_size=1000), **options).streams
    return {stream.stream_id: stream.tick_count for stream in listed}


def outcomes(server):
    names = "applied duplicate deferred unmatched thinned stale histogram refused"
    total = "statecast_remote_write_samples_total"
    return {name: n for name in names.split() if (n := metric(server, total, outcome=name))}


def forecast_of(server, stream_id):
    return get(server, stream_id).estimate.forecast[0].mean


def test_selected_samples_count_once_and_the_rest_make_no_stream(store_settings, start_server):
    server = start_server(**store_settings, rules=RULES, **PORTS)
    values = [3.0, math.nan, 0.0, math.inf, 5.0]
    samples = [(T + 1000 * n, value) for n, value in enumerate(values)]
    exemplar, histogram, metadata = field(3, b""), field(4, b""), field(3, field(2, "cpu"))
    request = [
        series("cpu", [*samples[2:], (T + 9000, STALE)], exemplar, job="a", empty=""),
        series("memory", samples, job="a"),
        series("cpu", samples[:2], job="a"),
        series("cpu_seconds", [], histogram),
        series("cpu_gone", [(T, STALE)]),
        metadata,
    ]
    assert [write(server, *request).status for _ in range(2)] == [204, 204]
    assert write(server).status == write(server, metadata).status == 204
    assert streams(server) == {'cpu{job="a"}': 5}
    stream = get(server, 'cpu{job="a"}')
    assert stream.sequence == stream.time.ToMilliseconds() == T + 4000
    assert forecast_of(server, stream.stream_id) == forecasts(TREND, [3, np.nan, 0, np.nan, 5])[-1]
    expected = {"applied": 5, "duplicate": 5, "unmatched": 10, "stale": 4, "histogram": 2}
    assert outcomes(server) == expected


def test_ids_are_the_follower_s(receiver):
    cases = [{}, {"Zone": "é", "a.b": 'q"\\\n'}, {"long": "é" * 400}, {"b": "2", "a": "1"}]
    sent = [series("up", [(T, 1)], **labels) for labels in cases]
    assert write(receiver, *sent, query="?prefix=fx/").status == 204
    followed = {Source.parse("up").stream_id("fx/", {"__name__": "up", **one}) for one in cases}
    assert set(streams(receiver)) == followed
    assert {"fx/up", 'fx/up{a="1",b="2"}', 'fx/up{Zone="é","a.b"="q\\"\\\\\\n"}'} < followed


def test_the_quick_test_of_a_name_passes_whatever_a_rule_matches():
    random, matched = np.random.default_rng(0), 0
    for _ in range(2000):
        name, labels = "".join(random.choice([*"ab"], 2)), [{}, {"a": "b"}][random.integers(2)]
        match = list(name + '{a="b"}' * len(labels))
        start = random.integers(len(match))
        match[start : start + random.integers(9)] = random.choice([*"*?ab"])
        selector = Selector([Rule(match="".join(match), thin="1s")])
        if selector.select("", {"__name__": name, **labels}):
            matched += 1
            assert selector.may_match(name), match
    assert matched > 500
    assert not Selector([Rule(match="cpu{*", thin="1s")]).may_match("cpu_seconds")


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        (series("log", [(T, -1)]), "INVALID_VALUE"),
        (series("cpu", [(T, 1e200)]), "INVALID_VALUE"),
        (series("cpu", [(0, 1)]), "INVALID_TIME"),
        (series("cpu", [(-5, 1)]), "INVALID_TIME"),
        (series("cpu", [(T * 1000, 1)]), "FUTURE_TICK"),
        (series("cpu\n", [(T, 1)]), "INVALID_STREAM_ID"),
        (series("cpu", [(T, 1)], job=b"\xff"), "INVALID_REQUEST"),
        (
            series("cpu", [(T, 1)], field(1, field(1, "a") + field(2, "2")), a="1"),
            "INVALID_REQUEST",
        ),
        (field(1, b"\xff"), "INVALID_REQUEST"),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_a_bad_sample_gets_400_and_neither_loses_nor_blocks_the_rest(receiver, bad, reason):
    answer = write(receiver, series("cpu", [(T - 1, 1)]), bad, series("cpu", [(T + 1, 1)]))
    assert (answer.status, answer.body.decode().partition(":")[0]) == (400, reason)
    assert write(receiver, series("cpu", [(T + 2, 1)])).status == 204
    assert streams(receiver) == {"cpu": 3}
    assert metric(receiver, "statecast_errors_total", reason=reason) == 1
    assert metric(receiver, "statecast_remote_write_samples_total", outcome="refused") == 1


def test_a_full_store_or_a_stream_of_another_shape_blocks_no_other(start_server):
    server = start_server(rules=RULES, max_streams=2, **PORTS)
    create(server, "cpu_wide", {"kind": "regression", "inputs": ["x"]})
    for n in range(2):
        sent = [series(name, [(T + n, 1)]) for name in ("cpu", "cpu_wide", "cpu_extra")]
        assert write(server, *sent).status == 400
    assert streams(server) == {"cpu": 2, "cpu_wide": 0}


def test_what_is_not_remote_write_1_is_refused_for_good(receiver):
    good = series("cpu", [(T, 1)])
    second = "application/x-protobuf;proto=io.prometheus.write.v2.Request"
    for headers in (
        {"Content-Type": second},
        {"X-Prometheus-Remote-Write-Version": "2.0.0"},
        {"Content-Type": "text/plain"},
        {"Content-Encoding": "zstd"},
    ):
        assert write(receiver, good, headers=headers).status == 415
    assert write(receiver, good, b"\xff").status == 400
    assert send(receiver, "/api/v1/write", good, WRITE).status == 400
    # It only claims that size, so it would be 400 if it were unpacked first.
    claim = varint(limits.REMOTE_WRITE_BYTES + 1) + b"\x00a"
    assert send(receiver, "/api/v1/write", claim, WRITE).status == 413
    assert streams(receiver) == {}
    first = {"Content-Type": "application/x-protobuf; proto=prometheus.WriteRequest"}
    assert write(receiver, good, headers=first).status == 204


def test_tokens_hold(start_server):
    server = start_server(rules=RULES, tokens=TOKENS, **PORTS)
    sent = series("cpu", [(T, 1)])
    statuses = [write(server, sent, headers=bearer(token)).status for token in (None, READER, FX)]
    assert statuses == [401, 403, 403]
    assert write(server, sent, headers=bearer(FX), query="?prefix=fx/").status == 204
    assert streams(server, metadata=bearer(ALL)) == {"fx/cpu": 1}


@pytest.mark.parametrize("name", ["cpu", "thin"])
@pytest.mark.parametrize("committed", [False, True])
def test_a_failed_commit_gets_5xx_and_the_resend_completes_it(
    receiver, monkeypatch, name, committed
):
    commit, calls = SqliteStore.commit, []

    async def fail_second(store, writes):
        calls.append(writes)
        failures = await commit(store, writes) if committed or len(calls) != 2 else {}
        return {name: StoreError("away", in_doubt=committed)} if len(calls) == 2 else failures

    monkeypatch.setattr(SqliteStore, "commit", fail_second)
    monkeypatch.setattr("statecast.service.operations.samples._SAMPLES_AT_ONCE", 2)
    sent = series(name, [(T + 60_000 * n, value) for n, value in enumerate(walk(6))])
    answer, reason = write(receiver, sent), "OUTCOME_UNKNOWN" if committed else "STORE_UNAVAILABLE"
    assert (answer.status, answer.body.decode().partition(": the store")[0]) == (503, reason)
    assert outcomes(receiver) == {"applied": 2, "deferred": 4}
    assert write(receiver, sent).status == 204
    assert forecast_of(receiver, name) == forecasts(TREND, walk(6))[-1]


def test_overload_and_a_store_that_is_down_are_retried(start_redis, start_server, monkeypatch):
    redis = start_redis()
    server, sent = start_server(redis=redis.url, rules=RULES, **PORTS), series("cpu", [(T, 1)])
    with monkeypatch.context() as patch:
        patch.setattr(limits, "SMALL_REQUESTS_BYTES", 0)
        answer = write(server, sent)
    assert (answer.status, answer.body[:10]) == (503, b"OVERLOADED")
    redis.kill()
    assert write(server, sent).status == 503
    assert write(server, series("memory", [(T, 1)])).status == 204
    wait_until(lambda: send(server, "/health", None, {}, "GET").status == 503)


def test_a_request_with_too_much_work_is_applied_in_parts(receiver, monkeypatch):
    monkeypatch.setattr(limits, "WORK_SECONDS", 0.002)
    assert write(receiver, series("cpu", enumerate(walk(1000), T))).status == 204
    assert forecast_of(receiver, "cpu") == forecasts(TREND, walk(1000))[-1]


def test_thinning_takes_the_first_of_each_step_across_replicas_and_resends(
    store_settings, start_server
):
    def replica():
        return start_server(**store_settings, rules=RULES, **PORTS)

    random, replicas = np.random.default_rng(1), [replica(), replica()]
    times, values = T + random.integers(5_000, 40_000, 90).cumsum(), walk(90)
    samples = list(zip(times.tolist(), values, strict=True))
    for end in range(3, 91, 3):
        if end == 45:
            replicas[0].stop()
            replicas[0] = replica()
        part = samples[max(0, end - 3 - random.integers(5)) : end]
        assert write(replicas[random.integers(2)], series("thin", part)).status == 204
    _, firsts = np.unique(times // 60_000, return_index=True)
    stream = get(replicas[0], "thin")
    assert (stream.tick_count, stream.time.ToMilliseconds()) == (len(firsts), times[firsts[-1]])
    assert stream.sequence == times[firsts[-1]]
    assert forecast_of(replicas[1], "thin") == forecasts(TREND, values[firsts])[-1]
    assert set(outcomes(replicas[1])) == {"applied", "thinned"}
    assert not metric(replicas[1], "statecast_errors_total", reason="SEQUENCE_GAP")


def test_a_thinned_sample_is_a_duplicate_to_the_follower_and_to_a_rule_that_does_not_thin(
    store_settings, start_server
):
    thinning = start_server(**store_settings, rules=RULES, **PORTS)
    whole = start_server(**store_settings, rules=RULES[1:], **PORTS)
    sent = series("thin", [(T + 2_000, 1)])
    assert write(thinning, sent).status == write(whole, sent).status == 204
    followed = pb.ObserveRequest(stream_id="thin", values=[1], sequence=T + 2_000)
    whole.stub.Observe(followed)
    assert streams(whole) == {"thin": 1}
    followed.sequence = T + 60_000
    whole.stub.Observe(followed)
    assert write(thinning, series("thin", [(T + 62_000, 2), (T + 122_000, 3)])).status == 204
    assert (streams(whole), get(whole, "thin").sequence) == ({"thin": 3}, T + 122_000)


def test_of_two_replicas_that_race_for_a_step_only_one_takes_it(
    store_settings, start_server, monkeypatch
):
    slow, quick = (start_server(**store_settings, rules=RULES, **PORTS) for _ in range(2))
    due = Thinning.due

    async def overtaken(thinning, samples):
        monkeypatch.setattr(Thinning, "due", due)
        chosen = await due(thinning, samples)
        await asyncio.to_thread(write, quick, series("thin", [(T + 1_000, 1)]))
        return chosen

    monkeypatch.setattr(Thinning, "due", overtaken)
    assert write(slow, series("thin", [(T + 2_000, 9), (T + 62_000, 2)])).status == 204
    assert forecast_of(slow, "thin") == forecasts(TREND, [1, 2])[-1]
    assert outcomes(slow) == {"applied": 1, "thinned": 1}


def test_refused_samples_of_a_thinned_series_lose_no_later_step(receiver):
    values = np.where(np.arange(60) % 3 == 1, 1e200, walk(60))
    sent = series("thin", zip(range(T, T + 3_600_000, 60_000), values, strict=True))
    assert write(receiver, sent).body.startswith(b"INVALID_VALUE")
    assert forecast_of(receiver, "thin") == forecasts(TREND, values[values < 1e200])[-1]
    assert outcomes(receiver) == {"applied": 40, "refused": 20}


def test_a_model_with_whole_lags_gets_the_start_of_each_step(start_server):
    model = {"kind": "arima", "order": [1, 0, 0], "step": "1m"}
    server = start_server(rules=[{"match": "*", "thin": "1m", "model": model}], **PORTS)
    write(server, series("a", [(T + 32_000, 1), (T + 62_000, 2)]))
    assert get(server, "a").time.ToMilliseconds() == T + 60_000


def test_the_manual_s_rules_take_a_counter_through_a_reset_and_a_missed_scrape(
    start_server, tmp_path
):
    text = (CHECKOUT / "docs" / "prometheus.md").read_text(encoding="utf-8")
    config = tmp_path / "statecast.yaml"
    config.write_text(re.search(r"```yaml\n(# statecast.yaml\n.*?)```", text, re.DOTALL)[1])
    rules = load_settings({"config": config}, {}).rules
    server = start_server(rules=rules, **PORTS)
    times = T + 2_000 + 15_000 * np.arange(1200)
    counts = np.random.default_rng(2).poisson(1500, 1200).cumsum().astype(float)
    counts[802:] -= counts[801]
    times, counts = np.delete(times, 1000), np.delete(counts, 1000)
    sent = series("http_requests_total", zip(times.tolist(), counts, strict=True), job="api")
    assert write(server, sent).status == 204
    _, firsts = np.unique(times // 60_000, return_index=True)
    table = run(counts[firsts], rules[-1].model, times=times[firsts].astype("datetime64[ms]"))
    stream = get(server, 'http_requests_total{job="api"}')
    assert stream.estimate.anomaly_score == table["anomaly_score"].iloc[-1]
    assert stream.estimate.forecast[0].mean - counts[firsts[-1]] == pytest.approx(6000, rel=0.02)
    assert table["anomaly_score"][50:].max() < 4


def test_prometheus_takes_the_manual_s_configuration(program, tmp_path):
    text = (CHECKOUT / "docs" / "prometheus.md").read_text(encoding="utf-8")
    config = tmp_path / "prometheus.yml"
    config.write_text(re.search(r"```yaml\n(remote_write:.*?)```", text, re.DOTALL)[1])
    subprocess.run([program("promtool"), "check", "config", config], check=True)


def test_a_counter_with_no_transform_is_pointed_out(receiver, caplog):
    write(receiver, series("cpu_seconds_total", [(T, 1)]))
    assert "transform: rate" in caplog.text


def test_prometheus_writes_to_two_replicas_while_one_is_killed_and_restarted(
    redis_url,
    start_server,
    launch,
    start_prometheus,  # noqa: F811
    tmp_path,
):
    """Series of `route="both"` go to each replica, and the others only to the one that dies."""
    rules = [{"match": "thin*", "thin": "500ms"}, {"match": "*chosen{*", "model": TREND}]
    (config := tmp_path / "statecast.json").write_text(json.dumps({"rules": rules}))
    flags = "--redis", redis_url, "--config", config, "--http-listen", f"127.0.0.1:{free_port()}"
    mortal, steady = launch(*flags), start_server(redis=redis_url, rules=rules, **PORTS)
    # Recorded series begin at once, whereas the first scrape takes five seconds.
    recorded = [
        {"record": name, "expr": "sin(vector(time()))", "labels": {"route": route}}
        for name in ("chosen", "thin_chosen", "other")
        for route in ("both", "one")
    ]
    group = {"name": "series", "interval": "100ms", "rules": recorded}
    (tmp_path / "rules.yml").write_text(yaml.safe_dump({"groups": [group]}))
    queue = {"batch_send_deadline": "50ms", "max_backoff": "100ms"}
    only_both = [{"source_labels": ["route"], "regex": "both", "action": "keep"}]
    prometheus = start_prometheus(
        {},
        "--storage.remote.flush-deadline=1s",
        rule_files=[tmp_path / "rules.yml"],
        remote_write=[
            {"url": f"http://{one.http_address}/api/v1/write", "queue_config": queue, **more}
            for one, more in ((mortal, {}), (steady, {"write_relabel_configs": only_both}))
        ],
    )
    names = [f'{n}{{route="{r}"}}' for n in ("chosen", "thin_chosen") for r in ("both", "one")]
    wait_until(lambda: streams(steady).get(names[1], 0) >= 5, 90)
    mortal.kill()
    mortal = launch(*flags)
    restarted = 1000 * time.time()
    wait_until(lambda: all(get(steady, name).sequence > restarted for name in names), 90)
    assert sorted(streams(steady)) == names
    for name in names:
        stream = get(mortal, name)
        seconds, values = np.array(prometheus.query(f"{name}[1h]")[0]["values"], float).T
        times = np.rint(1000 * seconds).astype(int)
        sequences, firsts = np.unique(times - times % 500 * ("thin" in name), return_index=True)
        due = values[firsts[sequences <= stream.sequence]]
        assert stream.tick_count == len(due)
        assert stream.estimate.forecast[0].mean == forecasts(TREND, due)[-1]
    assert outcomes(mortal).keys() >= {"applied", "duplicate", "thinned", "unmatched"}
