"""A backward pass over the consensus, as if it were one local-level filter with the same gain.

The level and the slope take Rauch, Tung and Striebel's step. A level shift is dated back to the
tick at which it began, and nothing is smoothed across it. The season and the deviation stay as
they were filtered.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.compiling import entry_point, inlined, kernel
from statecast.filters.driver import tick_at
from statecast.filters.engine import Smoothed
from statecast.filters.ensemble.dynamics import ALPHA, BETA
from statecast.filters.ensemble.layout import EXPERTS, STATE, WORK, System
from statecast.filters.ensemble.regimes import LEVEL_SHIFT, NAMES, STEADY
from statecast.filters.ensemble.step import describe, update
from statecast.filters.packing import Packed
from statecast.filters.report import (
    MEAN,
    STDDEV,
    Figures,
    Names,
    Query,
    answer_at,
    carve,
    layout_of,
)
from statecast.filters.ticks import Series

_LEVEL, _SLOPE = 0, 1
_TRACED = Query(forecast=False, states=True)


class Trace(NamedTuple):
    """What the forward pass leaves, a row for each tick."""

    states: Floats
    regimes: Floats
    revised: Floats  # the regimes of the tick before
    shift_age: Floats  # if a new level was adopted, how many ticks ago it began
    level_gain: Floats  # the share of the next tick's correction that goes to this one
    slope_gain: Floats


class _Carry(NamedTuple):
    """What the later ticks say of a tick."""

    level: float
    variance: float
    slope: float
    shift_age: float  # how many ticks earlier a shift began; -1 if none is being dated back


@entry_point
def _trace(
    system: Any,
    numbers: Floats,
    space: Floats,
    series: Series,
    trace: Trace,
    figures: Figures,
    level_table: Floats,
) -> None:
    state, work = numbers.view(STATE)[0], space.view(WORK)[0]
    for row in range(len(series.elapsed)):
        answer = answer_at(figures, row, level_table)
        tick = tick_at(series, row)
        update(system, numbers, space, tick, answer)
        trace.shift_age[row] = work.adopted_age or -1.0
        describe(system, numbers, space, tick, answer)
        alpha = beta = 0.0
        for k in range(EXPERTS):
            alpha += work.weights[k] * ALPHA[k]
            beta += work.weights[k] * BETA[k]
        gain = min(max(alpha, 1 / (state.since_shift + 1)), 1.0)
        variance = gain * (1 - gain) + alpha * alpha * state.ahead
        trace.level_gain[row] = variance / (variance + alpha * alpha)
        trace.slope_gain[row] = max(1 - beta / alpha, 0.0)


@inlined
def _filtered(trace: Trace, row: int) -> _Carry:
    level, slope = trace.states[row, _LEVEL], trace.states[row, _SLOPE]
    return _Carry(level[MEAN], level[STDDEV] ** 2, slope[MEAN], trace.shift_age[row])


@kernel
def _step_back(trace: Trace, row: int, elapsed: float, later: _Carry) -> _Carry:
    own = _filtered(trace, row)
    if math.isnan(own.level):
        return _Carry(np.nan, np.nan, np.nan, -1.0)
    gain = 1.0 if later.shift_age > 0 else 0.0 if later.shift_age == 0 else trace.level_gain[row]
    slope = own.slope + trace.slope_gain[row] * (later.slope - own.slope)
    level = own.level + gain * (later.level - elapsed * slope - own.level)
    variance = (1 - gain) * own.variance + gain * gain * later.variance
    shift_age = later.shift_age - 1 if later.shift_age > 0 else own.shift_age
    return _Carry(level, variance, slope, shift_age)


@kernel
def _write(trace: Trace, row: int, carry: _Carry, smoothed: Smoothed) -> None:
    smoothed.states[row, _LEVEL, MEAN] = carry.level
    smoothed.states[row, _LEVEL, STDDEV] = math.sqrt(carry.variance)
    smoothed.states[row, _SLOPE, MEAN] = carry.slope
    for regime in range(len(NAMES)):
        if carry.shift_age >= 0:
            smoothed.regimes[row, regime] = regime == (STEADY if carry.shift_age else LEVEL_SHIFT)
        else:
            smoothed.regimes[row, regime] = trace.revised[row + 1, regime]


@entry_point
def _go_back(trace: Trace, elapsed: Floats, lag: int, smoothed: Smoothed) -> None:
    last = len(elapsed) - 1
    carry = _filtered(trace, last)
    for row in range(last - 1, -1, -1):
        if row + lag < last:
            carry = _filtered(trace, row + lag)
            for later in range(row + lag - 1, row, -1):
                carry = _step_back(trace, later, elapsed[later + 1], carry)
        carry = _step_back(trace, row, elapsed[row + 1], carry)
        _write(trace, row, carry, smoothed)


def smooth(
    system: System, names: Names, state: Floats, space: Floats, series: Series, lag: int | None
) -> Smoothed:
    count = len(series.elapsed)
    layout = layout_of(names, 1, _TRACED)
    figures = carve(np.full(count * layout.width, np.nan), count, layout)
    trace = Trace(figures.states, figures.regimes, figures.revised_regimes, *np.empty((3, count)))
    _trace(Packed(system), state, space, series, trace, figures, _TRACED.level_table)
    smoothed = Smoothed(trace.states.copy(), trace.regimes.copy(), np.empty((count, 0, 2)))
    if count and lag != 0:
        _go_back(trace, series.elapsed, count if lag is None else min(lag, count), smoothed)
    predicted = figures.predicted[:, 0]
    if system.sums:
        values = _bridged_sums(predicted, series, count if lag is None else lag)
    else:
        values = _with_later_level(predicted, trace.states[:, _LEVEL], smoothed.states[:, _LEVEL])
    return smoothed._replace(values=values[:, np.newaxis])


def _with_later_level(predicted: Floats, filtered: Floats, smoothed: Floats) -> Floats:
    """A missing value's prediction, with its level replaced by the smoothed one."""
    own, before, after = (one[:, STDDEV] ** 2 for one in (predicted, filtered, smoothed))
    rest = (own - before).clip(0)
    share = np.divide(own - rest, before, out=np.ones_like(own), where=before > 0)
    means = predicted[:, MEAN] + smoothed[:, MEAN] - filtered[:, MEAN]
    return np.column_stack([means, np.sqrt(rest + share * after)])


def _bridged_sums(predicted: Floats, series: Series, lag: int) -> Floats:
    """A missing sum shares the surprise of the tick that ends it, as on a Brownian bridge."""
    rows = np.arange(len(predicted))
    last_rows = np.flatnonzero(np.append(series.carried[1:, 0] == 0, True))
    ends = last_rows[np.searchsorted(last_rows, rows)]
    surprises = (series.values[:, 0] - predicted[:, MEAN])[ends]
    shares = ((predicted[:, STDDEV] / predicted[ends, STDDEV]) ** 2).clip(max=0.99)
    known = (ends - rows <= lag) & np.isfinite(surprises * shares)
    means = predicted[:, MEAN] + np.where(known, shares * surprises, 0.0)
    return np.column_stack([means, predicted[:, STDDEV] * np.sqrt(1 - np.where(known, shares, 0))])
