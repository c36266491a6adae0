"""Stepping one tick at a time, in arrays that are made once, which saves most of its time."""

import struct
from collections.abc import Sequence

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.driver import SEQUENCES, STATUSES, TICK_COUNTS
from statecast.filters.report import Query, Report
from statecast.filters.stepper import Stepper
from statecast.filters.ticks import Ticks
from statecast.filters.views import address_of


class SingleStepper:
    """The compiled step of `Stepper`, in the workspace of the thread that makes this.

    `ticks` and `report` are overwritten by each step.
    """

    def __init__(self, stepper: Stepper, query: Query) -> None:
        self.query = query
        frame, (setup, layout) = stepper.frame, stepper.setup(query)
        self._shape, self._state_bytes = (frame.values, frame.inputs), 8 * stepper.state_size
        self._format = struct.Struct(f"=qQQ{frame.values + frame.inputs}d")
        cells = np.zeros(3 + frame.values + frame.inputs)
        self._cells = cells.data
        self.ticks = Ticks(
            streams=np.zeros(1, np.int64),
            times=cells[0:1].view(np.int64),
            sequences=cells[1:2].view(np.uint64),
            previous_sequences=cells[2:3].view(np.uint64),
            values=cells[np.newaxis, 3 : 3 + frame.values],
            inputs=cells[np.newaxis, 3 + frame.values :],
        )
        self._addresses, outcomes = np.zeros(1, np.int64), np.zeros((3, 1), np.int64)
        self._state: Floats | None = None
        self._address = 0  # of that state
        buffer, sequences = np.empty(layout.width), outcomes[SEQUENCES].view(np.uint64)
        self.report = Report(outcomes[STATUSES], outcomes[TICK_COUNTS], sequences, buffer, layout)
        self._step = stepper.engine.step
        self._call = (setup, self._addresses, self.ticks, buffer, outcomes)
        self._blank = np.full(layout.width, np.nan).tobytes(), bytes(outcomes.nbytes)
        self._outputs = buffer.data.cast("B"), outcomes.data.cast("B")

    def step(
        self,
        state: Floats,
        values: Sequence[float],
        inputs: Sequence[float],
        time: int,
        sequence: int,
        previous_sequence: int,
    ) -> bool:
        """Step the state in place. If the tick is not applied, `Stepper` can say why."""
        if state is not self._state:
            if state.nbytes != self._state_bytes:
                return False
            self._state, self._address = state, address_of(state)
        return self.step_at(self._address, values, inputs, time, sequence, previous_sequence)

    def step_at(
        self,
        address: int,
        values: Sequence[float],
        inputs: Sequence[float],
        time: int,
        sequence: int,
        previous_sequence: int,
    ) -> bool:
        """`step`, for a state that the caller keeps alive, and vouches for."""
        if (len(values), len(inputs)) != self._shape:
            return False
        self._format.pack_into(self._cells, 0, time, sequence, previous_sequence, *values, *inputs)
        self._addresses[0] = address
        self._outputs[0][:], self._outputs[1][:] = self._blank
        self._step(*self._call)
        return not self.report.statuses.item()
