"""Starting a new page, and moving the old one to the stream's history."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from statecast.filters.ticks import NO_TIME
from statecast.service.state.cards import blank_card
from statecast.service.state.entries import Entry, count_and_time, entry_at
from statecast.service.state.ledger import Ledger
from statecast.service.state.record import (
    TRAILER_SIZE,
    Log,
    Page,
    Snapshot,
    Stamp,
    read_page,
    take_snapshot,
    write_log,
    write_page,
    write_snapshot,
)
from statecast.service.state.served_models import ServedModel
from statecast.service.stores.interface import Replace


class Run(NamedTuple):
    """Applied ticks, as a log holds them, and the state before them."""

    state: bytes
    ticks: bytes


def plan_pages(
    stream_id: str,
    model: ServedModel,
    entry: Entry,
    ledger: Ledger,
    runs: Sequence[Run],
    card: bytes,
    stamp: Stamp,
) -> tuple[Replace, Entry, Ledger]:
    """The last run gets the new page, and the others go to the history after the old one.

    Gives the write, and the stream's entry and ledger after it.
    """
    moved, added = list[tuple[int, int]](), list[bytes]()
    if not entry.log_start:
        ledger = ledger._replace(entries=0, ticks=0, table=b"")
    elif ticks := count_and_time(runs[0].state)[0] - entry.first_count:
        moved = [(0, entry.snapshot_end)] * ledger.is_on_page
        moved.append((entry.log_start, entry.end + TRAILER_SIZE))
        ledger = ledger.grown(len(moved), ticks)
    for run in runs:
        count, time = count_and_time(run.state)
        log = Log(count, count + ledger.lead, model.extent, run.ticks)
        ledger = continued(ledger, model, log, time, stamp)
        if run is not runs[-1]:
            entries = list(logs_of(log, model.tick_size, model, stamp))
            if ledger.is_on_page:
                entries.insert(0, write_snapshot(snapshot_of(model.plain, run.state)))
            ledger = ledger.grown(len(entries), len(run.ticks) // model.tick_size)
            added += entries
    ledger = model.retention.trimmed(ledger, time, stamp.seconds)
    snapshot = snapshot_of(model, runs[-1].state)
    page, text = write_page(snapshot, ledger, log, card, model.page_room, stamp)
    write = Replace(stream_id, entry.end, entry.version, text, moved, added, ledger.entries)
    return write, entry_at(page, model, entry.address), ledger


def snapshot_of(model: ServedModel, state: bytes) -> Snapshot:
    return take_snapshot(model.text, model.stepper.version, state)


def continued(ledger: Ledger, model: ServedModel, log: Log, time: int, stamp: Stamp) -> Ledger:
    """Ready for a log that comes after `time`: with a new segment, unless the last has room."""
    if ledger.table and not ledger.is_on_page:
        last = ledger.segment(-1)
        if not (last.ticks and model.retention.is_full(last, time, stamp.seconds)):
            return ledger
    first = int.from_bytes(log.ticks[:8], "little", signed=True) if log.ticks else NO_TIME
    cursor = log.cursor if log.cursor >= 0 else log.first_count + ledger.lead
    return ledger.opening(stamp.seconds, time, first, cursor)


def logs_of(log: Log, tick_size: int, model: ServedModel, stamp: Stamp) -> Iterator[bytes]:
    """For the history, in parts of a size that wastes little memory."""
    step = max(1, model.retention.log_ticks * model.tick_size // tick_size)
    for first in range(0, len(log.ticks) // tick_size, step):
        ticks = log.ticks[first * tick_size : (first + step) * tick_size]
        cursor = log.cursor + first * (log.cursor >= 0)
        yield write_log(Log(log.first_count + first, cursor, log.extent, ticks), stamp)[0]


def first_page(stream_id: str, model: ServedModel) -> tuple[Replace, Page]:
    """The write that makes a stream with no ticks."""
    card, runs = blank_card(model.shape[0], model.card_words).tobytes(), [Run(model.start, b"")]
    write = plan_pages(stream_id, model, Entry(0), Ledger.read(b""), runs, card, Stamp.draw())[0]
    return write, read_page(write.page)
