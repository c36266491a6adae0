"""A Redis that loses a reply, goes away, hangs or refuses writes; and a full disk."""

import resource
import signal
import socket
import threading
from contextlib import closing, suppress

import pytest

from statecast.client import Client, UnavailableError
from statecast.v1 import stream_service_pb2 as pb
from tests.service.calls import (
    ALL_TREND,
    TREND,
    batch,
    failure,
    forecasts,
    get,
    health,
    metric,
    observe,
    walk,
)
from tests.service.fixtures import wait_until


class Proxy:
    """Stands before Redis. The next request that holds `marker` runs, but its reply is lost."""

    def __init__(self, port):
        self.marker, self.hang_up = None, True
        self.port = port  # for new connections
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
                    socket.create_connection(("127.0.0.1", self.port)),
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
    server = start_server(redis=store.url, rules=ALL_TREND, metrics_listen="127.0.0.1:0")
    batch(server, ["s", "old"] * 3, [1, 1, 2, 2, 4, 4])
    store.client.config_set(setting, 1)
    wait_until(lambda: metric(server, "statecast_store_up") == 0)
    assert health(server) == "SERVING"
    if setting == "maxmemory":
        server.stub.DeleteStream(pb.DeleteStreamRequest(stream_id="old"))
    assert failure(observe, server, "s", 9)[1] == "STORE_UNAVAILABLE"
    assert get(server, "s").tick_count == 3
    store.client.config_set(setting, 0)
    store.client.script_flush()
    assert observe(server, "s", 3).estimate.forecast[0].mean == forecasts(TREND, [1, 2, 4, 3])[-1]


def test_every_error_of_a_large_batch_names_its_cause(start_redis, start_server):
    store = start_redis()
    server, names = start_server(redis=store.url, rules=ALL_TREND), [f"s{n}" for n in range(2_000)]
    store.client.config_set("maxmemory", 1)
    last = batch(server, [*names, "bad\nid"], [1] * 2_001).errors[-1]
    assert last.reason == "INVALID_STREAM_ID" and last.message
    full = pytest.raises(UnavailableError, match="maxmemory")
    with Client(server.address, retry_for=0) as client, full:
        client.observe_batch(names, [1] * 2_000)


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


def test_a_redis_that_hangs_is_sent_no_more_ticks_until_it_answers(start_redis, start_server):
    store = start_redis()
    server = start_server(redis=store.url, rules=ALL_TREND, store_timeout=1)
    batch(server, ["s"], [1, 2, 4])
    store.process.send_signal(signal.SIGSTOP)
    wait_until(lambda: health(server) == "NOT_SERVING")
    for _ in range(20):
        _, reason, message = failure(observe, server, "s", 9)
        assert (reason, "is not answering" in message) == ("STORE_UNAVAILABLE", True)
    store.process.send_signal(signal.SIGCONT)
    wait_until(lambda: health(server) == "SERVING")
    assert observe(server, "s", 3).estimate.forecast[0].mean == forecasts(TREND, [1, 2, 4, 3])[-1]


def test_a_read_only_redis_confirms_nothing_from_the_cache(start_redis, start_server):
    store, master = start_redis(), start_redis("--requirepass", "so-that-no-sync-happens")
    server = start_server(redis=store.url, rules=ALL_TREND)
    observe(server, "s", 1, sequence=1)
    store.client.replicaof("127.0.0.1", master.port)
    for sequence in (2, 1):
        assert "READONLY" in failure(observe, server, "s", 9, sequence=sequence)[2]
    wait_until(lambda: health(server) == "NOT_SERVING")
    store.client.replicaof("NO", "ONE")
    assert observe(server, "s", 2, sequence=2).estimate.tick_count == 2
    wait_until(lambda: health(server) == "SERVING")


def test_a_fail_over_behind_one_address_costs_no_tick(start_redis, start_server):
    old, new = (start_redis("--repl-diskless-sync-delay", "0") for _ in range(2))
    new.client.replicaof("127.0.0.1", old.port)
    with closing(Proxy(old.port)) as proxy:
        server = start_server(redis=proxy.url, rules=ALL_TREND)
        batch(server, ["s"], [1, 2, 4])
        for call in [
            server.stub.GetStream.future(pb.GetStreamRequest(stream_id="s")) for _ in range(20)
        ]:
            call.result()  # which leaves several connections open
        wait_until(lambda: new.client.dbsize() == old.client.dbsize())
        new.client.replicaof("NO", "ONE")
        proxy.port = new.port
        old.client.replicaof("127.0.0.1", new.port)
        values = [1, 2, 4, *walk(30)]
        answers = [observe(server, "s", value) for value in values[3:]]
        assert answers[-1].estimate.forecast[0].mean == forecasts(TREND, values)[-1]
        assert health(server) == "SERVING"


def test_a_server_starts_while_redis_is_loading_and_waits_for_it(start_redis, start_server):
    slowly = ["--key-load-delay", "0", "--loading-process-events-interval-bytes", "1024"]
    store = start_redis("--enable-debug-command", "local", *slowly)
    store.client.mset({f"filler{n}": walk(200, n).tobytes() for n in range(2_000)})
    store.client.config_set("key-load-delay", 20_000)
    with socket.create_connection(("127.0.0.1", store.port)) as reloading:
        reloading.sendall(b"DEBUG RELOAD\r\n")
        wait_until(lambda: store.client.info("persistence")["loading"])
        server = start_server(redis=store.url)
        wait_until(lambda: health(server) == "NOT_SERVING")
        _, reason, message = failure(observe, server, "s", 1)
        assert (reason, "LOADING" in message) == ("STORE_UNAVAILABLE", True)
        store.client.config_set("key-load-delay", 0)
        wait_until(lambda: health(server) == "SERVING")
    assert observe(server, "s", 1).estimate.tick_count == 1


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux's prlimit")
def test_a_disk_that_takes_no_more_refuses_ticks_and_still_serves_reads(launch, tmp_path):
    server = launch("--data-dir", tmp_path)
    observe(server, "s", 1)
    _, hard = before = resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE)
    largest = max(path.stat().st_size for path in tmp_path.iterdir())
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (largest, hard))
    names = [f"new{n}" for n in range(500)]
    assert {e.reason for e in batch(server, names, [1] * 500).errors} == {"STORE_UNAVAILABLE"}
    wait_until(lambda: metric(server, "statecast_store_up") == 0)
    assert (health(server), get(server, "s").tick_count) == ("SERVING", 1)
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, before)
    wait_until(lambda: metric(server, "statecast_store_up") == 1)
    assert set(batch(server, names, [1] * 500).tick_counts) == {1}
