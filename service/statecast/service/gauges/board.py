"""The gauges of the selected streams, brought up to date when they are scraped."""

import asyncio
import logging
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from prometheus_client.core import GaugeMetricFamily, Metric

from statecast.service.gauges.figures import (
    GAUGES,
    Sample,
    limit_samples,
    samples_of,
    with_incident,
)
from statecast.service.gauges.labels import labels_of
from statecast.service.gauges.selection import select
from statecast.service.rules import RuleLimit
from statecast.service.settings import Settings
from statecast.service.state.stored import Stored
from statecast.service.stores.interface import StoreError, Version
from statecast.service.watching.passages import Cursor, Passage, Wanted
from statecast.service.watching.reader import STREAMS_PER_READ, Reader, Reading
from statecast.service.watching.trails import BAND, CALIBRATION_TICKS, Trail

# A scrape waits so long for the work, and then takes what there is. The work goes on.
_PATIENCE_SECONDS = 3.0
_FEW_LIMITS, _SHARE_FOR_LIMITS = 16, 0.1  # more streams with limits get this share of a core

_log = logging.getLogger(__name__)


class Gauged(NamedTuple):
    """One version of a stream."""

    version: Version
    cursor: Cursor
    trail: Trail
    samples: list[Sample]
    labels: dict[str, str]
    written: int


class Board:
    def __init__(self, reader: Reader, settings: Settings) -> None:
        self._reader = reader
        self._patterns, self._cap = settings.stream_metrics or (), settings.stream_metrics_cap
        # No more than any replica could replay, however long this one has followed the stream.
        self._window = max(1, min(CALIBRATION_TICKS, settings.kept_ticks))
        self._limits = [(rule.pattern, rule.limit) for rule in settings.rules if rule.limit]
        self._gauged: dict[str, Gauged] = {}
        self._reckoned: dict[str, tuple[float, list[Sample]]] = {}  # each with when it is stale
        self._work: asyncio.Task[None] | None = None
        self._store_answers = True
        self.capped = False

    async def current(self) -> dict[str, Gauged]:
        """Nothing while the store is away: old figures would pass for streams gone quiet."""
        deadline = time.monotonic() + _PATIENCE_SECONDS
        if self._work is not None:  # it may have passed a stream before its latest tick
            await asyncio.wait([self._work], timeout=_PATIENCE_SECONDS)
        if self._work is None or self._work.done():
            self._work = asyncio.create_task(self._refresh())
        await asyncio.wait([self._work], timeout=max(0, deadline - time.monotonic()))
        return dict(self._gauged) if self._store_answers else {}

    def close(self) -> None:
        if self._work is not None:
            self._work.cancel()

    async def _refresh(self) -> None:
        try:
            stream_ids = await self._out_of_date()
            for first in range(0, len(stream_ids), STREAMS_PER_READ):
                part = stream_ids[first : first + STREAMS_PER_READ]
                readings = await self._reader.read(
                    part, self._cursor_of, Wanted(BAND, self._window)
                )
                for name, gauged in (await asyncio.to_thread(self._gauge_all, readings)).items():
                    if gauged is None:
                        self._gauged.pop(name, None)
                    else:
                        self._gauged[name] = gauged
        except StoreError:
            self._store_answers = False
        except Exception:
            _log.exception("the streams' gauges could not be brought up to date")

    async def _out_of_date(self) -> list[str]:
        selected = await select(self._reader, self._patterns, self._cap + 1)
        self._store_answers, self.capped = True, len(selected) > self._cap
        del selected[self._cap :]
        self._gauged = {name: self._gauged[name] for name in selected if name in self._gauged}
        self._reckoned = {name: self._reckoned[name] for name in selected if name in self._reckoned}
        changed = await self._reader.changed([each.version for each in self._gauged.values()])
        return changed + [name for name in selected if name not in self._gauged]

    def _cursor_of(self, stored: Stored) -> Cursor:
        known = self._gauged.get(stored.id)
        return known.cursor if known else Cursor(0)

    def _gauge_all(self, readings: Mapping[str, Reading]) -> dict[str, Gauged | None]:
        return {
            name: self._gauge(reading) if isinstance(reading, Passage) else None
            for name, reading in readings.items()
        }

    def _gauge(self, passage: Passage) -> Gauged:
        stored, trail = passage.stored, Trail.of(passage.ticks, passage.figures)
        known, version = self._gauged.get(stored.id), stored.version
        if known and not (passage.restarted or passage.skipped):
            if not len(trail.times):
                samples = with_incident(known.samples, stored.model, passage.state)
                return known._replace(version=version, samples=samples, written=stored.page.written)
            trail = known.trail.followed_by(trail)
        trail = trail.latest(self._window)
        samples = [Sample("ticks", {}, passage.cursor.tick_count)]
        if len(trail.times):
            samples += samples_of(stored.model, trail, passage.figures)
            samples = with_incident(samples, stored.model, passage.state)
            limit = next((one for pattern, one in self._limits if pattern.match(stored.id)), None)
            if limit and not trail.warming_up[-1]:
                samples += self._time_left(passage, limit)
        labels = known.labels if known else labels_of(stored.id)
        return Gauged(version, passage.cursor, trail, samples, labels, stored.page.written)

    def _time_left(self, passage: Passage, limit: RuleLimit) -> list[Sample]:
        """With many such streams each is worked out less often, so that no gauge waits for them."""
        stale, samples = self._reckoned.get(passage.stored.id, (0.0, []))
        if (now := time.monotonic()) >= stale or passage.restarted:
            samples = list(limit_samples(passage.stored.model, passage.state, limit))
            others = max(0, len(self._reckoned) - _FEW_LIMITS)
            rest = (time.monotonic() - now) * others / _SHARE_FOR_LIMITS
            self._reckoned[passage.stored.id] = now + rest, samples
        return samples


def families(streams: Sequence[Gauged], capped: bool) -> Iterator[Metric]:
    text = "1 if stream_metrics selects more streams than stream_metrics_cap."
    yield GaugeMetricFamily("statecast_gauges_capped", text, float(capped))
    by_gauge = {name: Metric(f"statecast_stream_{name}", GAUGES[name], "gauge") for name in GAUGES}
    now = int(time.time())
    for stream in streams:
        age = Sample("age_seconds", {}, max(0, now - stream.written))
        for gauge, labels, number in (*stream.samples, age):
            by_gauge[gauge].add_sample(by_gauge[gauge].name, stream.labels | labels, number)
    yield from (family for family in by_gauge.values() if family.samples)
