"""Reading a stream's kept ticks, with the figures that were issued for them."""

import base64
import struct
from typing import NamedTuple

import numpy as np

from statecast.filters.arrays import Integers
from statecast.filters.frame import TIME
from statecast.filters.ticks import NO_TIME
from statecast.service import limits
from statecast.service.access import Grant
from statecast.service.errors import invalid, stream_error
from statecast.service.state.entries import counters_of
from statecast.service.state.loader import Loader
from statecast.service.state.past import Past
from statecast.service.state.rows import Rows, clock_of
from statecast.service.state.stored import Outline, Stored
from statecast.service.stores.interface import CONFLICT
from statecast.service.work import WorkQueue

_USUAL_PAGE_TICKS = 10_000
_ATTEMPTS = 10
_TOKEN = struct.Struct("<IIqqq")


class Kept(NamedTuple):
    stored: Stored
    first_count: int  # the ticks before these
    rows: Rows  # `issued_of` gives their figures
    next_page_token: str


class _Bookmark(NamedTuple):
    """Where a page ended. A correction moves the counts, and then the time says where."""

    life: int
    changes: int
    tick_count: int
    time: int
    at_time: int  # how many of the ticks so far have that time


class History:
    def __init__(self, loader: Loader) -> None:
        self._loader = loader
        self._queue = WorkQueue("readings of histories", limits.WAITING_ANALYSES)

    async def read(
        self,
        grant: Grant,
        stream_id: str,
        since: int | None = None,
        until: int | None = None,
        *,
        page_size: int = 0,
        page_token: str = "",
        last: int = 0,
        after_count: int = 0,
    ) -> Kept:
        """A page of the ticks from `since` to `until`, or of the `last` so many of those."""
        grant.check_read([stream_id])
        bookmark = _read_token(page_token) if page_token else None
        for _ in range(_ATTEMPTS):
            stored = await self._loader.get(stream_id)
            start = after_count if since is None else await self._count_before(stored, since)
            end = (
                stored.tick_count if until is None else await self._count_before(stored, until + 1)
            )
            if bookmark:
                start = await self._count_at(stored, bookmark)
            elif last:
                start = max(start, end - last)
            size = min(page_size or _USUAL_PAGE_TICKS, limits.HISTORY_PAGE_TICKS)
            size = min(size, limits.PAGE_BYTES // (2 * stored.model.tick_size))
            kept = await self._page(stored, start, end, size, bookmark)
            if kept.stored.mark == stored.mark:
                return kept
        raise stream_error(CONFLICT.reason, stream_id, CONFLICT)

    async def _page(
        self, stored: Stored, start: int, end: int, size: int, bookmark: _Bookmark | None
    ) -> Kept:
        def choose(stored: Stored, outline: Outline) -> tuple[int, int]:
            first = max(start, outline.counts.item(0))
            last = max(first, min(end, first + size) - 1)
            return outline.at_count(first), outline.at_count(last) + 1

        past = await self._loader.get_past(stored.id, choose, stored)
        rows = await self._queue.compute(past.reading_seconds, lambda: past.rows)
        first = max(start - past.first_count, 0)
        stop = max(first, min(end - past.first_count, first + size, len(rows)))
        token = ""
        if first < stop < end - past.first_count:
            clock = _clock(past, rows["time"])[first:stop]
            time, alike = clock.item(-1), int(np.count_nonzero(clock == clock[-1]))
            alike += bookmark.at_time if bookmark and bookmark.time == time else 0
            ending = _TOKEN.pack(*past.stored.mark, past.first_count + stop, time, alike)
            token = base64.urlsafe_b64encode(ending).decode()
        return Kept(past.stored, past.first_count + first, rows[first:stop], token)

    async def _count_at(self, stored: Stored, bookmark: _Bookmark) -> int:
        if bookmark[:2] == stored.mark or bookmark.time == NO_TIME:
            return bookmark.tick_count
        before = await self._count_before(stored, bookmark.time)
        return min(before + bookmark.at_time, await self._count_before(stored, bookmark.time + 1))

    async def _count_before(self, stored: Stored, time: int) -> int:
        """The ticks that are earlier, or no longer kept."""
        if time > stored.position().time:
            return stored.tick_count

        def choose(_: Stored, outline: Outline) -> tuple[int, int]:
            first = outline.at_time(time)
            return first, max(first + 1, outline.past_time(time))

        past = await self._loader.get_past(stored.id, choose, stored)
        times = np.concatenate([stretch.rows["time"] for stretch in past.stretches])
        return past.first_count + int(np.searchsorted(_clock(past, times), time))


def _clock(past: Past, times: Integers) -> Integers:
    return clock_of(times, counters_of(past.stretches[0].checkpoints[0].counters()).item(TIME))


def _read_token(token: str) -> _Bookmark:
    try:
        return _Bookmark._make(_TOKEN.unpack(base64.b64decode(token[:100], b"-_", validate=True)))
    except (ValueError, struct.error):
        raise invalid("page_token is not one that History gave") from None
