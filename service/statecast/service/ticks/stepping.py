"""One attempt at a batch: step its ticks from the states in hand, and plan the commit."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from statecast.filters.report import Query
from statecast.filters.ticks import Status
from statecast.service.errors import stream_error
from statecast.service.state.record import Stamp, take, write_ticks
from statecast.service.state.served_models import ServedModel
from statecast.service.state.stream import (
    Stream,
    addresses_of,
    plan_ticks,
    save_snapshots,
    sequence_of,
)
from statecast.service.stores.interface import Commit
from statecast.service.ticks.blocks import Block
from statecast.service.ticks.long_runs import step_long_run
from statecast.service.ticks.results import Failed, Stepped
from statecast.service.ticks.retries import Retry, match_retries

# Roughly what Python adds to a step: once, and for each stream.
_GROUP_SECONDS, _STREAM_SECONDS = 40e-6, 1e-6


class Group(NamedTuple):
    """The ticks of a block whose streams share a model."""

    model: ServedModel
    block: Block
    streams: Sequence[Stream]  # in the order of the block's ids

    @property
    def seconds(self) -> float:
        overhead = _GROUP_SECONDS + _STREAM_SECONDS * len(self.streams)
        return overhead + self.model.tick_seconds * len(self.block.places)


def group_by_model(block: Block, streams: Sequence[Stream]) -> list[Group]:
    parts = block.split([stream.model for stream in streams])
    return [
        Group(model, part, streams if part is block else [streams[i] for i in positions])
        for model, (part, positions) in parts.items()
    ]


class Attempt:
    """Nothing in `results` holds for a stream until its write in `commit` has succeeded."""

    def __init__(self, query: Query) -> None:
        self.commit = Commit()
        self.results: list[Stepped] = []
        self.misshapen: list[tuple[str, Failed]] = []  # ticks that never reach a step
        self.retries: list[Retry] = []  # their figures are to be found in the store
        self._query = query
        self._stamp = Stamp.draw()

    def run(self, groups: Sequence[Group]) -> None:
        fitting = [group for group in groups if group.block.shape == group.model.shape]
        if len(fitting) < len(groups):
            self._refuse_shapes(groups, {name for g in fitting for name in g.block.stream_ids})
        for group in fitting:
            if len(group.block.places) - len(group.streams) < group.model.longest_run:
                self._step_together(group)
            else:
                self._step_by_length(group)

    def _step_together(self, group: Group) -> None:
        model, block, streams = group
        sizes = np.bincount(block.ticks.streams) * model.tick_size
        snapshots = save_snapshots(streams, sizes.tolist())
        report = model.stepper.step_at(addresses_of(streams), block.ticks, self._query)
        result = Stepped.of(block, model, report)
        refused = np.count_nonzero(result.statuses)
        if refused:
            self.retries += match_retries([result], [stream.version for stream in streams])
        if refused or len(streams) < len(block.places):
            ticks = _applied_by_stream(result)
        else:
            # With a tick each, the streams are numbered in the order of their ticks.
            ticks = np.frombuffer(write_ticks(block.ticks), f"V{model.tick_size}").tolist()
        plan_ticks(streams, ticks, snapshots, self._stamp, self.commit)
        self.results.append(result)

    def _step_by_length(self, group: Group) -> None:
        """Step each stream with a long run by itself, and the others together."""
        lengths = np.bincount(group.block.ticks.streams)
        labels = np.where(lengths > group.model.longest_run, np.arange(len(lengths)), -1).tolist()
        for label, (block, positions) in group.block.split(labels).items():
            streams = [group.streams[position] for position in positions]
            if label < 0:
                self._step_together(Group(group.model, block, streams))
                continue
            versions = [streams[0].version]
            results = step_long_run(streams[0], block, self._query, self._stamp, self.commit)
            self.retries += match_retries(results, versions)
            self.results += results

    def _refuse_shapes(self, groups: Sequence[Group], planned: set[str]) -> None:
        for model, block, streams in groups:
            if block.shape == model.shape:
                continue
            for stream, (part, _) in block.split(list(streams)).items():
                self.misshapen.append((stream.id, _wrong_shape(stream, part)))
                if stream.id not in planned:
                    planned.add(stream.id)
                    stream.plan_check(self.commit)


def _applied_by_stream(result: Stepped) -> list[bytes]:
    """Each stream's applied ticks, as a log holds them."""
    ticks, size = result.block.ticks, result.model.tick_size
    rows = np.flatnonzero(result.statuses == Status.APPLIED.value)
    owners = ticks.streams[rows]
    text = write_ticks(take(ticks, rows[np.argsort(owners, kind="stable")]))
    ends = np.bincount(owners, minlength=len(result.block.stream_ids)).cumsum() * size
    return [text[start:end] for start, end in pairwise([0, *ends.tolist()])]


def _wrong_shape(stream: Stream, block: Block) -> Failed:
    side = 0 if block.shape[0] != stream.model.shape[0] else 1
    noun, wanted = ("value", "input")[side], stream.model.shape[side]
    plural = "" if wanted == 1 else "s"
    problem = f"its model takes {wanted} {noun}{plural} per tick, got {block.shape[side]}"
    sequence = sequence_of(stream.state).item()
    error = stream_error(f"WRONG_{noun.upper()}_COUNT", stream.id, problem, sequence)
    return Failed(block.places, error, stream.model)
