"""The service through gRPC and a real Redis, with this process as its client."""

import itertools
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import redis
from statsmodels.tsa.statespace.structural import UnobservedComponents

from benchmarks.harness import Row, in_turns, race, same, timed
from benchmarks.serving.processes import redis_server, rival_server, statecast_server
from benchmarks.serving.rivals import LEVEL_VARIANCE, NOISE_VARIANCE, SLOPE_VARIANCE
from statecast.v1 import stream_service_pb2 as pb

TREND = ("--config", str(Path(__file__).parent / "serving" / "trend.yaml"))
STREAMS, BATCH = 10_000, 1_000
UNARY_TICKS, STREAMED_TICKS, BACKFILL_TICKS = 1_000, 5_000, 1_000_000


def rows(repeats: int) -> Iterator[Row]:
    with redis_server() as url:
        with (
            statecast_server(url, *TREND) as ours,
            rival_server("glue", url) as glue,
            rival_server("floor", url) as floor,
        ):
            yield from _unary(ours, glue, floor, repeats)
            yield from _batches(ours, glue, repeats)
            yield _streaming(ours, floor, repeats)
            yield _backfill(ours, repeats)
        yield from _memory(url)
        yield from _start_up(url, repeats)


def _walk(count: int) -> list[float]:
    return (100 + np.random.default_rng(0).normal(size=count).cumsum()).tolist()


def _requests(count: int, prefix: str) -> list[pb.ObserveRequest]:
    pairs = enumerate(_walk(count))
    return [pb.ObserveRequest(stream_id=f"{prefix}/{i % 50}", values=[value]) for i, value in pairs]


def _latencies(stub) -> Callable[[], list[float]]:
    requests = _requests(UNARY_TICKS, "unary")
    return lambda: [timed(lambda request=request: stub.Observe(request))() for request in requests]


def _unary(ours, glue, floor, repeats: int) -> Iterator[Row]:
    requests = _requests(UNARY_TICKS, "unary")
    answers = [[stub.Observe(request) for request in requests] for stub in (ours, glue, floor)]
    forecasts = [[answer.estimate.forecast[0] for answer in side[200:]] for side in answers[:2]]
    same(*([(each.mean, each.stddev) for each in side] for side in forecasts), rtol=1e-5)
    sides = {"ours": _latencies(ours), "glue": _latencies(glue), "floor": _latencies(floor)}
    latencies = in_turns(sides, repeats)
    median, tail = (
        {name: np.quantile(runs, q, axis=1) for name, runs in latencies.items()}
        for q in (0.5, 0.99)
    )
    echo = "echo and one Redis write"
    yield Row("unary tick, median", "the glue", median["ours"], median["glue"], at_least=1)
    yield Row("unary tick, median", echo, median["ours"], median["floor"], at_most=1.3)
    yield Row("unary tick, 99th percentile", echo, tail["ours"], tail["floor"], at_most=2)


def _batches(ours, glue, repeats: int) -> Iterator[Row]:
    names, values = [f"batch/{i}" for i in range(STREAMS)], _walk(STREAMS)
    sweep = [
        pb.ObserveBatchRequest(stream_ids=names[i : i + BATCH], values=values[i : i + BATCH])
        for i in range(0, STREAMS, BATCH)
    ]

    def send(stub, sweeps):
        return [stub.ObserveBatch(request) for request in sweep * sweeps][-1]

    same(send(ours, 3).forecast_means, send(glue, 3).forecast_means, rtol=1e-5)
    requests = _requests(UNARY_TICKS, "unary")
    sides = {
        # Enough sweeps that, over the repeats, every stream's snapshot is rewritten.
        "ours": timed(lambda: send(ours, 20), 20 * STREAMS),
        "batched": timed(lambda: send(glue, 1), STREAMS),
        "unary": timed(lambda: list(map(glue.Observe, requests)), len(requests)),
    }
    seconds, work = in_turns(sides, repeats), "batches of 1,000 over 10,000 streams, a tick"
    yield Row(work, "the glue, unary", seconds["ours"], seconds["unary"], at_least=100)
    yield Row(work, "the glue, batched", seconds["ours"], seconds["batched"], at_least=15)


def _streaming(ours, floor, repeats: int) -> Row:
    requests = _requests(STREAMED_TICKS, "streamed")

    def send(stub):
        return [answer.outcome for answer in stub.ObserveStream(iter(requests))]

    same(send(ours), send(floor))
    sides = (timed(lambda stub=stub: send(stub), len(requests)) for stub in (ours, floor))
    return race("ObserveStream, a tick", "streaming echo", *sides, repeats, at_least=0.5)


def _backfill(ours, repeats: int) -> Row:
    values, numbers = _walk(BACKFILL_TICKS), itertools.count()
    request = pb.ObserveBatchRequest(values=values)
    peer = UnobservedComponents(np.array(values), "lltrend", use_exact_diffuse=True)
    peer.update([NOISE_VARIANCE, LEVEL_VARIANCE, SLOPE_VARIANCE])

    def send():
        request.stream_ids[:] = [f"backfill/{next(numbers)}"]
        return ours.ObserveBatch(request)

    same(np.array(send().forecast_means)[2:], peer.ssm.filter().predicted_state[0, 3:], atol=1e-6)
    sides = timed(send, len(values)), timed(peer.ssm.filter, len(values))
    return race(
        "backfill of a million ticks, a tick",
        "statsmodels, in process",
        *sides,
        repeats,
        at_least=0.5,
    )


def _memory(url: str) -> Iterator[Row]:
    with statecast_server(url, *TREND, "--kept-ticks=0") as ours:
        each = _bytes_per_stream(url, ours, 5 * STREAMS, ticks=6)
    yield Row(
        "Redis memory, local_trend with no history", "the goal", [each], [600], at_most=1, unit="B"
    )
    with statecast_server(url) as ours:
        each = _bytes_per_stream(url, ours, 200, ticks=450, kind="stochastic_volatility")
    yield Row(
        "Redis memory, stochastic_volatility", "the goal", [each], [96e3], at_most=1, unit="B"
    )


def _bytes_per_stream(url: str, ours, count: int, ticks: int, kind: str = "") -> float:
    """The memory that deleting the streams gives back."""
    names, rng = [f"fx/{i:06}" for i in range(count)], np.random.default_rng(0)
    with redis.Redis.from_url(url) as client:
        client.flushall()
        for name in names if kind else ():
            ours.CreateStream(pb.CreateStreamRequest(stream_id=name, model=pb.Model(kind=kind)))
        for first in list(range(0, count, BATCH)) * ticks:
            some = names[first : first + BATCH]
            ours.ObserveBatch(
                pb.ObserveBatchRequest(stream_ids=some, values=rng.normal(size=len(some)))
            )
        pipeline = client.pipeline(transaction=False)
        before, _, after = pipeline.info("memory").flushall().info("memory").execute()
    return (before["used_memory"] - after["used_memory"]) / count


def _start_up(url: str, repeats: int) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as cache:

        def start() -> float:
            started = time.perf_counter()
            with statecast_server(url, STATECAST_CACHE_DIR=cache):
                return time.perf_counter() - started

        yield Row("time to ready, cold compile cache", "the goal", [start()], [60], at_most=1)
        warm = [start() for _ in range(repeats)]
        yield Row("time to ready, warm compile cache", "the goal", warm, [3] * repeats, at_most=1)
