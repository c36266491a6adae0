"""A real Redis and real servers, for the tests of any folder.

redis_url       an empty Redis, shared by the session
start_redis     start_redis(*options) is a Redis of the test's own
store_settings  {"redis": url}, then {"data_dir": folder}: a test that takes it runs on both
start_server    start_server(**settings) is a server in a thread of this process
server          such a server, on each store
launch          launch(*flags) is `statecast serve` as a process, ready
"""

import asyncio
import os
import re
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import Future
from contextlib import ExitStack

import grpc
import pytest
import redis

from statecast.v1.stream_service_pb2_grpc import StreamServiceStub

# In the log's text, or in its JSON.
READY = re.compile(
    r'statecast is ready\W+grpc[=": ]+([^\s"]+)\W+metrics[=": ]+([^\s"]+)'
    r'(?:\W+http[=": ]+([^\s"]+))?'
)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, seconds=20):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return result


class RedisProcess:
    """It keeps its port and its files when it is killed and started again."""

    def __init__(self, program, folder, *options):
        self.port = free_port()
        self.url = f"redis://127.0.0.1:{self.port}"
        self.client = redis.Redis.from_url(self.url)
        self._command = [program, "--bind", "127.0.0.1", "--port", str(self.port)]
        self._command += ["--dir", str(folder), "--save", "", "--appendonly", "yes", *options]
        self.start()

    def start(self):
        self.process = subprocess.Popen(self._command, stdout=subprocess.DEVNULL)
        wait_until(self._answers)

    def kill(self):
        self.client.close()
        self.process.kill()
        self.process.wait()

    def _answers(self):
        assert self.process.poll() is None, "Redis did not start"
        try:
            return self.client.ping()
        except redis.AuthenticationError:
            return True
        except redis.ConnectionError:
            return False


class Connected:
    def connect(self, address, metrics_address, http_address=None):
        self.http_address = http_address
        self.address, self.metrics_address = address, metrics_address
        self.channel = grpc.insecure_channel(address, [("grpc.max_receive_message_length", -1)])
        self.stub = StreamServiceStub(self.channel)


class ServerThread(Connected):
    def __init__(self, **settings):
        from statecast.service.settings import Settings

        self.settings = Settings(**{"listen": "127.0.0.1:0", "metrics_listen": "", **settings})
        started = Future()
        self._thread = threading.Thread(target=asyncio.run, args=[self._run(started)], daemon=True)
        self._thread.start()
        server = started.result()
        self.connect(server.address, server.metrics_address, server.http_address)

    async def _run(self, started):
        self._loop, self._stop = asyncio.get_running_loop(), asyncio.Event()
        try:
            from statecast.service.server import running

            async with running(self.settings) as server:
                started.set_result(server)
                await self._stop.wait()
        except Exception as error:
            started.set_exception(error)

    def stop(self):
        self.channel.close()
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._stop.set)
            self._thread.join()


class ServerProcess(Connected):
    """`log()` is what it has written so far."""

    def __init__(self, log_path, *flags, environment=None):
        command = [sys.executable, "-m", "statecast.cli", "serve", "--listen", "127.0.0.1:0"]
        command += ["--metrics-listen", "127.0.0.1:0", *map(str, flags)]
        self.log = log_path.read_text
        with log_path.open("w") as log:
            variables = {**os.environ, **(environment or {})}
            self.process = subprocess.Popen(command, stdout=log, stderr=log, env=variables)
        try:
            self.connect(*wait_until(self._ready, 600).groups())
        except BaseException:
            self.process.kill()
            raise

    def _ready(self):
        assert self.process.poll() is None, self.log()
        return READY.search(self.log())

    def kill(self):
        self.process.kill()
        self.process.wait()
        self.channel.close()


def as_flags(settings):
    return [f"--{name.replace('_', '-')}={value}" for name, value in settings.items()]


@pytest.fixture(scope="session")
def shared_redis(program, tmp_path_factory):
    process = RedisProcess(program("redis-server"), tmp_path_factory.mktemp("redis"))
    yield process
    process.kill()


@pytest.fixture
def redis_url(shared_redis):
    shared_redis.client.flushall()
    return shared_redis.url


@pytest.fixture
def start_redis(program, tmp_path_factory):
    with ExitStack() as stack:

        def start(*options):
            folder = tmp_path_factory.mktemp("redis")
            process = RedisProcess(program("redis-server"), folder, *options)
            stack.callback(process.kill)
            return process

        yield start


@pytest.fixture(params=["redis", "sqlite"])
def store_settings(request, tmp_path):
    if request.param == "redis":
        return {"redis": request.getfixturevalue("redis_url")}
    return {"data_dir": tmp_path / "streams"}


@pytest.fixture
def start_server(tmp_path):
    with ExitStack() as stack:

        def start(**settings):
            server = ServerThread(**{"data_dir": tmp_path / "streams", **settings})
            stack.callback(server.stop)
            return server

        yield start


@pytest.fixture
def server(store_settings, start_server):
    return start_server(**store_settings)


@pytest.fixture
def launch(tmp_path_factory):
    with ExitStack() as stack:

        def start(*flags, environment=None):
            folder = tmp_path_factory.mktemp("server")
            environment = {"XDG_DATA_HOME": str(folder), **(environment or {})}
            server = ServerProcess(folder / "log", *flags, environment=environment)
            stack.callback(server.kill)
            return server

        yield start
