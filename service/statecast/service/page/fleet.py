"""What the page shows of all streams: the overview, and the table."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import numpy as np

from statecast.filters.ticks import NO_TIME
from statecast.service.access import Grant
from statecast.service.errors import ServiceError
from statecast.service.fleet.figures import ABANDONED_SECONDS
from statecast.service.fleet.rows import Rows
from statecast.service.operations.assembly import Operations
from statecast.service.operations.fleet import Question
from statecast.service.operations.incidents import Wanted
from statecast.service.page.encoding import Answer, milliseconds
from statecast.service.page.groups import grouped
from statecast.service.page.history import KeptTicks
from statecast.service.page.memory import Memory
from statecast.service.work import compute

# As in the alert StreamStale.
SILENT_SECONDS, _MISSED_TICKS = 900, 5

_TABLE_ROWS, _SAMPLED_ROWS, _SUSPECTS = 50, 1_000, 500
_OPEN_GROUPS, _LISTED = 20, 200
_SPARK_TICKS, _SPARKS_A_GROUP, _LONE_SPARKS = 120, 5, 10
_ROW_SECONDS = 5e-6
_FIGURES = ("value", "usual", "forecast", "volatility", "anomaly_score", "incident_score", "age")


class FleetView:
    def __init__(self, operations: Operations) -> None:
        self._operations = operations
        self._answers: Memory[Answer] = Memory(32, seconds=1.0)
        self._sparks: Memory[Answer] = Memory(1_000)
        self._due: Memory[int] = Memory(4 * _SUSPECTS)

    async def table(
        self, grant: Grant, search: str, order: str, offset: int, *, descending: bool
    ) -> Answer:
        """An offset past the end gives the last page."""
        question = Question(search=search, order_by=order, descending=descending)
        key = grant.prefix, search, order, descending, offset
        return await self._answers.get(key, None, lambda: self._table(grant, question, offset))

    async def _table(self, grant: Grant, question: Question, offset: int) -> Answer:
        skipped, token = 0, ""
        while True:
            asked = question._replace(limit=offset + _TABLE_ROWS - skipped, page_token=token)
            rows = await self._operations.fleet.query(grant, asked)
            count, token = len(rows.columns["stream_id"]), rows.next_page_token
            if not token or skipped + count > offset:
                break
            skipped += count
        offset = max(skipped, min(offset, (skipped + count - 1) // _TABLE_ROWS * _TABLE_ROWS))
        streams = []
        for row in _each(rows, slice(offset - skipped, None)):
            ticks = await self._spark(grant, row["stream_id"], (row["tick_count"], row["written"]))
            figures = {name: row[name] for name in (*_FIGURES, "incident")}
            streams.append({"id": row["stream_id"], **figures, "ticks": ticks})
        return {"total": rows.total, "offset": offset, "page_size": _TABLE_ROWS, "streams": streams}

    async def overview(self, grant: Grant, hours: int) -> Answer:
        key = grant.prefix, hours
        return await self._answers.get(key, None, lambda: self._overview(grant, hours))

    async def _overview(self, grant: Grant, hours: int) -> Answer:
        now = time.time_ns()
        since = now - hours * 3_600 * 10**9
        fleet = await self._operations.fleet.query(grant, Question(limit=_SAMPLED_ROWS))
        listing = self._operations.incidents.list
        recent = await listing(grant, "", Wanted(since), descending=True)
        # Where there are more than one page holds, it is the oldest that are left out.
        now_open = recent
        if recent.next_page_token:
            now_open = await listing(grant, "", Wanted(open=True), descending=True)
        ages = dict(zip(fleet.columns["stream_id"], fleet.columns["age"].tolist(), strict=True))
        opened, closed = await compute(
            _ROW_SECONDS * recent.total,
            lambda: (_open_groups(now_open, ages), grouped(_incidents(recent, is_open=False))),
        )
        open_count = sum(one["count"] for one in opened) if now_open is recent else now_open.total
        together = sorted((one for one in opened if one["count"] > 1), key=lambda g: -g["count"])
        alone = [one for one in opened if one["count"] == 1][:_LISTED]
        versions = {row["stream_id"]: (row["tick_count"], row["written"]) for row in _each(fleet)}
        for group in (*together[:_OPEN_GROUPS], *alone[:_LONE_SPARKS]):
            for one in group["incidents"][:_SPARKS_A_GROUP]:
                one["ticks"] = await self._spark(grant, one["id"], versions.get(one["id"], now))
        return {
            "now": milliseconds(now),
            "since": milliseconds(since),
            "total": fleet.total + fleet.error_count,
            "watched": fleet.columns["has_incidents"].any() or fleet.total > _SAMPLED_ROWS,
            "open": {"count": open_count, "groups": together[:_OPEN_GROUPS] + alone},
            "closed": {"count": max(0, recent.total - open_count), "groups": closed[:_LISTED]},
            "silent": await self._silent(grant, since, now),
            "unreadable": {
                "count": fleet.error_count,
                "streams": [{"id": name, "error": str(why)} for name, why in fleet.errors.items()],
            },
        }

    async def _silent(self, grant: Grant, since: int, now: int) -> Answer:
        """Those that had a tick since then, and have now missed several by their own schedules."""
        lately = f"time >= {datetime.fromtimestamp(since / 1e9, UTC).isoformat()}"
        where = [f"age > {SILENT_SECONDS}", lately]
        rows = await self._operations.fleet.query(
            grant, Question(where=where, order_by="age", limit=_SUSPECTS)
        )
        silent = [
            {"id": row["stream_id"], "age": row["age"]}
            for row in _each(rows)
            if NO_TIME < await self._overdue_at(grant, row["stream_id"], row["time"]) < now
        ]
        return {"count": len(silent), "more": rows.total > _SUSPECTS, "streams": silent[:_LISTED]}

    async def _overdue_at(self, grant: Grant, stream_id: str, last: int) -> int:
        async def find() -> int:
            with suppress(ServiceError):
                ahead = await self._operations.forecasting.forecast(
                    grant, stream_id, _MISSED_TICKS, (), (), (), states=False
                )
                return NO_TIME if ahead.times is None else int(ahead.times[-1])
            return NO_TIME

        return await self._due.get(stream_id, last, find)

    async def _spark(self, grant: Grant, stream_id: str, version: Any) -> Answer | None:
        async def read() -> Answer:
            ticks = await KeptTicks(self._operations.history, grant, stream_id).last(_SPARK_TICKS)
            usual = not np.isnan(ticks["usual"]).all()
            band: Sequence[str] = ("usual_lower", "usual_upper") if usual else ("lower", "upper")
            return {
                "value": ticks["value"],
                "lower": ticks[band[0]],
                "upper": ticks[band[1]],
                "usual": usual,
                "incident": ticks["incident"],
            }

        try:
            return await self._sparks.get(stream_id, version, read)
        except ServiceError:  # the row is worth showing without it
            return None


def _each(rows: Rows, part: slice = slice(None)) -> Iterator[Answer]:
    columns = [column[part].tolist() for column in rows.columns.values()]
    return (dict(zip(rows.columns, row, strict=True)) for row in zip(*columns, strict=True))


def _open_groups(rows: Rows, ages: Mapping[str, float]) -> list[Answer]:
    """Those of abandoned streams never close. They come last, and are in no group."""
    live, abandoned = list[Answer](), list[Answer]()
    for one in _incidents(rows, is_open=True):
        longest = max(ABANDONED_SECONDS, _MISSED_TICKS * one["reach"] / 1e3)
        (abandoned if ages.get(one["id"], 0) > longest else live).append(one)
    return grouped(live) + grouped(one | {"group": ""} for one in abandoned)


def _incidents(rows: Rows, *, is_open: bool) -> list[Answer]:
    columns = dict(rows.columns, id=rows.columns["stream_id"])
    columns |= {name: milliseconds(columns[name]) for name in ("start", "end", "reach")}
    del columns["stream_id"]
    return [one for one in _each(rows._replace(columns=columns)) if one["open"] == is_open]
