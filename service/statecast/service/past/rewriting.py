"""The write that puts an edited timeline in the place of the stretches that it came from."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from statecast.filters.frame import TIME
from statecast.filters.ticks import NO_TIME
from statecast.service.past.replaying import Present
from statecast.service.past.timeline import Point, Timeline
from statecast.service.state.entries import counters_of
from statecast.service.state.ledger import Ledger
from statecast.service.state.paging import continued, logs_of, snapshot_of
from statecast.service.state.record import UNANSWERED, Log, Stamp, write_page, write_snapshot
from statecast.service.state.rows import Rows, extent_of, row_size, write_rows
from statecast.service.state.segments import event_entry
from statecast.service.state.served_models import ServedModel, ServedModels
from statecast.service.state.stored import Stored
from statecast.service.state.terms import Terms
from statecast.service.stores.interface import Replace


def rewrite(timeline: Timeline, present: Present, served: ServedModels) -> tuple[Replace, Stored]:
    """Also gives the stream as it will be."""
    stored, rows, stamp = timeline.stored, timeline.rows, Stamp.draw()
    now = counters_of(present.state).item(TIME)
    ahead = tuple(span for span in timeline.annals.ignored if span[1] >= now)
    model = served.on_terms(timeline.model, Terms(timeline.keep, ahead))
    ledger, count = stored.page.ledger.between(0, timeline.first), timeline.tick_count
    cut = stored.page.ledger.entries - ledger.entries
    ledger = ledger._replace(changes=timeline.changes, lead=timeline.cursor - count)
    end = len(rows) - (present.behind is not None)
    ledger, added = _history(timeline, end, model, ledger, stamp)
    if present.behind is None:
        state, log = present.state, Log(count, timeline.cursor, model.extent, b"")
    else:
        state, log = present.behind, _log(rows[end:], count - 1, model, model.extent)
        log = log._replace(sealed=True)
    ledger = continued(ledger, model, log, counters_of(state).item(TIME), stamp)
    least = max(model.retention.least_ticks, present.behind is None)  # for the last answer
    ledger = model.retention._replace(least_ticks=least).trimmed(ledger, now, stamp.seconds)
    ledger = ledger._replace(annals=timeline.annals.for_ticks_of(ledger).write())
    snapshot = snapshot_of(model, state.tobytes())
    page, text = write_page(snapshot, ledger, log, present.card, model.page_room, stamp)
    added = added[max(0, len(added) - ledger.entries) :]
    write = Replace(*stored.version, text, [], added, ledger.entries, cut)
    return write, Stored(stored.id, model, page)


def _history(
    timeline: Timeline, end: int, model: ServedModel, ledger: Ledger, stamp: Stamp
) -> tuple[Ledger, list[bytes]]:
    """With the rows up to `end`."""
    rows, added = timeline.rows, list[bytes]()
    points = [point for point in timeline.points if point.is_own or point is timeline.points[0]]
    cursor = timeline.outline.cursors.item(timeline.first)
    for point, stop in zip(points, [*(each.position for each in points[1:]), end], strict=True):
        own, entries = rows[point.position : min(stop, end)], list[bytes]()
        if point.is_own and (len(own) or _must_stay(point, ledger)):
            first = int(own["time"][0]) if len(own) else NO_TIME
            ledger = ledger.opening(point.opened, point.counter(TIME), first, cursor)
            for checkpoint in point.checkpoints:
                entries += write_snapshot(checkpoint.snapshot), *event_entry(checkpoint.event)
        entries += _logs(own, timeline.count_at(point.position), model, stamp)
        if entries:
            ledger = ledger.grown(len(entries), len(own))
        added += entries
        cursor = int(own["cursor"].max(initial=cursor))
    return ledger, added


def _must_stay(point: Point, ledger: Ledger) -> bool:
    """Of one that no row follows. Otherwise the point before, or the page's snapshot, will do."""
    has_events = any(checkpoint.event for checkpoint in point.checkpoints)
    return has_events or (len(point.checkpoints) > 1 and not ledger.table)


def _logs(rows: Rows, count: int, model: ServedModel, stamp: Stamp) -> Iterator[bytes]:
    """In each, the cursors follow one another, or there are none."""
    cursors = rows["cursor"]
    breaks = np.flatnonzero(cursors[1:] != cursors[:-1] + (cursors[:-1] != 0)) + 1
    for first, end in pairwise([0, *breaks.tolist(), len(rows)] if len(rows) else []):
        log = _log(rows[first:end], count + first, model, extent_of(rows[first:end]))
        yield from logs_of(log, row_size(model.shape, log.extent), model, stamp)


def _log(rows: Rows, count: int, model: ServedModel, least_extent: int) -> Log:
    cursor, extent = int(rows["cursor"][0]), max(least_extent, extent_of(rows))
    text = write_rows(rows, model.shape, extent)
    return Log(count, cursor - 1 if cursor else UNANSWERED, extent, text)
