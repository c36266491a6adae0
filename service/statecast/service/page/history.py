"""One value of a stream's kept ticks, with the figures that were issued for them."""

from collections.abc import AsyncIterator
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from statecast.analysis.anomalies import blamed
from statecast.filters.report import MEAN, QUANTILES, Query
from statecast.service import costs
from statecast.service.access import Grant
from statecast.service.operations.assembly import Operations
from statecast.service.page.encoding import Answer, milliseconds
from statecast.service.page.thinning import MOST_TICKS, Columns, joined, thinned
from statecast.service.work import compute

_NINETY = 1.6448536269514722  # a 90% band, in standard deviations


class Stretch(NamedTuple):
    """Both ends are included. They are milliseconds if it is `timed`, and else ticks' numbers."""

    timed: bool = False
    start: float = -np.inf
    end: float = np.inf


async def drawn_ticks(
    operations: Operations, grant: Grant, stream_id: str, value: int, stretch: Stretch
) -> Answer:
    """A page at a time, so that a history of any length takes little memory."""
    kept: Columns = {}
    count = 0
    async for page in _pages(operations, grant, stream_id, value, stretch):
        kept, count = joined(kept, page) if kept else page, count + len(page["x"])
        if count > MOST_TICKS:
            seconds = costs.columns(len(kept) * len(kept["x"]))
            kept = await compute(seconds, partial(thinned, kept))
    kept = {name: column for name, column in kept.items() if name != "time"}
    return {**kept, "count": count, "thinned": count > MOST_TICKS}


async def last_ticks(
    operations: Operations, grant: Grant, stream_id: str, value: int, count: int
) -> Columns:
    pages = [one async for one in _pages(operations, grant, stream_id, value, Stretch(), count)]
    return reduce(joined, pages)


async def first_tick(operations: Operations, grant: Grant, stream_id: str, *, timed: bool) -> float:
    async for page in _pages(operations, grant, stream_id, 0, Stretch(timed)):
        return float(page["x"][0])
    return np.nan


async def _pages(
    operations: Operations,
    grant: Grant,
    stream_id: str,
    value: int,
    stretch: Stretch,
    last: int = 0,
) -> AsyncIterator[Columns]:
    replay = await operations.inspecting.replay(
        grant, stream_id, Query((0.05, 0.95), forecast=False), last or 2000
    )
    figures, values = replay.figures, replay.ticks.values
    times = milliseconds(replay.ticks.times)
    x = times if stretch.timed else replay.first + 1.0 + np.arange(len(times))
    lower, upper = figures.predicted[..., QUANTILES], figures.predicted[..., QUANTILES + 1]
    with np.errstate(all="ignore"):
        distances = _NINETY * (2 * values - lower - upper) / (upper - lower)
    outside = abs(distances[:, value]) > _NINETY
    columns = {
        "x": x,
        "time": times,
        "value": values[:, value],
        "predicted": figures.predicted[:, value, MEAN],
        "lower": lower[:, value],
        "upper": upper[:, value],
        "volatility": figures.volatility[:, value],
        "anomaly_score": figures.anomaly_score,
        "blamed": blamed(figures.anomaly_score, distances)[:, value] & outside,
    }
    if figures.usual.shape[1]:
        for name in ("usual", "usual_lower", "usual_upper"):
            columns[name] = getattr(figures, name)[:, value]
        columns |= {"incident_score": figures.incident_score, "incident": figures.incident}
    rows = (stretch.start <= x) & (x <= stretch.end)
    yield {name: column[rows] for name, column in columns.items()}
