"""The service's own metrics. Every series is there from the start, and none names a stream."""

from collections.abc import Iterable
from functools import cache

import numpy as np
from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
)
from prometheus_client.registry import Collector

from statecast.filters.ticks import Status
from statecast.models.kinds import KINDS
from statecast.service.errors import CODES
from statecast.service.ticks.results import ANSWERED_AGAIN, INSERTED, Failed, Result

_NO_KIND = "unknown"  # the tick failed before its stream's model was known
_OUTCOMES = ("applied", "duplicate", "rejected", "unknown")
_SAMPLE_OUTCOMES = (
    *("applied", "duplicate", "deferred"),
    *("unmatched", "thinned", "stale", "histogram", "refused"),
)
_SECONDS = (1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 2.5, 10, 60)
_SIZES = tuple(4**power for power in range(11))


class Metrics:
    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = CollectorRegistry()
        self.exposed: Collector = self.registry  # what /metrics shows; with workers, their sum
        ProcessCollector(registry=self.registry)
        ticks = self._counter(
            "ticks", "Ticks, by their model's kind and outcome.", "kind", "outcome"
        )
        self._ticks = {
            (kind, outcome): ticks.labels(kind, outcome)
            for kind in (*KINDS, _NO_KIND)
            for outcome in _OUTCOMES
        }
        errors = self._counter(
            "errors", "Failed ticks and other failed calls, by reason.", "reason"
        )
        self.errors = {reason: errors.labels(reason) for reason in CODES}
        samples = self._counter(
            "remote_write_samples", "Samples of remote write, by what became of them.", "outcome"
        )
        self.samples = {outcome: samples.labels(outcome) for outcome in _SAMPLE_OUTCOMES}
        rpcs = self._histogram(
            "rpc_duration_seconds", "Time to answer a call, or a streamed tick.", _SECONDS, "method"
        )
        self.rpc_seconds = cache(rpcs.labels)
        self._batch_ticks = self._histogram("batch_ticks", "Ticks in a batch.", _SIZES)
        self.commit_seconds = self._histogram(
            "commit_duration_seconds", "Time that the store takes to commit a batch.", _SECONDS
        )
        self.conflicts = self._counter("commit_conflicts", "Writes that met another version.")
        self.cache_misses = self._counter("cache_misses", "Streams that a batch had to look up.")
        self.cached_streams = self._gauge("cache_streams", "Streams in the cache.")
        self.cached_bytes = self._gauge("cache_bytes", "Estimated memory of the cache.")
        self.waiting_ticks = self._gauge("waiting_ticks", "Ticks that wait for a batch.")
        self.watchers = self._gauge("watchers", "Open Watch calls.")
        self.store_up = self._gauge("store_up", "1 if the store passed its last check, else 0.")

    def count_batch(self, count: int, results: Iterable[Result]) -> None:
        self._batch_ticks.observe(count)
        for result in results:
            kind = result.model.model.kind if result.model else _NO_KIND
            if isinstance(result, Failed):
                self.count_failed(result.error.reason, len(result.places), kind)
            elif not np.count_nonzero(result.statuses):
                self._ticks[kind, "applied"].inc(len(result.statuses))
            else:
                statuses, counts = np.unique(result.statuses, return_counts=True)
                for status, number in zip(statuses.tolist(), counts.tolist(), strict=True):
                    self._count_status(status, number, kind)

    def count_failed(self, reason: str, ticks: int, kind: str = _NO_KIND) -> None:
        self._ticks[kind, "unknown" if reason == "OUTCOME_UNKNOWN" else "rejected"].inc(ticks)
        self.errors[reason].inc(ticks)

    def _count_status(self, status: int, ticks: int, kind: str) -> None:
        if status in (Status.APPLIED, INSERTED):
            self._ticks[kind, "applied"].inc(ticks)
        elif status in (Status.DUPLICATE, ANSWERED_AGAIN):
            self._ticks[kind, "duplicate"].inc(ticks)
        else:
            self.count_failed(Status(status).name, ticks, kind)

    def _counter(self, name: str, text: str, *labels: str) -> Counter:
        return Counter(f"statecast_{name}", text, labels, registry=self.registry)

    def _gauge(self, name: str, text: str) -> Gauge:
        return Gauge(f"statecast_{name}", text, registry=self.registry)

    def _histogram(
        self, name: str, text: str, buckets: tuple[float, ...], *labels: str
    ) -> Histogram:
        return Histogram(f"statecast_{name}", text, labels, registry=self.registry, buckets=buckets)
