"""`statecast serve` as a process: its start, its end, and the tools that talk to it."""

import csv
import json
import queue
import socket
import subprocess
import sys
import urllib.request

import grpc
import pytest
from numpy.testing import assert_array_equal

from statecast.cli.main import main
from statecast.models.kinds import KINDS
from statecast.v1 import stream_service_pb2 as pb
from tests.service.calls import create, get, metric, observe, scrape, tick, walk
from tests.service.fixtures import as_flags, free_port, wait_until

COMPARED = ("y.predicted", "y.volatility", "log_likelihood")
EXAMPLES = {name: {**kind.examples[0].options, "kind": name} for name, kind in KINDS.items()}
ONE_PER_ENGINE = [
    name for name in ("local_trend", "harrison_stevens", "stochastic_volatility") if name in KINDS
]


def figures_from_run(kind, values, folder):
    table, model, output = folder / "ticks.csv", folder / "model.json", folder / "run.csv"
    table.write_text("y\n" + "\n".join(map(repr, values.tolist())))
    model.write_text(json.dumps(EXAMPLES[kind]))
    assert main(["run", str(table), "--model", str(model), "--output", str(output)]) == 0
    with output.open() as file:
        return [[float(row[name] or "nan") for name in COMPARED] for row in csv.DictReader(file)]


def test_a_server_killed_in_mid_stream_goes_on_with_the_numbers_of_run(
    store_settings, launch, tmp_path
):
    values, figures = walk(300), {name: {} for name in ONE_PER_ENGINE}

    def send(server, after):
        ticks = (
            tick(name, value, sequence=number, previous_sequence=number - 1)
            for number, value in enumerate(values, 1)
            for name in figures
            if number >= after[name]
        )
        for answer in server.stub.ObserveStream(ticks):
            estimate = answer.estimate
            compared = estimate.predicted[0].mean, *estimate.volatility, estimate.log_likelihood
            figures[answer.stream_id][answer.sequence] = compared
            yield answer.sequence

    server = launch(*as_flags(store_settings), "--kept-ticks=50")
    for name in figures:
        create(server, name, EXAMPLES[name])
    with pytest.raises(grpc.RpcError):
        for sequence in send(server, dict.fromkeys(figures, 1)):
            if sequence == 130:
                server.process.kill()
    server = launch(*as_flags(store_settings), "--kept-ticks=50")
    reached = {name: get(server, name).sequence for name in figures}
    assert all(reached[name] >= max(figures[name]) for name in figures)
    list(send(server, reached))
    for name, given in figures.items():
        expected = figures_from_run(name, values, tmp_path)
        assert_array_equal(list(given.values()), [expected[number - 1] for number in given])
        assert get(server, name).tick_count == max(given) == 300


def test_sigterm_answers_what_was_taken_and_exits_cleanly(launch, start_server, tmp_path):
    server, outbox = launch("--data-dir", tmp_path, "--drain-timeout=60"), queue.Queue()
    for value in walk(2_000):
        outbox.put(tick("s", value))
    answered = 0
    with pytest.raises(grpc.RpcError) as caught:
        for answered, answer in enumerate(server.stub.ObserveStream(iter(outbox.get, None)), 1):
            assert answer.outcome == pb.OUTCOME_APPLIED
            if answered == 20:
                server.process.terminate()
    outbox.put(None)
    assert caught.value.code() == grpc.StatusCode.UNAVAILABLE
    assert server.process.wait(30) == 0
    assert "Traceback" not in server.log()
    assert get(start_server(data_dir=tmp_path), "s").tick_count == answered


def refusal(*flags):
    command = [sys.executable, "-m", "statecast.cli", "serve", "--listen=127.0.0.1:0"]
    command += ["--metrics-listen=off", *flags]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)
    assert done.returncode == 2
    [line] = done.stderr.splitlines()
    return line


@pytest.mark.parametrize("flag", ["--listen", "--metrics-listen"])
def test_a_port_in_use_gives_one_line(tmp_path, flag):
    with socket.create_server(("127.0.0.1", 0), reuse_port=True) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        line = refusal(f"--data-dir={tmp_path}", flag, address)
    assert line == f"statecast: cannot listen on {address}: Address already in use"


def test_a_redis_that_cannot_be_reached_gives_one_line():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        line = refusal(f"--redis=redis://:secret@{address}")
    assert line.startswith(f"statecast: cannot use Redis at {address}")
    assert "secret" not in line


def test_grpcurl_sends_a_tick_by_reflection_alone(program, start_server):
    server = start_server()

    def call(method, request):
        command = [program("grpcurl"), "-plaintext", "-d", json.dumps(request), server.address]
        return json.loads(subprocess.check_output([*command, method]))

    answer = call("statecast.v1.StreamService/Observe", {"stream_id": "s", "values": [1.5]})
    assert (answer["outcome"], get(server, "s").tick_count) == ("OUTCOME_APPLIED", 1)
    health = call("grpc.health.v1.Health/Check", {"service": "statecast.v1.StreamService"})
    assert health == {"status": "SERVING"}


def test_metrics_count_each_outcome_and_add_no_series(program, start_server):
    server = start_server(metrics_listen="127.0.0.1:0")

    def series():
        return {line.rpartition(" ")[0] for line in scrape(server).splitlines()}

    before = series()
    create(server, "private")
    ticks = [tick("private", v, sequence=n) for v, n in [(1, 1), (2, 2), (2, 2), (1e300, 3)]]
    list(server.stub.ObserveStream(iter([*ticks, tick("", 1)])))
    for outcome, count in {"applied": 2, "duplicate": 1, "rejected": 1, "unknown": 0}.items():
        assert metric(server, "statecast_ticks_total", kind="local_trend", outcome=outcome) == count
    assert metric(server, "statecast_errors_total", reason="INVALID_STREAM_ID") == 1
    assert metric(server, "statecast_rpc_duration_seconds_count", method="CreateStream") == 1
    assert series() == before
    command = [program("promtool"), "check", "metrics"]
    done = subprocess.run(
        command, input=scrape(server), capture_output=True, text=True, check=False
    )
    assert (done.returncode, done.stdout + done.stderr) == (0, "")


def test_prometheus_scrapes_the_server(program, start_server, tmp_path):
    server, address = start_server(metrics_listen="127.0.0.1:0"), f"127.0.0.1:{free_port()}"
    observe(server, "s", 1)
    job = {"job_name": "statecast", "static_configs": [{"targets": [server.metrics_address]}]}
    config = tmp_path / "prometheus.yml"
    config.write_text(json.dumps({"global": {"scrape_interval": "1s"}, "scrape_configs": [job]}))
    command = [program("prometheus"), f"--config.file={config}", f"--web.listen-address={address}"]

    def total():
        try:
            url = f"http://{address}/api/v1/query?query=sum(statecast_ticks_total)"
            with urllib.request.urlopen(url) as response:
                return json.load(response)["data"]["result"]
        except OSError:
            return None

    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) as prometheus:
        try:
            assert wait_until(total, 60)[0]["value"][1] == "1"
        finally:
            prometheus.kill()
