"""Refusing ticks that are too far ahead of the clock, such as one with a mistyped year."""

import time
from collections.abc import Sequence

import numpy as np

from statecast.filters.arrays import Integers
from statecast.models.grammar import duration_nanos
from statecast.service.errors import ServiceError, stream_error
from statecast.service.metrics import Metrics
from statecast.service.ticks.blocks import Block, number_streams, rows_by_label
from statecast.service.ticks.results import Failed, Result, Share

_LAST_TIME = 2**63 - 1


class Horizon:
    def __init__(self, max_ahead: str, metrics: Metrics) -> None:
        self._metrics = metrics
        self._text, self._nanos = max_ahead, round(duration_nanos(max_ahead))

    def check(self, stream_id: str, nanos: int) -> None:
        if nanos > self._latest():
            raise self._error(stream_id, nanos)

    def divide(
        self, blocks: Sequence[Block], count: int
    ) -> tuple[list[Block], list[Failed], Integers]:
        """The ticks that pass, as a batch of their own; the others; and where the first were."""
        latest, passes, failed = self._latest(), np.ones(count, np.bool_), []
        for block in blocks:
            if len(rows := np.flatnonzero(block.ticks.times > latest)):
                ahead = block.select(rows)
                passes[ahead.places] = False
                for name, own in rows_by_label(ahead.stream_ids, ahead.ticks.streams):
                    if len(times := ahead.ticks.times[own]):
                        failed.append(Failed(ahead.places[own], self._error(name, int(times[0]))))
        if not failed:
            return list(blocks), [], np.empty(0, np.int64)
        self._metrics.count_failed("FUTURE_TICK", count - int(passes.sum()))
        places, rest = passes.cumsum() - 1, []
        for block in blocks:
            if len(rows := np.flatnonzero(passes[block.places])):
                part = block.select(rows)
                rest.append(_with_own_streams(part._replace(places=places[part.places])))
        return rest, failed, np.flatnonzero(passes)

    def _latest(self) -> int:
        return min(time.time_ns() + self._nanos, _LAST_TIME)

    def _error(self, stream_id: str, nanos: int) -> ServiceError:
        when = np.datetime64(nanos, "ns").astype("datetime64[s]")
        problem = f"the time {when}Z is more than {self._text} ahead of the server's clock"
        return stream_error("FUTURE_TICK", stream_id, f"{problem}; see --max-ahead")


def rejoined(share: Share, failed: Sequence[Failed], places: Integers) -> Share:
    """The results of the ticks that passed, back in their places among those that did not."""
    results: list[Result] = list(failed)
    for result, start, end in share.parts:
        own = result.select(slice(start, end))
        back = places[own.places - share.first_place]
        if isinstance(own, Failed):
            results.append(own._replace(places=back))
        else:
            results.append(own._replace(block=own.block._replace(places=back)))
    return Share([(result, 0, len(result.places)) for result in results], 0, share.query)


def _with_own_streams(block: Block) -> Block:
    """Only the streams that have ticks, in the order of their first."""
    numbers, streams = number_streams(block.ticks.streams.tolist())
    stream_ids = [block.stream_ids[number] for number in numbers]
    return Block(block.places, stream_ids, block.ticks._replace(streams=streams))
