"""Applying the samples of a remote write.

A sample's sequence is its time in milliseconds, so one that is sent again is a duplicate.
"""

import time
from collections import Counter
from collections.abc import Sequence
from operator import itemgetter

import numpy as np

from statecast.filters.ticks import Status
from statecast.service import limits
from statecast.service.access import Grant
from statecast.service.errors import ServiceError, is_transient, stream_error
from statecast.service.metrics import Metrics
from statecast.service.operations.batches import Batch
from statecast.service.operations.observing import Observing
from statecast.service.operations.series import Sample, Selector, Series
from statecast.service.operations.thinning import Thinning
from statecast.service.state.loader import Loader
from statecast.service.ticks.results import ANSWERED_AGAIN, INSERTED, Failed, Share

_SAMPLES_AT_ONCE, _FEW_SAMPLES = 10_000, 16
_DUPLICATE = (Status.DUPLICATE.value, ANSWERED_AGAIN)


class Delivery:
    """The samples of one request that are to be applied, and what became of the others."""

    def __init__(self, grant: Grant) -> None:
        self.grant = grant
        self.samples: list[Sample] = []
        self.outcomes: Counter[str] = Counter()
        self.reasons: Counter[str] = Counter()  # of those that were refused before any batch
        self.refusal: ServiceError | None = None  # the first
        self._latest = 1000 * (time.time() + limits.SAMPLE_AHEAD_SECONDS)

    def add(self, series: Series, milliseconds: int, bits: int) -> None:
        if not self.grant.covers(series.stream_id):
            self._refuse_sample("PERMISSION_DENIED", series, "this token does not cover it")
        elif (series.step_of(milliseconds) if series.thin else milliseconds) <= 0:
            problem = f"a sample's time is in milliseconds after 1970, got {milliseconds}"
            self._refuse_sample("INVALID_TIME", series, problem)
        elif milliseconds > self._latest:  # it would make duplicates of all the samples until then
            problem = f"the time {milliseconds} ms is more than a day ahead of the server's clock"
            self._refuse_sample("FUTURE_TICK", series, problem)
        elif series.thin and series.step_of(milliseconds) == series.taken:
            self.outcomes["thinned"] += 1
        else:
            self.samples.append((milliseconds, bits, series))

    def refuse(self, error: ServiceError) -> None:
        self.outcomes["refused"] += 1
        self.reasons[error.reason] += 1
        self.refusal = self.refusal or error

    def put_in_order(self) -> None:
        self.samples.sort(key=itemgetter(0))

    def _refuse_sample(self, reason: str, series: Series, problem: str) -> None:
        self.refuse(stream_error(reason, series.stream_id, problem))


class Samples:
    def __init__(
        self, selector: Selector, observing: Observing, loader: Loader, metrics: Metrics
    ) -> None:
        self._loader = loader
        self.selector = selector
        self._observing = observing
        self._metrics = metrics

    async def apply(self, delivery: Delivery) -> ServiceError | None:
        """Apply all that can be. Returns an error that is worth a retry, or else any refusal.

        Its errors have been counted. After one that is worth a retry nothing more is applied, or a
        later sample would make a duplicate of the one that failed.
        """
        samples, outcomes, failure = delivery.samples, delivery.outcomes, None
        first, size, thinning = 0, _SAMPLES_AT_ONCE, Thinning(self._loader)
        while first < len(samples) and failure is None:
            part, overtaken = samples[first : first + size], list[Sample]()
            try:
                due, previous = await thinning.due(part)
                share = await self._observe(delivery.grant, due, previous) if due else None
            except ServiceError as error:
                if isinstance(error, limits.LimitError) and len(part) > 1:  # too much work at once
                    size = len(part) // 2
                    continue
                self._metrics.errors[error.reason].inc()
                failure = _note_failure(delivery, error, len(part))
            else:
                outcomes["thinned"] += len(part) - len(due)
                if share is not None:
                    failure, overtaken = _take_stock(delivery, thinning, due, share)
            first += len(part) - len(overtaken)
            if overtaken:  # so are all that follow a refused sample, which may happen many times
                samples[first : first + len(overtaken)] = overtaken
                size = min(size, max(len(part) // 2, _FEW_SAMPLES))
        outcomes["deferred"] += len(samples) - first
        for outcome, count in outcomes.items():
            self._metrics.samples[outcome].inc(count)
        for reason, count in delivery.reasons.items():
            self._metrics.count_failed(reason, count)
        if failure or not delivery.refusal:
            return failure
        summary = f"{outcomes['refused']:,} of the samples were refused, and the rest were taken"
        return ServiceError(delivery.refusal.reason, f"{delivery.refusal}; {summary}")

    async def _observe(self, grant: Grant, samples: Sequence[Sample], previous: list[int]) -> Share:
        values = np.array([bits for _, bits, _ in samples], np.uint64).view(np.float64)
        values[~np.isfinite(values)] = np.nan
        batch = Batch(
            [series.stream_id for *_, series in samples],
            values.tolist(),
            time_unix_nanos=[
                1_000_000 * (series.step_of(milliseconds) if series.on_grid else milliseconds)
                for milliseconds, _, series in samples
            ],
            sequences=[milliseconds for milliseconds, _, _ in samples],
            previous_sequences=previous,
        )
        share, _ = await self._observing.observe_batch(grant, batch, (), states=False)
        return share


def _take_stock(
    delivery: Delivery, thinning: Thinning, samples: Sequence[Sample], share: Share
) -> tuple[ServiceError | None, list[Sample]]:
    """Count what became of each sample.

    Returns any error that is worth a retry, and the samples whose streams stood elsewhere than
    their thinning had it.
    """
    failure, outcomes, overtaken = None, delivery.outcomes, []
    for result, start, end in share.parts:
        if isinstance(result, Failed):
            failure = _note_failure(delivery, result.error, end - start) or failure
            continue
        places = (result.places[start:end] - share.first_place).tolist()
        sequences = result.sequences[start:end].tolist()
        for row, status in enumerate(result.statuses[start:end].tolist()):
            *_, series = sample = samples[places[row]]
            thinning.note(series, sequences[row])
            if status in (Status.APPLIED.value, INSERTED):
                outcomes["applied"] += 1
            elif status in _DUPLICATE:
                outcomes["thinned" if series.thin else "duplicate"] += 1
            elif status == Status.SEQUENCE_GAP.value:
                overtaken.append(sample)
            else:
                outcomes["refused"] += 1
                delivery.refusal = delivery.refusal or result.error(start + row)
    return failure, sorted(overtaken, key=itemgetter(0))


def _note_failure(delivery: Delivery, error: ServiceError, count: int) -> ServiceError | None:
    if is_transient(error):
        delivery.outcomes["deferred"] += count
        return error
    delivery.outcomes["refused"] += count
    delivery.refusal = delivery.refusal or error
    return None
