"""Replicas that write to one stream at once, and streams that expire."""

import asyncio
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from statecast.service.state.expiry import sweep
from statecast.service.stores.redis_store import RedisStore
from statecast.service.stores.sqlite_store import SqliteStore
from statecast.v1 import stream_service_pb2 as pb
from tests.service.calls import (
    ALL_TREND,
    LEVEL,
    TREND,
    batch,
    create,
    failure,
    forecasts,
    get,
    model,
    observe,
    walk,
)
from tests.service.fixtures import wait_until

PARTICLES = {"kind": "stochastic_volatility", "transform": "log_return"}


def with_store(settings, work):
    async def run():
        url, folder = settings.get("redis"), settings.get("data_dir")
        store = RedisStore(url, 20) if url else SqliteStore(folder, 20)
        await store.open()
        try:
            return await work(store)
        finally:
            await store.close()

    return asyncio.run(run())


@pytest.mark.parametrize("keys", [TREND, PARTICLES])
def test_a_slow_writer_gets_its_turns_against_one_that_never_pauses(
    keys, store_settings, start_server
):
    quick, slow = (start_server(**store_settings, store_timeout=30) for _ in range(2))
    create(quick, "s", keys)
    stop, values = threading.Event(), {}

    def send(server, some):
        answer = batch(server, ["s"], some)
        if not answer.errors:
            values.update(zip(answer.tick_counts, some, strict=True))
        return not answer.errors

    def hammer():
        taken = 0
        while not stop.is_set():
            taken += send(quick, [100 + taken % 7])
        return taken

    with ThreadPoolExecutor() as pool:
        hammering = pool.submit(hammer)
        try:
            wait_until(lambda: values)
            taken = [send(slow, walk(300, seed).tolist()) for seed in range(8)]
        finally:
            stop.set()
    assert all(taken)
    assert hammering.result() >= 8
    stream = get(quick, "s")
    assert stream.tick_count == len(values) == 2_400 + hammering.result()
    in_order = [value for _, value in sorted(values.items())]
    assert stream.estimate.forecast[0].mean == forecasts(keys, in_order)[-1]


def test_a_turn_holds_up_one_stream_and_ends_by_itself(store_settings, start_server):
    server = start_server(**store_settings, rules=ALL_TREND)
    batch(server, ["held", "brief", "free"], [1, 1, 1])
    assert with_store(store_settings, lambda store: store.reserve(["held"], 600))
    assert not with_store(store_settings, lambda store: store.reserve(["held"], 600))
    answer = batch(server, ["held", "free"], [2, 2])
    assert [(error.index, error.reason) for error in answer.errors] == [(0, "CONTENDED")]
    assert get(server, "held").tick_count == 1
    assert with_store(store_settings, lambda store: store.reserve(["brief"], 0.3))
    server.stub.UpdateStream(pb.UpdateStreamRequest(stream_id="brief", model=model(LEVEL)))
    assert observe(server, "brief", 2).estimate.tick_count == 2


def test_an_idle_stream_expires_and_a_busy_one_does_not(store_settings, start_server):
    server = start_server(**store_settings, rules=ALL_TREND, expire_after="2s")
    batch(server, ["idle"], walk(50))

    def only_busy_is_left():
        observe(server, "busy", 1)
        return with_store(store_settings, lambda store: store.list_ids("", "", 9)) == ["busy"]

    wait_until(only_busy_is_left)
    assert with_store(store_settings, lambda store: store.count()) == 1
    assert get(server, "busy").tick_count > 1
    assert failure(observe, server, "idle", 1, sequence=9, previous_sequence=8)[1] == "SEQUENCE_GAP"
    assert observe(server, "idle", 1).estimate.tick_count == 1


def test_a_tick_that_comes_during_a_sweep_saves_its_stream(store_settings, start_server):
    server = start_server(**store_settings, rules=ALL_TREND)
    batch(server, [f"s{n}" for n in range(150)], [1] * 150)

    async def sweep_with_a_tick(store):
        load = store.load

        async def load_then_tick(stream_ids):
            pages = await load(stream_ids)
            if "s0" in stream_ids:
                observe(server, "s0", 2)
            return pages

        assert await sweep(store, time.time() - 600) == 0
        store.load = load_then_tick
        return await sweep(store, time.time() + 600), await store.count()

    assert with_store(store_settings, sweep_with_a_tick) == (149, 1)
    assert get(server, "s0").tick_count == 2
