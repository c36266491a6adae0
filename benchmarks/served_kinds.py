"""What the costlier kinds keep of their speed when they are served."""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from benchmarks.harness import Row, in_turns, race, same, timed
from benchmarks.serving.processes import redis_server, statecast_server
from benchmarks.serving.traffic import BATCH, STREAMS, TREND, create, names, send, stagger, sweeps
from statecast.filters.report import Query
from statecast.filters.ticks import Ticks
from statecast.models import load_model

SWEEPS, CLOUD_SWEEPS = 10, 20


def rows(repeats: int) -> Iterator[Row]:
    with redis_server() as url:
        yield _auto(url, repeats)
    with redis_server() as url:
        yield from _particles(url, repeats)


def _auto(url: str, repeats: int) -> Row:
    def side(server, prefix: str):
        stagger(server, names(prefix))
        requests = sweeps(names(prefix), SWEEPS)
        return timed(lambda: send(server, requests), SWEEPS * STREAMS)

    with statecast_server(url, *TREND) as trend, statecast_server(url) as auto:
        sides = side(auto, "auto"), side(trend, "trend")
        return race("the same batches on auto, a tick", "our local_trend", *sides, repeats, 1 / 3)


def _kernel(requests):
    """The compiled step alone, on the same ticks, with states of its own."""
    stepper, query = load_model("stochastic_volatility").stepper(), Query(predicted=False)
    states, streams = np.tile(stepper.start(), (BATCH, 1)), np.arange(BATCH)
    columns = [np.array(request.values)[:, np.newaxis] for request in requests]
    batches = [Ticks.of_one_stream(values)._replace(streams=streams) for values in columns]
    return lambda: [stepper.step(states, ticks, query) for ticks in batches][-1]


def _particles(url: str, repeats: int) -> Iterator[Row]:
    one_core, ticks = {min(os.sched_getaffinity(0))}, CLOUD_SWEEPS * BATCH
    kernels = [_kernel(sweeps(names("kernel", BATCH), CLOUD_SWEEPS)) for _ in range(2)]
    expected, _ = (kernel().figures().volatility[:, 0] for kernel in kernels)

    def prepare(server, prefix: str):
        create(server, stream_ids := names(prefix, BATCH), "stochastic_volatility")
        requests = sweeps(stream_ids, CLOUD_SWEEPS)
        same(send(server, requests).volatilities, expected)
        stagger(server, stream_ids)
        return lambda: send(server, requests)

    def side_by_side(works):
        return timed(lambda: list(pool.map(lambda work: work(), works)), 2 * ticks)

    with (
        statecast_server(url, cores=one_core) as confined,
        statecast_server(url) as free,
        ThreadPoolExecutor(2) as pool,
    ):
        callers = [prepare(free, prefix) for prefix in ("first", "second")]
        sides = {
            "one core": timed(prepare(confined, "confined"), ticks),
            "kernel": timed(kernels[0], ticks),
            "one caller": timed(callers[0], ticks),
            "two callers": side_by_side(callers),
            "two kernels": side_by_side(kernels),
        }
        seconds = in_turns(sides, repeats)
    for work, side, target in (
        ("particle streams, the server on one core", "one core", 0.7),
        ("the same on every core, from one caller", "one caller", None),
        ("the same on every core, from two callers", "two callers", 1.6 * 0.7),
        ("  the most: two kernels side by side", "two kernels", None),
    ):
        yield Row(work, "our kernel alone", seconds[side], seconds["kernel"], target)
