"""`wait_for_replicas`: nothing is answered that a fail-over could undo."""

import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from threading import Event

import pytest

from statecast.client import Client, OutcomeUnknownError
from statecast.service.settings import Settings
from statecast.service.stores.redis_keys import SLOTS, shard_of_stream
from statecast.v1 import stream_service_pb2 as pb
from tests.service.calls import (
    ALL_TREND,
    LEVEL,
    batch,
    create,
    failure,
    get,
    health,
    model,
    observe,
)
from tests.service.redis_groups import Cluster, Pair, Setup, eventually

WAITING = {"wait_for_replicas": 1, "store_timeout": 1, "rules": ALL_TREND}


@pytest.fixture
def pair(program, tmp_path):
    with Pair(Setup(program("redis-server"), tmp_path)) as pair:
        yield pair


@contextmanager
def paused(node):
    node.process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        node.process.send_signal(signal.SIGCONT)


def test_a_retry_is_a_duplicate_only_once_the_replica_has_the_tick(pair, start_server):
    first, second = (start_server(redis=pair.url, **WAITING) for _ in range(2))
    observe(first, "s", 1, sequence=1)
    with paused(pair.nodes[1]):
        for server in (first, first, second):  # the last has connections that never wrote
            _, reason, message = failure(observe, server, "s", 2, sequence=2)
            assert (reason, "wait_for_replicas is 1" in message) == ("OUTCOME_UNKNOWN", True)
        assert health(first) == "SERVING"
    again = observe(second, "s", 2, sequence=2)
    assert (again.outcome, again.estimate.tick_count) == (pb.OUTCOME_DUPLICATE, 2)


def test_a_client_is_told_which_sequence_is_in_doubt_and_cannot_resume_past_it(pair, start_server):
    server = start_server(redis=pair.url, **WAITING)
    with Client(server.address, number_ticks=True, retry_for=0) as client:
        client.observe("s", 1)
        with paused(pair.nodes[1]):
            with pytest.raises(OutcomeUnknownError, match="with sequence=2") as caught:
                client.observe("s", 2)
            with pytest.raises(ConnectionError):
                client.resume("s")
        again = client.observe("s", 2, sequence=caught.value.tick_sequence)
        assert (again.estimate.tick_count, client.resume("s")) == (2, 2)


@pytest.mark.parametrize("name", ["CreateStream", "UpdateStream", "DeleteStream", "ImportStreams"])
def test_no_retry_is_answered_from_what_the_replica_lacks(name, pair, start_server):
    first, second = (start_server(redis=pair.url, **WAITING) for _ in range(2))
    observe(first, "s", 1)
    [exported] = first.stub.ExportStreams(pb.ExportStreamsRequest(prefix="s")).streams
    request = {
        "CreateStream": pb.CreateStreamRequest(stream_id="new", model=model(LEVEL)),
        "UpdateStream": pb.UpdateStreamRequest(stream_id="s", model=model(LEVEL)),
        "DeleteStream": pb.DeleteStreamRequest(stream_id="s"),
        "ImportStreams": pb.ImportStreamsRequest(
            streams=[{"stream_id": "copy", "parts": exported.parts}]
        ),
    }[name]
    with paused(pair.nodes[1]):
        for server in (first, second):
            assert failure(getattr(server.stub, name), request)[1] == "OUTCOME_UNKNOWN"
    if name == "DeleteStream":
        assert failure(second.stub.DeleteStream, request)[1] == "STREAM_NOT_FOUND"
    else:
        assert not getattr(getattr(second.stub, name)(request), "errors", None)


def test_a_stream_that_is_busy_can_be_created_again(pair, start_server):
    servers, done = [start_server(redis=pair.url, **WAITING) for _ in range(2)], Event()

    def feed():
        while not done.is_set():
            observe(servers[0], "s", 1)

    with ThreadPoolExecutor() as pool:
        feeds = [pool.submit(feed) for _ in range(2)]
        try:
            counts = [create(server, "s").tick_count for server in servers * 10]
        finally:
            done.set()
    assert counts == sorted(counts) and not any(each.exception() for each in feeds)


def test_a_tick_that_a_fail_over_undid_was_never_answered(pair, start_server):
    master, replica = pair.nodes
    server = start_server(redis=pair.url, **WAITING)
    observe(server, "s", 1, sequence=1)
    replica("REPLICAOF", "NO", "ONE")
    assert batch(server, ["s"], [2], sequences=[2]).outcomes == [pb.OUTCOME_UNKNOWN]
    master.kill()
    heir = start_server(redis=f"redis://127.0.0.1:{replica.port}")
    assert get(heir, "s").sequence == 1
    assert observe(heir, "s", 2, sequence=2).outcome == pb.OUTCOME_APPLIED


def test_on_a_cluster_each_master_waits_for_its_own_replica(program, tmp_path, start_server):
    with Cluster(Setup(program("redis-server"), tmp_path)) as cluster:
        master, replica = cluster.nodes[0], cluster.join()
        cluster.settle()
        replica("CLUSTER", "REPLICATE", master.id)
        eventually(lambda: replica.client.info().get("master_link_status") == "up")
        server, names = start_server(redis=cluster.url, **WAITING), [f"s{n}" for n in range(20)]
        covered = [cluster.owner(SLOTS[shard_of_stream(name)]) is master for name in names]
        outcomes = [pb.OUTCOME_APPLIED if each else pb.OUTCOME_UNKNOWN for each in covered]
        assert batch(server, names, [1] * 20).outcomes == outcomes
        assert len(set(outcomes)) == 2


def test_the_embedded_store_has_no_replicas_to_wait_for():
    with pytest.raises(ValueError, match="wait_for_replicas needs redis"):
        Settings(wait_for_replicas=1)
