"""What a batched tick of each kind costs the server and Redis, and what a stream holds there.

    python -m benchmarks.sizing

It needs Linux, whose /proc gives the server's CPU time.
"""

import redis

from benchmarks.serving.processes import redis_server, statecast_server
from benchmarks.serving.traffic import BATCH, TREND, create, names, send, sweeps

# With its children, which rewrite the append-only file.
_REDIS_CPU = [f"used_cpu_{part}{who}" for part in ("sys", "user") for who in ("", "_children")]
STREAMS = 5 * BATCH
TICKS = 420  # of each stream: enough to fill its history, and to turn its pages


def measure(kind: str) -> None:
    stream_ids = names("fx", STREAMS)
    with (
        redis_server() as url,
        statecast_server(url, *TREND) as server,
        redis.Redis.from_url(url) as store,
    ):

        def costs() -> tuple[float, float]:
            facts = store.info("cpu")
            return server.cpu_seconds(), sum(facts[name] for name in _REDIS_CPU)

        create(server, () if kind == "local_trend" else stream_ids, kind)
        requests, before = sweeps(stream_ids, TICKS), costs()
        send(server, requests)
        ours, theirs = (after - was for after, was in zip(costs(), before, strict=True))
        memory = store.info("memory")["used_memory"] / STREAMS
    each = 1e6 / (TICKS * STREAMS)
    print(
        f"{kind}: a tick takes {each * ours:.1f} us of the server's CPU and "
        f"{each * theirs:.1f} us of Redis's; a stream holds {memory / 1e3:.1f} kB there.",
        flush=True,
    )


if __name__ == "__main__":
    for kind in ("local_trend", "auto", "stochastic_volatility"):
        measure(kind)
