"""The limits on what may wait, each lowered so that its edge is near."""

import asyncio
import socket
import threading
from contextlib import ExitStack, suppress

from statecast.service import limits
from statecast.service.state.served_models import ServedModels
from statecast.service.stores.sqlite_store import SqliteStore
from statecast.v1 import stream_service_pb2 as pb
from tests.service.calls import ALL_TREND, LEVEL, batch, failure, get, model, observe, scrape, tick
from tests.service.fixtures import wait_until


def test_small_requests_have_a_room_of_fixed_size(start_server, monkeypatch):
    server = start_server(rules=ALL_TREND)
    monkeypatch.setattr(limits, "SMALL_REQUESTS_BYTES", 1 << 19)
    assert not batch(server, ["a"], [1.0] * 60_000).errors
    assert failure(batch, server, ["a"], [1.0] * 2**16)[1] == "OVERLOADED"
    assert observe(server, "a", 1).estimate.tick_count == 60_001


def test_a_model_past_those_that_may_wait_is_turned_away(start_server, monkeypatch):
    monkeypatch.setattr(limits, "WAITING_MODELS", 1)
    server, release, serve = start_server(rules=ALL_TREND), threading.Event(), ServedModels.serve
    monkeypatch.setattr(ServedModels, "serve", lambda *given: release.wait(30) and serve(*given))
    calls = [
        server.stub.CreateStream.future(
            pb.CreateStreamRequest(stream_id=str(n), model=model({**LEVEL, "noise_variance": n})),
            timeout=30,
        )
        for n in range(1, limits.RUNNING_ANALYSES + 3)
    ]
    wait_until(lambda: any(call.done() for call in calls))
    release.set()
    assert sorted(call.code().name for call in calls) == ["OK"] * 3 + ["RESOURCE_EXHAUSTED"]


def test_a_stream_call_is_not_read_past_its_unanswered_ticks(start_server, monkeypatch):
    monkeypatch.setattr(limits, "UNANSWERED_STREAMED_TICKS", 4)
    server, sizes, commit = start_server(rules=ALL_TREND), [], SqliteStore.commit

    async def slowly(store, writes):
        sizes.append(len(writes.appends) + len(writes.replaces))
        await asyncio.sleep(0.05)
        return await commit(store, writes)

    monkeypatch.setattr(SqliteStore, "commit", slowly)
    answers = server.stub.ObserveStream(iter([tick(str(n), 1) for n in range(40)]), timeout=30)
    assert [answer.outcome for answer in answers] == [pb.OUTCOME_APPLIED] * 40
    assert 1 < max(sizes) <= 4


def test_an_http_connection_past_the_limit_is_closed(start_server, monkeypatch):
    monkeypatch.setattr(limits, "HTTP_CONNECTIONS", 2)
    server = start_server(metrics_listen="127.0.0.1:0")
    address = "127.0.0.1", int(server.metrics_address.rpartition(":")[2])
    with ExitStack() as stack:
        held = [stack.enter_context(socket.create_connection(address, 3)) for _ in range(3)]
        assert held[2].recv(1) == b""
        held[1].sendall(b"GET /metrics HTTP/1.0\r\nHost: 127.0.0.1\r\n\r\n")
        assert b" 200 " in held[1].recv(32)

    def serves_again():
        with suppress(OSError):
            return "statecast_ticks_total" in scrape(server)

    wait_until(serves_again)


def test_a_flood_of_batches_is_answered_or_told_that_the_server_is_overloaded(
    start_server, monkeypatch
):
    monkeypatch.setattr(limits, "UNREAD_SECONDS", 600)  # however slow this machine is
    monkeypatch.setattr(limits, "WAITING_TICKS", 3_000)
    server = start_server(rules=ALL_TREND)
    request = pb.ObserveBatchRequest(stream_ids=map(str, range(1_000)), values=[1] * 1_000)
    calls = [server.stub.ObserveBatch.future(request, timeout=120) for _ in range(200)]
    refused = [failure(call.result)[1] for call in calls if call.exception()]
    assert set(refused) == {"OVERLOADED"}
    assert get(server, "0").tick_count == len(calls) - len(refused)
