"""Adding up the metrics of a server's workers.

Each worker writes its own to a file: every second, and whenever a sibling knocks at its socket. A
replacement counts on from its predecessor's file, so no sum that a scrape has shown ever falls.
"""

import json
import socket
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple, TypeAlias

from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

_WRITE_SECONDS = _ANSWER_SECONDS = 1.0
_LEAST_OF = ("_up", "_start_time_seconds")  # gauges that make no sense as sums

# The family's name, help and type, then the sample's name and its labels as JSON.
Series: TypeAlias = tuple[str, str, str, str, str]
Samples: TypeAlias = list[tuple[Series, float]]


class Worker(NamedTuple):
    number: int
    total: int
    folder: Path  # which all of them share


@contextmanager
def sharing_metrics(worker: Worker, own: Collector) -> Iterator[Collector]:
    """Offer this worker's metrics to its siblings, and give the sum of everyone's."""
    path, stopped = worker.folder / f"{worker.number}.socket", threading.Event()
    path.unlink(missing_ok=True)
    with socket.socket(socket.AF_UNIX) as door:
        door.bind(str(path))
        door.listen()
        door.settimeout(_WRITE_SECONDS)
        writer = threading.Thread(target=_write, args=(worker, own, door, stopped), daemon=True)
        writer.start()
        try:
            yield _Sum(worker)
        finally:
            stopped.set()
            door.shutdown(socket.SHUT_RDWR)
            writer.join()


def _write(worker: Worker, own: Collector, door: socket.socket, stopped: threading.Event) -> None:
    inherited = _read(worker.folder, worker.number, gauges=False)
    draft = worker.folder / f"{worker.number}.draft"
    while not stopped.is_set():
        with suppress(OSError), ExitStack() as stack:
            visitor = None
            with suppress(OSError):
                visitor = stack.enter_context(door.accept()[0])
            draft.write_text(json.dumps(_added([*_samples(own), *inherited])))
            draft.replace(draft.with_suffix(".json"))
            if visitor:
                visitor.sendall(b".")


class _Sum(Collector):
    def __init__(self, worker: Worker) -> None:
        self._folder, self._numbers = worker.folder, range(worker.total)

    def collect(self) -> Iterable[Metric]:
        answered = [self._knock(number) for number in self._numbers]
        parts = [_read(self._folder, n, gauges=answered[n]) for n in self._numbers]
        families: dict[str, Metric] = {}
        for (family, text, kind, name, labels), value in _added(s for p in parts for s in p):
            if family not in families:
                families[family] = Metric(family, text, kind)
            families[family].add_sample(name, json.loads(labels), value)
        workers = GaugeMetricFamily("statecast_workers", "Workers that answered.", sum(answered))
        return [*families.values(), workers]

    def _knock(self, number: int) -> bool:
        with suppress(OSError), socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(_ANSWER_SECONDS)
            connection.connect(str(self._folder / f"{number}.socket"))
            return bool(connection.recv(1))
        return False


def _samples(collector: Collector) -> Samples:
    return [
        ((family.name, family.documentation, family.type, name, json.dumps(labels)), value)
        for family in collector.collect()
        for name, labels, value, *_ in family.samples
    ]


def _read(folder: Path, number: int, *, gauges: bool) -> Samples:
    try:
        stored = json.loads((folder / f"{number}.json").read_text())
    except FileNotFoundError:
        return []
    return [(tuple(series), value) for series, value in stored if gauges or series[2] != "gauge"]


def _added(samples: Iterable[tuple[Series, float]]) -> Samples:
    totals: dict[Series, float] = {}
    for series, value in samples:
        if series[0].endswith(_LEAST_OF):
            totals[series] = min(totals.get(series, value), value)
        else:
            totals[series] = totals.get(series, 0.0) + value
    return list(totals.items())
