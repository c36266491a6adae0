"""What streams take in Redis, and what a million of them take in a server."""

from collections.abc import Iterator

import redis

from benchmarks.harness import Row, same
from benchmarks.serving.processes import redis_server, statecast_server
from benchmarks.serving.traffic import TREND, create, names, send, sweeps

MILLION, CACHE_MEGABYTES = 1_000_000, 256


def rows(_: int) -> Iterator[Row]:
    """Memory does not vary from one run to the next, so each is measured once."""
    with redis_server() as url:
        with statecast_server(url, *TREND, "--kept-ticks=0") as ours:
            each = _bytes_per_stream(url, ours, 50_000, ticks=6)
        yield _within("Redis memory, local_trend with no history", each, 600)
        with statecast_server(url) as ours:
            each = _bytes_per_stream(url, ours, 200, ticks=450, kind="stochastic_volatility")
        yield _within("Redis memory, stochastic_volatility", each, 96e3)
        yield _million_streams(url)


def _within(work: str, amount: float, bound: float) -> Row:
    return Row(work, "the goal", [amount], [bound], at_most=1, unit="B")


def _bytes_per_stream(url: str, ours, count: int, ticks: int, kind: str = "") -> float:
    """The memory that deleting the streams gives back."""
    stream_ids = [f"fx/{number:06}" for number in range(count)]
    create(ours, stream_ids if kind else (), kind)
    send(ours, sweeps(stream_ids, ticks))
    with redis.Redis.from_url(url) as client:
        pipeline = client.pipeline(transaction=False)
        before, _, after = pipeline.info("memory").flushall().info("memory").execute()
    return (before["used_memory"] - after["used_memory"]) / count


def _million_streams(url: str) -> Row:
    """The cache holds under a third of them. The first fifth then get a second tick."""
    requests = sweeps(names("fx", MILLION), 1)
    with statecast_server(url, *TREND, f"--cache-megabytes={CACHE_MEGABYTES}") as ours:
        same(send(ours, requests + requests[: len(requests) // 5]).tick_counts, 2)
        peak = ours.resident_bytes(peak=True)
    work = f"server, a million streams, {CACHE_MEGABYTES} MiB of cache"
    return _within(work, peak, 500e6 + (CACHE_MEGABYTES << 20))
