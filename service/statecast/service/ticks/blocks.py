"""Ticks as columns, on their way to a step."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple, Self, TypeVar

import numpy as np

from statecast.filters.arrays import Integers
from statecast.filters.ticks import Ticks
from statecast.service.state.record import take

Label = TypeVar("Label", bound=Hashable)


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

    def between(self, start: int, end: int) -> Self:
        """The ticks of the streams from `start` up to `end`."""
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

    def split(self, labels: list[Label]) -> dict[Label, tuple[Self, Sequence[int]]]:
        """Divide the streams by their labels. Gives each part, and where its streams were."""
        if labels.count(labels[0]) == len(labels):
            return {labels[0]: (self, range(len(labels)))}
        members: dict[Label, list[int]] = defaultdict(list)
        numbers: dict[Label, int] = {}
        parts, ranks = [], []
        for position, label in enumerate(labels):
            parts.append(numbers.setdefault(label, len(numbers)))
            ranks.append(len(members[label]))
            members[label].append(position)
        part_of_tick = np.array(parts)[self.ticks.streams]
        order = np.argsort(part_of_tick, kind="stable")
        ticks = take(self.ticks._replace(streams=np.array(ranks)[self.ticks.streams]), order)
        places, start = self.places[order], 0
        divided: dict[Label, tuple[Self, Sequence[int]]] = {}
        for label, end in zip(members, np.bincount(part_of_tick).cumsum().tolist(), strict=True):
            stream_ids = [self.stream_ids[position] for position in members[label]]
            part = type(self)(places[start:end], stream_ids, take(ticks, slice(start, end)))
            divided[label], start = (part, members[label]), end
        return divided


def number_streams(stream_ids: Sequence[str]) -> tuple[list[str], Integers]:
    """The distinct ids, and where each of `stream_ids` is among them."""
    distinct = list(dict.fromkeys(stream_ids))
    if len(distinct) == len(stream_ids):
        return distinct, np.arange(len(distinct))
    numbers = {stream_id: number for number, stream_id in enumerate(distinct)}
    return distinct, np.fromiter(map(numbers.__getitem__, stream_ids), np.int64, len(stream_ids))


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
