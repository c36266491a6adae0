"""The top 20 of many streams in one query, and what that query costs the server's other callers.

python -m benchmarks.fleet 1000    # with 1,000 and 10,000 streams, in place of ten times that
"""

import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from benchmarks.harness import HEADING, Row, in_turns, race, same, timed
from benchmarks.serving.processes import redis_server, statecast_server
from benchmarks.serving.traffic import STREAMS, TREND, names, send, sweeps
from statecast.client import Client

TOP, TICKS, LATENCIES = 20, 10, 500


def rows(repeats: int, count: int = STREAMS) -> Iterator[Row]:
    few, many = names("few", count), names("many", 10 * count)
    with redis_server() as url:
        with statecast_server(url, *TREND) as writer:
            send(writer, sweeps(few + many, TICKS))
        # Another replica answers, so nothing is in its cache, and its peak memory is the query's.
        with statecast_server(url, *TREND) as server, Client(server.address) as client:

            def top(prefix: str) -> Callable[[], list[float]]:
                order = {"order_by": "forecast", "descending": True, "limit": TOP}
                return lambda: client.query(prefix, **order).forecast.tolist()

            def one_by_one() -> list[float]:
                means = (client.get_stream(name).estimate.forecast[0].mean for name in few)
                return sorted(means, reverse=True)[:TOP]

            peaks = []
            for prefix in ("few/", "many/"):
                for _ in range(3):
                    top(prefix)()
                peaks.append([server.resident_bytes(peak=True)])
            same(top("few/")(), one_by_one(), rtol=1e-6)
            work, larger = f"The top {TOP} of {count:,} streams", f"The same of {len(many):,}"
            ours = timed(top("few/"))
            yield race(work, "GetStream for each", ours, timed(one_by_one), min(repeats, 3), 50)
            times = in_turns({"many": timed(top("many/")), "few": ours}, repeats)
            yield Row(larger, f"Of {count:,}", times["many"], times["few"], at_most=12)
            yield Row("  the server's peak memory", f"Of {count:,}", *peaks[::-1], None, 1.1, "B")
            yield from _ticks_meanwhile(client, top("many/"), repeats)


def _ticks_meanwhile(client: Client, query: Callable[[], object], repeats: int) -> Iterator[Row]:
    def idle() -> list[float]:
        return [timed(lambda: client.observe("tick", 1.0))() for _ in range(LATENCIES)]

    def busy() -> list[float]:
        done = threading.Event()

        def keep_querying() -> None:
            while not done.is_set():
                query()

        with ThreadPoolExecutor(1) as pool:
            querying = pool.submit(keep_querying)
            try:
                return idle()
            finally:
                done.set()
                querying.result()

    idle()
    latencies = in_turns({"busy": busy, "idle": idle}, repeats)
    for name, level in {"median": 0.5, "99th percentile": 0.99}.items():
        sides = (np.quantile(latencies[side], level, axis=1).tolist() for side in ("busy", "idle"))
        yield Row(f"  a unary tick meanwhile, {name}", "With no query", *sides)


if __name__ == "__main__":
    print(HEADING)
    for row in rows(3, int(sys.argv[1]) if sys.argv[1:] else STREAMS):
        print(row, flush=True)
