"""Ticks as columns, on their way to a step."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from itertools import compress
from typing import NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from statecast.filters.arrays import Integers
from statecast.filters.ticks import Ticks
from statecast.service.state.record import take

Label = TypeVar("Label", bound=Hashable)

_ALL = slice(None)


class SingleTick(NamedTuple):
    stream_id: str
    values: Sequence[float]
    inputs: Sequence[float]
    time: int
    sequence: int
    previous_sequence: int


class Block(NamedTuple):
    """Ticks with equal numbers of values and of inputs, in the order of their batch."""

    places: Integers  # in the batch
    stream_ids: list[str]  # distinct; `ticks.streams` points into it
    ticks: Ticks

    @property
    def shape(self) -> tuple[int, int]:
        return self.ticks.values.shape[1], self.ticks.inputs.shape[1]

    def select(self, rows: Integers | slice) -> Self:
        """Some of the ticks. Its ids stay, so some of them may have no tick."""
        if rows is _ALL:
            return self
        return type(self)(self.places[rows], self.stream_ids, take(self.ticks, rows))

    def of_streams(self, chosen: NDArray[np.bool_]) -> Self:
        rows = np.flatnonzero(chosen[self.ticks.streams])
        ticks = take(self.ticks, rows)
        ticks = ticks._replace(streams=(chosen.cumsum() - 1)[ticks.streams])
        return type(self)(
            self.places[rows], list(compress(self.stream_ids, chosen.tolist())), ticks
        )

    def between(self, start: int, end: int) -> Self:
        """The ticks of the streams from `start` up to `end`."""
        rows: Integers | slice = slice(start, end)  # with a tick each, they are in order
        if len(self.places) > len(self.stream_ids):
            rows = np.flatnonzero((self.ticks.streams >= start) & (self.ticks.streams < end))
        ticks = take(self.ticks, rows)
        ticks = ticks._replace(streams=ticks.streams - start)
        return type(self)(self.places[rows], self.stream_ids[start:end], ticks)

    def divide(self, count: int) -> list[Self]:
        """Up to `count` parts, with equal numbers of streams."""
        if len(self.stream_ids) == 1:
            return [self]
        size = -(-len(self.stream_ids) // count)
        return [self.between(start, start + size) for start in range(0, len(self.stream_ids), size)]


def number_streams(stream_ids: Sequence[Label]) -> tuple[list[Label], Integers]:
    """The distinct ids in the order of their first ticks, and where each id is among them."""
    distinct = list(dict.fromkeys(stream_ids))
    if len(distinct) == len(stream_ids):
        return distinct, np.arange(len(distinct))
    numbers = dict(zip(distinct, range(len(distinct)), strict=True))
    return distinct, np.fromiter(map(numbers.__getitem__, stream_ids), np.int64, len(stream_ids))


def rows_by_label(
    labels: list[Label], owners: Integers
) -> Iterator[tuple[Label, Integers | slice]]:
    """Given a label for each stream, and each tick's stream: each label, with its ticks' rows."""
    if labels.count(labels[0]) == len(labels):
        yield labels[0], _ALL
        return
    distinct, numbers = number_streams(labels)
    of_tick = numbers[owners]
    ends = np.bincount(of_tick, minlength=len(distinct)).cumsum()
    yield from zip(distinct, np.split(np.argsort(of_tick, kind="stable"), ends[:-1]), strict=True)


def blocks_of_singles(singles: Sequence[SingleTick], first_place: int) -> list[Block]:
    by_shape: dict[tuple[int, int], list[int]] = defaultdict(list)
    for place, single in enumerate(singles, first_place):
        by_shape[len(single.values), len(single.inputs)].append(place)
    blocks = []
    for places in by_shape.values():
        rows = [singles[place - first_place] for place in places]
        stream_ids, values, inputs, times, sequences, previous = zip(*rows, strict=True)
        distinct, streams = number_streams(stream_ids)
        ticks = Ticks(
            streams,
            np.array(values, np.float64),
            np.array(inputs, np.float64),
            np.array(times, np.int64),
            np.array(sequences, np.uint64),
            np.array(previous, np.uint64),
        )
        blocks.append(Block(np.array(places), distinct, ticks))
    return blocks


def merge(blocks: Iterable[Block]) -> list[Block]:
    """One block for each shape. A stream takes ticks of one shape, so those keep their order."""
    by_shape: dict[tuple[int, int], list[Block]] = defaultdict(list)
    for block in blocks:
        by_shape[block.shape].append(block)
    return [parts[0] if len(parts) == 1 else _join(parts) for parts in by_shape.values()]


def _join(blocks: Sequence[Block]) -> Block:
    distinct, numbers = number_streams([name for block in blocks for name in block.stream_ids])
    parts, first = [], 0
    for block in blocks:
        parts.append(block.ticks._replace(streams=numbers[first + block.ticks.streams]))
        first += len(block.stream_ids)
    ticks = Ticks(*map(np.concatenate, zip(*parts, strict=True)))
    return Block(np.concatenate([block.places for block in blocks]), distinct, ticks)
