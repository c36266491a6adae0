"""The latest figures of many streams, in one call."""

import time

import numpy as np

from statecast.service import costs, limits
from statecast.service.access import Grant
from statecast.service.fleet.figures import Extras, columns_of, completed
from statecast.service.fleet.questions import Plan
from statecast.service.fleet.questions import Question as Question
from statecast.service.fleet.rows import Columns, PageOfRows, Rows, select
from statecast.service.fleet.scanning import Scan, Scanner
from statecast.service.operations.requests import allowed_prefix
from statecast.service.work import compute

_DEFAULT_ROWS = 100


class Fleet:
    def __init__(self, scanner: Scanner) -> None:
        self._scanner = scanner

    async def query(self, grant: Grant, question: Question) -> Rows:
        prefix, plan = allowed_prefix(grant, question.prefix), Plan(question)
        extras = plan.extras
        most = limits.QUERY_ROWS if not extras.names() else limits.REPLAYED_ROWS
        page = PageOfRows(
            completed(columns_of([], extras if plan.replays_all else Extras()), 0),
            min(question.limit or _DEFAULT_ROWS, most),
            question.page_token,
            order=f"{plan.order_by} {plan.descending}",
            ids_descend=plan.order_by == "stream_id" and plan.descending,
        )
        async with self._scanner.scan(slow=any(extras)) as scan:
            async for stream_ids in scan.ids(prefix):
                rows = await _passing(scan, plan, stream_ids)
                await page.add(rows, plan.ranks(rows))
            rows, token = await page.finish()
            if extras.names() and not plan.replays_all:
                rows = await _with_extras(scan, plan, rows)
        return Rows(rows, page.total, scan.failures.named, scan.failures.count, token)


async def _passing(scan: Scan, plan: Plan, stream_ids: list[str]) -> Columns:
    seconds = costs.reading_labels(len(stream_ids)) * plan.has_labels
    chosen = await compute(seconds, lambda: plan.chosen(stream_ids))
    rows = await (scan.replayed(chosen, plan.extras) if plan.replays_all else scan.latest(chosen))
    return plan.passing(completed(rows, time.time()))


async def _with_extras(scan: Scan, plan: Plan, page: Columns) -> Columns:
    """A stream may have moved on since the scan, so its whole row is read and judged again."""
    rows = await scan.replayed(page["stream_id"].tolist(), plan.extras)
    rows = plan.passing(completed(rows, time.time()))
    return select(rows, np.argsort(plan.ranks(rows), kind="stable"))
