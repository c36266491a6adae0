"""Creating, reading, changing, listing and deleting streams."""

import json
from collections.abc import Sequence
from contextlib import AsyncExitStack
from typing import NamedTuple

from statecast.service import costs, limits
from statecast.service.access import Grant
from statecast.service.errors import ServiceError, invalid, stream_error
from statecast.service.keeping import keep_text
from statecast.service.operations.describing import Described, Describer
from statecast.service.operations.models import ModelKeys, Models
from statecast.service.operations.requests import allowed_prefix, page_token, read_page_token
from statecast.service.operations.updating import Update, Updated, update
from statecast.service.past.corrector import Corrector
from statecast.service.past.replaying import Present
from statecast.service.past.timeline import Timeline
from statecast.service.state.cache import StreamCache
from statecast.service.state.loader import Found, Loader, not_found
from statecast.service.state.paging import first_page
from statecast.service.state.served_models import ServedModel
from statecast.service.state.stored import Stored
from statecast.service.state.terms import Terms
from statecast.service.stores.interface import CONFLICT, Commit, Store, StoreError
from statecast.service.stream_ids import check_stream_id
from statecast.service.ticks.admission import Admission
from statecast.service.ticks.batcher import Batcher
from statecast.service.ticks.race import Race

_ATTEMPTS_TO_CREATE = 50
_STREAMS_PER_LOAD = _DEFAULT_PAGE_STREAMS = 100


class Listing(NamedTuple):
    streams: dict[str, Stored | ServiceError]
    next_page_token: str


class Streams:
    def __init__(
        self,
        store: Store,
        loader: Loader,
        cache: StreamCache,
        admission: Admission,
        batcher: Batcher,
        models: Models,
        corrector: Corrector,
        describer: Describer,
    ) -> None:
        self._store = store
        self._loader = loader
        self._cache = cache
        self._admission = admission
        self._batcher = batcher
        self._models = models
        self._corrector = corrector
        self._describer = describer

    async def create(
        self, grant: Grant, stream_id: str, keys: ModelKeys | None, keep: str = ""
    ) -> Described:
        """Without `keys` or `keep`, the stream gets what its rules say."""
        grant.check_write([stream_id])
        check_stream_id(stream_id)
        if keys is None:
            model = self._loader.models.for_new_stream(stream_id)
            asked = model.model
        else:
            asked, model = await self._models.build(keys)
        served = self._loader.models
        model = served.on_terms(model, Terms(_keep(keep) if keep else served.keep_for(stream_id)))
        room = await self._admission.make_room(1)
        for _ in range(_ATTEMPTS_TO_CREATE):
            if room and (stored := await self._create(stream_id, model)):
                return await self._describer.describe(stored)
            if (found := await self._find_confirmed(stream_id)) is not None:
                if not asked.matches_stored(json.loads(found.model.plain.text)):
                    problem = "it exists with another model; UpdateStream can change that"
                    raise stream_error("STREAM_EXISTS", stream_id, problem)
                return await self._describer.describe(found)
            if not room:
                raise self._admission.no_room()
        raise stream_error(CONFLICT.reason, stream_id, CONFLICT)

    async def get(
        self, grant: Grant, stream_id: str, levels: Sequence[float], *, states: bool, confirm: bool
    ) -> Described:
        grant.check_read([stream_id])
        stored = await (self._find_confirmed if confirm else self._loader.get)(stream_id)
        if stored is None:
            raise not_found(stream_id)
        return await self._describer.describe(stored, levels, states=states)

    async def update(
        self,
        grant: Grant,
        stream_id: str,
        keys: ModelKeys | None,
        wanted: Update,
        *,
        dry_run: bool = False,
    ) -> tuple[Described, Updated]:
        """Without `keys`, the stream keeps its model."""
        grant.check_write([stream_id])
        if wanted.keep is not None:
            wanted = wanted._replace(keep=_keep(wanted.keep))
        if wanted.reset and wanted.keep_state:
            raise invalid("give `reset` or `keep_state`, not both")
        asked, built = (None, None) if keys is None else await self._models.build(keys)

        def edit(timeline: Timeline) -> tuple[Present | None, Updated]:
            return update(timeline, self._models.replacing(timeline.model, asked), wanted)

        seconds = (costs.NEW_MODEL_SECONDS, built.rates.tick_seconds) if built else ()
        async with self._batcher.holding(stream_id):
            corrected = await self._corrector.correct(stream_id, edit, *seconds, dry_run=dry_run)
        updated = corrected.outcome
        return await self._describer.describe_corrected(corrected, updated.warnings), updated

    async def delete(self, grant: Grant, stream_id: str) -> None:
        grant.check_write([stream_id])
        check_stream_id(stream_id)
        async with self._batcher.holding(stream_id):
            self._cache.drop(stream_id)
            if not await self._store.delete(stream_id):
                raise not_found(stream_id)

    async def list(self, grant: Grant, prefix: str, page_size: int, token: str) -> Listing:
        count = min(page_size or _DEFAULT_PAGE_STREAMS, limits.PAGE_STREAMS)
        prefix = allowed_prefix(grant, prefix)
        stream_ids = await self._store.list_ids(prefix, read_page_token(token), count + 1)
        found: dict[str, Found] = {}
        step = min(_STREAMS_PER_LOAD, limits.PAGE_BYTES // self._loader.models.largest_state) or 1
        taken = size = 0
        while taken < min(count, len(stream_ids)) and size < limits.PAGE_BYTES:
            part = await self._loader.find(stream_ids[taken : min(count, taken + step)])
            models = [stored.model for stored in part.values() if isinstance(stored, Stored)]
            size += sum(len(model.start) + len(model.text) for model in models)
            found |= part
            taken += len(part)
        for stored in found.values():
            if isinstance(stored, StoreError):
                raise stored
        streams = {name: stored for name, stored in found.items() if stored is not None}
        return Listing(streams, page_token(stream_ids[taken - 1] if stream_ids[taken:] else ""))

    async def _find_confirmed(self, stream_id: str) -> Stored | None:
        """The stream, at a version that is as safe as if this call had written it."""
        async with AsyncExitStack() as stack:
            held = False
            async for _ in Race(self._store).attempts(stream_id):
                found = (await self._loader.find([stream_id]))[stream_id]
                if isinstance(found, ServiceError):
                    raise found
                if found is None or await self._store.confirm(found.version):
                    return found
                if not held:  # it is busy, and a turn keeps out only the ticks of other servers
                    await stack.enter_async_context(self._batcher.holding(stream_id))
                    held = True
        raise stream_error(CONFLICT.reason, stream_id, CONFLICT)

    async def _create(self, stream_id: str, model: ServedModel) -> Stored | None:
        """Returns None if the stream exists."""
        write, page = first_page(stream_id, model)
        failure = (await self._store.commit(Commit(replaces=[write]))).get(stream_id)
        if failure is None:
            self._cache.drop(stream_id)
            return Stored(stream_id, model, page)
        if failure is not CONFLICT:
            raise failure
        return None


def _keep(given: str) -> str:
    """As it is stored: empty for the server's default."""
    try:
        text = keep_text(given)
    except ValueError as error:
        raise invalid(f"keep: {error}") from None
    return text if text.strip("0") else ""
