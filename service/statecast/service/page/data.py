"""What the page shows, as plain data."""

import asyncio
import json
import time
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import ArrayLike

from statecast.filters.refusals import TickError
from statecast.filters.report import QUANTILES, Query
from statecast.filters.ticks import NO_TIME
from statecast.service import costs, limits
from statecast.service.access import Grant
from statecast.service.errors import ServiceError
from statecast.service.state.loader import not_found
from statecast.service.stores.interface import Version
from statecast.service.watching.passages import Cursor, Passage, Wanted
from statecast.service.watching.reader import Reader
from statecast.service.watching.trails import BAND, CALIBRATION_TICKS, LOWER, MEDIAN, UPPER, Trail

_LISTED, _SEARCHED = 200, 20_000
_SHOWN_TICKS, _FAN_STEPS = 2_000, 30
_FAN = Query((0.05, 0.25, 0.5, 0.75, 0.95), forecast=False)
_CACHED_STREAMS = 16


class PageData:
    def __init__(self, reader: Reader, kept_ticks: int) -> None:
        self._reader = reader
        self._ticks = max(1, min(kept_ticks, _SHOWN_TICKS))
        self._cache: dict[str, tuple[Version, int, bytes]] = {}
        # Pages that show one stream share its replay.
        self._locks: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()

    async def find(self, text: str, grant: Grant) -> bytes:
        """The ids that start with `text`, and then those of the first so many that hold it."""
        limits.check_limit(len(text.encode()), limits.STREAM_ID_BYTES, "bytes in a search")
        found = await self._reader.ids(text, _LISTED + 1) if grant.covers(text) else []
        if len(found) <= _LISTED and (text or not found):
            others = await self._reader.ids(grant.prefix, _SEARCHED)
            found += [name for name in others if text.casefold() in name.casefold()]
        found = list(dict.fromkeys(found))
        return json.dumps({"streams": found[:_LISTED], "more": len(found) > _LISTED}).encode()

    async def stream(self, stream_id: str, known_version: str, grant: Grant) -> bytes:
        """Its age and its version, and the rest unless the page has that version already."""
        if not grant.covers(stream_id):
            raise not_found(stream_id)
        async with self._locks.setdefault(stream_id, asyncio.Lock()):
            cached = self._cache.pop(stream_id, None)
            if cached is None or await self._reader.changed([cached[0]]):
                cached = await self._read(stream_id)
            self._cache[stream_id] = cached
            if len(self._cache) > _CACHED_STREAMS:
                del self._cache[next(iter(self._cache))]
        (_, _, stamp), written, chart = cached
        version, age = stamp.hex(), max(0, int(time.time()) - written)
        chart = b"null" if version == known_version else chart
        return b'{"version": "%b", "age": %d, "chart": %b}' % (version.encode(), age, chart)

    async def _read(self, stream_id: str) -> tuple[Version, int, bytes]:
        readings = await self._reader.read(
            [stream_id], lambda _: Cursor(0), Wanted(BAND, self._ticks)
        )
        passage: Passage | ServiceError | None = readings[stream_id]
        if not isinstance(passage, Passage):
            raise passage or not_found(stream_id)
        model = passage.stored.model
        seconds = _FAN_STEPS * model.rates.seconds(_FAN)
        seconds += costs.messages(len(passage.ticks.times), model.shape[0])
        chart = await self._reader.queue.compute(seconds, lambda: _chart(passage))
        return passage.stored.version, passage.stored.page.written, chart


def _chart(passage: Passage) -> bytes:
    served, figures = passage.stored.model, passage.figures
    trail = Trail.of(passage.ticks, figures)
    recent, fan = trail.latest(CALIBRATION_TICKS), _fan(passage)
    values = [
        {
            "name": name,
            "seen": _plain(trail.values[:, value]),
            "band": _plain(trail.predicted[:, value, [LOWER, MEDIAN, UPPER]].T),
            "fan": _plain(fan[:, value, QUANTILES:].T),
            "volatility": _plain(figures.volatility[:, value]),
            "coverage": _plain(recent.coverage(value)),
            "skill": _plain(recent.skill(value)),
        }
        for value, name in enumerate(served.model.value_names)
    ]
    timed = len(trail.times) and (trail.times != NO_TIME).all()
    due = served.stepper.times_ahead(passage.state, max(len(fan), 1)) if timed else None
    chart = {
        "kind": served.model.kind,
        "transform": served.model.transform,
        "tick_count": passage.cursor.tick_count,
        "warming_up": bool(trail.warming_up[-1:].all()),
        "milliseconds": None if due is None else _plain(trail.times / 1e6),
        "future_milliseconds": None if due is None else _plain(due[: len(fan)] / 1e6),
        "values": values,
        "anomaly_scores": _plain(trail.anomaly_scores),
        "regimes": list(zip(served.stepper.names.regimes, _plain(figures.regimes.T), strict=True)),
    }
    return json.dumps(chart, allow_nan=False).encode()


def _fan(passage: Passage) -> Any:
    """A row for each step ahead: fewer for a short stream, whose ticks they would dwarf."""
    stepper = passage.stored.model.stepper
    steps = min(_FAN_STEPS, 2 + len(passage.ticks.times) // 5)
    try:
        return stepper.forecast(passage.state, steps, None, _FAN).figures().predicted
    except TickError:
        return np.empty((0, stepper.frame.values, QUANTILES + len(_FAN.levels)))


def _plain(numbers: ArrayLike) -> Any:
    return np.where(np.isfinite(numbers), np.asarray(numbers, object), np.array(None)).tolist()
