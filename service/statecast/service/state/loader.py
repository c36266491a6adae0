"""Reading streams from the store. A record that cannot be used fails its own stream only."""

from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import filterfalse
from typing import Any, TypeAlias

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.ticks import Ticks
from statecast.service import costs
from statecast.service.errors import ServiceError, stream_error
from statecast.service.state.cards import TAIL_SIZE, Latest, card_in, latest_of
from statecast.service.state.ending import Ending
from statecast.service.state.past import Past
from statecast.service.state.record import Page, RecordError, read_page
from statecast.service.state.rows import row_size
from statecast.service.state.segments import Checkpoint, parts_of, stretches_of
from statecast.service.state.served_models import ServedModel, ServedModels
from statecast.service.state.stored import Outline, Stored, state_in, unreadable
from statecast.service.stores.interface import Store, StoreError
from statecast.service.stream_ids import are_plain_ids, check_stream_id
from statecast.service.work import check_budget, compute

Found: TypeAlias = Stored | ServiceError | None
# Which stretches of a stream are wanted: the first, and the end unless they run to the page.
Choice: TypeAlias = Callable[[Stored, Outline], tuple[int, int | None]]

_CARDS_AT_ONCE = 200  # a commit waits for no more than these
_PARTIAL_READS = 3


class Loader:
    def __init__(
        self, store: Store, models: ServedModels, on_damage: Callable[[str], None] = lambda _: None
    ) -> None:
        """`on_damage` is told of each stream whose page in the store is found damaged."""
        self._on_damage = on_damage
        self._store = store
        self.models = models

    async def find(self, stream_ids: Sequence[str]) -> dict[str, Found]:
        """Each stream, or why it cannot be had, or None if there is no such stream."""
        found, present = await self.read(stream_ids)
        return dict.fromkeys(stream_ids) | found | await self._open_stored(present)

    async def read(self, stream_ids: Sequence[str]) -> tuple[dict[str, Found], dict[str, bytes]]:
        """What `find` gives for the streams that have no page to read, and the others' pages."""
        found: dict[str, Found] = {}
        for stream_id in () if are_plain_ids(stream_ids) else stream_ids:
            try:
                check_stream_id(stream_id)
            except ServiceError as error:
                found[stream_id] = error
        valid = list(filterfalse(found.__contains__, stream_ids))
        try:
            texts = await self._store.load(valid) if valid else []
        except StoreError as error:
            return found | dict.fromkeys(valid, error), {}
        present: dict[str, Any] = dict(zip(valid, texts, strict=True))
        if set(map(type, texts)) != {bytes}:
            found |= {name: present.pop(name) for name in valid if type(present[name]) is not bytes}
        return found, present

    async def serve(self, texts: Collection[bytes]) -> dict[bytes, ServedModel | RecordError]:
        """The models that records have as these texts."""
        seconds = 0.0 if all(map(self.models.known, texts)) else costs.NEW_MODEL_SECONDS
        return await compute(seconds, lambda: {text: self._model(text) for text in texts})

    async def get(self, stream_id: str) -> Stored:
        return _required(stream_id, (await self.find([stream_id]))[stream_id])

    async def latest(self, stream_ids: Sequence[str]) -> Latest:
        """The figures on the streams' cards. For any that has none, `find` says why."""
        cards: list[bytes] = []
        for first in range(0, len(stream_ids), _CARDS_AT_ONCE):
            part = stream_ids[first : first + _CARDS_AT_ONCE]
            tails = await self._store.load_tails(part, TAIL_SIZE)
            cards += [card_in(tail) if type(tail) is bytes else b"" for tail in tails]
        return latest_of(cards)

    async def get_past(self, stream_id: str, choose: Choice, stored: Stored | None = None) -> Past:
        """It reads no more of the history than is chosen. `stored` spares reading the page."""
        for _ in range(_PARTIAL_READS):
            stored = stored or await self.get(stream_id)
            first, end = choose(stored, outline := stored.outline())
            start, stop = _entries_between(outline, first, end)
            if start == stop:
                return await self._past(stored, outline, first, end, [])
            entries = await self._store.load_history(stream_id, start, stop)
            if not await self._store.changed([(stream_id, *stored.page.turn)]):
                return await self._past(stored, outline, first, end, entries)
            stored = None
        # Its pages are turned faster than they are read, so take it all at one moment.
        if (record := await self._store.load_with_history(stream_id)) is None:
            raise not_found(stream_id)
        found = await self._open_stored({stream_id: record[0]})
        stored = _required(stream_id, found[stream_id])
        first, end = choose(stored, outline := stored.outline())
        start, stop = _entries_between(outline, first, end)
        return await self._past(
            stored, outline, first, end, record[1][start : stop or None] * bool(start)
        )

    async def ending(self, stored: Stored) -> Ending:
        """It may be that of a later version of the stream."""
        if stored.page_ticks or not stored.kept_ticks:
            return Ending(stored)
        past = await self.get_past(stored.id, _with_last_tick, stored)
        return Ending(past.stored, past if past.starts[-1] else None)

    async def get_kept(
        self, stream_id: str, most: int | None = None
    ) -> tuple[Stored, Floats, Ticks]:
        """The stream, the state before its kept ticks, and those ticks.

        With `most`, they start at the last checkpoint that leaves so many.
        """

        def choose(stored: Stored, outline: Outline) -> tuple[int, None]:
            return 0 if most is None else outline.at_count(stored.tick_count - most), None

        past = await self.get_past(stream_id, choose)
        return past.stored, *await compute(past.opening_seconds + past.joining_seconds, past.kept)

    async def whole(self, stored: Stored, history: Sequence[bytes]) -> Past:
        """A record that comes from elsewhere than the store."""
        return await self._past(stored, stored.outline(), 0, None, history)

    async def _past(
        self,
        stored: Stored,
        outline: Outline,
        first: int,
        end: int | None,
        entries: Sequence[bytes],
    ) -> Past:
        def read() -> Past:
            page = stored.page
            sizes = np.diff(outline.entries)[first:end].tolist()
            try:
                parts = parts_of(entries, sizes)
                if has_page := end is None or end > outline.page:
                    parts.append(([Checkpoint(page.snapshot)], [page.log]))
                count = outline.counts.item(first)
                stretches = stretches_of(parts, stored.model.shape, count, check_budget)
            except RecordError as error:
                raise unreadable(stored.id, error) from None
            if has_page and page.ledger.segments == outline.page:
                stretches[-1] = stretches[-1]._replace(is_own=False)
            return Past(stored, outline, first, stretches, self.models)

        return await compute(costs.reading_pages(len(entries), 4 * sum(map(len, entries))), read)

    async def open(self, stream_id: str, page: bytes) -> Stored:
        """A page that comes from elsewhere than the store."""
        check_stream_id(stream_id)
        return _required(stream_id, (await self._open({stream_id: page}))[stream_id])

    async def _open_stored(self, texts: dict[str, bytes]) -> dict[str, Found]:
        found = await self._open(texts)
        for stream_id, each in found.items():
            if isinstance(each, ServiceError) and each.reason == "DAMAGED_RECORD":
                self._on_damage(stream_id)
        return found

    async def _open(self, texts: dict[str, bytes]) -> dict[str, Found]:
        seconds = costs.reading_pages(len(texts), sum(map(len, texts.values())))
        pages = await compute(seconds, lambda: list(map(_read, texts.values())))
        served = await self.serve({page.snapshot.model for page in pages if isinstance(page, Page)})
        return {name: _stored(name, page, served) for name, page in zip(texts, pages, strict=True)}

    def _model(self, text: bytes) -> ServedModel | RecordError:
        try:
            return self.models.of_record(text)
        except RecordError as error:
            return error


def _stored(
    stream_id: str, page: Page | RecordError, models: Mapping[bytes, ServedModel | RecordError]
) -> Stored | ServiceError:
    if isinstance(page, RecordError):
        return unreadable(stream_id, page)
    snapshot, model = page.snapshot, models[page.snapshot.model]
    if isinstance(model, RecordError):
        return unreadable(stream_id, model)
    try:
        if snapshot.layout != model.stepper.version or 8 * snapshot.cells != len(model.start):
            state_in(snapshot, model)  # to see that it can be upgraded
        if len(page.log.ticks) % row_size(model.shape, page.log.extent):
            raise RecordError("its ticks do not fit its model", "INCOMPATIBLE_RECORD")
    except RecordError as error:
        return unreadable(stream_id, error)
    return Stored(stream_id, model, page)


def _entries_between(outline: Outline, first: int, end: int | None) -> tuple[int, int]:
    """Counted from the history's end, so that damage to its start spoils no later stretch."""
    last = outline.page if end is None else min(end, outline.page)
    start, stop = (outline.entries[[first, max(first, last)]] - outline.entries[-1]).tolist()
    return start, stop


def not_found(stream_id: str) -> ServiceError:
    return stream_error("STREAM_NOT_FOUND", stream_id, "there is no such stream")


def _read(text: bytes) -> Page | RecordError:
    try:
        return read_page(text)
    except RecordError as error:
        return error


def _required(stream_id: str, found: Found) -> Stored:
    if not isinstance(found, Stored):
        raise found or not_found(stream_id)
    return found


def _with_last_tick(stored: Stored, outline: Outline) -> tuple[int, None]:
    return outline.at_count(stored.tick_count - 1), None
