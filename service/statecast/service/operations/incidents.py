"""Listing the incidents that streams keep in their states, by time and in groups."""

from collections.abc import AsyncIterator, Sequence
from typing import NamedTuple

import numpy as np

from statecast.filters.arrays import Integers
from statecast.filters.incidents.log import Incident, incidents_in, log_in
from statecast.filters.stepper import REPLAY
from statecast.filters.ticks import NO_TIME
from statecast.service import costs, limits
from statecast.service.access import Grant
from statecast.service.errors import invalid
from statecast.service.fleet.groups import group_names, reach_of
from statecast.service.fleet.rows import (
    Column,
    Columns,
    PageOfRows,
    Rows,
    joined,
    ranks_of,
    select,
    texts,
)
from statecast.service.fleet.scanning import Scan, Scanner
from statecast.service.operations.requests import allowed_prefix
from statecast.service.state.stored import Stored

_TYPES = {
    **dict.fromkeys(("number", "start", "end"), np.int64),
    **{"open": np.bool_, "direction": np.object_},
    **dict.fromkeys(("peak_score", "value", "usual"), np.float64),
}
_OF_LAST = ("stream_id", "incident", "incident_start", "incident_end", "peak_score")


class Wanted(NamedTuple):
    """Times are in unix nanoseconds. An incident with no times lies within no span of them."""

    since: int | None = None
    until: int | None = None
    open: bool | None = None

    def takes(self, incidents: Columns) -> Column:
        start, is_open = incidents["start"], incidents["open"]
        taken = np.ones(len(start), bool) if self.open is None else is_open == self.open
        if self.until is not None:
            taken &= (start != NO_TIME) & (start <= self.until)
        if self.since is not None:
            taken &= is_open | (incidents["end"] >= self.since)
        return taken

    def may_take_from(self, streams: Columns) -> Column:
        """Judged by each stream's last incident."""
        is_open, end = streams["incident"] > 0, streams["incident_end"]
        if self.open:
            return is_open
        some: Column = ~np.isnan(streams["peak_score"])
        if self.since is not None:
            some &= is_open | (end >= self.since) | (end == NO_TIME)
        return some


class Incidents:
    def __init__(self, scanner: Scanner) -> None:
        self._scanner = scanner

    async def list(
        self,
        grant: Grant,
        prefix: str,
        wanted: Wanted,
        *,
        limit: int = 0,
        page_token: str = "",
        descending: bool = False,
    ) -> Rows:
        """Rows of one `group` are one failure if each starts within its `reach` of the last."""
        prefix = allowed_prefix(grant, prefix)
        if wanted.since is not None and wanted.until is not None and wanted.since > wanted.until:
            raise invalid("`since` is later than `until`")
        limit = min(limit or limits.INCIDENT_ROWS, limits.INCIDENT_ROWS)
        page = PageOfRows(_columns([]), limit, page_token, f"start {descending}")
        async with self._scanner.scan(slow=not wanted.open and wanted.since is None) as scan:
            fleet = await _with_incidents_on(scan, prefix)
            read, starts = wanted.may_take_from(fleet), [_starts(_columns([]))]
            async for found in _incidents_of(scan, select(fleet, read)):
                starts.append(_starts(found))
                found = select(found, wanted.takes(found))
                await page.add(found, ranks_of(found["start"], descending=descending))
            rows, token = await page.finish()
            # An incident that was not asked for may have opened together with one that was.
            if (timed := rows["start"] != NO_TIME).any():
                later = fleet["incident_start"] >= (rows["start"] - rows["reach"])[timed].min()
                async for found in _incidents_of(scan, select(fleet, later & ~read)):
                    starts.append(_starts(found))
            rows["group"] = await _groups(scan, fleet["stream_id"], joined(starts), rows)
        return Rows(rows, page.total, scan.failures.named, scan.failures.count, token)


async def _with_incidents_on(scan: Scan, prefix: str) -> Columns:
    """Each such stream's id and last incident."""
    parts = [await scan.latest([])]
    async for stream_ids in scan.ids(prefix):
        latest = await scan.latest(stream_ids)
        parts.append(select({name: latest[name] for name in _OF_LAST}, latest["has_incidents"]))
    return joined([{name: part[name] for name in _OF_LAST} for part in parts])


async def _incidents_of(scan: Scan, streams: Columns) -> AsyncIterator[Columns]:
    spans = zip(streams["incident_start"].tolist(), streams["incident_end"].tolist(), strict=True)
    last = dict(zip(streams["stream_id"], spans, strict=True))
    async for part in scan.pages(list(last)):
        seconds = sum(stored.replay_seconds(REPLAY) for stored in part)
        found = await scan.each(part, seconds, lambda stored: _kept(stored, *last[stored.id]))
        yield _columns([row for rows in found for row in rows])


def _kept(stored: Stored, last_start: int, last_end: int) -> list[tuple[str, int, Incident]]:
    """No tick is replayed if the last incident had ended by the page's snapshot."""
    header = stored.model.stepper.header
    kept = [] if last_end == NO_TIME else incidents_in(layer := header(stored.snapshot()).incidents)
    if not kept or (kept[-1].start, kept[-1].end) != (last_start, last_end):
        kept = incidents_in(layer := header(stored.replay(REPLAY)[0]).incidents)
    reach = reach_of(float(log_in(layer).spacing)) if kept else 0
    return [(stored.id, reach, one) for one in sorted(kept, key=lambda one: one.number)]


def _columns(rows: Sequence[tuple[str, int, Incident]]) -> Columns:
    return {
        "stream_id": texts([stream_id for stream_id, _, _ in rows]),
        "reach": np.array([reach for _, reach, _ in rows], np.int64),
    } | {
        name: np.array([getattr(incident, name) for *_, incident in rows], kind)
        for name, kind in _TYPES.items()
    }


def _starts(incidents: Columns) -> Columns:
    return {name: incidents[name] for name in ("stream_id", "start")}


async def _groups(scan: Scan, fleet: Column, starts: Columns, rows: Columns) -> Column:
    def places(incidents: Columns) -> Integers:
        return fleet.searchsorted(incidents["stream_id"])

    def names() -> list[str]:
        asked = zip(
            places(rows).tolist(), rows["start"].tolist(), rows["reach"].tolist(), strict=True
        )
        return group_names(fleet.tolist(), places(starts), starts["start"], asked)

    if not len(rows["start"]):
        return texts([])
    seconds = costs.reading_labels(len(fleet)) + costs.messages(len(starts["start"]))
    return texts(await scan.queue.compute(min(seconds, limits.WORK_SECONDS), names))
