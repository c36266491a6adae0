"""Another stream's slowest tick, while one caller asks for the most that it can.

Each trial is a few seconds long. The light ticks come from this process, every 10 ms.
"""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress

import grpc
import numpy as np

from benchmarks.harness import Row, timed
from benchmarks.serving.processes import redis_server, statecast_server
from benchmarks.serving.traffic import TREND
from statecast.v1 import stream_service_pb2 as pb
from statecast.v1.stream_service_pb2_grpc import StreamServiceStub

SECONDS, NANOS = 2.0, 10**9
LEVELS = np.linspace(0.004, 0.996, 128)
GAPS = {
    "step": "1s",
    "initial": {"x": "normal(0, 1)"},
    "equations": "x ~ student_t(4, 0.9 * x[-1], 1)\ny ~ normal(x, 1)",
}
COUNTS = {
    "particles": 2_000,
    "initial": {"x": "normal(3, 0.1)"},
    "equations": "x ~ normal(3 + 0.9 * (x[-1] - 3), 0.1)\ny ~ negative_binomial(exp(x), 5)",
}
SUMS = "".join(f"s{i} = 0.{50 + i} * s{i}[-1] + x\n" for i in range(48))
WIDE = {
    "particles": 39_000,
    "initial": {"x": 0, **{f"s{i}": 0 for i in range(48)}},
    "equations": f"x ~ student_t(5, 0.9 * x[-1], 1)\n{SUMS}y ~ normal(x, 3)",
}


def rows(repeats: int) -> Iterator[Row]:
    with (
        redis_server() as url,
        statecast_server(url, *TREND) as server,
        grpc.insecure_channel(server.address, [("grpc.use_local_subchannel_pool", 1)]) as channel,
    ):
        probe, trials = StreamServiceStub(channel), _trials(server)
        for name, trial in {"nothing else": lambda: None, **trials}.items():
            usual, slowest = [], []
            for _ in range(min(repeats, 5)):
                usual.append(np.median(_ticks_during(probe, lambda: None, 0.5)))
                slowest.append(max(_ticks_during(probe, trial, SECONDS)))
            yield Row(f"slowest tick beside {name}", "a usual tick", slowest, usual, at_most=20)


def _ticks_during(probe, trial: Callable[[], object], seconds: float) -> list[float]:
    tick, times = pb.ObserveRequest(stream_id="light", values=[1.0]), []
    caller, end = threading.Thread(target=trial), time.monotonic() + seconds
    caller.start()
    while caller.is_alive() or time.monotonic() < end:
        times.append(timed(lambda: probe.Observe(tick))())
        time.sleep(0.01)
    return times


def _model(kind: str, options: dict) -> pb.Model:
    model = pb.Model(kind=kind)
    model.options.update(options)
    return model


def _trials(server) -> dict[str, Callable[[], object]]:
    counts = np.random.default_rng(0).poisson(20, 200)
    for name, keys in {"gaps": GAPS, "counts": COUNTS, "wide": WIDE}.items():
        server.CreateStream(pb.CreateStreamRequest(stream_id=name, model=_model("equations", keys)))
    for name in ("counts", "wide", "plain"):
        server.ObserveBatch(pb.ObserveBatchRequest(stream_ids=[name], values=counts))

    def leave(call, request, seconds=SECONDS) -> None:
        """Wait so long for a call that may be refused, or may never end."""
        with suppress(grpc.RpcError):
            answer = call(request, timeout=seconds)
            for _ in answer if isinstance(answer, Iterator) else ():
                pass

    def gaps() -> None:
        for count in (100_000, 1_000):
            times = 300 * NANOS * np.arange(1, count + 1)
            request = pb.ObserveBatchRequest(
                stream_ids=["gaps"], values=np.zeros(count), time_unix_nanos=times
            )
            leave(server.ObserveBatch, request)

    def levels() -> None:
        for _ in range(3):
            server.Observe(
                pb.ObserveRequest(stream_id="counts", values=[20], quantile_levels=LEVELS)
            )

    def smooths() -> None:
        for lag in (190, 20):
            leave(server.Smooth, pb.SmoothRequest(stream_id="wide", lag=lag), 2 * SECONDS)

    watch = pb.WatchRequest(stream_id="counts", past_ticks=200, quantile_levels=LEVELS)
    fit = pb.FitStreamRequest(
        stream_id="plain", model=_model("stochastic_volatility", {"particles": 300_000})
    )

    def twice(call, request, seconds) -> None:
        other = threading.Thread(target=leave, args=(call, request, seconds))
        other.start()
        leave(call, request, seconds)
        other.join()

    return {
        "long gaps": gaps,
        "128 quantile levels": levels,
        "huge smooths": smooths,
        "two heavy watches": lambda: twice(server.Watch, watch, SECONDS),
        "cancelled watches": lambda: [leave(server.Watch, watch, 0.15) for _ in range(20)],
        "two endless fits": lambda: twice(server.FitStream, fit, 2 * SECONDS),
    }
