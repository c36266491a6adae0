"""Reading a stream's kept ticks, with the figures that were issued for them."""

import base64
import struct
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from statecast.filters.arrays import Integers
from statecast.filters.frame import TIME
from statecast.filters.ticks import NO_TIME
from statecast.service import limits
from statecast.service.access import Grant
from statecast.service.errors import invalid
from statecast.service.state.entries import counters_of
from statecast.service.state.loader import Choice, Loader
from statecast.service.state.past import Past
from statecast.service.state.rows import Rows, clock_of
from statecast.service.state.stored import Outline, Stored
from statecast.service.work import WorkQueue

_USUAL_PAGE_TICKS = 10_000
_ATTEMPTS = 4
_TOKEN = struct.Struct("<IIqqqI")


class Kept(NamedTuple):
    stored: Stored
    first_count: int  # the ticks before these
    rows: Rows  # `issued_of` gives their figures
    next_page_token: str


class _Bookmark(NamedTuple):
    """Where a page ended. A correction moves the counts, and then its last tick says where."""

    life: int
    changes: int
    tick_count: int
    time: int
    cursor: int  # 0 if that tick was inserted
    left: int  # of the `last` so many; or 0, if all that follow are wanted


class _CorrectedError(Exception):
    """The counts that have been found so far no longer hold."""


class _View(NamedTuple):
    """A stream between two corrections. It is read in parts, unless `whole` has it all."""

    loader: Loader
    stored: Stored
    whole: Past | None = None

    async def part(self, choose: Choice) -> Past:
        past = self.whole or await self.loader.get_past(self.stored.id, choose, self.stored)
        if past.stored.mark != self.stored.mark:
            raise _CorrectedError
        return past

    async def count_before(self, time: int) -> int:
        """The ticks that are earlier, or no longer kept."""
        if time > self.stored.position().time:
            return self.stored.tick_count

        def choose(_: Stored, outline: Outline) -> tuple[int, int]:
            first = outline.at_time(time)
            return first, max(first + 1, outline.past_time(time))

        past = await self.part(choose)
        return past.first_count + int(np.searchsorted(_clock(past, _column(past, "time")), time))

    async def count_at(self, bookmark: _Bookmark) -> int:
        if bookmark.life != self.stored.page.ledger.life:
            raise invalid("the stream has been replaced since that page_token; read it anew")
        if bookmark[:2] == self.stored.mark:
            return bookmark.tick_count
        if not bookmark.cursor:
            return await self.count_before(bookmark.time + 1)

        def choose(_: Stored, outline: Outline) -> tuple[int, int]:
            return (first := outline.at_cursor(bookmark.cursor - 1)), first + 1

        past = await self.part(choose)
        cursors = _column(past, "cursor")
        given = np.flatnonzero((cursors > 0) & (cursors <= bookmark.cursor))
        count = past.first_count + int(given.max(initial=-1)) + 1
        if bookmark.time == NO_TIME:
            return count
        least = await self.count_before(bookmark.time)
        return min(max(least, count), await self.count_before(bookmark.time + 1))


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
        size = min(page_size or _USUAL_PAGE_TICKS, limits.HISTORY_PAGE_TICKS)

        async def read_from(view: _View) -> Kept:
            end = view.stored.tick_count if until is None else await view.count_before(until + 1)
            if bookmark:
                start = await view.count_at(bookmark)
                end = min(end, start + bookmark.left) if bookmark.left else end
            else:
                start = after_count if since is None else await view.count_before(since)
                start = max(start, end - last) if last else start
            return await self._page(view, start, end, size, is_bounded=bool(last))

        for _ in range(_ATTEMPTS):
            with suppress(_CorrectedError):
                return await read_from(_View(self._loader, await self._loader.get(stream_id)))
        # It is corrected faster than it is read, as by a flow of late ticks.
        whole = await self._loader.get_past(stream_id, lambda *_: (0, None))
        return await read_from(_View(self._loader, whole.stored, whole))

    async def _page(self, view: _View, start: int, end: int, size: int, is_bounded: bool) -> Kept:
        size = min(size, limits.PAGE_BYTES // (2 * view.stored.model.tick_size))

        def choose(_: Stored, outline: Outline) -> tuple[int, int]:
            first = max(start, outline.counts.item(0))
            last = max(first, min(end, first + size) - 1)
            return outline.at_count(first), outline.at_count(last) + 1

        past = await view.part(choose)
        rows = await self._queue.compute(past.reading_seconds, lambda: past.rows)
        first = max(start - past.first_count, 0)
        stop = max(first, min(end - past.first_count, first + size, len(rows)))
        token, count = "", past.first_count + stop
        if first < stop and count < end:
            place = _clock(past, rows["time"]).item(stop - 1), rows["cursor"].item(stop - 1)
            ending = _TOKEN.pack(*past.stored.mark, count, *place, (end - count) * is_bounded)
            token = base64.urlsafe_b64encode(ending).decode()
        return Kept(past.stored, past.first_count + first, rows[first:stop], token)


def _column(past: Past, name: str) -> Integers:
    return np.concatenate([stretch.rows[name] for stretch in past.stretches])


def _clock(past: Past, times: Integers) -> Integers:
    return clock_of(times, counters_of(past.stretches[0].checkpoints[0].counters()).item(TIME))


def _read_token(token: str) -> _Bookmark:
    try:
        return _Bookmark._make(_TOKEN.unpack(base64.b64decode(token[:100], b"-_", validate=True)))
    except (ValueError, struct.error):
        raise invalid("page_token is not one that History gave") from None
