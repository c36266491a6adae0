"""Reading streams from the store. A record that cannot be used fails its own stream only."""

from collections.abc import Sequence
from typing import TypeAlias

from statecast.service.errors import ServiceError, stream_error
from statecast.service.state.record import Page, RecordError, read_page
from statecast.service.state.served_models import ServedModels
from statecast.service.state.stored import Stored, restore, unreadable
from statecast.service.state.stream import Stream
from statecast.service.stores.interface import Store, StoreError
from statecast.service.stream_ids import check_stream_id
from statecast.service.threads import compute

Found: TypeAlias = Stored | ServiceError | None

_PAGE_SECONDS, _BYTE_SECONDS = 10e-6, 1e-9
_NEW_MODEL_SECONDS = 1.0  # not known: preparing a model may mean solving it


class Loader:
    def __init__(self, store: Store, models: ServedModels) -> None:
        self._store = store
        self._models = models

    async def find(self, stream_ids: Sequence[str]) -> dict[str, Found]:
        """Each stream, or why it cannot be had, or None if there is no such stream."""
        found: dict[str, Found] = dict.fromkeys(stream_ids)
        for stream_id in stream_ids:
            try:
                check_stream_id(stream_id)
            except ServiceError as error:
                found[stream_id] = error
        valid = [stream_id for stream_id, error in found.items() if error is None]
        try:
            texts = await self._store.load(valid) if valid else []
        except StoreError as error:
            return found | dict.fromkeys(valid, error)
        present = {}
        for stream_id, text in zip(valid, texts, strict=True):
            if isinstance(text, bytes):
                present[stream_id] = text
            else:
                found[stream_id] = text
        return found | await self._open(present)

    async def get(self, stream_id: str) -> Stored:
        return _required(stream_id, (await self.find([stream_id]))[stream_id])

    async def get_with_history(self, stream_id: str) -> tuple[Stored, list[bytes]]:
        check_stream_id(stream_id)
        if (record := await self._store.load_with_history(stream_id)) is None:
            raise not_found(stream_id)
        found = await self._open({stream_id: record[0]})
        return _required(stream_id, found[stream_id]), record[1]

    async def open(self, stream_id: str, page: bytes) -> Stored:
        """A page that comes from elsewhere than the store."""
        check_stream_id(stream_id)
        return _required(stream_id, (await self._open({stream_id: page}))[stream_id])

    async def streams(self, stream_ids: Sequence[str]) -> dict[str, Stream | ServiceError]:
        """Each stream at its latest state. An unknown one starts with its rule's model."""
        found = await self.find(stream_ids)
        records = [stored for stored in found.values() if isinstance(stored, Stored)]
        seconds = sum(_PAGE_SECONDS + stored.replay_seconds for stored in records)
        streams = await compute(seconds, lambda: restore(records))
        for stream_id, stored in found.items():
            if stored is None:
                model = self._models.for_new_stream(stream_id)
                streams[stream_id] = Stream(stream_id, model, model.start)
            elif isinstance(stored, ServiceError):
                streams[stream_id] = stored
        return streams

    async def _open(self, texts: dict[str, bytes]) -> dict[str, Found]:
        seconds = sum(_PAGE_SECONDS + _BYTE_SECONDS * len(text) for text in texts.values())
        pages = await compute(seconds, lambda: {name: _read(text) for name, text in texts.items()})
        models = {page.snapshot.model for page in pages.values() if isinstance(page, Page)}
        if not all(map(self._models.known, models)):
            seconds = _NEW_MODEL_SECONDS
        return await compute(
            seconds, lambda: {name: self._with_model(name, page) for name, page in pages.items()}
        )

    def _with_model(self, stream_id: str, page: Page | RecordError) -> Stored | ServiceError:
        if isinstance(page, RecordError):
            return unreadable(stream_id, page)
        try:
            model = self._models.of_record(page.snapshot.model)
        except RecordError as error:
            return unreadable(stream_id, error)
        if len(page.snapshot.state) != len(model.start) or len(page.log.ticks) % model.tick_size:
            problem = "this release lays out its model's state in another way"
            return unreadable(stream_id, RecordError(problem, "INCOMPATIBLE_RECORD"))
        return Stored(stream_id, model, page)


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
