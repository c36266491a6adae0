"""Bringing streams into the cache: from their records, or new, with their rules' models."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from statecast.filters.arrays import Integers
from statecast.filters.stepper import REPLAY
from statecast.service import costs
from statecast.service.errors import ServiceError
from statecast.service.state.cache import StreamCache
from statecast.service.state.entries import ADDRESS, open_state
from statecast.service.state.loader import Loader
from statecast.service.state.record import Page
from statecast.service.state.served_models import ServedModel
from statecast.service.state.slabs import place_states
from statecast.service.state.stored import REPLAY_REFUSED, Stored, restore, unreadable
from statecast.service.ticks.admission import Admission
from statecast.service.work import compute


async def fetch(
    stream_ids: Sequence[str], loader: Loader, cache: StreamCache, admission: Admission
) -> dict[str, ServiceError]:
    """Leave each stream held in the cache, at its latest state. Returns those that cannot be."""
    errors: dict[str, ServiceError] = {}
    pages: dict[ServedModel, dict[str, Page]] = defaultdict(dict)
    new: list[str] = []
    for stream_id, found in (await loader.find(stream_ids)).items():
        if isinstance(found, Stored):
            pages[found.model][stream_id] = found.page
        elif found is None:
            new.append(stream_id)
        else:
            errors[stream_id] = found
    if new:
        errors |= await _start(new, loader, cache, admission)
    return errors | await _restore(pages, cache)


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


async def _restore(
    pages: dict[ServedModel, dict[str, Page]], cache: StreamCache
) -> dict[str, ServiceError]:
    slots = [cache.add(list(some), model) for model, some in pages.items()]
    addresses = [cache.entries[some, ADDRESS] for some in slots]
    slabs = [cache.slabs[some] for some in slots]

    def replay(_: object = slabs) -> list[tuple[Integers, Integers]]:  # the slabs must outlive it
        return [
            restore(model, list(some.values()), places)
            for (model, some), places in zip(pages.items(), addresses, strict=True)
        ]

    seconds = sum(
        costs.reading_pages(len(some), len(some) * len(model.start))
        + len(some) * model.page_ticks * model.rates.at_most(REPLAY) / 2
        for model, some in pages.items()
    )
    restored = await compute(seconds, replay)
    errors: dict[str, ServiceError] = {}
    for some, held, (entries, refused) in zip(pages.values(), slots, restored, strict=True):
        cache.entries[held] = entries
        if len(refused):
            names = np.array(list(some), object)[refused].tolist()
            errors |= {name: unreadable(name, REPLAY_REFUSED) for name in names}
            cache.free(held[refused])
    return errors
