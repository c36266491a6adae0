"""The columns of a query, and working out a stream's row by replaying it."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from statecast.analysis.risk import forecast_risk, risk_query
from statecast.figures.queried import COUNTS, TIMES, level_columns
from statecast.filters.arrays import Floats
from statecast.filters.incidents.log import incidents_in
from statecast.filters.refusals import TickError
from statecast.filters.report import MEAN, QUANTILES, Query
from statecast.filters.stepper import Pace
from statecast.filters.ticks import NO_TIME
from statecast.service.fleet.rows import Columns, texts
from statecast.service.state.ending import Ending
from statecast.service.state.stored import Stored

_NUMBERS = (
    *("value", "forecast", "forecast_lower", "forecast_upper", "volatility", "anomaly_score"),
    *("usual", "usual_lower", "usual_upper", "incident_score", "peak_score"),
)
# What is read of a stream, and what stands for it until it is known.
_BLANK: dict[str, Any] = {
    **dict.fromkeys(TIMES, NO_TIME),
    **dict.fromkeys((*COUNTS, "written"), 0),
    **dict.fromkeys(_NUMBERS, np.nan),
    "warming_up": True,
    "has_incidents": False,
}

_BAND = (0.05, 0.95)
_MIDDLING_ANOMALY = 3.0  # the anomaly score that has a severity of a half
_UNDER_ONE = 0.999
ABANDONED_SECONDS = 86_400


class Extras(NamedTuple):
    """What takes a replay: a value other than the first, quantiles and risk."""

    value: str = ""
    quantiles: tuple[float, ...] = ()
    risk: tuple[float, ...] = ()

    def names(self) -> list[str]:
        return list(chain.from_iterable(level_columns(self.quantiles, self.risk).values()))

    def query(self) -> Query:
        return Query((*_BAND, *self.quantiles), predicted=False)

    def seconds(self, ending: Ending) -> float:
        risk = ending.stored.model.rates.seconds(risk_query(self.risk)) if self.risk else 0.0
        return ending.seconds(self.query()) + risk


def columns_of(rows: Sequence[dict[str, Any]], extras: Extras) -> Columns:
    blanks = _BLANK | dict.fromkeys(extras.names(), np.nan)
    return {"stream_id": texts([row["stream_id"] for row in rows])} | {
        name: np.array([row.get(name, blank) for row in rows], type(blank))
        for name, blank in blanks.items()
    }


def completed(columns: Columns, now: float) -> Columns:
    """With the figures that follow from the others.

    The severity is 1 or more while an incident is open, and is then its peak score: a stream that
    stays broken does not sink as the score of its latest tick fades. Only a tick can close an
    incident, so that of an abandoned stream falls to 1, below all that are live. With no incident
    score, the anomaly score stands in, but never reaches 1.
    """
    score, anomaly = columns["incident_score"], columns["anomaly_score"]
    surprise = np.where(columns["warming_up"], np.nan, anomaly)
    surprise = 1 - _MIDDLING_ANOMALY / (surprise + _MIDDLING_ANOMALY)
    calm = np.minimum(np.where(np.isnan(score), surprise, score), _UNDER_ONE)
    age = np.maximum(now - columns["written"], 0.0)
    broken = np.where(age > ABANDONED_SECONDS, 1.0, np.fmax(columns["peak_score"], 1))
    return columns | {"severity": np.where(columns["incident"] > 0, broken, calm), "age": age}


def replayed_row(ending: Ending, extras: Extras) -> dict[str, Any]:
    """Raises a `ServiceError` if the stream cannot be replayed."""
    stored = ending.stored
    stepper, names = stored.model.stepper, stored.model.model.value_names
    place = names.index(extras.value) if extras.value else 0
    state, figures = ending.replay(extras.query())
    layer = stepper.header(state).incidents
    row: dict[str, Any] = {
        "stream_id": stored.id,
        "time": stored.position().time,
        "tick_count": stored.tick_count,
        "value_count": len(names),
        "written": stored.page.written,
        "has_incidents": bool(len(layer)),
    }
    for last in incidents_in(layer)[-1:]:
        row["incident"], row["peak_score"] = last.number * last.open, last.peak_score
        row["incident_start"], row["incident_end"] = last.start, last.end
    if figures is None:
        return row
    forecast = figures.forecast[0, place]
    row["value"] = ending.ticks().values[-1, place]
    row["forecast"], row["volatility"] = forecast[MEAN], figures.volatility[0, place]
    row["forecast_lower"], row["forecast_upper"], *asked = forecast[QUANTILES:]
    row["anomaly_score"], row["warming_up"] = figures.anomaly_score[0], figures.warming_up[0] == 1
    if len(layer):
        row["incident_score"] = figures.incident_score[0]
        for name in ("usual", "usual_lower", "usual_upper"):
            row[name] = getattr(figures, name)[0, place]
    asked += _risk(stored, state, place, extras.risk)
    return row | dict(zip(extras.names(), asked, strict=False))


def _risk(stored: Stored, state: Floats, place: int, levels: Sequence[float]) -> list[float]:
    """The values at risk and then the shortfalls, or none if the stream has no next tick."""
    stepper = stored.model.stepper
    if levels:
        with suppress(TickError):
            pace = Pace(1, stepper.times_ahead(state, 1), own_volatility=True)
            risk = forecast_risk(stepper, state, 1, None, levels, pace)
            return [number for table in risk for number in table[0, place].tolist()]
    return []
