"""The answers that a stream's ticks were given, and its changes, in the order in which they came.

An answer is worked out again by the model that gave it. Where a correction has made that
impossible, it has only the figures that were stored.
"""

from typing import NamedTuple

import numpy as np

from statecast.filters.arrays import Floats, Integers
from statecast.filters.frame import TICK_COUNT
from statecast.filters.report import MEAN, QUANTILES, STDDEV, Figures, Query
from statecast.filters.stepper import REPLAY
from statecast.service import limits
from statecast.service.past.annals import Annals, Change
from statecast.service.state.entries import counters_of
from statecast.service.state.past import Past
from statecast.service.state.rows import BAND_LEVELS, REVISED, Rows, issued_of, ticks_of
from statecast.service.state.served_models import ServedModel
from statecast.service.state.stored import Outline, Stored
from statecast.service.work import HEAVY_SECONDS

_PIECE_NUMBERS = 1 << 17


class Place(NamedTuple):
    """How far a watcher has got: by the stream's cursor, or else by a count of its ticks."""

    cursor: int | None = None
    tick_count: int = 0
    life: int | None = None

    def within(self, stored: Stored) -> "Place":
        """One of an earlier life, or beyond the end, is the start."""
        is_beyond = self.tick_count > stored.tick_count or (self.cursor or 0) > stored.cursor
        return Place(0) if is_beyond or self.life not in (None, stored.page.ledger.life) else self

    def first_stretch(self, stored: Stored, outline: Outline) -> int:
        place, least = self.within(stored), stored.tick_count - limits.WATCHED_TICKS
        if place.cursor is None:
            return outline.at_count(max(least, place.tick_count))
        return max(outline.at_count(least), outline.at_cursor(place.cursor))


def end_of(stored: Stored) -> Place:
    return Place(stored.cursor, life=stored.page.ledger.life)


class Told(NamedTuple):
    """Some ticks with their answers, and the changes that came before and among them."""

    model: ServedModel
    rows: Rows
    figures: Figures | None  # None if there are no rows
    tick_counts: Integers
    changes: list[Change]
    skipped: int  # just before the first of the ticks
    place: Place  # after them all
    is_last: bool = True  # of its retelling


class Retelling:
    """It gives a piece at a time, each bounded in time and in memory."""

    def __init__(self, past: Past, place: Place, query: Query) -> None:
        self._past, self._query, stored = past, query, past.stored
        place, cursors = place.within(stored), past.rows["cursor"]
        self._wanted = np.flatnonzero(cursors > (place.cursor or 0))
        least = max(place.tick_count, stored.tick_count - limits.WATCHED_TICKS, past.first_count)
        least -= past.first_count
        self._wanted = self._wanted[self._wanted >= least]
        first = cursors.item(self._wanted[0]) if len(self._wanted) else stored.cursor + 1
        since = first - 1 if place.cursor is None else place.cursor
        self._changes = [each for each in Annals.of(stored).changes if each.cursor > since]
        if place.cursor is None:
            self._skipped = max(0, past.first_count + least - place.tick_count)
        elif stored.outline().cursors[past.first] <= since and not (cursors[:least] > since).any():
            self._skipped = 0  # any gap is of changes, which may be too many to be listed
        else:
            self._skipped = first - 1 - since - sum(each.cursor < first for each in self._changes)
        self._open: tuple[int, ServedModel, Floats] | None = None  # the row that it has reached
        self.is_done = False

    @property
    def seconds(self) -> float:
        """Of the next piece, roughly."""
        if not len(self._wanted):
            return 0.0
        past, first = self._past, self._wanted.item(0)
        count, rates = (
            min(len(self._wanted), self._most(past.stored.model)),
            past.stored.model.rates,
        )
        stretch = past.stretch_at(first)
        return (
            past.stretch_seconds(stretch)
            + past.opening_seconds
            + count * rates.seconds(self._query, 0.0)
        )

    def next(self) -> Told:
        past, stored = self._past, self._past.stored
        if not len(self._wanted):
            self.is_done = True
            return Told(
                stored.model, past.rows[:0], None, self._wanted, self._changes, 0, end_of(stored)
            )
        first = self._wanted.item(0)
        start, end = past.starts[past.stretch_at(first) :][:2].tolist()
        if self._open is None or not start < self._open[0] <= first:
            self._open = start, *past.open(past.stretches[past.stretch_at(first)].checkpoints[-1])
        reached, model, state = self._open
        end = min(end, first + self._most(model))
        past.step(model, state, ticks_of(past.rows[reached:first]), REPLAY)
        count = counters_of(state).item(TICK_COUNT)
        figures = past.step(model, state, ticks_of(past.rows[first:end]), self._query)
        chosen, self._wanted = self._wanted[self._wanted < end], self._wanted[self._wanted >= end]
        rows, figures = past.rows[chosen], Figures._make(each[chosen - first] for each in figures)
        _put_back(rows, figures, self._query)
        self._open, self.is_done = (end, model, state), not len(self._wanted)
        place = end_of(stored)
        if not self.is_done:
            place = place._replace(cursor=int(rows["cursor"][-1]))
        changes = [each for each in self._changes if each.cursor <= (place.cursor or 0)]
        skipped, self._skipped, self._changes = self._skipped, 0, self._changes[len(changes) :]
        return Told(
            model, rows, figures, count + 1 + chosen - first, changes, skipped, place, self.is_done
        )

    def _most(self, model: ServedModel) -> int:
        by_time = 2 * HEAVY_SECONDS / model.rates.seconds(self._query)
        return max(1, min(int(by_time), _PIECE_NUMBERS // model.stepper.layout(self._query).width))


def _put_back(rows: Rows, figures: Figures, query: Query) -> None:
    """Replace what a replay gives, where it is not what was issued."""
    issued = issued_of(rows)
    figures.incident[:] = np.where(np.isnan(figures.incident), np.nan, issued.incident)
    if not len(revised := np.flatnonzero(rows["marks"] & REVISED)):
        return
    for name, figure in zip(figures._fields, figures, strict=True):
        if name not in ("incident", "warming_up"):
            is_stored = figure.size and name in issued._fields
            figure[revised] = getattr(issued, name)[revised] if is_stored else np.nan
    columns = {MEAN: issued.mean, STDDEV: issued.stddev}
    for level, end in zip(BAND_LEVELS, (issued.lower, issued.upper), strict=True):
        columns |= {QUANTILES + query.levels.index(level): end} if level in query.levels else {}
    for column, stored in columns.items():
        figures.predicted[revised, :, column] = stored[revised]
