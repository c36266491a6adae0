"""A stream's recent incidents. They lie in its state, so they are stored with their ticks."""

from typing import NamedTuple

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.compiling import kernel
from statecast.filters.incidents.layout import KEPT_INCIDENTS, LOG, LOG_CELLS, Log
from statecast.filters.ticks import NO_TIME

_DAY = 86_400.0
_SAME_PHASE = 900.0  # seconds, or a tenth of a long incident


class Incident(NamedTuple):
    number: int
    start: int  # unix nanoseconds, or NO_TIME
    end: int
    open: bool
    direction: str
    peak_score: float
    value: float
    usual: float


@kernel
def last_place(log: Log) -> int:
    """Where the newest incident is."""
    return (int(log.count) - 1) % KEPT_INCIDENTS


@kernel
def _with_bit(bits: int, place: int, on: bool) -> int:
    return bits & ~(1 << place) | int(on) << place


@kernel
def _date(log: Log, place: int) -> int:
    return int(log.ticks if log.untimed >> place & 1 else log.time)


@kernel
def open_incident(log: Log, timed: bool) -> None:
    log.count += 1
    place, number = last_place(log), log.next or log.highest + 1
    log.open = log.numbers[place] = number
    log.highest, log.next = max(log.highest, number), 0
    log.untimed = _with_bit(log.untimed, place, not timed)
    log.starts[place], log.ends[place] = _date(log, place), NO_TIME
    log.peaks[place], log.furthest = 0.0, -1.0


@kernel
def note_peak(log: Log, score: float, side: float, away: float, value: float, usual: float) -> None:
    """`away` compares the ticks of one incident, and the furthest gives its value."""
    place = last_place(log)
    log.peaks[place] = max(log.peaks[place], score)
    if away > log.furthest:
        log.furthest, log.values[place], log.usuals[place] = away, value, usual
        log.below = _with_bit(log.below, place, side < 0)


@kernel
def close_incident(log: Log) -> None:
    place = last_place(log)
    log.ends[place], log.open = _date(log, place), 0.0


@kernel
def is_repeat(log: Log) -> bool:
    """Whether the open incident began a day or a week after one on the same side."""
    place, found = last_place(log), False
    leeway = max(_SAME_PHASE, 0.1 * (float(log.time) - float(log.starts[place])) / 1e9)
    for other in range(min(int(log.count), KEPT_INCIDENTS)):
        timed = not (log.untimed >> place | log.untimed >> other) & 1
        if timed and (log.below >> other & 1) == (log.below >> place & 1):
            gap = (float(log.starts[place]) - float(log.starts[other])) / 1e9
            found |= min(abs(gap - _DAY), abs(gap - 7 * _DAY)) < leeway
    return found and log.spacing < _DAY / 2


def log_in(cells: Floats) -> Log:
    """A view of the log, given the layer's part of a state."""
    return cells[:LOG_CELLS].view((np.record, LOG))[0]


def kept_places(log: Log) -> list[int]:
    """Oldest first."""
    return [opened % KEPT_INCIDENTS for opened in range(log.count)[-KEPT_INCIDENTS:]]


def incidents_in(cells: Floats) -> list[Incident]:
    """The kept incidents, oldest first."""
    if not len(cells):
        return []
    log = log_in(cells)
    return [_incident(log, place) for place in kept_places(log)]


def _incident(log: Log, place: int) -> Incident:
    untimed = log.untimed >> place & 1
    return Incident(
        int(log.numbers[place]),
        NO_TIME if untimed else int(log.starts[place]),
        NO_TIME if untimed else int(log.ends[place]),
        bool(log.ends[place] == NO_TIME),
        "below" if log.below >> place & 1 else "above",
        float(log.peaks[place]),
        float(log.values[place]),
        float(log.usuals[place]),
    )
