"""The calls on many streams."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from statecast.client import encoding, errors
from statecast.client.fleet_rows import IncidentRows, StreamRows
from statecast.client.session import Session, Steps, request
from statecast.figures.queried import COUNTS, FIELDS, TIMES, level_columns
from statecast.v1 import stream_service_pb2 as pb

Columns: TypeAlias = dict[str, NDArray[Any]]
Rows = TypeVar("Rows", StreamRows, IncidentRows)

_ALL = 2**32 - 1
_TYPES = {"stream_id": "O", "warming_up": "?"} | dict.fromkeys((*COUNTS, *TIMES), "i8")
_INCIDENT_TYPES = {
    **{"stream_id": "O", "number": "i8", "start": "i8", "end": "i8", "direction": "O"},
    **{"peak_score": "f8", "value": "f8", "usual": "f8", "group": "O", "open": "?"},
}


def query(
    session: Session,
    prefix: str = "",
    *,
    labels: Mapping[str, str] | None = None,
    search: str = "",
    where: str | Sequence[str] = (),
    order_by: str | None = None,
    descending: bool = False,
    limit: int | None = None,
    page_token: str = "",
    value: str | None = None,
    quantiles: Sequence[float] = (),
    risk: Sequence[float] = (),
    timeout: float | None = None,
) -> Steps[StreamRows]:
    """The latest figures of the streams whose ids start so. What is broken now comes first.

    `labels` and the words of `search` must be in the id, and `where` has conditions such as
    "volatility > 0.02". `order_by` is any column. With no `limit`, every row is given.
    `value` names one of several values. `quantiles` and `risk` are levels, as in `forecast`.
    """
    message = pb.QueryRequest(
        prefix=prefix,
        labels={name: str(text) for name, text in (labels or {}).items()},
        search=search,
        where=[where] if isinstance(where, str) and where else where,
        order_by=order_by or "",
        descending=descending,
        page_token=page_token,
        value=value or "",
        quantile_levels=quantiles,
        risk_levels=risk,
    )

    def columns_of(page: pb.QueryResponse) -> Columns:
        columns = {
            name: np.array(getattr(page, field)[:], _TYPES.get(name, "f8"))
            for name, field in FIELDS.items()
        }
        for field, names in level_columns(message.quantile_levels, message.risk_levels).items():
            table = np.array(getattr(page, field)[:]).reshape(len(page.stream_ids), len(names))
            columns |= dict(zip(names, table.T, strict=True))
        return columns | {name: columns[name].view("M8[ns]") for name in TIMES}

    return (yield from _paged(session, "Query", message, limit, timeout, columns_of, StreamRows))


def incidents(
    session: Session,
    prefix: str = "",
    *,
    since: encoding.TimeLike | None = None,
    until: encoding.TimeLike | None = None,
    open: bool | None = None,
    descending: bool = False,
    limit: int | None = None,
    page_token: str = "",
    timeout: float | None = None,
) -> Steps[IncidentRows]:
    """The kept incidents of the streams whose ids start so, in the order in which they began.

    `since` and `until` keep those that were open at some time between them. `open` keeps only
    the open ones, or only the closed ones.
    """
    message = pb.ListIncidentsRequest(
        prefix=prefix, open=open, descending=descending, page_token=page_token
    )
    for field, time in ((message.since, since), (message.until, until)):
        if (nanos := encoding.nanos(time)) != encoding.NO_TIME:
            field.FromNanoseconds(nanos)
    paged = _paged(session, "ListIncidents", message, limit, timeout, _incidents, IncidentRows)
    return (yield from paged)


def _incidents(page: pb.ListIncidentsResponse) -> Columns:
    def cell(incident: Any, name: str) -> Any:
        if name not in ("start", "end"):
            return getattr(incident, name)
        timed = incident.HasField(name)
        return getattr(incident, name).ToNanoseconds() if timed else encoding.NO_TIME

    rows = page.incidents[:]
    columns = {
        name: np.array([cell(incident, name) for incident in rows], kind)
        for name, kind in _INCIDENT_TYPES.items()
    }
    return columns | {name: columns[name].view("M8[ns]") for name in ("start", "end")}


def _paged(
    session: Session,
    method: str,
    message: pb.QueryRequest | pb.ListIncidentsRequest,
    limit: int | None,
    timeout: float | None,
    columns_of: Callable[[Any], Columns],
    result: type[Rows],
) -> Steps[Rows]:
    """Read pages until there are `limit` rows, or no more."""
    if limit is not None and not (isinstance(limit, int | np.integer) and limit >= 1):
        raise encoding.refusal(f"limit is a whole number from 1, or None for all, not {limit!r}")
    pages: list[Columns] = []
    left, failures = min(int(limit or _ALL), _ALL), {}
    while left and (not pages or message.page_token):
        message.limit = left
        page = yield from request(session, method, message, timeout=timeout)
        pages.append(columns_of(page))
        left -= len(pages[-1]["stream_id"])
        message.page_token = page.next_page_token
        for stream_id, error in sorted(page.errors.items()):
            failures[stream_id] = errors.from_tick(error.reason, error.message, 0, False)
    columns = {name: np.concatenate([part[name] for part in pages]) for name in pages[0]}
    if len(pages) > 1:  # a row whose figure moved between two pages can be in both
        keys = zip(
            *(columns[name] for name in ("stream_id", "number") if name in columns), strict=True
        )
        last = sorted({key: row for row, key in enumerate(keys)}.values())
        columns = {name: column[last] for name, column in columns.items()}
    unread = max(page.error_count, len(failures))
    return result(columns, page.total, message.page_token, failures, unread)
