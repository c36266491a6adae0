"""One server and one Redis, on loopback: under overload, with many streams, and over time.

It needs Linux, whose /proc gives the server's memory and CPU time. Each trial stops by itself.
"""

import argparse
import asyncio
import itertools
import statistics
import sys
from collections import Counter
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager
from time import monotonic

import grpc
import numpy as np

from benchmarks.serving import traffic
from benchmarks.serving.processes import Running, redis_server, statecast_server
from benchmarks.serving.traffic import BATCH
from statecast.v1 import stream_service_pb2 as pb
from statecast.v1.stream_service_pb2_grpc import StreamServiceStub

MOST_CALLS_IN_FLIGHT = 20_000  # bounds this process too


class Target:
    def __init__(self, server: Running, channel: grpc.aio.Channel) -> None:
        self._server, self.cpu_seconds = server, server.cpu_seconds
        self.stub = StreamServiceStub(channel)
        # As bytes both ways, so that one client can outrun the server.
        self.send = channel.unary_unary("/statecast.v1.StreamService/ObserveBatch")

    def megabytes(self) -> float:
        return self._server.resident_bytes() / 1e6

    async def apply(self, request: bytes) -> None:
        if errors := pb.ObserveBatchResponse.FromString(await self.send(request)).errors:
            sys.exit(errors[0].message)


@asynccontextmanager
async def started(flags: list[str]) -> AsyncIterator[Target]:
    with redis_server() as url, statecast_server(url, *flags) as server:
        async with grpc.aio.insecure_channel(server.address) as channel:
            yield Target(server, channel)


def sweeps(streams: int) -> Iterator[bytes]:
    """Batches that go round the streams for ever, with seven different values for each."""
    requests = traffic.sweeps(traffic.names("s", streams), 7)
    return itertools.cycle(request.SerializeToString() for request in requests)


async def batch_seconds(target: Target, requests: Iterator[bytes], count: int, lanes=1) -> float:
    async def lane() -> None:
        for request in itertools.islice(requests, count // lanes):
            await target.apply(request)

    began = monotonic()
    await asyncio.gather(*(lane() for _ in range(lanes)))
    return (monotonic() - began) / count


async def flood(target: Target, requests: Iterator[bytes], rate: float, seconds: float):
    """Send at a rate, whatever comes back. Returns the memory over time, and the calls' ends."""
    flying, ends, memory = set(), Counter(), []

    async def call(request: bytes) -> None:
        sent = target.send(request)
        code = await sent.code()
        is_told = code is grpc.StatusCode.RESOURCE_EXHAUSTED
        ends["OVERLOADED" if is_told else f"{code.name} {(await sent.details())[:40]}".strip()] += 1

    began, sent = monotonic(), 0
    while (elapsed := monotonic() - began) < seconds:
        while sent < elapsed * rate and len(flying) < MOST_CALLS_IN_FLIGHT:
            flying.add(task := asyncio.create_task(call(next(requests))))
            task.add_done_callback(flying.discard)
            sent += 1
        memory.append(target.megabytes())
        await asyncio.sleep(0.01)
    return memory, ends, flying, sent / seconds


def quarters(memory: list[float]) -> str:
    peaks = [part.max() for part in np.array_split(memory, 4)]
    return f"peak memory in each quarter: {', '.join(f'{peak:.0f}' for peak in peaks)} MB"


async def overload(flags: list[str], seconds: float) -> None:
    async with started(flags) as target:
        requests = sweeps(10_000)
        await batch_seconds(target, requests, 100)
        capacity = 1 / await batch_seconds(target, requests, 200, lanes=4)
        usual, before = await batch_seconds(target, requests, 50), target.megabytes()
        memory, ends, flying, rate = await flood(target, requests, 10 * capacity, seconds)
        stopped = monotonic()
        await asyncio.gather(*flying)
        drained = monotonic() - stopped
        after = await batch_seconds(target, requests, 50)
    print(f"It serves {capacity * BATCH:,.0f} ticks/s in {before:.0f} MB.")
    print(f"Offered {rate / capacity:.1f} times that for {seconds:g} s: {dict(ends)};")
    print(f"{quarters(memory)}. Every call had ended {drained:.1f} s later.")
    print(f"A batch then took {1e3 * after:.1f} ms, and before {1e3 * usual:.1f} ms.")


async def streams(flags: list[str], _: float) -> None:
    """The same ticks for each stream on both sides, so both turn their pages as often."""
    rounds = {10_000: 0.0, 100_000: 0.0}
    walls = dict(rounds)
    async with started(flags) as few, started(flags) as many:
        sides = {10_000: (few, sweeps(10_000)), 100_000: (many, sweeps(100_000))}
        for turn, (count, (target, requests)) in itertools.product(range(9), sides.items()):
            before = target.cpu_seconds()
            wall = await batch_seconds(target, requests, count // BATCH) / BATCH
            if turn:  # the first creates the streams
                rounds[count] += (target.cpu_seconds() - before) / count / 8
                walls[count] += wall / 8
    for name, costs in {"the server's CPU time": rounds, "the clock": walls}.items():
        listed = " and ".join(f"{1e6 * cost:.1f} us at {n:,} streams" for n, cost in costs.items())
        print(f"By {name}, a tick takes {listed}: {costs[100_000] / costs[10_000]:.2f} times.")


async def every_kind_of_call(target: Target, requests: Iterator[bytes], number: int) -> None:
    stub, name = target.stub, f"passing/{number}"
    model = pb.Model(kind="local_level")
    model.options.update({"level_variance": 1 + number, "noise_variance": 1})
    ticks = [pb.ObserveRequest(stream_id=name, values=[i % 7]) for i in range(50)]
    await target.apply(next(requests))
    await stub.CreateStream(pb.CreateStreamRequest(stream_id=name, model=model))
    await asyncio.gather(*map(stub.Observe, ticks[:10]))
    await stub.Observe(ticks[0])
    async for _ in stub.ObserveStream(iter(ticks)):
        pass
    await stub.Observe(pb.ObserveRequest(stream_id=name)).code()  # refused
    await stub.Forecast(pb.ForecastRequest(stream_id=name, steps=5, quantile_levels=[0.9]))
    await stub.Smooth(pb.SmoothRequest(stream_id=name))
    await stub.DeleteStream(pb.DeleteStreamRequest(stream_id=name))


async def soak(flags: list[str], seconds: float) -> None:
    async with started(flags) as target:
        requests, numbers, memory = sweeps(10_000), itertools.count(), []
        for number in itertools.islice(numbers, 100):  # until every cache is full
            await every_kind_of_call(target, requests, number)
        began = monotonic()
        while monotonic() - began < seconds or len(memory) < 4:
            await every_kind_of_call(target, requests, next(numbers))
            memory.append(target.megabytes())
    late = memory[len(memory) // 2 :]
    slope = statistics.linear_regression(np.linspace(0, seconds / 120, len(late)), late).slope
    print(f"{len(memory):,} rounds of calls in {seconds:g} s; {quarters(memory)}.")
    print(f"The trend in the second half is {slope:+.2f} MB a minute.")


TRIALS = {"overload": (overload, 30), "streams": (streams, 0), "soak": (soak, 600)}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.endurance", description=__doc__)
    parser.epilog = "Any other flag goes to `statecast serve`."
    parser.add_argument("trial", choices=TRIALS)
    parser.add_argument("--seconds", type=float, help="of the overload (30) or the soak (600)")
    arguments, flags = parser.parse_known_args()
    trial, seconds = TRIALS[arguments.trial]
    asyncio.run(trial(flags, arguments.seconds or seconds))


if __name__ == "__main__":
    main()
