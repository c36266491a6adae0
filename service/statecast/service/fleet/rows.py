"""Rows as columns: putting them in order, and keeping one page of them as the rest go by."""

import base64
import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from statecast.filters.arrays import Integers
from statecast.filters.ticks import NO_TIME
from statecast.service import costs, limits
from statecast.service.errors import ServiceError, invalid
from statecast.service.work import compute

Column: TypeAlias = NDArray[Any]
Columns: TypeAlias = dict[str, Column]

_LAST = np.iinfo(np.int64).max
_SPARE_ROWS = 1_024


class Rows(NamedTuple):
    columns: Columns
    total: int  # of all pages
    errors: dict[str, ServiceError]  # of the first streams that could not be read
    error_count: int
    next_page_token: str


class Failures:
    """Counts the streams that cannot be read, and names the first few."""

    def __init__(self) -> None:
        self.named: dict[str, ServiceError] = {}
        self.count = 0

    def add(self, stream_id: str, error: ServiceError) -> None:
        self.count += stream_id not in self.named
        if len(self.named) < limits.NAMED_FAILURES:
            self.named[stream_id] = error


def texts(items: Sequence[str]) -> Column:
    return np.array(items, object)


def select(columns: Mapping[str, Column], rows: Column | slice) -> Columns:
    return {name: column[rows] for name, column in columns.items()}


def joined(parts: Sequence[Columns]) -> Columns:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def is_known(column: Column) -> NDArray[np.bool_]:
    known: NDArray[np.bool_] = ~np.isnan(column) if column.dtype.kind == "f" else column != NO_TIME
    return known


def ranks_of(column: Column, *, descending: bool) -> Integers:
    """Integers in the order of these numbers or times. What is not known is last either way."""
    if column.dtype.kind == "f":
        bits = (column.astype(np.float64) + 0.0).view(np.int64)  # the sum makes -0.0 into 0.0
        ranks = np.where(bits < 0, bits ^ _LAST, bits)
    else:
        ranks = column = column.astype(np.int64)
    return np.where(is_known(column), ~ranks if descending else ranks, _LAST)


class Bookmark(NamedTuple):
    """The last row of a page. Any replica can go on from it, since it is all in the token."""

    order: str
    rank: int
    stream_id: str
    number: int

    def token(self) -> str:
        return base64.urlsafe_b64encode(json.dumps(self, ensure_ascii=False).encode()).decode()

    @classmethod
    def read(cls, token: str, order: str) -> Self:
        limits.check_limit(len(token), 8 * limits.STREAM_ID_BYTES, "bytes in a token")
        try:
            mark = cls(*json.loads(base64.b64decode(token, b"-_", validate=True)))
        except (ValueError, TypeError, RecursionError):
            raise invalid("page_token is not one that this call gave") from None
        if list(map(type, mark)) != [str, int, str, int] or mark.order != order:
            raise invalid("page_token is not one that this call gave, for this order")
        return mark


class PageOfRows:
    """The first `limit` rows after a token, by their `rank`, then their id, then any `number`.

    Rows must be added in order of id and number, which a stable sort then keeps among equals.
    It never holds much more than twice the limit.
    """

    def __init__(
        self, empty: Columns, limit: int, token: str, order: str, *, ids_descend: bool = False
    ) -> None:
        self._parts = [{**empty, "rank": np.empty(0, np.int64)}]
        self._limit = limit
        self._order = order
        self._ids_descend = ids_descend  # and then all ranks are equal
        self._after = Bookmark.read(token, order) if token else None
        self._held = self._remaining = 0
        self.total = 0

    async def add(self, columns: Columns, ranks: Integers) -> None:
        self.total += len(ranks)
        part = {**columns, "rank": ranks}
        if self._after is not None:
            part = select(part, self._follows(part, self._after))
        if self._ids_descend:
            self._parts.insert(0, select(part, slice(None, None, -1)))
        else:
            self._parts.append(part)
        self._held += len(part["rank"])
        self._remaining += len(part["rank"])
        if self._held > 2 * self._limit + _SPARE_ROWS:
            await self._trim()

    async def finish(self) -> tuple[Columns, str]:
        """The page, and the next one's token."""
        await self._trim()
        [page] = self._parts
        ranks = page.pop("rank")
        if self._remaining <= self._limit:
            return page, ""
        number = int(page["number"][-1]) if "number" in page else 0
        return page, Bookmark(self._order, int(ranks[-1]), page["stream_id"][-1], number).token()

    def _follows(self, part: Columns, mark: Bookmark) -> Column:
        ids, ranks = part["stream_id"], part["rank"]
        name = texts([mark.stream_id])
        later = ids < name if self._ids_descend else ids > name
        if "number" in part:
            later |= (ids == name) & (part["number"] > mark.number)
        follows: Column = (ranks > mark.rank) | ((ranks == mark.rank) & later)
        return follows

    async def _trim(self) -> None:
        def first_rows() -> Columns:
            rows = joined(self._parts)
            return select(rows, np.argsort(rows["rank"], kind="stable")[: self._limit])

        seconds = costs.columns(self._held * len(self._parts[0]))
        self._parts = [await compute(seconds, first_rows)]
        self._held = len(self._parts[0]["rank"])
