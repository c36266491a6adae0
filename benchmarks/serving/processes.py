"""Starting Redis and the servers, each in a process of its own, on loopback.

What a server uses is read from /proc, and so needs Linux.
"""

import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

import grpc
import redis

from statecast.v1.stream_service_pb2_grpc import StreamServiceStub

CHECKOUT = Path(__file__).resolve().parents[2]


@contextmanager
def _process(command: list[str], **options) -> Iterator[subprocess.Popen]:
    with subprocess.Popen(command, cwd=CHECKOUT, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def redis_server(*options: str) -> Iterator[str]:
    """The URL of a Redis with its append-only file on, flushed every second."""
    folders = os.pathsep.join([str(CHECKOUT / ".tools" / "bin"), os.environ.get("PATH", "")])
    if (program := shutil.which("redis-server", path=folders)) is None:
        sys.exit("these rows need redis-server: `make redis` installs it")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    url = f"redis://127.0.0.1:{port}"
    with tempfile.TemporaryDirectory() as folder:
        command = [program, "--bind", "127.0.0.1", "--port", str(port), "--dir", folder]
        command += ["--save", "", "--appendonly", "yes", "--appendfsync", "everysec", *options]
        with _process(command, stdout=subprocess.DEVNULL) as process:
            while not _answers(url):
                if process.poll() is not None:
                    sys.exit("redis-server did not start")
                time.sleep(0.02)
            yield url


def _answers(url: str) -> bool:
    try:
        with redis.Redis.from_url(url) as client:
            return bool(client.ping())
    except redis.ConnectionError:
        return False


class Running(StreamServiceStub):
    """A server's calls, and what its process has used."""

    def __init__(self, channel: grpc.Channel, address: str, pid: int) -> None:
        super().__init__(channel)
        self.address = address
        self._facts = Path(f"/proc/{pid}")

    def resident_bytes(self, *, peak: bool = False) -> int:
        pattern = rf"{'VmHWM' if peak else 'VmRSS'}:\s+(\d+)"
        return 1024 * int(re.search(pattern, (self._facts / "status").read_text())[1])

    def cpu_seconds(self) -> float:
        fields = (self._facts / "stat").read_text().rpartition(") ")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


@contextmanager
def _server(
    arguments: list[str], cores: Collection[int] = (), **variables: str
) -> Iterator[Running]:
    command = ["taskset", "--cpu-list", ",".join(map(str, cores))] if cores else []
    command += [sys.executable, "-m", *arguments]
    with _process(command, stderr=subprocess.PIPE, env=os.environ | variables) as process:
        log = ""
        while not (ready := re.search(r"ready: grpc=(\S+)", log)):
            log += process.stderr.readline() or sys.exit(f"the server did not start:\n{log}")
        with grpc.insecure_channel(ready[1], [("grpc.max_receive_message_length", -1)]) as channel:
            yield Running(channel, ready[1], process.pid)


def statecast_server(url: str, *flags: str, **options):
    addresses = ["--listen", "127.0.0.1:0", "--metrics-listen", "127.0.0.1:0"]
    return _server(["statecast.cli", "serve", "--redis", url, *addresses, *flags], **options)


def rival_server(name: str, url: str):
    return _server(["benchmarks.serving.rivals", name, url])
