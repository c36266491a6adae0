"""Giving a retry of a stream's last tick the answer that it missed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from statecast.filters.arrays import Integers
from statecast.filters.report import Figures, Query
from statecast.filters.ticks import Status
from statecast.service.errors import ServiceError
from statecast.service.limits import LimitError
from statecast.service.state.entries import Entry
from statecast.service.state.loader import Loader
from statecast.service.state.stored import Stored
from statecast.service.ticks.results import ANSWERED_AGAIN, Stepped
from statecast.service.work import compute


class Retry(NamedTuple):
    """A duplicate that has its stream's sequence, and no tick of that stream applied before it."""

    result: Stepped
    row: int
    stream_id: str
    version: bytes  # from which it was stepped


def match_retries(results: Sequence[Stepped], entries: Integers) -> list[Retry]:
    """Answer the retries of ticks that are in `results` too. Returns the others."""
    suspects = [
        (result.statuses == Status.DUPLICATE.value)
        & (result.block.ticks.sequences == result.sequences)
        for result in results
    ]
    if not any(mask.any() for mask in suspects):
        return []
    latest: dict[int, tuple[Stepped, int]] = {}
    retries = []
    for result, mask in zip(results, suspects, strict=True):
        ticks = result.block.ticks
        rows = np.flatnonzero(mask | (result.statuses == Status.APPLIED.value))
        for row, owner in zip(rows.tolist(), ticks.streams[rows].tolist(), strict=True):
            if not mask[row]:
                latest[owner] = result, row
            elif owner not in latest:
                version = Entry.of_row(entries[owner]).version
                retries.append(Retry(result, row, result.stream_id(row), version))
            else:
                source, source_row = latest[owner]
                if source.block.ticks.sequences[source_row] == ticks.sequences[row]:
                    _answer(result, row, source.figures, source_row)
    return retries


async def answer_from_store(
    retries: Sequence[Retry], query: Query, loader: Loader
) -> dict[str, ServiceError]:
    """Work the answers out again. Returns the streams that could not be read.

    A record of another version than the retry's is passed over, since that commit will fail.
    """
    found = await loader.find(list({retry.stream_id for retry in retries}))
    records = {name: stored for name, stored in found.items() if isinstance(stored, Stored)}

    def replay() -> None:
        last: dict[str, Figures | None] = {}
        for result, row, stream_id, version in retries:
            stored = records.get(stream_id)
            if stored is not None and stored.page.log.version == version:
                if stream_id not in last:
                    last[stream_id] = _last_figures(stored, query)
                if (figures := last[stream_id]) is not None:
                    _answer(result, row, figures, 0)

    await compute(sum(each.replay_seconds(query) for each in records.values()), replay)
    return {name: error for name, error in found.items() if isinstance(error, ServiceError)}


def _last_figures(stored: Stored, query: Query) -> Figures | None:
    """None if the last tick had no sequence: the one that is being retried is then older."""
    if stored.page_ticks and stored.ticks().sequences[-1]:
        try:
            _, report = stored.replay(query)
        except LimitError:
            raise
        except ServiceError:
            return None
        return None if report is None else report.figures()
    return None


def _answer(result: Stepped, row: int, figures: Figures, source_row: int) -> None:
    result.statuses[row] = ANSWERED_AGAIN
    for target, source in zip(result.figures, figures, strict=True):
        target[row] = source[source_row]
