"""What several operations take: quantile levels, a prefix, and the token of a page."""

import base64
from collections.abc import Sequence
from functools import lru_cache

from statecast.filters.report import Query
from statecast.service import limits
from statecast.service.access import Grant
from statecast.service.errors import invalid

MEDIAN = 0.5


def query_of(
    levels: Sequence[float], *, predicted: bool = True, states: bool = False, median: bool = True
) -> Query:
    limits.check_limit(len(levels), limits.QUANTILE_LEVELS, "quantile levels")
    return _query(tuple(levels[:]), predicted, states, median)


@lru_cache(256)
def _query(levels: tuple[float, ...], predicted: bool, states: bool, median: bool) -> Query:
    try:
        distinct = tuple(dict.fromkeys((MEDIAN, *levels) if median else levels))
        return Query(distinct, predicted=predicted, states=states)
    except ValueError as error:
        raise invalid(str(error)) from None


def allowed_prefix(grant: Grant, prefix: str) -> str:
    prefix = grant.narrow(prefix)
    limits.check_limit(len(prefix.encode()), limits.STREAM_ID_BYTES, "bytes in a prefix")
    return prefix


def page_token(last_id: str) -> str:
    return base64.urlsafe_b64encode(last_id.encode()).decode()


def read_page_token(token: str) -> str:
    limits.check_limit(len(token), 2 * limits.STREAM_ID_BYTES, "bytes in a token")
    try:
        return base64.b64decode(token, b"-_", validate=True).decode()
    except ValueError:
        raise invalid("page_token is not one that ListStreams gave") from None
