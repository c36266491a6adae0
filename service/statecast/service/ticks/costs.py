"""What a batch is likely to take in time and in memory, before its streams are loaded."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from statecast.filters.report import Query
from statecast.service import limits
from statecast.service.state.served_models import ServedModel, ServedModels
from statecast.service.threads import LONG_SECONDS
from statecast.service.ticks.blocks import Block
from statecast.service.ticks.results import Result

_TICK_SECONDS = 4e-6  # what a tick costs outside its filter
_BYTE_SECONDS = 1e-9  # and a stream, for each byte of its state
_SAMPLED_STREAMS = 4_096  # in a larger block, these stand for the rest
_SMALL_BLOCK = 500  # no larger block can be short enough to share a batch


def work_seconds(model: ServedModel, ticks: int, query: Query) -> float:
    """A quantile takes a search through the predictive mixture: about half a tick."""
    return ticks * model.tick_seconds * (1 + len(query.levels) / 2)


class Costs:
    def __init__(self, models: ServedModels, likely_model: Callable[[str], ServedModel]) -> None:
        self._models = models
        self.likely_model = likely_model

    def seconds(self, blocks: Sequence[Block], query: Query) -> float:
        return sum([self._seconds(block, query) for block in blocks])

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

    def _seconds(self, block: Block, query: Query) -> float:
        count, model = len(block.places), self.likely_model(block.stream_ids[0])
        overhead = count * _TICK_SECONDS + len(block.stream_ids) * len(model.start) * _BYTE_SECONDS
        first = work_seconds(model, count, query)
        if len(block.stream_ids) == 1 or (
            count > _SMALL_BLOCK and count * self._models.slowest_tick < 32 * LONG_SECONDS
        ):
            return overhead + first  # no other model could make a difference that matters
        stride = -(-len(block.stream_ids) // _SAMPLED_STREAMS)
        costs = [self.likely_model(name).tick_seconds for name in block.stream_ids[::stride]]
        ticks = np.bincount(block.ticks.streams)[::stride]
        return overhead + first * float(ticks @ costs / ticks.sum() / costs[0])

    def _fitting(self, stream_ids: Sequence[str], start: int, found: int) -> int:
        """How many streams to take. `found` is the largest state that the last part really had."""
        most = min(limits.SLICE_STREAMS, limits.SLICE_BYTES // max(found, 1)) or 1
        names = stream_ids[start : start + most]
        sizes = np.cumsum([len(self.likely_model(name).start) for name in names])
        return int(np.searchsorted(sizes, limits.SLICE_BYTES, "right")) or 1
