"""Starting a new page, and moving the old one to the stream's history."""

from collections.abc import Sequence
from typing import NamedTuple

from statecast.filters.frame import TICK_COUNT
from statecast.service.state.entries import Entry, counters_of, entry_at
from statecast.service.state.record import (
    LOG_HEADER_SIZE,
    TRAILER_SIZE,
    History,
    Stamp,
    take_snapshot,
    write_page,
)
from statecast.service.state.served_models import ServedModel
from statecast.service.stores.interface import Replace


class Run(NamedTuple):
    """Applied ticks, as a log holds them, and the state before them."""

    state: bytes
    ticks: bytes


def page_starts(count: int, model: ServedModel) -> list[int]:
    """Where new pages start among so many ticks of a stream, in one commit.

    Of a long run, the last tick gets a page of its own, and those to keep get the one before.
    """
    if count <= model.longest_run:
        return [0]
    return sorted({max(0, count - 1 - model.kept_ticks), count - 1})


def plan_pages(
    stream_id: str, model: ServedModel, entry: Entry, runs: Sequence[Run], stamp: Stamp
) -> tuple[Replace, Entry]:
    """Start a page for each run. Gives the write, and the stream's entry after it."""
    offset, expected = entry.end, entry.version
    if not model.kept_ticks:
        entry = entry.afresh()
    moved, added, text = [], [], b""
    for run in runs:
        history, spans = _retire_page(entry, model)
        if text:
            added += [text[start:end] for start, end in spans]
        else:
            moved = spans
        snapshot = take_snapshot(model.text, model.stepper.version, run.state)
        count = counters_of(run.state).item(TICK_COUNT)
        page, text = write_page(snapshot, count, history, run.ticks, model.page_room, stamp)
        entry = entry_at(page, model, entry.address)
    return Replace(stream_id, offset, expected, text, moved, added, entry.history_entries), entry


def _retire_page(entry: Entry, model: ServedModel) -> tuple[History, list[tuple[int, int]]]:
    """The history with the page counted in, and the page's spans that go there."""
    history = History(*entry[-len(History._fields) :])  # type: ignore[arg-type]
    if not (ticks := max(0, entry.end - entry.log_start - LOG_HEADER_SIZE) // model.tick_size):
        return history, []
    spans = [(entry.log_start, entry.end + TRAILER_SIZE)]
    if not history.recent_entries:
        spans.insert(0, (0, entry.log_start))
    recent = history.recent_entries + len(spans), history.recent_ticks + ticks
    if recent[1] >= model.kept_ticks:  # enough by themselves, so the older ones go
        return History(*recent), spans
    return History(history.entries + len(spans), history.ticks + ticks, *recent), spans
