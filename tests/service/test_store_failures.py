"""A Redis that loses a reply, goes away, or refuses writes."""

import socket
import threading
from contextlib import suppress

import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

from statecast.v1 import stream_service_pb2 as pb
from tests.service.calls import ALL_TREND, TREND, batch, failure, forecasts, get, observe
from tests.service.fixtures import wait_until


class Proxy:
    """Stands before Redis. The next request that holds `marker` runs, but its reply is lost."""

    def __init__(self, port):
        self.marker, self.hang_up = None, True
        self._port = port
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"redis://127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                ends = (
                    self._listener.accept()[0],
                    socket.create_connection(("127.0.0.1", self._port)),
                )
                losing = threading.Event()
                for relay in (self._requests, self._replies):
                    threading.Thread(target=relay, args=[*ends, losing], daemon=True).start()

    def _requests(self, client, store, losing):
        with suppress(OSError), client, store:
            while data := client.recv(1 << 16):
                if self.marker and self.marker in data:
                    self.marker = None
                    losing.set()
                store.sendall(data)

    def _replies(self, client, store, losing):
        with suppress(OSError):
            while data := store.recv(1 << 16):
                if not losing.is_set():
                    client.sendall(data)
                elif self.hang_up:
                    client.shutdown(socket.SHUT_RDWR)


@pytest.fixture
def proxy(shared_redis, redis_url):
    proxy = Proxy(shared_redis.port)
    yield proxy
    proxy.close()


def health(server):
    answer = health_pb2_grpc.HealthStub(server.channel).Check(health_pb2.HealthCheckRequest())
    return health_pb2.HealthCheckResponse.ServingStatus.Name(answer.status)


@pytest.mark.parametrize("hang_up", [True, False])
def test_a_tick_whose_reply_is_lost_is_unknown_and_is_there_once(proxy, start_server, hang_up):
    server = start_server(redis=proxy.url, rules=ALL_TREND, store_timeout=1)
    batch(server, ["lost"], [1, 2, 4])
    proxy.marker, proxy.hang_up = b"lost", hang_up
    assert failure(observe, server, "lost", 3, sequence=1)[:2] == ("UNAVAILABLE", "OUTCOME_UNKNOWN")
    again = observe(server, "lost", 3, sequence=1)
    assert (again.outcome, again.estimate.tick_count) == (pb.OUTCOME_DUPLICATE, 4)
    assert again.estimate.forecast[0].mean == forecasts(TREND, [1, 2, 4, 3])[-1]


def test_only_the_streams_that_were_written_are_in_doubt(proxy, start_server):
    server = start_server(redis=proxy.url, rules=ALL_TREND)
    batch(server, ["lost", "checked"], [1, 1], sequences=[5, 5])
    proxy.marker = b"lost"
    answer = batch(server, ["lost", "checked"], [2, 2], sequences=[0, 4])
    assert answer.outcomes == [pb.OUTCOME_UNKNOWN, pb.OUTCOME_REJECTED]
    assert [error.reason for error in answer.errors] == ["OUTCOME_UNKNOWN", "STORE_UNAVAILABLE"]
    assert get(server, "lost").tick_count == 2


def test_the_server_outlasts_its_redis(start_redis, start_server):
    store = start_redis("--appendfsync", "always")
    server = start_server(redis=store.url, rules=ALL_TREND)
    batch(server, ["s"], [1, 2, 4])
    store.kill()
    wait_until(lambda: health(server) == "NOT_SERVING")
    for name in ("s", "new"):
        assert failure(observe, server, name, 9)[:2] == ("UNAVAILABLE", "STORE_UNAVAILABLE")
    assert failure(get, server, "s")[1] == "STORE_UNAVAILABLE"
    store.start()
    assert observe(server, "s", 3).estimate.forecast[0].mean == forecasts(TREND, [1, 2, 4, 3])[-1]
    wait_until(lambda: health(server) == "SERVING")


@pytest.mark.parametrize("setting", ["maxmemory", "min-replicas-to-write"])
def test_a_redis_that_refuses_writes_applies_nothing(start_redis, start_server, setting):
    store = start_redis()
    server = start_server(redis=store.url, rules=ALL_TREND)
    batch(server, ["s"], [1, 2, 4])
    store.client.config_set(setting, 1)
    assert failure(observe, server, "s", 9)[1] == "STORE_UNAVAILABLE"
    assert get(server, "s").tick_count == 3
    store.client.config_set(setting, 0)
    store.client.script_flush()
    assert observe(server, "s", 3).estimate.forecast[0].mean == forecasts(TREND, [1, 2, 4, 3])[-1]


def test_settings_that_can_lose_streams_are_warned_of(start_redis, start_server, caplog):
    store = start_redis("--appendonly", "no", "--maxmemory-policy", "allkeys-lru")
    start_server(redis=store.url)
    assert "allkeys-lru" in caplog.text
    assert "appendonly no" in caplog.text


def test_a_password_is_used_and_never_shown(start_redis, start_server):
    store = start_redis("--requirepass", "right-secret")
    with pytest.raises(OSError, match="cannot use Redis") as caught:
        start_server(redis=store.url.replace("//", "//:wrong-secret@"))
    assert "secret" not in str(caught.value)
    server = start_server(redis=store.url.replace("//", "//:right-secret@"))
    assert observe(server, "s", 1).outcome == pb.OUTCOME_APPLIED
    assert "secret" not in repr(server.settings)
