"""The compiled loop over ticks, which is the same around every engine."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from statecast.filters.arrays import Floats, Integers
from statecast.filters.compiling import entry_point, inlined, short_entry_point
from statecast.filters.copying import copy_whole
from statecast.filters.frame import (
    SEQUENCE,
    TICK_COUNT,
    Frame,
    Header,
    admit,
    close_tick,
    header_of,
    log_jacobian,
    open_tick,
    restore,
)
from statecast.filters.incidents.calling import call_judge
from statecast.filters.memory import withhold
from statecast.filters.report import Answer, Layout, answer_at, carve
from statecast.filters.schedule.effects import amend_forecast, amend_prediction
from statecast.filters.ticks import Series, Status, Tick, Ticks
from statecast.filters.views import floats_from

# The rows of the table of outcomes that a step fills.
STATUSES, TICK_COUNTS, SEQUENCES = range(3)

Update = Callable[[Any, Floats, Any, Tick, Answer], float]
Describe = Callable[[Any, Floats, Any, Tick, Answer], bool]
PutAway = Callable[[Any, Floats, Any], None]


class Setup(NamedTuple):
    """All that a step needs besides its ticks. It is passed packed."""

    system: Any
    work: Any
    frame: Frame
    scratch: Floats
    spare: Floats  # room for a state, to go back to if the engine refuses a tick
    level_table: Floats
    layout: Layout
    # `work` serves one stream alone, which is given up if a tick is refused. So its state is
    # neither kept in `spare` nor put away.
    alone: bool


@inlined
def _anomaly_score(log_tails: Floats) -> float:
    """-log10 of the smallest tail probability times the number of values scored."""
    smallest, scored = 0.0, 0
    for log_tail in log_tails:
        if not math.isnan(log_tail):
            smallest, scored = min(smallest, log_tail), scored + 1
    if scored > 1:
        smallest += math.log(scored)
    return max(0.0, -smallest / math.log(10.0)) if scored else np.nan


@inlined
def _lacks_anchor(frame: Frame, header: Header) -> bool:
    lacking = False
    if frame.differences:
        for anchor in header.anchors:
            lacking |= math.isnan(anchor)
    return lacking


@inlined
def _lacks_regressors(frame: Frame, header: Header, figures: Floats, spreads: Floats) -> bool:
    memory = frame.memory
    return memory.further > 0 and withhold(memory, frame.inputs, header.standing, figures, spreads)


@inlined
def _keeps_nothing(system: Any, state: Floats, work: Any) -> None:
    pass


def compile_step(
    update: Update,
    describe: Describe,
    put_away: PutAway = _keeps_nothing,
    *,
    short_loops: bool = False,
) -> Callable[..., int]:
    """Make an engine's step from its two kernels, which take (system, state, work, tick, answer).

    `update` moves the state past a tick and fills `predicted` and `log_tails`. It returns the
    tick's log likelihood: NaN if that is not known, or minus infinity to refuse the tick. It may
    leave the state in any condition when it refuses.

    `describe` always follows directly. Its tick is the next one, with no values. It fills the
    rest of the answer, changes no state, and returns whether the filter is warming up.

    Streams share `work`. Only an engine that has `put_away` may keep anything there from one tick
    to the next, even a part of the state. That takes (system, state, work) when a stream's run of
    ticks ends, and must leave the state whole and nothing kept. A refusal must keep nothing either.

    The module of `update` must import this function and all of the engine's kernels: its
    sources key the cache.
    """

    def step(
        setup: Setup, addresses: Integers, ticks: Ticks, buffer: Floats, outcomes: Integers
    ) -> int:
        """Apply the ticks to the states at `addresses`. Returns how many the engine refused."""
        system, work, frame, scratch = setup.system, setup.work, setup.frame, setup.scratch
        count, spare, level_table = len(ticks.streams), setup.spare, setup.level_table
        figures = carve(buffer, count, setup.layout)
        row = refused = 0
        saved = -1  # `spare` holds this row's stream as it was before the row
        latest = spare  # the engine's part of the state that was last updated, if any was
        while row < count:
            state = floats_from(addresses[ticks.streams[row]], spare.shape)
            header, status = header_of(frame, state), outcomes[STATUSES, row]
            if status == Status.APPLIED.value:
                if saved < 0 or ticks.streams[row] != ticks.streams[row - 1]:
                    saved = row
                    if not setup.alone:
                        put_away(system, latest, work)
                        copy_whole(state, spare)
                status = outcomes[STATUSES, row] = admit(frame, header, ticks, row)
            elif status == Status.IMPOSSIBLE_TICK.value:
                saved = -1  # so that no later refusal goes back further than this one
            if status == Status.APPLIED.value:
                answer = answer_at(figures, row, level_table)
                tick = open_tick(frame, header, ticks, row, scratch)
                latest = header.rest
                log_likelihood = update(system, header.rest, work, tick, answer)
                if log_likelihood == -np.inf:  # the state is spoilt: go back, and step past it
                    outcomes[STATUSES, row] = Status.IMPOSSIBLE_TICK.value
                    copy_whole(spare, state)
                    row, refused = saved, refused + 1
                    continue
                if len(header.effects):
                    log_likelihood = amend_prediction(
                        frame.schedule,
                        header.effects,
                        tick.holiday,
                        answer.predicted,
                        answer.normal_scores,
                        answer.log_tails,
                        log_likelihood,
                    )
                figures.log_likelihood[row] = log_likelihood + log_jacobian(frame, scratch)
                figures.anomaly_score[row] = _anomaly_score(answer.log_tails)
                _lacks_regressors(frame, header, answer.predicted, answer.volatility)
                restore(frame, header, answer.predicted)
                if len(header.incidents):
                    band = figures.usual[row], figures.usual_lower[row], figures.usual_upper[row]
                    given = frame, header.incidents, tick, header.anchors, answer.season, band
                    verdict = call_judge(frame.incidents.code, given)
                    figures.incident_score[row], figures.incident[row] = verdict
                tick = close_tick(frame, header, tick, ticks.sequences[row], scratch)
                warming_up = describe(system, header.rest, work, tick, answer)
                if len(header.effects):
                    opens = tick.closed > 0
                    amend_forecast(
                        frame.schedule,
                        header.effects,
                        opens,
                        tick.holiday,
                        answer.forecast,
                        answer.normal_scores,
                    )
                warming_up |= _lacks_regressors(frame, header, answer.forecast, answer.volatility)
                figures.warming_up[row] = warming_up or _lacks_anchor(frame, header)
                restore(frame, header, answer.forecast)
            outcomes[TICK_COUNTS, row] = header.counters[TICK_COUNT]
            outcomes[SEQUENCES, row] = header.counters[SEQUENCE]
            row += 1
        if not setup.alone:
            put_away(system, latest, work)
        return refused

    return entry_point(step, named_after=update, short_loops=short_loops)


@short_entry_point
def fill_series(
    frame: Frame, state: Floats, ticks: Ticks, series: Series, scratch: Floats
) -> tuple[int, int]:
    """Put one stream's ticks on the modelled scale. Returns where it stopped, and why."""
    header = header_of(frame, state)
    for row in range(len(ticks.streams)):
        status = admit(frame, header, ticks, row)
        if status != Status.APPLIED.value:
            return row, status
        tick = open_tick(frame, header, ticks, row, scratch)
        for i in range(frame.values):
            series.values[row, i], series.carried[row, i] = tick.values[i], tick.carried[i]
        for i in range(len(tick.inputs)):
            series.inputs[row, i] = tick.inputs[i]
        series.elapsed[row], series.numbers[row] = tick.elapsed, tick.number
        series.times[row], series.log_jacobians[row] = tick.time, log_jacobian(frame, scratch)
        if series.moments.shape[1]:
            moment = series.moments[row]
            moment[0], moment[1], moment[2] = tick.local, tick.spacing, tick.closed
            moment[3], moment[4] = tick.session, tick.since_open
            moment[5], moment[6], moment[7] = tick.holiday, tick.spread, 0.0
        close_tick(frame, header, tick, ticks.sequences[row], scratch)
    return len(ticks.streams), Status.APPLIED.value


@inlined
def bare_tick(
    values: Floats, inputs: Floats, carried: Floats, elapsed: float, number: int, time: int
) -> Tick:
    """A tick with no place in a schedule. Compiled code cannot leave a field to its default."""
    nan = np.nan
    return Tick(
        values, inputs, carried, elapsed, number, time, nan, 0.0, 0.0, nan, nan, False, 1.0, False
    )


@inlined
def tick_at(series: Series, row: int) -> Tick:
    has, moment = series.moments.shape[1] > 0, series.moments[row]
    return Tick(
        series.values[row],
        series.inputs[row],
        series.carried[row],
        series.elapsed[row],
        series.numbers[row],
        series.times[row],
        moment[0] if has else np.nan,
        moment[1] if has else 0.0,
        moment[2] if has else 0.0,
        moment[3] if has else np.nan,
        moment[4] if has else np.nan,
        has and moment[5] != 0,
        moment[6] if has else 1.0,
        has and moment[7] != 0,
    )
