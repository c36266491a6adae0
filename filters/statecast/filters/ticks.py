"""Ticks as they are sent, a tick as an engine sees it, and what can become of one."""

from enum import IntEnum
from typing import Final, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from statecast.filters.arrays import Floats, Integers, Sequences

NO_TIME = -(2**63)
NO_SEQUENCE = 0
ANY_SEQUENCE = np.uint64(2**64 - 1)

# The square of anything up to this size, and a sum of such squares, is far from overflow.
LARGEST_VALUE = 1e100

# What `Tick.carried` holds until a value is first present. It is 0 in any sum or comparison.
UNSEEN = -0.0

_PLAIN: Final = ("C", "A", "W", "E")  # contiguous, aligned, writable, and no subclass


class Status(IntEnum):
    """What became of a tick. Only `APPLIED` changes the state."""

    APPLIED = 0
    DUPLICATE = 1
    SEQUENCE_GAP = 2
    LATE_TICK = 3
    INVALID_VALUE = 4
    INVALID_INPUT = 5
    IMPOSSIBLE_TICK = 6


class Ticks(NamedTuple):
    """Ticks of streams that share a model, in the order in which they are to be applied."""

    streams: Integers  # each tick's row among the states
    values: Floats  # (ticks, values); NaN is missing
    inputs: Floats  # (ticks, inputs)
    times: Integers  # unix nanoseconds, or NO_TIME
    sequences: Sequences  # or NO_SEQUENCE
    previous_sequences: Sequences  # or ANY_SEQUENCE

    @classmethod
    def of_one_stream(
        cls, values: ArrayLike, inputs: ArrayLike | None = None, times: ArrayLike | None = None
    ) -> Self:
        """Ticks with no sequences, from two-dimensional `values` and `inputs`."""
        values = np.require(values, np.float64, _PLAIN)
        count = len(values)
        # One block, since numpy gives a large one huge pages, which are far cheaper to touch.
        streams, no_times, sequences, previous = np.zeros((4, count), np.int64)
        no_times[:], previous.view(np.uint64)[:] = NO_TIME, ANY_SEQUENCE
        return cls(
            streams,
            values,
            np.empty((count, 0)) if inputs is None else np.require(inputs, np.float64, _PLAIN),
            no_times if times is None else np.require(times, np.int64, _PLAIN),
            sequences.view(np.uint64),
            previous.view(np.uint64),
        )


class Tick(NamedTuple):
    """One valid tick on the modelled scale.

    Under a transform that takes differences, value i is the *sum* of the modelled series over
    `carried[i] + elapsed` steps, and so is its predicted distribution. `carried` counts the steps
    of the ticks just before, at which that value was missing; at 0 a new sum starts. Under
    any transform it is `UNSEEN`, which `frame.is_unseen` tells from 0, until an earlier tick has
    held that value.
    """

    values: Floats  # NaN is missing
    inputs: Floats  # always finite; those of `Frame.memory` follow the tick's own
    carried: Floats
    elapsed: float  # steps since the tick before; 1 for the first tick
    number: int  # how many ticks came before
    time: int  # unix nanoseconds, or NO_TIME
    # Where it falls in the schedule, if the model asks. A tick with no time comes when it is due.
    local: float = np.nan  # seconds since 1970 on the local clock
    spacing: float = 0.0  # the usual seconds between ticks, or 0
    closed: float = 0.0  # the seconds of closed time just before it; above 0 at an opening
    session: float = np.nan  # from 0 at the day's open to 1 at its close
    since_open: float = np.nan  # in seconds
    holiday: bool = False
    spread: float = 1.0  # the steps' worth of shocks and noise that its last step brings
    unusual: bool = False  # an incident is open, so it should teach nothing that lasts


MOMENT_FIELDS = len(Tick._field_defaults)


class Series(NamedTuple):
    """One stream's valid ticks on the modelled scale: the fields of `Tick`, a row each."""

    values: Floats
    inputs: Floats
    carried: Floats
    elapsed: Floats
    numbers: Integers
    times: Integers
    log_jacobians: Floats  # add one to a tick's log density to put it on the scale sent
    moments: Floats  # the fields from `local` on, or no columns if the model does not ask for them
