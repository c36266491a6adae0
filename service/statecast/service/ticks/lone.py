"""A tick that has no other to share a batch with: the same step and plan, in arrays made once."""

import numpy as np

from statecast.filters.arrays import Integers
from statecast.filters.report import Query
from statecast.filters.single_stepper import SingleStepper
from statecast.service.state.appending import AppendPlanner
from statecast.service.state.entries import ADDRESS, END, LIMIT
from statecast.service.state.issuing import issuer
from statecast.service.state.record import Stamp
from statecast.service.state.served_models import ServedModel
from statecast.service.stores.interface import Commit
from statecast.service.ticks.blocks import Block, SingleTick
from statecast.service.ticks.results import Stepped
from statecast.service.work import LONG_SECONDS


class LoneStep:
    """For one tick at a time: `result` holds only until the next."""

    def __init__(self, model: ServedModel, query: Query) -> None:
        self._stepper, self._model = SingleStepper(model.stepper, query), model
        self._planner = planner = AppendPlanner(1, 1, model.tick_size)
        self._addresses = np.zeros(1, np.int64)
        self._is_plain = not (model.has_periods or model.terms.ignored)
        self._always_short = model.rates.at_most(query) <= LONG_SECONDS
        block = Block(np.zeros(1, np.int64), [""], self._stepper.ticks)
        self.result = Stepped.of(block, model, self._stepper.report)
        answers = self.result.statuses, self.result.figures, planner.rows, planner.cards
        self._issue = issuer(model.stepper, query, self._addresses, block.ticks, *answers)

    def step(self, entries: Integers, tick: SingleTick) -> Commit | None:
        """Step and plan a short tick that is applied and fits its page, or else change nothing."""
        stream_id, values, inputs, time, sequence, previous = tick
        model, stepper, address = self._model, self._stepper, entries.item(ADDRESS)
        if entries.item(END) + model.tick_size > entries.item(LIMIT) or not self._is_plain:
            return None
        if (
            not self._always_short
            and model.rates.after(address, time, stepper.query) > LONG_SECONDS
        ):
            return None
        if not stepper.step_at(address, values, inputs, time, sequence, previous):
            return None
        self._addresses[0] = address
        self._issue()
        block, statuses = self.result.block, self.result.statuses
        block.stream_ids[0] = stream_id
        return Commit(
            self._planner.plan([stream_id], entries, block.places, statuses, Stamp.draw())
        )
