"""The service under a steady load, on a cold cache, and as two replicas."""

import time
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Row, in_turns, timed
from benchmarks.serving.processes import redis_server, statecast_server
from benchmarks.serving.traffic import BATCH, STREAMS, TREND, names, send, stagger, sweeps
from statecast.v1 import stream_service_pb2 as pb


def rows(repeats: int) -> Iterator[Row]:
    with redis_server() as url:
        yield from _steady_load(url, repeats)
        yield from _replicas(url, repeats)


def _latencies_when_due(stub, rate: int, count: int) -> list[float]:
    """Ticks are sent on a timetable, whatever comes back, and timed from when they were due."""
    latencies, calls, started = [], [], time.perf_counter()
    for tick in range(count):
        due = started + tick / rate
        time.sleep(max(0, due - time.perf_counter()))
        calls.append(
            stub.Observe.future(pb.ObserveRequest(stream_id=f"due/{tick % 100}", values=[tick % 7]))
        )
        calls[-1].add_done_callback(lambda _, due=due: latencies.append(time.perf_counter() - due))
    for call in calls:
        call.result()
    return latencies


def _steady_load(url: str, repeats: int) -> Iterator[Row]:
    with statecast_server(url, *TREND) as stub:
        sides = {
            rate: lambda rate=rate: _latencies_when_due(stub, rate, rate) for rate in (200, 1000)
        }
        sides[200]()
        runs = in_turns(sides, repeats)
    for name, level in {"median": 0.5, "99th percentile": 0.99}.items():
        busy, idle = ([np.quantile(run, level) for run in runs[rate]] for rate in (1000, 200))
        yield Row(f"latency at 1,000 ticks/s, {name}", "ours at 200 ticks/s", busy, idle)


def _replicas(url: str, repeats: int) -> Iterator[Row]:
    """With no affinity, every stream's next tick goes to the replica whose cache is stale."""
    with (
        statecast_server(url, *TREND) as first,
        statecast_server(url, *TREND) as second,
        statecast_server(url, *TREND, "--cache-megabytes=0") as cold,
    ):
        requests, each = sweeps(names("replicas"), 2), STREAMS // BATCH

        def routed(choose):
            return lambda: [send(choose(n), [request]) for n, request in enumerate(requests)]

        ways = {
            "affinity": routed(lambda n: (first, second)[n % 2]),
            "two replicas with no affinity": routed(lambda n: (first, second)[n // each]),
            "a cold cache": routed(lambda n: cold),
        }
        stagger(first, names("replicas"))
        seconds = {name: [] for name in ways}
        for _ in range(repeats):
            for name, way in ways.items():
                way()
                seconds[name].append(timed(way, 2 * STREAMS)())
    for name in list(ways)[1:]:
        least = 0.35 if name == "a cold cache" else None
        peer = "two replicas with affinity"
        yield Row(f"batches, {name}", peer, seconds[name], seconds["affinity"], least)
