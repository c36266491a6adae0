"""The service through gRPC and a real Redis, with this process as its client."""

import itertools
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator

import numpy as np
from statsmodels.tsa.statespace.structural import UnobservedComponents

from benchmarks.harness import Row, in_turns, race, same, timed
from benchmarks.serving.processes import redis_server, rival_server, statecast_server
from benchmarks.serving.rivals import LEVEL_VARIANCE, NOISE_VARIANCE, SLOPE_VARIANCE
from benchmarks.serving.traffic import STREAMS, TREND, names, send, send_from_two, stagger, sweeps
from statecast.v1 import stream_service_pb2 as pb

UNARY_TICKS, STREAMED_TICKS, BACKFILL_TICKS = 1_000, 5_000, 1_000_000


def rows(repeats: int) -> Iterator[Row]:
    with redis_server() as url:
        with (
            statecast_server(url, *TREND) as ours,
            rival_server("glue", url) as glue,
            rival_server("floor", url) as floor,
        ):
            yield from _unary(ours, glue, floor, repeats)
            yield from _batches(ours, glue, floor, repeats)
            yield _streaming(ours, floor, repeats)
            yield _backfill(ours, repeats)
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


def _batches(ours, glue, floor, repeats: int) -> Iterator[Row]:
    many, few = sweeps(names("batch"), 10), sweeps(names("batch"), 2)
    same(*(send(stub, few * 2).forecast_means for stub in (ours, glue)), rtol=1e-5, atol=1e-5)
    stagger(ours, names("batch"))
    requests = _requests(UNARY_TICKS, "unary")
    sides = {
        "unary": timed(lambda: list(map(glue.Observe, requests)), len(requests)),
        "ours": timed(lambda: send(ours, many), 10 * STREAMS),
        "glue": timed(lambda: send(glue, few), 2 * STREAMS),
        "floor": timed(lambda: send(floor, many), 10 * STREAMS),
        "ours from two": timed(lambda: send_from_two(ours, many), 10 * STREAMS),
        "glue from two": timed(lambda: send_from_two(glue, few), 2 * STREAMS),
    }
    seconds, work = in_turns(sides, repeats), "batches of 1,000 over 10,000 streams, a tick"
    batched = "the glue, batched"
    yield Row(work, "the glue, unary", seconds["ours"], seconds["unary"], at_least=100)
    yield Row(work, batched, seconds["ours"], seconds["glue"], at_least=12)
    yield Row(
        "  the most: a bare compare-and-set of each", batched, seconds["floor"], seconds["glue"]
    )
    yield Row(
        "the same from two callers", batched, seconds["ours from two"], seconds["glue from two"]
    )


def _streaming(ours, floor, repeats: int) -> Row:
    requests = _requests(STREAMED_TICKS, "streamed")

    def stream(stub):
        return [answer.outcome for answer in stub.ObserveStream(iter(requests))]

    same(stream(ours), stream(floor))
    sides = (timed(lambda stub=stub: stream(stub), len(requests)) for stub in (ours, floor))
    return race("ObserveStream, a tick", "streaming echo", *sides, repeats, at_least=0.5)


def _backfill(ours, repeats: int) -> Row:
    values, numbers = _walk(BACKFILL_TICKS), itertools.count()
    request = pb.ObserveBatchRequest(values=values)
    peer = UnobservedComponents(np.array(values), "lltrend", use_exact_diffuse=True)
    peer.update([NOISE_VARIANCE, LEVEL_VARIANCE, SLOPE_VARIANCE])

    def backfill():
        request.stream_ids[:] = [f"backfill/{next(numbers)}"]
        return ours.ObserveBatch(request)

    same(
        np.array(backfill().forecast_means)[2:], peer.ssm.filter().predicted_state[0, 3:], atol=1e-6
    )
    sides = timed(backfill, len(values)), timed(peer.ssm.filter, len(values))
    return race(
        "backfill of a million ticks, a tick",
        "statsmodels, in process",
        *sides,
        repeats,
        at_least=0.5,
    )


def _start_up(url: str, repeats: int) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as cache:

        def start() -> float:
            started = time.perf_counter()
            with statecast_server(url, STATECAST_CACHE_DIR=cache):
                return time.perf_counter() - started

        yield Row("time to ready, cold compile cache", "the goal", [start()], [60], at_most=1)
        finish = [sys.executable, "-m", "statecast.cli", "compile", "--serving"]
        variables = os.environ | {"STATECAST_CACHE_DIR": cache}
        subprocess.run(finish, env=variables, check=True, capture_output=True)
        warm = [start() for _ in range(repeats)]
        yield Row("time to ready, warm compile cache", "the goal", warm, [3] * repeats, at_most=1)
