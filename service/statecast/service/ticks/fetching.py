"""Bringing streams into the cache: from their records, or new, with their rules' models."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from statecast.filters.arrays import Integers
from statecast.filters.stepper import REPLAY
from statecast.service import costs
from statecast.service.errors import ServiceError
from statecast.service.state.cache import StreamCache
from statecast.service.state.entries import ADDRESS, entry_at, open_state, table_of
from statecast.service.state.loader import Loader
from statecast.service.state.page_table import PageTable
from statecast.service.state.served_models import ServedModel
from statecast.service.state.slabs import place_states
from statecast.service.state.stored import Stored
from statecast.service.ticks.admission import Admission
from statecast.service.work import compute


async def fetch(
    stream_ids: Sequence[str], loader: Loader, cache: StreamCache, admission: Admission
) -> dict[str, ServiceError]:
    """Leave each stream held in the cache, at its latest state. Returns those that cannot be."""
    found, pages = await loader.read(stream_ids)
    if pages and (others := await _restore_ordinary(pages, loader, cache)):
        found |= await loader.find(others)
    errors = {name: each for name, each in found.items() if isinstance(each, ServiceError)}
    for stored in found.values():
        if isinstance(stored, Stored):
            errors |= await _restore(stored, cache)
    if new := [name for name, each in found.items() if each is None]:
        errors |= await _start(new, loader, cache, admission)
    return errors


async def _start(
    stream_ids: list[str], loader: Loader, cache: StreamCache, admission: Admission
) -> dict[str, ServiceError]:
    try:
        granted = await admission.make_room(len(stream_ids))
    except ServiceError as error:
        return dict.fromkeys(stream_ids, error)
    by_model = defaultdict(list)
    for stream_id in stream_ids[:granted]:
        by_model[loader.models.for_new_stream(stream_id)].append(stream_id)
    for model, names in by_model.items():
        slots = cache.add(names, model)
        place_states(open_state(model.start)[np.newaxis], cache.entries[slots, ADDRESS])
    return dict.fromkeys(stream_ids[granted:], admission.no_room())


async def _restore_ordinary(
    texts: dict[str, bytes], loader: Loader, cache: StreamCache
) -> list[str]:
    """Returns the streams that are left, whose pages are damaged or of an older release."""
    pages = list(texts.values())
    table = await compute(costs.reading_pages(0, sum(map(len, pages))), lambda: PageTable(pages))
    names, left = np.fromiter(texts, object, len(texts)), np.ones(len(texts), bool)
    groups, seconds = [], 0.0
    by_model = table.by_model()
    for text, model in (await loader.serve(by_model)).items():
        if isinstance(model, ServedModel) and len(some := table.ordinary(by_model[text], model)):
            slots = cache.add(names[some].tolist(), model)
            cache.set_ledgers(slots, table.ledgers(some))
            # With the slabs, which must outlive the replay.
            groups.append((some, model, cache.entries[slots, ADDRESS], slots, cache.slabs[slots]))
            seconds += costs.reading_pages(1, len(some) * len(model.start))
            seconds += table.ticks(some, model) * model.rates.at_most(REPLAY)

    def replay() -> list[tuple[Integers, Integers]]:
        return [table.restore(*group[:3]) for group in groups]

    for group, (entries, refused) in zip(groups, await compute(seconds, replay), strict=True):
        some, slots = group[0], group[3]
        cache.entries[slots], left[some] = entries, False
        if len(refused):
            cache.free(slots[refused])
            left[some[refused]] = True
    others: list[str] = names[left].tolist()
    return others


async def _restore(stored: Stored, cache: StreamCache) -> dict[str, ServiceError]:
    try:
        state, _ = await compute(stored.replay_seconds(REPLAY), lambda: stored.replay(REPLAY))
    except ServiceError as error:
        return {stored.id: error}
    slots = cache.add([stored.id], stored.model)
    cache.set_ledgers(slots, [stored.page.ledger.write()])
    addresses = cache.entries[slots, ADDRESS]
    place_states(state[np.newaxis], addresses)
    cache.entries[slots] = table_of([entry_at(stored.page, stored.model, addresses.item())])
    return {}
