"""What it costs to correct a stream's past, and to keep it."""

import itertools
import threading
import time
from collections.abc import Iterator

import numpy as np
import redis

from benchmarks.harness import Row, in_turns, same, timed
from benchmarks.serving.processes import redis_server, statecast_server
from statecast.client import Client, Tick

BACK, FEW, MANY = 100, 1_000, 100_000
START, STEP = 1_700_000_000, 60
TREND = {"kind": "local_trend", "level_variance": 1, "slope_variance": 0.01, "noise_variance": 4}


def rows(repeats: int) -> Iterator[Row]:
    with redis_server() as url, statecast_server(url) as server, Client(server.address) as client:
        yield from _memory(url, client)
        for name, model in {"auto": "auto", "local_trend": TREND}.items():
            yield _correcting(client, name, model, repeats)
        with Client(server.address) as other:
            yield from _delays(client, other, repeats)


def _fill(client: Client, stream_id: str, model: object, count: int) -> None:
    minutes = np.arange(count)
    values = 100 + 20 * np.sin(minutes * np.pi / 720) + np.random.default_rng(0).normal(size=count)
    client.create_stream(stream_id, model, keep=count)
    client.observe_batch(stream_id, values, times=START + STEP * minutes, sequences=minutes + 1)
    same(len(client.history(stream_id)), count)


def _corrector(client: Client, stream_id: str, place: int):
    values = itertools.count(100, 0.001)
    return lambda: client.amend(stream_id, put=[Tick(stream_id, next(values), sequence=place + 1)])


def _correcting(client: Client, name: str, model: object, repeats: int) -> Row:
    """Each repeat is the mean of 20, with 37 new ticks after each, so checkpoints fall anywhere."""

    def side(count: int):
        _fill(client, stream_id := f"{name}/{count}", model, count)
        ends = itertools.count(count, 37)

        def once() -> float:
            seconds = timed(_corrector(client, stream_id, (end := next(ends)) - BACK))()
            new = np.arange(end, end + 37)
            values = 100 + 20 * np.sin(new * np.pi / 720) + np.cos(new * new)
            client.observe_batch(stream_id, values, times=START + STEP * new, sequences=new + 1)
            return seconds

        return lambda: np.mean([once() for _ in range(20)])

    found = in_turns({"many": side(MANY), "few": side(FEW)}, repeats)
    work = f"correct {BACK} back, {MANY:,} kept, {name}"
    return Row(work, f"with {FEW:,} kept", found["many"], found["few"], at_most=1.5)


def _delays(client: Client, other: Client, repeats: int) -> Iterator[Row]:
    """Another stream gets a tick every 10 ms, while one caller corrects without a pause."""
    stream_id = f"auto/{MANY}"
    last = client.get_stream(stream_id).sequence

    def slow_tick(work) -> float:
        times, end = [], time.monotonic() + 2
        caller = threading.Thread(target=lambda: _repeat_until(end, work))
        caller.start()
        while caller.is_alive():
            times.append(timed(lambda: other.observe("light", 1.0))())
            time.sleep(0.01)
        return float(np.quantile(times, 0.99))

    other.create_stream("light", TREND)
    for back in (BACK, MANY - FEW):
        correct = _corrector(client, stream_id, last - back)
        sides = {"busy": correct, "idle": lambda: time.sleep(0.1)}
        found = in_turns({k: lambda w=w: slow_tick(w) for k, w in sides.items()}, min(repeats, 5))
        work = f"p99 of a tick beside corrections {back:,} back"
        yield Row(work, "beside nothing", found["busy"], found["idle"], at_most=5)


def _repeat_until(end: float, work) -> None:
    while time.monotonic() < end:
        work()


def _memory(url: str, client: Client) -> Iterator[Row]:
    """What Redis takes for ten streams that keep 10,000 ticks each, for each tick.

    A `local_level` with incidents on has the widest rows and almost no state. What `auto` takes
    beyond that is its checkpoints.
    """
    level = {"kind": "local_level", "level_variance": 1, "noise_variance": 4}
    models = {"plain": level, "incidents": level | {"incidents": True}, "auto": "auto"}
    each = {}
    with redis.Redis.from_url(url) as store:
        for name, model in models.items():
            before = _used(store)
            for number in range(10):
                _fill(client, f"memory/{name}/{number}", model, 10_000)
            each[name] = (_used(store) - before) / 100_000
    for name, work in {"plain": "local_level", "incidents": "with incidents"}.items():
        yield Row(f"Redis per kept tick, {work}", "the goal", [each[name]], [80], None, 1, "B")
    rows, checkpoints = each["incidents"], each["auto"] - each["incidents"]
    yield Row(
        "Redis per kept tick, auto's checkpoints", "its rows", [checkpoints], [rows], unit="B"
    )


def _used(store: redis.Redis) -> int:
    return sum(store.memory_usage(key, samples=0) for key in store.scan_iter())
