"""Several processes on one port."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from statecast.client import Client
from statecast.service.settings import split_address
from tests.http_port.sending import call
from tests.service.calls import metric
from tests.service.fixtures import as_flags, wait_until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="workers need Linux")
SERVE = [sys.executable, "-m", "statecast.cli", "serve", "--metrics-listen", "off", "--workers=2"]


def pids(server):
    return [int(pid) for pid in re.findall(r"started worker=\d pid=(\d+)", server.log())]


def has_ended(pid):
    with suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] == "Z"
    return True


def send(server, count):
    """Each tick comes on a connection of its own, so both workers get some."""
    for _ in range(count):
        with Client(server.address) as client:
            answer = client.observe("shared", 1.0)
    return answer.estimate.tick_count


def applied(server):
    with suppress(OSError):
        return metric(server, "statecast_ticks_total", outcome="applied")


def test_workers_share_a_port_add_up_and_are_replaced(launch, store_settings):
    server = launch("--workers", 2, "--http-listen", "127.0.0.1:0", *as_flags(store_settings))
    assert send(server, 30) == applied(server) == 30
    assert metric(server, "statecast_cache_streams") == metric(server, "statecast_workers") == 2
    assert metric(server, "statecast_store_up") == 1
    assert metric(server, "statecast_rpc_duration_seconds_count", method="Observe") == 30
    for pid in pids(server):
        os.kill(pid, signal.SIGKILL)
    wait_until(lambda: len(pids(server)) == 4)
    assert applied(server) == 30
    assert send(server, 10) == applied(server) == 40
    cached = metric(server, "statecast_cache_streams")
    answers = [call(server, "Observe", streamId="by JSON", values=[1]) for _ in range(30)]
    assert answers[-1].json["estimate"]["tickCount"] == "30"
    assert metric(server, "statecast_cache_streams") == cached + 2  # so both workers took some
    server.process.terminate()
    assert server.process.wait(20) == 0
    assert all(map(has_ended, pids(server)))


def test_a_second_server_is_refused_and_workers_end_with_their_parent(launch, tmp_path):
    server = launch("--workers", 2)
    command = [*SERVE, "--listen", server.address, "--data-dir", tmp_path]
    second = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (second.returncode, "already in use" in second.stderr) == (2, True)
    server.process.kill()
    wait_until(lambda: all(map(has_ended, pids(server))))
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(split_address(server.address))


def test_a_worker_that_cannot_start_stops_the_server_with_its_reason(tmp_path):
    (tmp_path / "file").touch()
    command = [*SERVE, "--listen", "127.0.0.1:0", "--data-dir", tmp_path / "file"]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert (ended.returncode, len(ended.stderr.splitlines())) == (2, 1)
    assert "file" in ended.stderr


def test_every_line_of_a_json_log_is_an_event(tmp_path):
    command = [*SERVE, "--listen", "127.0.0.1:0", "--data-dir", tmp_path, "--log-format", "json"]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
        try:
            ready = next(event for event in map(json.loads, process.stderr) if "grpc" in event)
        finally:
            process.terminate()
        rest = [json.loads(line) for line in process.stderr]
    assert (ready["level"], ready["message"]) == ("info", "statecast is ready")
    assert sorted(event["worker"] for event in rest) == [0, 1]
