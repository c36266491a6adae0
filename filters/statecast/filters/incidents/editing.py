"""Changes to the layer's state that no tick makes. `cells` is the layer's part of a state."""

import math
from typing import NamedTuple

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.frame import Frame
from statecast.filters.incidents.course import adopt_recent
from statecast.filters.incidents.evidence import FROZEN_CHANNEL
from statecast.filters.incidents.judging import spacing_of
from statecast.filters.incidents.layout import (
    LEVELS,
    LOG_CELLS,
    RECORDS,
    SIZES,
    SQUARES,
    TICK,
    TRACKER,
    Log,
    Tracker,
)
from statecast.filters.incidents.log import close_incident, kept_places, last_place, log_in
from statecast.filters.incidents.pace import FIRST_LOOK, LEAST_WARM_UP, warm_up_ticks
from statecast.filters.ticks import NO_TIME


def _trackers(cells: Floats) -> list[Tracker]:
    return list(cells[LOG_CELLS:].view((np.record, TRACKER)))


def is_warm(cells: Floats) -> bool:
    """Whether an incident could open on every value."""
    least = warm_up_ticks(spacing_of(log_in(cells)))
    return all(one.seen >= (FIRST_LOOK if one.seasonal else least) for one in _trackers(cells))


def start_from(cells: Floats, known: tuple[float, float] | None) -> None:
    """Give a new layer the engine's own level, so that it does not take an outage for usual."""
    if known is None:
        return
    [tracker], (level, spread) = _trackers(cells), known
    tracker.seen, tracker.learned = LEAST_WARM_UP + 1, FIRST_LOOK
    tracker.typical[2 * TICK] = 3 * spread  # the most that one tick may teach
    tracker.settled = tracker.seasonal = tracker.inherits = True
    tracker.level = tracker.average = tracker.last = level
    tracker.spread, tracker.band, tracker.signed = spread, 3 * spread, level < 0


def adopt(frame: Frame, cells: Floats) -> bool:
    """Close the open incident, and make the present the usual. False if none is open."""
    if not len(cells) or not (log := log_in(cells)).open:
        return False
    with np.errstate(all="ignore"):  # as in compiled code
        for tracker in _trackers(cells):
            if tracker.side:
                adopt_recent(frame.incidents, tracker, spacing_of(log))
    close_incident(log)
    return True


def rescale_layer(frame: Frame, cells: Floats, factor: float) -> None:
    """As if every past value, as it was sent, had been `factor` times as large. It is above 0."""
    if not len(cells):
        return
    log = log_in(cells)
    log.values *= factor
    log.usuals *= factor
    for tracker in _trackers(cells):
        if not frame.logs:
            for name in (*LEVELS, *SIZES):
                tracker[name] *= factor
            for name in SQUARES:
                tracker[name] *= factor * factor
            for name in RECORDS:
                tracker[name][:FROZEN_CHANNEL] *= factor
        elif not frame.differences and tracker.seen:
            for name in LEVELS:
                tracker[name] += math.log(factor)


class _Span(NamedTuple):
    number: int
    untimed: bool
    below: bool
    start: int
    end: float

    def starts_with(self, other: "_Span") -> bool:
        return (self.untimed, self.start) == (other.untimed, other.start)

    def overlaps(self, other: "_Span") -> bool:
        alike = (self.untimed, self.below) == (other.untimed, other.below)
        return alike and self.start <= other.end and other.start <= self.end


def _spans(log: Log) -> dict[int, _Span]:
    """By place, oldest first."""
    return {
        place: _Span(
            int(log.numbers[place]),
            bool(log.untimed >> place & 1),
            bool(log.below >> place & 1),
            int(log.starts[place]),
            math.inf if log.ends[place] == NO_TIME else int(log.ends[place]),
        )
        for place in kept_places(log)
    }


def _kept_numbers(spans: dict[int, _Span], former: Log) -> dict[int, int]:
    """For each place whose incident `former` had too, the number that it had there."""
    known = list(_spans(former).values())
    numbers: dict[int, int] = {}
    if former.count > len(known):  # with an incident less, one that it had let go is kept again
        lowest = min(one.number for one in known)
        for place, span in spans.items():
            if span.end < known[0].start and span.number < lowest:
                numbers[place] = span.number
    for is_same in (_Span.starts_with, _Span.overlaps):
        for place, span in spans.items():
            same = [one for one in known if is_same(span, one)]
            if same and place not in numbers:
                numbers[place] = same[0].number
                known.remove(same[0])
    return numbers


def renumber(cells: Floats, later: Floats, former: Floats) -> dict[int, int]:
    """See `Stepper.renumber`."""
    if not (len(cells) and len(former)):
        return {}
    log, last, old = log_in(cells), log_in(later.copy()), log_in(former.copy())
    spans = _spans(last)
    numbers, highest = _kept_numbers(spans, old), int(old.highest)
    for place in spans:
        if place not in numbers:
            numbers[place] = highest = highest + 1
    changes = {span.number: numbers[place] for place, span in spans.items()}
    log.highest, log.next = highest, 0
    if last.count > log.count:  # the tick between them opens one
        log.next = numbers.pop(last_place(last))
    for place, number in numbers.items():
        log.numbers[place] = number
    if log.open:
        log.open = log.numbers[last_place(log)]
    return changes
