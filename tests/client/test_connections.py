"""Connections that are dropped silently, servers that dislike pings, and proxies."""

import asyncio
import gc
import os
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress

import grpc
import pytest

from statecast.client import AsyncClient, Client
from statecast.client.channels import is_this_machine
from statecast.v1 import stream_service_pb2 as pb
from statecast.v1 import stream_service_pb2_grpc as pb_grpc
from tests.service.calls import ALL_TREND, metric
from tests.service.fixtures import wait_until


class Firewall:
    """It can forget its connections: they stay open at both ends, and nothing crosses them."""

    def __init__(self, target):
        self._target, self._known, self.ends = target.split(":"), set(), []

    def forget(self):
        self._known.clear()

    async def admit(self, requests, client):
        replies, server = await asyncio.open_connection(*self._target)
        self._known.add(client)
        self.ends += [client, server]

        async def relay(source, sink):
            with suppress(OSError):
                while data := await source.read(1 << 16):
                    if client in self._known:
                        sink.write(data)

        with suppress(asyncio.CancelledError):
            await asyncio.gather(relay(requests, server), relay(replies, client))


@asynccontextmanager
async def behind_firewall(target):
    firewall = Firewall(target)
    listener = await asyncio.start_server(firewall.admit, "127.0.0.1", 0)
    try:
        yield firewall, f"127.0.0.1:{listener.sockets[0].getsockname()[1]}"
    finally:
        listener.close()
        for end in firewall.ends:
            end.close()


async def observe_and_watch_recover(server):
    """Each call has a connection of its own, so that each must notice the drop by itself."""
    aside = asyncio.to_thread
    async with (
        behind_firewall(server.address) as (firewall, address),
        AsyncClient(address, number_ticks=True) as sender,
        AsyncClient(address) as watcher,
    ):
        with Client(address, number_ticks=True) as blocking_sender, Client(address) as other:
            watch, blocking_watch = watcher.watch("a", past_ticks=1), other.watch("b", past_ticks=1)
            for count in (1, 2):
                sent = sender.observe("a", count), aside(blocking_sender.observe, "b", count)
                results = await asyncio.gather(*sent, anext(watch), aside(next, blocking_watch))
                assert [result.estimate.tick_count for result in results] == [count] * 4
                if count == 1:
                    firewall.forget()
            await watch.aclose()
            blocking_watch.close()
        # The server never hears of the two watches that were cut off, and must find out itself.
        await aside(wait_until, lambda: metric(server, "statecast_watchers") == 0, 60)


async def a_server_with_default_settings_finishes_long_calls():
    """Its fourth ping, which is the last that it would take, comes after 40 s at the latest."""

    class Slow(pb_grpc.StreamServiceServicer):
        async def ListModelKinds(self, request, context):
            callers.append(context.peer())
            await asyncio.sleep(45)
            return pb.ListModelKindsResponse()

    callers, server = [], grpc.aio.server()
    pb_grpc.add_StreamServiceServicer_to_server(Slow(), server)
    address = f"127.0.0.1:{server.add_insecure_port('127.0.0.1:0')}"
    await server.start()
    try:
        async with AsyncClient(address, timeout=90, retry_for=0) as client:
            with Client(address, timeout=90, retry_for=0) as blocking:
                await asyncio.gather(
                    client.list_model_kinds(), asyncio.to_thread(blocking.list_model_kinds)
                )
    finally:
        await server.stop(None)
    assert len(callers) == 2


async def any_client_may_ping_often(server):
    options = {
        "grpc.keepalive_time_ms": 1000,
        "grpc.keepalive_permit_without_calls": 1,
        "grpc.http2.max_pings_without_data": 0,
        "grpc.use_local_subchannel_pool": 1,
    }
    async with grpc.aio.insecure_channel(server.address, list(options.items())) as channel:
        await channel.channel_ready()
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(channel.wait_for_state_change(channel.get_state()), 10)
        watch = pb_grpc.StreamServiceStub(channel).Watch(pb.WatchRequest(prefix="x"), timeout=10)
        await watch.read()
        assert await watch.code() == grpc.StatusCode.DEADLINE_EXCEEDED


def test_keepalive_finds_dropped_connections_and_breaks_no_sound_one(start_server):
    """The three run at once, because each waits out the real intervals."""
    server = start_server(rules=ALL_TREND, metrics_listen="127.0.0.1:0")
    server.stub.Observe(pb.ObserveRequest(stream_id="compiled", values=[1]))

    async def run():
        asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(4))
        async with asyncio.timeout(120), asyncio.TaskGroup() as group:
            group.create_task(observe_and_watch_recover(server))
            group.create_task(a_server_with_default_settings_finishes_long_calls())
            group.create_task(any_client_may_ping_often(server))

    asyncio.run(run())


def test_a_client_that_is_closed_or_dropped_leaves_no_thread(embedded):
    before = set(threading.enumerate())
    clients = [Client(embedded.address), Client(embedded.address)]
    assert all(client.list_model_kinds() for client in clients)
    threads = [each for each in set(threading.enumerate()) - before if "keepalive" in each.name]
    assert len(threads) == 2
    clients[0].close()
    del clients[1]
    gc.collect()
    wait_until(lambda: not any(thread.is_alive() for thread in threads))


def test_a_proxy_is_used_for_other_hosts_but_not_for_loopback(embedded):
    with socket.create_server(("127.0.0.1", 0)) as proxy:
        variables = {name: text for name, text in os.environ.items() if "proxy" not in name.lower()}
        variables["https_proxy"] = f"http://127.0.0.1:{proxy.getsockname()[1]}"
        command = [sys.executable, "-m", "statecast.cli", "health", "--server"]
        assert subprocess.run([*command, embedded.address], env=variables).returncode == 0
        with subprocess.Popen([*command, "statecast.invalid:50051"], env=variables):
            proxy.settimeout(60)
            with proxy.accept()[0] as connection:
                assert connection.recv(100).startswith(b"CONNECT statecast.invalid:50051")


def test_this_machine_is_known_by_all_its_names():
    ours = ["localhost:1", "LocalHost", "a.localhost:1", "127.9.0.1:1", "[::1]:1", "[::1]"]
    ours += ["0.0.0.0:1", "[::ffff:127.0.0.1]:1", "dns:///localhost:1", "ipv4:127.0.0.1:1"]
    others = ["localhost.example.com:1", "127.0.0.1.example.com:1", "192.0.2.1:1", "statecast:1"]
    assert [address for address in ours + others if is_this_machine(address)] == ours
