"""A stream's recent incidents. They lie in its state, so they are stored with their ticks."""

from typing import NamedTuple

from statecast.filters.arrays import Floats
from statecast.filters.compiling import kernel
from statecast.filters.incidents.layout import KEPT_INCIDENTS, LOG, LOG_CELLS, Log
from statecast.filters.ticks import NO_TIME

_DAY = 86_400.0
_SAME_PHASE = 900.0  # seconds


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
def _place(number: float) -> int:
    return (int(number) - 1) % KEPT_INCIDENTS


@kernel
def open_incident(log: Log, time: int) -> None:
    log.open = log.count = log.count + 1
    place = _place(log.open)
    log.starts[place], log.ends[place], log.peaks[place], log.furthest = time, NO_TIME, 0.0, -1.0


@kernel
def note_peak(log: Log, score: float, side: float, away: float, value: float, usual: float) -> None:
    """`away` compares the ticks of one incident, and the furthest gives its value."""
    place = _place(log.open)
    log.peaks[place] = max(log.peaks[place], score)
    if away > log.furthest:
        log.furthest, log.values[place], log.usuals[place] = away, value, usual
        log.directions = log.directions & ~(1 << place) | int(side < 0) << place


@kernel
def close_incident(log: Log, time: int) -> None:
    log.ends[_place(log.open)], log.open = time, 0.0


@kernel
def is_repeat(log: Log) -> bool:
    """Whether the open incident began a day or a week after one on the same side."""
    place, found = _place(log.open), False
    for other in range(min(int(log.count), KEPT_INCIDENTS)):
        timed = log.starts[place] != NO_TIME and log.starts[other] != NO_TIME
        if timed and (log.directions >> other & 1) == (log.directions >> place & 1):
            gap = (float(log.starts[place]) - float(log.starts[other])) / 1e9
            found |= min(abs(gap - _DAY), abs(gap - 7 * _DAY)) < _SAME_PHASE
    return found and log.spacing < _SAME_PHASE


def log_in(cells: Floats) -> Log:
    """A view of the log, given the layer's part of a state."""
    return cells[:LOG_CELLS].view(LOG)[0]


def ask_to_adopt(cells: Floats, now: int, tick_count: int) -> int:
    """Have a state that has seen `now` ticks adopt once it has seen `tick_count`.

    So every replay of the ticks between them adopts at the same place. Returns 0, or else, if too
    many such requests are waiting, the tick count that the state must first be brought to.
    """
    adoptions = log_in(cells)["adoptions"]
    if adoptions.min() > now:
        return int(adoptions.min())
    adoptions[adoptions.argmin()] = tick_count
    return 0


def incidents_in(cells: Floats) -> list[Incident]:
    """The kept incidents, oldest first."""
    if not len(cells):
        return []
    log = log_in(cells)
    count = int(log["count"])
    return [_incident(log, number) for number in range(1, count + 1)[-KEPT_INCIDENTS:]]


def _incident(log: Log, number: int) -> Incident:
    place = _place(number)
    return Incident(
        number,
        int(log["starts"][place]),
        int(log["ends"][place]),
        number == int(log["open"]),
        "below" if log["directions"] >> place & 1 else "above",
        float(log["peaks"][place]),
        float(log["values"][place]),
        float(log["usuals"][place]),
    )
