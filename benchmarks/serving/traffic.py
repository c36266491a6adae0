"""The batches that the benchmarks send."""

from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from statecast.v1 import stream_service_pb2 as pb

STREAMS, BATCH = 10_000, 1_000
TREND = ("--config", str(Path(__file__).parent / "trend.yaml"))

_KEPT_TICKS = 200  # the server's default, which is a whole number of pages or nearly


def names(prefix: str, count: int = STREAMS) -> list[str]:
    return [f"{prefix}/{number}" for number in range(count)]


def sweeps(stream_ids: Sequence[str], count: int) -> list[pb.ObserveBatchRequest]:
    """Batches that go round the streams `count` times."""
    random = np.random.default_rng(0)
    batches = [stream_ids[first : first + BATCH] for first in range(0, len(stream_ids), BATCH)]
    return [
        pb.ObserveBatchRequest(stream_ids=batch, values=random.normal(size=len(batch)))
        for batch in batches * count
    ]


def send(server, requests: Iterable[pb.ObserveBatchRequest]) -> pb.ObserveBatchResponse:
    """Send one batch at a time, and return the last answer."""
    for request in requests:
        answer = server.ObserveBatch(request)
        if answer.errors:
            raise RuntimeError(answer.errors[0].message)
    return answer


def send_from_two(server, requests: Sequence[pb.ObserveBatchRequest]) -> None:
    """Two callers take every other batch, so each sweep must have an even number."""
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(send, [server] * 2, [requests[0::2], requests[1::2]]))


def stagger(server, stream_ids: Sequence[str]) -> None:
    """Bring the streams to different ages, so that every batch pays for its share of snapshots."""
    random = np.random.default_rng(1)
    for age in range(_KEPT_TICKS):
        older = [name for number, name in enumerate(stream_ids) if number % _KEPT_TICKS >= age]
        send(
            server,
            [pb.ObserveBatchRequest(stream_ids=older, values=random.normal(size=len(older)))],
        )


def create(server, stream_ids: Iterable[str], kind: str) -> None:
    for stream_id in stream_ids:
        server.CreateStream(pb.CreateStreamRequest(stream_id=stream_id, model=pb.Model(kind=kind)))
