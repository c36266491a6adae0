"""The end of a stream's past, open for editing: its rows, and the checkpoints among them."""

import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from statecast.filters.arrays import Integers
from statecast.filters.frame import TICK_COUNT, TIME
from statecast.filters.lateness import shown_time
from statecast.filters.ticks import NO_TIME
from statecast.service.errors import ServiceError, stream_error
from statecast.service.past.annals import Annals, Change, Receipt
from statecast.service.state.entries import counters_of
from statecast.service.state.past import Past
from statecast.service.state.rows import REVISED, Rows, clock_of, joined, rows_of, words_of
from statecast.service.state.segments import NOTHING, Checkpoint
from statecast.service.state.terms import Terms

_LEAST_SPACING = 200
_LARGER_KEEP = "a larger `keep` lets later ones reach further"


class NeedsMoreError(Exception):
    """The edit must be made again, on a timeline that starts at this stretch."""

    def __init__(self, first: int) -> None:
        self.first = first


@dataclass
class Point:
    """A place among the rows at which the state is saved."""

    position: int  # the rows before it
    checkpoints: list[Checkpoint]  # the present line's, and then those of the former lines
    opened: int  # in unix seconds
    is_own: bool = True  # if not, it only speeds the replay, and is not written

    def counter(self, which: int, line: int = 0) -> int:
        return counters_of(self.checkpoints[line].counters()).item(which)


class Timeline:
    """An edit leaves the later checkpoints out of date, and `replaying.py` mends them."""

    def __init__(self, past: Past) -> None:
        self.past, self.stored = past, past.stored
        self.model = self.stored.model.plain  # after the last point
        self.keep = self.stored.model.terms.keep
        self.annals = Annals.of(self.stored)
        self.sequence = self.stored.position().sequence
        self.cursor, self.changes = self.stored.cursor, self.stored.page.ledger.changes
        self.rows = past.rows
        self.outline = past.outline
        self.points = [
            Point(start, list(stretch.checkpoints), opened, stretch.is_own)
            for stretch, start, opened in zip(
                past.stretches,
                past.starts.tolist(),
                self.outline.opened[past.first :].tolist(),
                strict=False,
            )
        ]
        self.sound = len(self.points)  # so many of the points are up to date
        self.touched = sys.maxsize  # the first row that an edit has reached
        self.first = past.first  # the stretches before this stay as they are

    @property
    def tick_count(self) -> int:
        return self.count_at(len(self.rows))

    def count_at(self, position: int) -> int:
        return self.points[0].counter(TICK_COUNT) + position

    def clock(self) -> Integers:
        return clock_of(self.rows["time"], self.points[0].counter(TIME))

    def time_at(self, position: int) -> int:
        """The stream's time after so many of the rows."""
        return int(self.rows["time"][:position].max(initial=self.points[0].counter(TIME)))

    def need(self, first: int) -> None:
        """Have it start at this stretch or before."""
        if self.first > max(first, 0):
            raise NeedsMoreError(max(first, 0))

    def need_more(self) -> None:
        """For a search: twice as much, if there is any more."""
        self.need(2 * self.first - self.outline.page - 1)

    def need_time(self, when: int) -> None:
        """Have it hold every tick from this time on, or refuse."""
        if self.points[0].counter(TIME) < when:
            return
        if self.outline.firsts[0] == NO_TIME or self.outline.afters[0] < when:
            self.need(min(self.outline.at_time(when), self.first - 1))
        raise self.beyond_kept(f"the time {shown_time(when)}")

    def beyond_kept(self, what: str, position: int = 0, cure: str = _LARGER_KEEP) -> ServiceError:
        """So many of the rows must stay, if it starts with the oldest."""
        earliest = self.stored.earliest_time()
        if not self.first:
            times = self.rows["time"][max(position - 1, 0) :]
            later = times[times > self.time_at(0)]
            earliest = int(later[0]) if len(later) else earliest
        count = self.outline.counts.item(0) + position
        reach = (
            f"tick count is {count:,}" if earliest == NO_TIME else f"time is {shown_time(earliest)}"
        )
        if earliest != NO_TIME:
            reach += f" (tick count {count:,})"
        problem = f"{what} lies before what is kept; the earliest {reach}"
        return self.error("BEYOND_KEPT", f"{problem}, and {cure}")

    def error(self, reason: str, problem: object) -> ServiceError:
        return stream_error(reason, self.stored.id, problem, self.sequence)

    def touch(self, position: int) -> None:
        """The rows from here on will no longer replay as they were answered."""
        self.sound = min(self.sound, sum(point.position <= position for point in self.points))
        self.rows["marks"][position:] |= REVISED
        self.touched = min(self.touched, position)

    def remove(self, positions: Integers) -> None:
        """They are in order."""
        if len(positions):
            self.touch(positions.item(0))
            self.rows = rows_of(np.delete(words_of(self.rows), positions, 0), self.model.shape)
            for point in self.points:
                point.position -= int(np.searchsorted(positions, point.position))

    def insert(self, rows: Rows) -> None:
        """Each goes just before the first later row, and so after any event at that place."""
        if len(rows):
            rows = rows[np.argsort(rows["time"], kind="stable")]
            positions = np.searchsorted(self.clock(), rows["time"], "right")
            rows["marks"] |= REVISED
            self.touch(positions.item(0))
            words = np.insert(words_of(self.rows), positions, words_of(rows), 0)
            self.rows = rows_of(words, self.model.shape)
            for point in self.points:
                point.position += int(np.searchsorted(positions, point.position))

    def append(self, rows: Rows) -> None:
        """Ticks that have just been answered."""
        rows["cursor"] = self.cursor + 1 + np.arange(len(rows))
        self.rows, self.cursor = (
            joined([self.rows, rows], self.model.shape),
            self.cursor + len(rows),
        )

    def add_point(self, checkpoint: Checkpoint) -> None:
        """At the end. Only its model and its event count, since the replay gives it its state."""
        self.points.append(Point(len(self.rows), [checkpoint], int(time.time())))

    def space_points(self) -> None:
        """Put more where many rows lie between two, so that no later replay is long."""
        step = max(self.model.on_terms(Terms(self.keep)).retention.segment_ticks, _LEAST_SPACING)
        ends, points = [point.position for point in self.points[1:]], []
        for number, (point, end) in enumerate(
            zip(self.points, [*ends, len(self.rows)], strict=True)
        ):
            points.append(point)
            for position in range(point.position + step, end - step, step):
                self.sound = min(self.sound, number + 1)
                plain = [each._replace(event=NOTHING) for each in point.checkpoints]
                points.append(Point(position, plain, point.opened))
        self.points = points

    def note(
        self, kind: str, summary: str, position: int, when: int, receipt: Receipt | None = None
    ) -> None:
        self.cursor, self.changes = self.cursor + 1, self.changes + 1
        name, count = receipt.amendment_id if receipt else "", self.count_at(position)
        change = Change(kind, name, time.time_ns(), self.cursor, count, when, summary)
        self.annals = self.annals.noting(change, receipt)

    def saved(self) -> tuple[Rows, Sequence[Point], int]:
        points = [replace(point, checkpoints=point.checkpoints[:]) for point in self.points]
        return joined([self.rows], self.model.shape), points, self.sound

    def restore(self, saved: tuple[Rows, Sequence[Point], int]) -> None:
        self.rows, self.points, self.sound = saved[0], list(saved[1]), saved[2]


def counted(count: int, noun: str = "tick") -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
