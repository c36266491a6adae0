"""Filtering a whole series: for its likelihood, and for the record that a smoother reads."""

from typing import Any, NamedTuple

import numpy as np

from statecast.filters.arrays import Floats, Integers
from statecast.filters.compiling import inlined, outlined, short_entry_point
from statecast.filters.copying import copy_whole
from statecast.filters.driver import tick_at
from statecast.filters.switching.estimates import write_parameters
from statecast.filters.switching.layout import Stream, System, Work, stream_of
from statecast.filters.switching.motion import Stride, count_strides
from statecast.filters.switching.naming import rank_of
from statecast.filters.switching.prediction import predict
from statecast.filters.switching.update import absorb
from statecast.filters.ticks import Series


class Record(NamedTuple):
    """A row for each stride: how it moved, and what the filter held after it. Or no rows."""

    maps: Floats
    shocks: Floats
    gaussians: Floats
    diffuse: Floats
    shares: Floats
    probabilities: Floats
    parameters: Floats
    ranks: Integers  # under which the regimes are reported
    are_lags: bool = False  # whether the states are those of an autoregression


def empty_record(system: System, strides: int, states: bool, parameters: int) -> Record:
    rows, size = strides * states, system.size
    return Record(
        np.zeros((rows, system.regimes, size, size)),
        np.zeros((rows, system.regimes, size, size + 1)),
        np.zeros((rows, size, size + 1, system.components)),
        np.zeros((rows, size, size + 1, 1)),
        np.zeros((strides, system.components, system.regimes)),
        np.zeros((strides, system.components)),
        np.full((strides, parameters, 2), np.nan),
        np.zeros((strides, system.regimes), np.int64),
    )


@outlined
def _keep(source: Floats, table: Floats, row: int) -> None:
    if len(table):
        copy_whole(source, table[row])


@inlined
def _note(system: System, stream: Stream, work: Work, record: Record, row: int) -> None:
    _keep(work.maps, record.maps, row)
    _keep(work.shocks, record.shocks, row)
    _keep(stream.gaussians, record.gaussians, row)
    _keep(stream.diffuse, record.diffuse, row)
    _keep(work.shares, record.shares, row)
    _keep(work.probabilities, record.probabilities, row)
    write_parameters(system, stream, work, record.parameters[row])
    for j in range(system.regimes):
        record.ranks[row, j] = rank_of(system, stream, j)


@short_entry_point
def trace(
    system: Any, state: Floats, work: Any, series: Series, scores: Floats, record: Record
) -> None:
    """Move `state` past the series, putting each tick's log likelihood in `scores`.

    `system` and `work` are packed as for a step, so that the two share their kernels.
    """
    stream, row = stream_of(system, state), 0
    for index in range(len(scores)):
        tick = tick_at(series, index)
        strides = count_strides(system, tick.elapsed)
        for number in range(strides):
            stride = Stride(tick.elapsed / strides, True, number > 0)
            predict(system, stream, work, tick, stride, 1.0, 0)
            values = tick.values if number == strides - 1 else tick.values[:0]
            scores[index] = absorb(system, stream, work, tick, stride, values)[0]
            if len(record.shares):
                _note(system, stream, work, record, row)
            row += 1
