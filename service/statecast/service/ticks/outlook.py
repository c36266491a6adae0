"""What a call's ticks are likely to cost, from what is known before their streams are loaded."""

from collections.abc import Iterator, Sequence

import numpy as np

from statecast.filters.arrays import Integers
from statecast.filters.report import Query
from statecast.service import costs, limits
from statecast.service.state.cache import StreamCache
from statecast.service.state.entries import ADDRESS, END
from statecast.service.state.served_models import ServedModel, ServedModels
from statecast.service.ticks.blocks import Block, SingleTick
from statecast.service.ticks.results import Result
from statecast.service.ticks.stepping import seconds_to_step

_MATCHED_STREAMS = 4_096  # of more that are not cached, so many stand for the rest


class Outlook:
    """A stream that is not cached is taken to have the model that a new one would get.

    A slot that has no `END` yet may have no state either, so what lies at its address is not read.
    """

    def __init__(self, models: ServedModels, cache: StreamCache) -> None:
        self._models = models
        self._cache = cache

    def is_cached(self, stream_id: str) -> bool:
        return bool(self._cache.slot_of(stream_id))

    def likely_model(self, stream_id: str) -> ServedModel:
        model: ServedModel | None = self._cache.models[self._cache.slot_of(stream_id)]
        return model or self._models.for_new_stream(stream_id)

    def tick_seconds(self, tick: SingleTick, query: Query) -> float:
        entries, slot = self._cache.entries, self._cache.slot_of(tick.stream_id)
        address = entries.item(slot, END) and entries.item(slot, ADDRESS)
        return self.likely_model(tick.stream_id).rates.after(address, tick.time, query)

    def block_seconds(self, block: Block, query: Query) -> float:
        slots = self._cache.find(block.stream_ids)
        models = self._likely_models(block.stream_ids, slots)
        addresses = self._cache.entries[slots, ADDRESS] * (self._cache.entries[slots, END] != 0)
        stepping = seconds_to_step(block, addresses, models, query)
        return stepping + costs.committing(len(block.places), len(slots) * len(models[0].start))

    def slices(self, blocks: list[Block], results: Sequence[Result]) -> Iterator[list[Block]]:
        """Parts whose states fit in memory together. `results` grows as the parts are applied."""
        streams = sum([len(block.stream_ids) for block in blocks])
        if streams <= min(limits.SLICE_STREAMS, limits.SLICE_BYTES // self._models.largest_state):
            yield blocks
            return
        for block in blocks:
            start = found = 0
            while start < len(block.stream_ids):
                end, seen = start + self._fitting(block.stream_ids, start, found), len(results)
                yield [block.between(start, end)]
                sizes = [len(result.model.start) for result in results[seen:] if result.model]
                start, found = end, max(sizes, default=0)

    def _likely_models(self, stream_ids: Sequence[str], slots: Integers) -> list[ServedModel]:
        models, missing = self._cache.models[slots], np.flatnonzero(slots == 0)
        if len(missing):
            stride = -(-len(missing) // _MATCHED_STREAMS)
            names = map(stream_ids.__getitem__, missing[::stride].tolist())
            matched = np.fromiter(map(self._models.for_new_stream, names), object)
            models[missing] = matched.repeat(stride)[: len(missing)]
        likely: list[ServedModel] = models.tolist()
        return likely

    def _fitting(self, stream_ids: Sequence[str], start: int, found: int) -> int:
        """How many streams to take. `found` is the largest state that the last part really had."""
        most = min(limits.SLICE_STREAMS, limits.SLICE_BYTES // max(found, 1)) or 1
        if most * self._models.largest_state <= limits.SLICE_BYTES:
            return most
        names = stream_ids[start : start + most]
        sizes = np.cumsum([len(self.likely_model(name).start) for name in names])
        return int(np.searchsorted(sizes, limits.SLICE_BYTES, "right")) or 1
