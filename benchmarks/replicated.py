"""What `wait_for_replicas` costs, with a master and its replica on loopback."""

import time
from collections.abc import Iterator

import redis

from benchmarks.harness import Row, in_turns, same, timed
from benchmarks.serving.processes import redis_server, statecast_server
from benchmarks.serving.traffic import TREND, names, send, stagger, sweeps
from statecast.v1 import stream_service_pb2 as pb

UNARY_TICKS, STREAMS, SWEEPS = 1_000, 2_000, 25
# Both nodes flush each write, as the option needs.
SETTINGS = ("--appendfsync", "always", "--repl-diskless-sync-delay", "0")


def rows(repeats: int) -> Iterator[Row]:
    with (
        redis_server(*SETTINGS) as url,
        redis_server(*SETTINGS, "--replicaof", *url.removeprefix("redis://").split(":")),
        redis.Redis.from_url(url) as master,
    ):
        while not master.wait(1, 100):
            time.sleep(0.1)
        with (
            statecast_server(f"{url}/0", *TREND, "--wait-for-replicas", "1") as waiting,
            statecast_server(f"{url}/1", *TREND) as plain,
        ):
            yield from _compare({"waiting": waiting, "plain": plain}, repeats)


def _compare(stubs, repeats: int) -> Iterator[Row]:
    batches = sweeps(names("batch", STREAMS), SWEEPS)
    ticks = [pb.ObserveRequest(stream_id=f"u/{i % 50}", values=[i]) for i in range(UNARY_TICKS)]
    same(*(send(stub, batches).forecast_means for stub in stubs.values()))
    for stub in stubs.values():
        stagger(stub, names("batch", STREAMS))
    works = {
        "unary tick": (lambda stub: list(map(stub.Observe, ticks)), len(ticks)),
        "batches of 1,000, a tick": (lambda stub: send(stub, batches), SWEEPS * STREAMS),
    }
    for work, (run, count) in works.items():
        sides = {name: timed(lambda r=run, s=stub: r(s), count) for name, stub in stubs.items()}
        seconds = in_turns(sides, repeats)
        yield Row(f"{work}, waiting for a replica", "not waiting", *seconds.values())
