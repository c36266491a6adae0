"""What a query asks for: which streams, under what conditions, and in what order."""

import operator
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from statecast.analysis.risk import risk_query
from statecast.figures.queried import FIELDS, TIMES
from statecast.filters.arrays import Integers
from statecast.models.grammar import duration_nanos
from statecast.service import limits
from statecast.service.errors import invalid, quoted
from statecast.service.fleet.figures import Extras
from statecast.service.fleet.rows import Columns, is_known, ranks_of, select
from statecast.service.gauges.labels import labels_of

_COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    ">": operator.gt,
    "=": operator.eq,
}
_CONDITION = re.compile(rf"([\w.]+)\s*({'|'.join(_COMPARISONS)})\s*(\S.*)")
_FLAGS = {"true": 1.0, "false": 0.0}
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Question(NamedTuple):
    """As in QueryRequest."""

    prefix: str = ""
    labels: Mapping[str, str] = MappingProxyType({})
    search: str = ""
    where: Sequence[str] = ()
    order_by: str = ""
    descending: bool = False
    limit: int = 0
    page_token: str = ""
    value: str = ""
    quantiles: Sequence[float] = ()
    risk: Sequence[float] = ()


class Condition(NamedTuple):
    figure: str
    compare: Callable[[Any, Any], Any]
    bound: float | int


class Plan:
    """A question that has passed its checks."""

    def __init__(self, question: Question) -> None:
        self.extras = _extras(question)
        names = [name for name in (*FIELDS, *self.extras.names()) if name != "stream_id"]
        parts = [*question.where, *question.labels, *question.labels.values(), question.search]
        limits.check_limit(sum(map(len, parts)) + len(parts), limits.FILTER_SIZE, "characters")
        self._conditions = [
            _condition(part.strip(), names)
            for text in question.where
            for part in re.split(r"\sand\s", text)
        ]
        self.order_by = _figure(question.order_by or "severity", ["stream_id", *names])
        self.descending = question.descending or not question.order_by
        self._labels = dict(question.labels)
        self.has_labels = bool(self._labels)
        self._words = question.search.casefold().split()
        used = {self.order_by, *(condition.figure for condition in self._conditions)}
        self.replays_all = bool(self.extras.value or used & set(self.extras.names()))

    def chosen(self, stream_ids: list[str]) -> list[str]:
        for word in self._words:
            stream_ids = [name for name in stream_ids if word in name.casefold()]
        for label, text in self._labels.items():
            # Parsing is slow, and only an escape can hide the text.
            likely = [name for name in stream_ids if text in name or "\\" in name]
            stream_ids = [name for name in likely if labels_of(name).get(label, "") == text]
        return stream_ids

    def passing(self, columns: Columns) -> Columns:
        for figure, compare, bound in self._conditions:
            columns = select(columns, is_known(columns[figure]) & compare(columns[figure], bound))
        return columns

    def ranks(self, columns: Columns) -> Integers:
        if self.order_by == "stream_id":
            return np.zeros(len(columns["stream_id"]), np.int64)
        if self.order_by == "age":  # which grows from one page to the next
            return ranks_of(columns["written"], descending=not self.descending)
        return ranks_of(columns[self.order_by], descending=self.descending)


def _extras(question: Question) -> Extras:
    limits.check_limit(len(question.quantiles), limits.QUANTILE_LEVELS, "quantile levels")
    limits.check_limit(len(question.risk), limits.RISK_LEVELS, "levels of risk")
    extras = Extras(question.value, tuple(question.quantiles), tuple(question.risk))
    try:
        extras.query()
        risk_query(extras.risk)
    except ValueError as error:
        raise invalid(str(error)) from None
    return extras


def _figure(name: str, names: Collection[str]) -> str:
    """`value_at_risk` and `expected_shortfall` with no level stand for the first one asked for."""
    for known in names:
        if name == known or known.startswith(f"{name}0."):
            return known
    hint = "; a quantile or a level of risk must be asked for too"
    raise invalid(f"a query has no figure {quoted(name)}; it has {', '.join(names)}{hint}")


def _condition(text: str, names: Collection[str]) -> Condition:
    if not (parts := _CONDITION.fullmatch(text)):
        raise invalid(f'a condition is like "volatility > 0.02", got {quoted(text)}')
    figure = _figure(parts[1], names)
    try:
        return Condition(figure, _COMPARISONS[parts[2]], _bound(figure, parts[3]))
    except ValueError:
        wanted = {"age": "seconds, or a duration such as 5m"} | dict.fromkeys(TIMES, "ISO 8601")
        problem = f"{figure} is compared with {wanted.get(figure, 'a number')}"
        raise invalid(f"{problem}, got {quoted(parts[3])}") from None


def _bound(figure: str, text: str) -> float | int:
    if figure in TIMES:
        time = datetime.fromisoformat(text)
        since = time.replace(tzinfo=time.tzinfo or UTC) - _EPOCH
        return since // timedelta(microseconds=1) * 1_000
    if figure == "age" and text[-1].isalpha():
        return duration_nanos(text) / 1e9
    number = _FLAGS[text.lower()] if text.lower() in _FLAGS else float(text)
    if np.isnan(number):
        raise ValueError(text)
    return number
