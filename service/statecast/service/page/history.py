"""One value of a stream's kept ticks, with the figures that were issued for them."""

import math
from collections.abc import AsyncIterator
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from statecast.analysis.anomalies import blamed
from statecast.filters.arrays import Floats, Integers
from statecast.filters.ticks import NO_TIME
from statecast.service import costs
from statecast.service.access import Grant
from statecast.service.operations.history import History, Kept
from statecast.service.page.encoding import Answer, milliseconds
from statecast.service.page.thinning import MOST_TICKS, Columns, joined, thinned
from statecast.service.state.rows import issued_of
from statecast.service.work import compute

FURTHEST = 9e12  # milliseconds, which are about as far as nanoseconds reach in 64 bits

_PAGE_TICKS = 50_000
_SLACK = 1_000  # nanoseconds, for the rounding of a time to milliseconds in a float
_NINETY = 1.6448536269514722  # a 90% band, in standard deviations


class Stretch(NamedTuple):
    """Both ends are included. They are milliseconds if it is `timed`, and else ticks' numbers."""

    timed: bool = False
    start: float = -np.inf
    end: float = np.inf

    def holds(self, x: Floats) -> NDArray[np.bool_]:
        return (self.start <= x) & (x <= self.end)

    def places(self, first_count: int, times: Integers) -> Floats:
        """Where ticks at these times lie on its axis. `first_count` ticks came before them."""
        numbers = first_count + 1.0 + np.arange(len(times))
        return np.asarray(milliseconds(times) if self.timed else numbers, np.float64)


class KeptTicks:
    """Those of one stream, for one caller. `value` is the place of the value to give."""

    def __init__(self, history: History, grant: Grant, stream_id: str, value: int = 0) -> None:
        self._read, self._value = partial(history.read, grant, stream_id), value

    async def drawn(self, stretch: Stretch) -> Answer:
        """A page at a time, so that a history of any length takes little memory."""
        kept: Columns = {}
        count = 0
        async for page in self._pages(stretch, *await self.counts(stretch)):
            kept, count = joined(kept, page) if kept else page, count + len(page["x"])
            if count > MOST_TICKS:
                seconds = costs.columns(len(kept) * len(kept["x"]))
                kept = await compute(seconds, partial(thinned, kept))
        columns = {name: column for name, column in kept.items() if name != "time"}
        return {**columns, "count": count, "thinned": count > MOST_TICKS}

    async def last(self, count: int) -> Columns:
        kept = await self._read(last=count)
        return _columns(kept, self._value, Stretch())

    async def first(self, *, timed: bool) -> float:
        """Where the oldest lies."""
        kept = await self._read(NO_TIME + 1 if timed else None, page_size=1)
        return float(Stretch(timed).places(kept.first_count, kept.rows["time"]).min(initial=np.inf))

    async def counts(self, stretch: Stretch) -> tuple[int, int]:
        """How many of the stream's ticks come before the stretch, and before its end."""
        start, end = (min(max(one, -FURTHEST), FURTHEST) for one in stretch[1:])
        if not stretch.timed:
            return max(0, math.ceil(start) - 1), max(0, math.floor(end))
        since, until = round(start * 1e6) - _SLACK, round(end * 1e6) + _SLACK
        first, last = await self._read(since, page_size=1), await self._read(None, until, last=1)
        return first.first_count, last.first_count + len(last.rows)

    async def _pages(self, stretch: Stretch, first: int, end: int) -> AsyncIterator[Columns]:
        """At least one, which may be empty."""
        while True:
            size = min(max(1, end - first), _PAGE_TICKS)
            kept = await self._read(after_count=first, page_size=size)
            seconds = costs.columns(kept.rows.nbytes // 2)
            yield await compute(seconds, partial(_columns, kept, self._value, stretch))
            first = kept.first_count + len(kept.rows)
            if first >= end or not kept.next_page_token:
                return


def _columns(kept: Kept, value: int, stretch: Stretch) -> Columns:
    issued, values = issued_of(kept.rows), kept.rows["values"]
    value = min(value, values.shape[1] - 1)  # it may have been made anew meanwhile
    with np.errstate(all="ignore"):
        # By the band, since a distribution with fat tails may have no standard deviation.
        across = (2 * values - issued.lower - issued.upper) / (issued.upper - issued.lower)
    # A value that has been corrected keeps its score, and is no longer to blame for it.
    outside = abs(across[:, value]) > 1
    columns = {
        "x": stretch.places(kept.first_count, kept.rows["time"]),
        "time": milliseconds(kept.rows["time"]),
        "value": values[:, value],
        "predicted": issued.mean[:, value],
        "anomaly_score": issued.anomaly_score,
        "blamed": blamed(issued.anomaly_score, _NINETY * across)[:, value] & outside,
        "incident_score": issued.incident_score,
        "incident": issued.incident,
    }
    for name in ("lower", "upper", "volatility", "usual", "usual_lower", "usual_upper"):
        columns[name] = getattr(issued, name)[:, value]
    rows = stretch.holds(columns["x"])
    return {name: column[rows] for name, column in columns.items()}
