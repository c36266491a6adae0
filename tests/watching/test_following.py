"""follow-prometheus, against a real Prometheus."""

import csv
import json
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest

from statecast.cli.following.sources import Source
from statecast.client import Client
from tests.service.calls import ALL_TREND, TREND, forecasts
from tests.service.fixtures import wait_until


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


def once(server, url, *words):
    done = subprocess.run(
        command(server, url, *words, "--once"), capture_output=True, text=True, timeout=120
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


@contextmanager
def guarded_prometheus():
    """It wants a token, and asks for patience once."""
    refusals = [429]

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            status, result = 200, [600, "600"]
            if self.path.endswith("range"):
                status = refusals.pop() if refusals else 200
                result = [{"metric": {}, "values": [[540, "7"]]}]
            self.send_response(status if self.headers["Authorization"] == "Bearer s3cret" else 401)
            self.send_header("Retry-After", "2")
            self.end_headers()
            answer = {"status": "success", "data": {"result": result}, "warnings": ["partial"]}
            self.wfile.write(json.dumps(answer).encode())

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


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
