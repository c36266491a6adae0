"""Which gauges a stream has, and their values."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from statecast.filters.report import MEAN, Figures
from statecast.service.state.served_models import ServedModel
from statecast.service.watching.trails import LOWER, UPPER, Trail

RECENT_TICKS, LASTING_TICKS = 10, 3

# Each is statecast_stream_ and this name.
GAUGES = {
    "value": "The last tick's value.",
    "predicted": "The mean that was predicted for the last tick, before it was seen.",
    "predicted_lower": "The lower end of the 90% band that was issued for the last tick.",
    "predicted_upper": "The upper end of the 90% band that was issued for the last tick.",
    "forecast": "The mean of the next tick.",
    "forecast_lower": "The lower end of the next tick's 90% band.",
    "forecast_upper": "The upper end of the next tick's 90% band.",
    "volatility": "The standard deviation of the next tick, on the modelled scale.",
    "regime_probability": "The probability of each regime at the last tick.",
    "peak_regime_probability": f"Each regime's highest in the last {RECENT_TICKS} ticks.",
    "anomaly_score": "-log10 of the last tick's two-sided tail probability.",
    "peak_anomaly_score": f"The highest anomaly score of the last {RECENT_TICKS} ticks.",
    "lasting_anomaly_score": f"What {LASTING_TICKS} of the last {RECENT_TICKS} scores reached.",
    "coverage": "The share of recent values that lay within their 90% band.",
    "skill": "1 less the ratio of the recent mean absolute error to a random walk's.",
    "warming_up": "1 while the filter has seen too little to say.",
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
    for value, name in enumerate(names):
        labels = {"value": name} if len(names) > 1 else {}
        for gauge, number in _of_value(trail, figures, value).items():
            yield Sample(gauge, labels, float(number))
    recent = trail.latest(RECENT_TICKS)
    settled = recent.warming_up == 0
    peaks = recent.regimes[settled].max(axis=0, initial=0)
    for place, regime in enumerate(model.stepper.names.regimes):
        yield Sample("regime_probability", {"regime": regime}, float(recent.regimes[-1, place]))
        yield Sample("peak_regime_probability", {"regime": regime}, float(peaks[place]))
    scores = recent.anomaly_scores[settled]
    highest = sorted([*np.nan_to_num(scores).tolist(), *[0.0] * LASTING_TICKS], reverse=True)
    yield Sample("anomaly_score", {}, float(trail.anomaly_scores[-1]))
    yield Sample("peak_anomaly_score", {}, highest[0])
    yield Sample("lasting_anomaly_score", {}, highest[LASTING_TICKS - 1])
    yield Sample("warming_up", {}, float(trail.warming_up[-1]))
    yield Sample("interval_seconds", {}, trail.interval_seconds())


def _of_value(trail: Trail, figures: Figures, value: int) -> dict[str, float]:
    predicted, forecast = trail.predicted[-1, value], figures.forecast[-1, value]
    return {
        "value": trail.values[-1, value],
        "predicted": predicted[MEAN],
        "predicted_lower": predicted[LOWER],
        "predicted_upper": predicted[UPPER],
        "forecast": forecast[MEAN],
        "forecast_lower": forecast[LOWER],
        "forecast_upper": forecast[UPPER],
        "volatility": figures.volatility[-1, value],
        "coverage": trail.coverage(value),
        "skill": trail.skill(value),
    }
