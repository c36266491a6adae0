"""What work is likely to take, in time and in memory. No other file of the service guesses.

The figures are rough. They choose where work runs, and refuse at once what is past a limit.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from statecast.analysis.probing import probing_ticks
from statecast.analysis.reaching import Effort, extra_forecasts, query_for
from statecast.figures.table import FIGURES
from statecast.filters.arrays import Floats, Integers
from statecast.filters.compiling import short_entry_point
from statecast.filters.engine import Engine
from statecast.filters.frame import COUNTERS, TIME
from statecast.filters.report import Query
from statecast.filters.stepper import REPLAY, Stepper
from statecast.filters.ticks import NO_TIME, Ticks
from statecast.filters.views import address_of, floats_from, integers_at

_COMMIT_SECONDS = 4e-6  # for each tick, from its request to the store and back
_CALL_SECONDS = 40e-6  # of Python, around a compiled step
_RECORD_SECONDS = 200e-6  # of Python, to answer from a record
_PAGE_SECONDS, _BYTE_SECONDS = 8e-6, 1e-9  # to read a page
_NEW_PAGE_SECONDS, _NEW_PAGE_BYTE_SECONDS = 60e-6, 4e-9
_NUMBER_SECONDS, _ID_SECONDS = 2e-8, 2e-7  # in a batch's columns
_MESSAGE_SECONDS, _FIGURE_SECONDS = 50e-6, 0.2e-6  # in an answer that has a message for each row
_NAMED_FIGURES = 8  # a figure in a map takes the room of this many in a list
_LABELS_SECONDS = 1e-5  # to read the labels in an id
_DUE_SECONDS = 1e-7  # to find when a step is due
_PATH_SECONDS = 2e-7  # for each point of a random path
_PACKED_BYTE_SECONDS, _JSON_BYTE_SECONDS, _WRITTEN_BYTE_SECONDS = 1e-8, 2e-7, 3e-8
_AMENDED_TICK_SECONDS = 10e-6
_JOINT_SECONDS = 1e-3  # of Python, for each step of a look at all values together
_PRODUCT_SECONDS = 2e-10  # for a term of a product of matrices
_TAIL_PATHS_SECONDS = 0.1
_SMOOTHING_PASSES = 3
_STATE_FIGURES = [one for one in FIGURES if one.batch_option == "include_state" and one.is_named]

NEW_MODEL_SECONDS = 0.1  # not known: preparing a model may mean solving it


class Rates(NamedTuple):
    """What a model's ticks cost. Each step of a gap costs a tick, up to `longest_gap` of them."""

    tick_seconds: float
    level_seconds: float  # for each quantile level
    step_nanos: float
    longest_gap: float  # 1 if the time between ticks makes no difference

    @classmethod
    def of(cls, stepper: Stepper) -> Self:
        engine, step = stepper.engine, float(stepper.frame.step_nanos)
        longest = float(engine.longest_gap if step else 1)
        return cls(float(engine.tick_seconds), float(engine.level_seconds), step, longest)

    def seconds(self, query: Query, steps: float = 1.0) -> float:
        """Of one tick that comes so many steps after the last."""
        return steps * self.tick_seconds + _levels(query) * self.level_seconds

    def at_most(self, query: Query) -> float:
        return self.seconds(query, self.longest_gap)

    def after(self, address: int, time: int, query: Query) -> float:
        """Of one tick at `time`, for the state at `address`."""
        if self.longest_gap == 1 or time == NO_TIME or not address:
            return self.seconds(query)
        last = floats_from(address, (COUNTERS,)).view(np.int64).item(TIME)
        steps = 1 if last == NO_TIME else (time - last) / self.step_nanos
        return self.seconds(query, min(max(steps, 1), self.longest_gap))


def _levels(query: Query) -> float:
    return len(query.levels) * (query.predicted + query.forecast) / 2


def running_seconds(
    rates: Sequence[Rates], addresses: Integers, ticks: Ticks, query: Query
) -> Floats:
    """The time that stepping has taken by the end of each tick.

    There are `rates` for each stream, or for all. An address of 0 is a state that is not at hand.
    """
    totals, times = np.empty(len(ticks.times)), np.empty(len(addresses), np.int64)
    _add_up(np.array(rates), addresses, times, ticks.streams, ticks.times, _levels(query), totals)
    return totals


@short_entry_point
def _add_up(
    rates: Floats,
    addresses: Integers,
    last: Integers,
    streams: Integers,
    times: Integers,
    levels: float,
    totals: Floats,
) -> None:
    for stream in streams:
        last[stream] = NO_TIME
        if addresses[stream]:
            state = floats_from(addresses[stream], (COUNTERS,))
            last[stream] = integers_at(state, 0, (COUNTERS,))[TIME]
    total = 0.0
    for row in range(len(streams)):
        stream, steps = streams[row], 1.0
        tick_seconds, level_seconds, step_nanos, longest_gap = rates[min(stream, len(rates) - 1)]
        if longest_gap > 1 and times[row] > last[stream]:
            if last[stream] != NO_TIME:
                steps = (float(times[row]) - float(last[stream])) / step_nanos
            last[stream] = times[row]
        total += min(max(steps, 1.0), longest_gap) * tick_seconds + levels * level_seconds
        totals[row] = total


def stepping(rates: Sequence[Rates], addresses: Integers, ticks: Ticks, query: Query) -> float:
    """The whole of `running_seconds`."""
    count = len(ticks.times)
    if not count or (len(rates) == 1 and rates[0].longest_gap == 1):
        return _CALL_SECONDS + count * rates[0].seconds(query)
    return _CALL_SECONDS + running_seconds(rates, addresses, ticks, query).item(-1)


def replaying(rates: Rates, state: Floats, ticks: Ticks) -> float:
    """One stream's ticks. Of the `state` before them, its counters are enough."""
    return stepping([rates], np.array([address_of(state)]), ticks, REPLAY)


def answering(rates: Rates, state: Floats, ticks: Ticks, answered: int, query: Query) -> float:
    """Replaying a record's ticks, and giving the figures of so many."""
    quantiles = answered * _levels(query) * rates.level_seconds
    return _RECORD_SECONDS + replaying(rates, state, ticks) + quantiles


def amending(ticks: int) -> float:
    return ticks * _AMENDED_TICK_SECONDS


def inserting(rates: Rates, times: Integers, row_bytes: int) -> tuple[float, float]:
    """What late ticks add: in all, and for each kept tick that they reach back over.

    Each of them moves those ticks, and each run of them ends in a replay.
    """
    late = times < np.maximum.accumulate(times)
    runs = 1 + np.count_nonzero(late[1:] & ~late[:-1])
    count = np.count_nonzero(late) + 1  # the first may be late for the stream
    a_row = runs * rates.tick_seconds + (runs + count) * row_bytes * _BYTE_SECONDS
    return float((2 * runs + count) * _RECORD_SECONDS), float(a_row)


def skipping(rates: Rates, steps: int) -> float:
    """The steps that a forecast passes over, before one of its rows."""
    return bool(steps) * 3 * _CALL_SECONDS + steps * (rates.tick_seconds + _DUE_SECONDS)


def crossing(stepper: Stepper, steps: int, effort: Effort) -> float:
    """A leap costs a tick for each of its steps, up to the engine's longest gap."""
    engine, rows = stepper.engine, min(steps, effort.forecasts) + extra_forecasts(stepper, steps)
    each = Rates.of(stepper).seconds(query_for(1), 0.0)
    stepping = min(steps, rows * engine.longest_gap) * engine.tick_seconds + rows * each
    paths = effort.paths * min(steps, effort.stretches) * _PATH_SECONDS
    return float(_RECORD_SECONDS + steps * _DUE_SECONDS + stepping + paths)


def joint_moments(stepper: Stepper, held: int, steps: int) -> float:
    """The covariance of so many of the values, summed over the steps."""
    engine, values = stepper.engine, stepper.frame.values
    if type(engine).moments_ahead is Engine.moments_ahead:
        ticks = probing_ticks(held, steps, stepper.frame.differences)
        each = engine.tick_seconds + 16 * stepper.state_size * _BYTE_SECONDS
        return float(_JOINT_SECONDS * held**2 * steps + ticks * each)
    each = engine.tick_seconds + _JOINT_SECONDS + values**2 * _PRODUCT_SECONDS
    each += engine.paths_seconds
    return float(10 * engine.paths_seconds + steps * each + values**3 * _PRODUCT_SECONDS)


def portfolio(stepper: Stepper, held: int, steps: int, tails: Query) -> float:
    """Its tails take a second look ahead, with random paths if there are several steps."""
    quantiles = 2 * Rates.of(stepper).seconds(tails, steps) + (steps > 1) * _TAIL_PATHS_SECONDS
    return 2 * joint_moments(stepper, held, steps) + quantiles


def committing(ticks: int, state_bytes: int) -> float:
    """All that a batch takes besides its stepping."""
    return ticks * _COMMIT_SECONDS + state_bytes * _BYTE_SECONDS


def reading_pages(count: int, size: int = 0) -> float:
    return count * _PAGE_SECONDS + size * _BYTE_SECONDS


def reading_labels(count: int) -> float:
    return count * _LABELS_SECONDS


def writing_pages(count: int, state_bytes: int) -> float:
    return count * _NEW_PAGE_SECONDS + state_bytes * _NEW_PAGE_BYTE_SECONDS


def columns(numbers: int, ids: int = 0, parts: int = 0) -> float:
    """Reading a batch's request, or writing its answer from so many `parts`."""
    return numbers * _NUMBER_SECONDS + ids * _ID_SECONDS + parts * _CALL_SECONDS


def messages(count: int, figures_each: int = 0) -> float:
    return count * (_MESSAGE_SECONDS + figures_each * _FIGURE_SECONDS)


def packing(size: int) -> float:
    """Compressing so many bytes, or unpacking to them."""
    return size * _PACKED_BYTE_SECONDS


def json_text(size: int) -> float:
    """Between a message and so many bytes of JSON, either way."""
    return size * _JSON_BYTE_SECONDS


def remote_write(size: int) -> float:
    """Reading so many unpacked bytes of series."""
    return size * _WRITTEN_BYTE_SECONDS


def figures(stepper: Stepper, levels: int, *, states: bool) -> int:
    """The size of one tick's or step's answer, as far as a request can make it grow."""
    named = len(stepper.names.states) + len(stepper.names.parameters)
    return stepper.frame.values * levels + states * _NAMED_FIGURES * named


def state_columns(stepper: Stepper) -> int:
    """The numbers that asking for states adds to a batch's answer, for each tick."""
    return sum(len(stepper.names.of(one)) * len(one.batch_fields) for one in _STATE_FIGURES)


def smoothing(rates: Rates, state: Floats, ticks: Ticks) -> float:
    return _SMOOTHING_PASSES * replaying(rates, state, ticks)


def smoothing_bytes(stepper: Stepper, ticks: int, lag: int | None) -> int:
    """About the least that a smoother holds: a state for each tick of the lag, or else 2 root T."""
    held = 2 * math.isqrt(ticks) if lag is None or lag >= ticks - 1 else lag
    return 8 * stepper.state_size * held
