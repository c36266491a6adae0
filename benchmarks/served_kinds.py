"""What the costlier kinds keep of their speed when they are served, and latency under load."""

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from benchmarks.harness import Row, in_turns, same, timed
from benchmarks.service import BATCH, STREAMS, TREND
from benchmarks.serving.processes import redis_server, statecast_server
from statecast.filters.report import Query
from statecast.filters.ticks import Ticks
from statecast.models import load_model
from statecast.v1 import stream_service_pb2 as pb

CLOUDS, WARM_UP = 200, 40


def _sweeps(prefix: str, streams: int, batch: int, count: int) -> list[pb.ObserveBatchRequest]:
    random, names = np.random.default_rng(0), [f"{prefix}/{i}" for i in range(streams)]
    return [
        pb.ObserveBatchRequest(stream_ids=names[i : i + batch], values=random.normal(size=batch))
        for _ in range(count)
        for i in range(0, streams, batch)
    ]


def _send(stub, requests):
    return [stub.ObserveBatch(request) for request in requests][-1]


def _auto(url: str, repeats: int) -> Row:
    with statecast_server(url, *TREND) as trend, statecast_server(url) as auto:
        sides = {}
        for name, stub in {"trend": trend, "auto": auto}.items():
            requests = _sweeps(name, STREAMS, BATCH, 10)
            _send(stub, requests)
            sides[name] = timed(lambda s=stub, r=requests: _send(s, r), 10 * STREAMS)
        seconds = in_turns(sides, repeats)
    work = "the same batches on auto, a tick"
    return Row(work, "our local_trend", seconds["auto"], seconds["trend"], at_least=1 / 3)


def _particles(url: str, repeats: int) -> Iterator[Row]:
    stepper, query = load_model("stochastic_volatility").stepper(), Query(predicted=False)
    states = np.tile(stepper.start(), (CLOUDS, 1))
    lanes = [_sweeps(f"cloud{lane}", CLOUDS, CLOUDS, WARM_UP) for lane in range(2)]
    batches = [Ticks.of_one_stream(np.array(request.values)[:, None]) for request in lanes[0]]

    def kernel():
        sweep = np.arange(CLOUDS)
        return [stepper.step(states, ticks._replace(streams=sweep), query) for ticks in batches][-1]

    with statecast_server(url) as stub, ThreadPoolExecutor(2) as pool:
        for name in (name for lane in lanes for name in lane[0].stream_ids):
            model = pb.Model(kind="stochastic_volatility")
            stub.CreateStream(pb.CreateStreamRequest(stream_id=name, model=model))
        same(_send(stub, lanes[0]).volatilities, kernel().figures().volatility[:, 0])
        _send(stub, lanes[1])
        sides = {
            "kernel": timed(kernel, CLOUDS * WARM_UP),
            "one": timed(lambda: _send(stub, lanes[0]), CLOUDS * WARM_UP),
            "two": timed(lambda: list(pool.map(_send, [stub] * 2, lanes)), 2 * CLOUDS * WARM_UP),
        }
        seconds = in_turns(sides, repeats)
    work = "particle streams, served"
    yield Row(f"{work}, a tick", "our kernel alone", seconds["one"], seconds["kernel"], 0.7)
    yield Row(f"{work}, two callers", "our kernel alone", seconds["two"], seconds["kernel"], 1.12)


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
        requests, each = _sweeps("replicas", STREAMS, BATCH, 2), STREAMS // BATCH

        def send(choose):
            return lambda: [choose(n).ObserveBatch(request) for n, request in enumerate(requests)]

        ways = {
            "affinity": send(lambda n: (first, second)[n % 2]),
            "two replicas with no affinity": send(lambda n: (first, second)[n // each]),
            "a cold cache": send(lambda n: cold),
        }
        seconds = {name: [] for name in ways}
        for _ in range(repeats):
            for name, way in ways.items():
                way()
                seconds[name].append(timed(way, 2 * STREAMS)())
    for name in list(ways)[1:]:
        yield Row(
            f"batches, {name}", "two replicas with affinity", seconds[name], seconds["affinity"]
        )


def rows(repeats: int) -> Iterator[Row]:
    with redis_server() as url:
        yield _auto(url, repeats)
        yield from _particles(url, repeats)
        yield from _steady_load(url, repeats)
        yield from _replicas(url, repeats)
