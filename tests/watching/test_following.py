"""follow-prometheus, against a real Prometheus and a real VictoriaMetrics."""

import csv
import json
import os
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl

import numpy as np
import pytest

from statecast.cli.following.prometheus import Prometheus
from statecast.cli.following.sources import Source
from statecast.client import Client
from tests.service.calls import ALL_TREND, TREND, forecasts
from tests.service.fixtures import free_port, wait_until


def command(server, url, *words):
    return [
        sys.executable,
        "-m",
        "statecast.cli",
        "follow-prometheus",
        url,
        *words,
        "--server",
        server.address,
    ]


def once(server, url, *words, **variables):
    done = subprocess.run(
        command(server, url, *words, "--once"),
        capture_output=True,
        text=True,
        timeout=120,
        env={**os.environ, **variables},
    )
    return done.returncode, [json.loads(line) for line in done.stdout.splitlines()], done.stderr


def history(series, values, step, end):
    return [
        f"{series} {value} {end - step * (len(values) - 1 - i)}"
        for i, value in enumerate(values)
        if value is not None
    ]


def test_history_and_a_live_target_are_followed_through_restarts(
    shared_data, start_server, start_prometheus
):
    with (shared_data / "nab" / "ec2_cpu_utilization_5f5533.csv").open() as file:
        cpu = [float(row["value"]) for row in csv.DictReader(file)]
    server = start_server(
        rules=ALL_TREND, metrics_listen="127.0.0.1:0", stream_metrics="*", kept_ticks=1000
    )
    end = int(time.time()) // 300 * 300 - 4 * 3600
    prometheus = start_prometheus(
        {"statecast": server.metrics_address},
        "--query.max-samples=1500",
        "--storage.tsdb.retention.time=1y",
        history=history('cpu{team="web"}', cpu, 300, end),
    )
    # Over 11,000 steps, most of them empty, and more samples than one query may load.
    first = once(server, prometheus.url, "cpu", "--backfill", "15d")
    assert [line["value"] for line in first[1]] == cpu
    assert first[1][-1]["labels"] == {"__name__": "cpu", "team": "web"}
    assert first[1][-1]["forecast"] == forecasts(TREND, cpu)[-1]
    assert once(server, prometheus.url, "cpu", "--backfill", "1d")[:2] == (0, [])

    live = command(
        server, prometheus.url, "up", "--step=1s", "--delay=3s", "--backfill=5m", "--quiet"
    )
    name = f'up{{instance="{server.metrics_address}",job="statecast"}}'
    with Client(server.address) as client:

        def advances():
            since = time.time() * 1000 - 2000
            wait_until(lambda: any(s.sequence > since for s in client.list_streams("up")), 60)

        for turn in range(2):
            with subprocess.Popen(live) as follower:
                try:
                    advances()
                    if turn:
                        prometheus.stop()
                        prometheus.start()
                        advances()
                        ticks = [tick.sequence for tick in client.smooth(name)]
                        client.delete_stream(name)
                        advances()
                finally:
                    follower.kill()
        assert [tick.sequence for tick in client.smooth(name)][: len(ticks)] == ticks
    samples = prometheus.query("up[5m]")[0]["values"]
    steps = sorted({1000 * int(np.ceil(seconds)) for seconds, _ in samples})
    assert ticks == [step for step in steps if step <= ticks[-1]]
    labelled = 'statecast_stream_ticks{source="cpu",team="web"}'
    assert wait_until(lambda: prometheus.query(labelled))[0]["value"][1] == str(len(cpu))


def test_gaps_bad_values_the_cap_and_bad_queries(start_server, start_prometheus):
    server, end = start_server(), int(time.time()) // 60 * 60 - 4 * 3600
    lines = history('m{k="a"}', [1, "NaN", None, None, "+Inf", 2], 60, end)
    lines += [line for key in "bc" for line in history(f'm{{k="{key}"}}', [5], 60, end)]
    url = start_prometheus({}, history=lines).url
    status, ticks, said = once(
        server, url, "x=m", "--prefix=p/", "--max-series=2", "--model=local_level"
    )
    expected = [('p/x{k="a"}', value) for value in (1, None, None, 2)] + [('p/x{k="b"}', 5)]
    assert (status, [(tick["stream"], tick["value"]) for tick in ticks]) == (0, expected)
    assert said.count("--max-series 2") == 1
    for words, cause in {
        (url, "sum("): "parse error",
        (f"{url}/graph", "m"): "URL of its API",
    }.items():
        status, _, said = once(server, *words)
        assert status == 2 and cause in said and said.count("\n") == 1


def test_victoria_metrics_is_followed_within_its_limits(start_server, start_victoria_metrics):
    server, end = start_server(rules=ALL_TREND), int(time.time()) // 60 * 60 - 3600
    cpu = np.random.default_rng(0).integers(100, size=2000).tolist()
    cpu[500:503] = [None] * 3
    lines = history('cpu{team="web"}', cpu, 60, end)
    limits = "-search.maxSamplesPerSeries=1500", "-search.maxPointsPerTimeseries=3000"
    url = start_victoria_metrics(*limits, history=lines).url
    status, ticks, said = once(server, url, "cpu")
    values = [value for value in cpu if value is not None]
    assert (status, [tick["value"] for tick in ticks]) == (0, values), said
    assert ticks[-1]["stream"] == 'cpu{team="web"}'
    assert np.datetime64(ticks[-1]["time"].rstrip("Z")) == np.datetime64(end, "s")
    assert once(server, url, "cpu", "--backfill=2h")[:2] == (0, [])
    status, _, said = once(server, url, "sum(")
    assert status == 2 and "unexpected token" in said and said.count("\n") == 1


def test_the_steps_that_victoria_metrics_holds_back_are_read_later(
    start_server, start_victoria_metrics
):
    """Asked for its last 30 seconds, it repeats the value before them."""
    server, end = start_server(rules=ALL_TREND), int(time.time()) + 600
    url = start_victoria_metrics(history=history("clock", range(end - 900, end + 1), 1, end)).url
    words = "clock", "--step=1s", "--delay=0", "--backfill=2m", "--quiet"
    with Client(server.address) as client, subprocess.Popen(command(server, url, *words)) as live:
        try:
            [first] = wait_until(lambda: [s for s in client.list_streams() if s.sequence], 60)
            wait_until(lambda: client.get_stream("clock").sequence >= first.sequence + 2000)
        finally:
            live.kill()
        ticks = client.smooth("clock")
    seconds = [tick.sequence // 1000 for tick in ticks]
    assert [tick.values[0] for tick in ticks] == seconds == [*range(seconds[0], seconds[-1] + 1)]


@contextmanager
def standing_in(answer):
    """`answer(headers, form)` gives a status, and text or what to write as JSON."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            form = self.rfile.read(int(self.headers["Content-Length"])).decode()
            status, body = answer(self.headers, dict(parse_qsl(form)))
            self.send_response(status)
            self.send_header("Retry-After", "2")
            is_text = isinstance(body, str)
            self.send_header("Content-Type", "text/plain" if is_text else "application/json")
            self.end_headers()
            self.wfile.write((body if is_text else json.dumps(body)).encode())

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def success(result, **others):
    return 200, {"status": "success", "data": {"result": result}, **others}


def test_mimir_gets_its_tenant_and_shorter_ranges_and_no_proxy(start_server):
    """The messages are those of Mimir's pkg/util/limiter and of Thanos's store."""
    limits = [
        "the query exceeded the maximum number of chunks (limit: 30 chunks)",
        "the query exceeded the aggregated chunks size limit (limit: 9 bytes)",
        "the estimated number of chunks for the query exceeded the maximum allowed",
        "exceeded chunks limit: limit 30 violated (got 33)",
    ]

    def mimir(headers, form):
        if headers["X-Scope-OrgID"] != "shop":
            return 401, "no org id\n"
        if "start" not in form:
            return success([6060, "6060"])
        times = range(int(float(form["start"])), int(float(form["end"])) + 1, 60)
        if len(times) > 6:
            return 422, {"status": "error", "errorType": "execution", "error": limits.pop()}
        return success([{"metric": {}, "values": [[at, str(at)] for at in times]}])

    server, proxy = start_server(rules=ALL_TREND), f"http://127.0.0.1:{free_port()}"
    with standing_in(mimir) as url:
        status, _, said = once(server, url, "x=1")
        assert status == 2 and "no org id" in said and "--prometheus-tenant" in said
        status, ticks, said = once(server, url, "x=1", "--prometheus-tenant=shop", http_proxy=proxy)
    assert (status, [tick["value"] for tick in ticks]) == (0, [*range(60, 6001, 60)]), said
    assert not limits


@pytest.mark.parametrize("result", [[], None, [{"metric": {}}], [1, "NaN"], "text"])
def test_an_answer_in_another_format_is_named(result):
    with standing_in(lambda *_: success(result)) as url, pytest.raises(ValueError, match="format"):
        Prometheus(url, None, None, "").now()


def guarded_prometheus():
    """It wants a token, and asks for patience once."""
    refusals = [429]

    def answer(headers, form):
        if headers["Authorization"] != "Bearer s3cret":
            return 401, ""
        if "start" in form and refusals:
            return refusals.pop(), ""
        result = [{"metric": {}, "values": [[540, "7"]]}] if "start" in form else [600, "600"]
        return success(result, warnings=["partial"])

    return standing_in(answer)


def test_a_token_is_sent_and_a_request_to_wait_is_heeded(start_server, tmp_path):
    server = start_server()
    (tmp_path / "token").write_text("s3cret\n")
    with guarded_prometheus() as url:
        status, _, said = once(server, url.replace("//", "//me:hunter2@"), "x=1")
        assert status == 2 and "401" in said and "hunter2" not in said
        status, ticks, said = once(server, url, "x=1", f"--prometheus-token-file={tmp_path}/token")
    assert (status, [tick["value"] for tick in ticks]) == (0, [7])
    assert "again in 2 s" in said and said.count("partial") == 1 and "s3cret" not in said


@pytest.mark.parametrize(
    ("text", "labels", "expected"),
    [
        ('up{job="a}"}', {"__name__": "up", "job": "a}"}, 'up{job="a}"}'),
        ("up==1", {"__name__": "up"}, "up==1"),
        ("sum(\n  x)", {}, "sum( x)"),
        ("n=rate(x[1m])", {"b": 'line\n"', "a.b": "é"}, r'n{"a.b"="é",b="line\n\""}'),
        ('n={job="a"}', {"__name__": "up"}, 'n{__name__="up"}'),
    ],
)
def test_a_series_is_named_by_its_query_and_labels(text, labels, expected):
    assert Source.parse(text).stream_id("", labels) == expected


def test_long_label_sets_keep_distinct_ids():
    ids = {Source.parse("up").stream_id("", {"k": "é" * 600 + end}) for end in "ab"}
    assert len(ids) == 2 and all(len(name.encode()) <= 512 for name in ids)
