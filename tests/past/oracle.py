"""A stream's past as a plain list that forgets nothing, and the offline filter that it implies."""

import copy
from dataclasses import dataclass

import numpy as np

from statecast.analysis import Filter

ADOPTION = "adoption"
BAND = (0.05, 0.95)


@dataclass(eq=False)
class Row:
    time: int  # in seconds
    sequence: int
    values: np.ndarray
    inputs: np.ndarray
    issued: dict | None = None  # the figures of its answer


class Past:
    """`events` has a Row for each tick, a dict for each change of model, and ADOPTION."""

    def __init__(self, model):
        self.first_model, self.events, self.spans = model, [], []

    def copy(self):
        other = copy.copy(self)
        other.events, other.spans = list(map(copy.copy, self.events)), list(self.spans)
        return other

    @property
    def rows(self):
        return [event for event in self.events if isinstance(event, Row)]

    @property
    def model(self):
        return [self.first_model, *(e for e in self.events if isinstance(e, dict))][-1]

    def find(self, time=None, sequence=None):
        if sequence:
            return next((row for row in self.rows if row.sequence == sequence), None)
        return next((row for row in self.rows if row.time == time), None)

    def insert(self, new):
        later = [row for row in self.rows if row.time > new.time]
        self.events.insert(self.events.index(later[0]) if later else len(self.events), new)

    def amend(self, drop=(), scale=None, put=(), ignore=(), heed=()):
        """`drop` has (time, sequence) pairs, and `put` has rows."""
        for match in drop:
            self.events.remove(self.find(*match))
        for row in self.rows if scale else ():
            if row.time < scale[0]:
                row.values = row.values * scale[1]
        for new in put:
            if old := self.find(new.time, new.sequence):
                old.values, old.inputs = new.values, new.inputs
            else:
                self.insert(copy.copy(new))
        self.spans += [(*span, False) for span in heed] + [(*span, True) for span in ignore]

    def rewind(self, count):
        self.events = self.events[: self.events.index(self.rows[count - 1]) + 1] if count else []

    def is_ignored(self, time):
        """The last span that holds the time decides."""
        return [False, *(ignored for start, end, ignored in self.spans if start <= time <= end)][-1]

    def observe(self, live, row):
        values = row.values * np.nan if self.is_ignored(row.time) else row.values
        return live.observe(values, row.inputs, time=row.time)

    def offline(self):
        live = Filter(self.first_model, quantiles=BAND)
        for event in self.events:
            if isinstance(event, Row):
                self.observe(live, event)
            elif event == ADOPTION:
                live.adopt()
            else:
                live.change_model(event)
        return live


def issued(estimate):
    """What `history` is to keep of an answer, by the names of its fields."""
    predicted = estimate.predicted
    figures = {
        "predicted_means": [one.mean for one in predicted],
        "predicted_stddevs": [one.stddev for one in predicted],
        "predicted_lower": [one.quantiles[BAND[0]] for one in predicted],
        "predicted_upper": [one.quantiles[BAND[1]] for one in predicted],
        "volatilities": estimate.volatility,
        "anomaly_scores": estimate.anomaly_score,
    }
    if estimate.incident is None:
        return figures
    usual = {name: getattr(estimate, name) for name in ("usual", "usual_lower", "usual_upper")}
    return (
        figures
        | usual
        | {"incident_scores": estimate.incident_score, "incidents": estimate.incident}
    )


def numbers(estimate):
    """All of an answer, but that an incident's number counts only as open or not."""
    found = issued(estimate) | {"incidents": bool(estimate.incident)}
    found |= {"tick_count": estimate.tick_count, "log_likelihood": estimate.log_likelihood}
    found["forecast"] = [(one.mean, one.stddev, one.median) for one in estimate.forecast]
    for name in ("regime_probabilities", "states", "parameters"):
        found[name] = [cell for _, cell in sorted(getattr(estimate, name).items())]
    for name in ("states", "parameters"):  # the root of a variance of 0 would magnify its rounding
        found[name] = [(cell.mean, cell.stddev**2) for cell in found[name]]
    return found
