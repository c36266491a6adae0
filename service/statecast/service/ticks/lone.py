"""A tick that has no other to share a batch with, and so needs no columns."""

from functools import lru_cache

import numpy as np

from statecast.filters.report import Query
from statecast.filters.single_stepper import SingleStepper
from statecast.service.state.record import Stamp, write_tick
from statecast.service.state.served_models import ServedModel
from statecast.service.state.stream import Stream, plan_ticks, save_snapshots
from statecast.service.stores.interface import Commit
from statecast.service.ticks.blocks import Block, SingleTick
from statecast.service.ticks.results import Stepped

_MODELS = 64


class LoneSteps:
    """For one tick at a time: a result holds only until the next."""

    def __init__(self) -> None:
        self._prepared = lru_cache(_MODELS)(_prepare)

    def step(self, stream: Stream, tick: SingleTick, query: Query) -> tuple[Stepped, Commit] | None:
        """Step and plan a tick that is applied. For any other, change nothing and return None."""
        stepper, result = self._prepared(stream.model, query)
        stream_id, values, inputs, time, sequence, previous = tick
        snapshots = save_snapshots([stream], [stream.model.tick_size])
        if not stepper.step(stream.state, values, inputs, time, sequence, previous):
            return None
        result.block.stream_ids[0] = stream_id
        commit, text = Commit(), write_tick(time, sequence, values, inputs)
        plan_ticks([stream], [text], snapshots, Stamp.draw(), commit)
        return result, commit


def _prepare(model: ServedModel, query: Query) -> tuple[SingleStepper, Stepped]:
    stepper = SingleStepper(model.stepper, query)
    block = Block(np.zeros(1, np.int64), [""], stepper.ticks)
    return stepper, Stepped.of(block, model, stepper.report)
