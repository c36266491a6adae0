"""Which gauges a stream has, and their values."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from statecast.analysis.reaching import LIGHT, limit_of, most_steps, reach
from statecast.figures.shapes import MEAN, TICK, VALUE, Shows
from statecast.figures.table import FIGURES, Names
from statecast.filters.arrays import Floats
from statecast.filters.frame import TIME
from statecast.filters.incidents.editing import is_warm
from statecast.filters.incidents.log import incidents_in
from statecast.filters.report import Figures
from statecast.filters.schedule.layout import stride_of
from statecast.filters.ticks import NO_TIME
from statecast.service import costs
from statecast.service.rules import RuleLimit
from statecast.service.state.served_models import ServedModel
from statecast.service.watching.trails import LOWER, UPPER, Trail

RECENT_TICKS, LASTING_TICKS = 10, 3
_LONGEST_CROSSING_SECONDS = 1.0
_OF_INCIDENT = tuple(
    f"incident_{end}" for end in ("open", "warming_up", "direction", "start_seconds")
)
_PLACES = {Shows.LOWER: LOWER, Shows.UPPER: UPPER}  # in a distribution

# Each is statecast_stream_ and this name.
GAUGES = {
    "value": "The last tick's value.",
    **{gauge.name: gauge.meaning for figure in FIGURES for gauge in figure.gauges},
    "peak_regime_probability": f"Each regime's highest in the last {RECENT_TICKS} ticks.",
    "peak_anomaly_score": f"The highest anomaly score of the last {RECENT_TICKS} ticks.",
    "lasting_anomaly_score": f"What {LASTING_TICKS} of the last {RECENT_TICKS} scores reached.",
    "coverage": "The share of recent values that lay within their 90% band.",
    "skill": "1 less the ratio of the recent mean absolute error to a random walk's.",
    "limit": "The limit that a rule gives the stream.",
    "limit_probability": "The probability of reaching the limit within the rule's span.",
    "time_left_seconds": "The median time from the last tick to the limit; +Inf beyond the span.",
    "incident_warming_up": "1 while the stream has seen too little for an incident to open.",
    "incident_start_seconds": "When the open incident began, in seconds since 1970.",
    "incident_direction": "1 if the open incident is above usual, and -1 if it is below.",
    "ticks": "The ticks that the filter has seen.",
    "interval_seconds": "The median time between recent ticks, by their own times.",
    "age_seconds": "The time since the stream was last written to.",
}


class Sample(NamedTuple):
    gauge: str
    labels: dict[str, str]
    number: float


def samples_of(model: ServedModel, trail: Trail, figures: Figures) -> Iterator[Sample]:
    """The gauges that follow from a trail, and from the last row of `figures`."""
    names = model.model.value_names
    of_values = [{"value": name} if len(names) > 1 else {} for name in names]
    yield from _of_last_tick(model.stepper.names, figures, of_values)
    for value, labels in enumerate(of_values):
        yield Sample("value", labels, float(trail.values[-1, value]))
        yield Sample("coverage", labels, trail.coverage(value))
        yield Sample("skill", labels, trail.skill(value))
    recent = trail.latest(RECENT_TICKS)
    settled = recent.warming_up == 0
    peaks = recent.regimes[settled].max(axis=0, initial=0)
    for place, regime in enumerate(model.stepper.names.regimes):
        yield Sample("peak_regime_probability", {"regime": regime}, float(peaks[place]))
    scores = recent.anomaly_scores[settled]
    highest = sorted([*np.nan_to_num(scores).tolist(), *[0.0] * LASTING_TICKS], reverse=True)
    yield Sample("peak_anomaly_score", {}, highest[0])
    yield Sample("lasting_anomaly_score", {}, highest[LASTING_TICKS - 1])
    yield Sample("interval_seconds", {}, trail.interval_seconds())


def with_incident(samples: Sequence[Sample], model: ServedModel, state: Floats) -> list[Sample]:
    """Take the open incident's gauges from a state, since an adoption closes it with no tick."""
    layer = model.stepper.header(state).incidents
    if not len(layer):
        return list(samples)
    current = [incident for incident in incidents_in(layer) if incident.open]
    numbers = {
        "incident_open": float(len(current)),
        "incident_warming_up": float(not is_warm(layer)),
    }
    for incident in current:
        numbers["incident_direction"] = 1.0 if incident.direction == "above" else -1.0
        if incident.start != NO_TIME:
            numbers["incident_start_seconds"] = incident.start / 1e9
    others = [sample for sample in samples if sample.gauge not in _OF_INCIDENT]
    return others + [Sample(gauge, {}, number) for gauge, number in numbers.items()]


def limit_samples(model: ServedModel, state: Floats, rule: RuleLimit) -> Iterator[Sample]:
    """There is only the limit itself while the stream cannot say, as one with no times cannot."""
    stepper, names = model.stepper, model.model.value_names
    with suppress(ValueError):
        limit = limit_of(model.model, rule.above, rule.below, rule.within, rule.value)
        labels = {"value": names[limit.value]} if len(names) > 1 else {}
        yield Sample("limit", labels, limit.level)
        seconds = costs.crossing(stepper, most_steps(stepper, state, limit.within), LIGHT)
        if seconds > _LONGEST_CROSSING_SECONDS:
            return
        found = reach(stepper, state, limit, LIGHT)
        yield Sample("limit_probability", labels, found.probability)
        header, steps, due = stepper.header(state), found.steps[1], (found.times or [None] * 3)[1]
        left = steps * stride_of(stepper.frame.schedule, header.habits) if steps else np.inf
        left = left if due is None else due - int(header.counters[TIME])
        yield Sample("time_left_seconds", labels, left / 1e9)


def _of_last_tick(
    names: Names, figures: Figures, of_values: Sequence[dict[str, str]]
) -> Iterator[Sample]:
    """The gauges of the table. `of_values` has each value's labels."""
    for figure, table in zip(FIGURES, figures, strict=True):
        if not (figure.gauges and names.gives(figure)):
            continue
        if figure.is_named:
            labels: Sequence[dict[str, str]] = [{figure.label: name} for name in names.of(figure)]
        else:
            labels = of_values if figure.per == VALUE else [{}]
        cells = table[-1:] if figure.per == TICK else table[-1]
        for label, cell in zip(labels, cells.tolist(), strict=False):
            for gauge, _, shows in figure.gauges:
                number = cell[_PLACES.get(shows, MEAN)] if isinstance(cell, list) else cell
                yield Sample(
                    gauge, label, float(abs(number) > 0) if shows is Shows.NONZERO else number
                )
