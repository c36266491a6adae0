"""What openings and holidays do to a stream, for the engines that do not learn it themselves.

An opening's spread is learned from the values alone, so that fitting and smoothing can use it too.
A holiday's effect is learned from the errors of the engine, which never sees a holiday's values.
"""

import math

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, outlined
from statecast.filters.normal import FARTHEST, LOG_TWO_PI, log_two_sided_tail
from statecast.filters.report import MEAN, QUANTILES, STDDEV
from statecast.filters.schedule.layout import Schedule

# Each value has a row of these. A count is followed by a mean and a variance, or by two means.
(
    PREVIOUS,  # the value at the tick before, or NaN
    CHANGE,  # and its change, if that was an ordinary one
    ORDINARY,
    ORDINARY_SQUARE,
    ORDINARY_PRODUCT,  # of a change and the one before
    OPENINGS,
    OPENING_MEAN,
    OPENING_VARIANCE,
    HOLIDAYS,
    HOLIDAY_MEAN,
    HOLIDAY_VARIANCE,
    OWED,  # the variance of the openings since the value was last present
    HELD,  # this tick's value, which a holiday hides from the engine
    EFFECTS,
) = range(14)

_ORDINARY_MEMORY, _SPECIAL_MEMORY = 2_000, 60
_WIDEST = 1e6


@outlined
def _note(row: Floats, count: int, value: float) -> None:
    """A running mean and variance. Of one value, all that is known is its size."""
    seen = row[count] = min(row[count] + 1, _SPECIAL_MEMORY)
    miss = value - row[count + 1]
    row[count + 1] += miss / seen
    square = miss * miss * (max(seen - 1, 1) / seen)
    row[count + 2] += (square - row[count + 2]) / seen


@inlined
def _predictive_variance(row: Floats, count: int) -> float:
    """A variance that is learned from a few values must be wider, to hold the next one."""
    return float(row[count + 2] * (1 + 2 / row[count])) if row[count] else 0.0


@inlined
def _shock_variance(row: Floats) -> float:
    """That of one step's shocks and noise. A change holds the noise of the value before, too."""
    square = row[ORDINARY_SQUARE]
    return float(square + min(max(row[ORDINARY_PRODUCT], -0.5 * square), 0.0))


@inlined
def _opening_excess(row: Floats) -> float:
    """The variance that an opening adds to a step's, less what chance alone would show."""
    chance = row[ORDINARY_SQUARE] * (1 + 2 / max(row[OPENINGS], 1))
    return max(_predictive_variance(row, OPENINGS) - float(chance), 0.0)


@inlined
def _owed(row: Floats, opens: bool) -> float:
    return float(row[OWED] if math.isnan(row[HELD]) else 0.0) + _opening_excess(row) * opens


@outlined
def opening_spread(effects: Floats) -> float:
    """How many steps' worth of shocks an opening brings, on average over the values."""
    total, count = 0.0, 0
    for i in range(len(effects)):
        row = effects[i]
        if _shock_variance(row) > 0:
            total, count = total + _opening_excess(row) / _shock_variance(row), count + 1
    return min(1 + total / max(count, 1), _WIDEST)


@inlined
def _learn_openings(
    effects: Floats, values: Floats, elapsed: float, opens: bool, differences: bool
) -> None:
    for i in range(len(effects)):
        row = effects[i]
        row[OWED] = _owed(row, opens)
        change = values[i] - (0.0 if differences else row[PREVIOUS])
        change /= math.sqrt(max(elapsed, 1.0))
        before, row[PREVIOUS], row[CHANGE] = row[CHANGE], values[i], 0.0
        if opens and not math.isnan(change):
            _note(row, OPENINGS, change)
        elif not math.isnan(change):
            seen = row[ORDINARY] = min(row[ORDINARY] + 1, _ORDINARY_MEMORY)
            row[ORDINARY_SQUARE] += (change * change - row[ORDINARY_SQUARE]) / seen
            row[ORDINARY_PRODUCT] += (change * before - row[ORDINARY_PRODUCT]) / seen
            row[CHANGE] = 0.0 if differences else change


@outlined
def take_in(
    schedule: Schedule,
    effects: Floats,
    values: Floats,
    elapsed: float,
    opens: bool,
    holiday: bool,
    differences: bool,
) -> float:
    """Learn from a tick's values, and hide those of a holiday. Returns the tick's spread."""
    spread = 1.0
    if schedule.learns_openings:
        spread = opening_spread(effects) if opens else 1.0
        _learn_openings(effects, values, elapsed, opens, differences)
    for i in range(len(effects)):
        effects[i, HELD] = values[i]
        if holiday and schedule.learns_holidays:
            values[i] = effects[i, PREVIOUS] = np.nan
    return spread


@outlined
def _apply(row: Floats, distribution: Floats, scores: Floats, added: float, holiday: bool) -> bool:
    """Add a normal's variance, and a holiday's effect. Returns whether there is either."""
    mean, variance, shift = distribution[MEAN], distribution[STDDEV] ** 2, 0.0
    if holiday and row[HOLIDAYS]:
        shift, added = row[HOLIDAY_MEAN], max(added, _predictive_variance(row, HOLIDAYS) - variance)
    if added > 0 or shift != 0:
        distribution[MEAN], distribution[STDDEV] = mean + shift, math.sqrt(variance + added)
        for level in range(len(scores)):
            # Distances add in squares, as they do exactly for a normal.
            own = distribution[QUANTILES + level] - mean
            square = own * abs(own) + added * scores[level] * abs(scores[level])
            point = mean + shift + math.copysign(math.sqrt(abs(square)), square)
            distribution[QUANTILES + level] = point
    return holiday or added > 0


@outlined
def amend_prediction(
    schedule: Schedule,
    effects: Floats,
    holiday: bool,
    predicted: Floats,
    scores: Floats,
    log_tails: Floats,
    log_likelihood: float,
) -> float:
    """Move and widen what the engine predicted, and judge the values by that, each as a normal.

    Returns the log likelihood: the engine's own, unless a value has been judged again.
    """
    holiday &= schedule.learns_holidays
    total, judged = 0.0, False
    for i in range(len(predicted)):
        row, error = effects[i], effects[i, HELD] - predicted[i, MEAN]
        changed = _apply(row, predicted[i], scores, row[OWED] * schedule.widens_openings, holiday)
        if changed and predicted[i, STDDEV] > 0 and not math.isnan(error):
            score = min(abs(row[HELD] - predicted[i, MEAN]) / predicted[i, STDDEV], FARTHEST)
            log_tails[i], judged = log_two_sided_tail(score), True
            total -= 0.5 * (LOG_TWO_PI + score * score) + math.log(predicted[i, STDDEV])
        if holiday and np.isfinite(error):
            _note(row, HOLIDAYS, error)
    return total if judged and not holiday else log_likelihood


@outlined
def amend_forecast(
    schedule: Schedule,
    effects: Floats,
    opens: bool,
    holiday: bool,
    forecast: Floats,
    scores: Floats,
) -> None:
    holiday &= schedule.learns_holidays
    for i in range(len(forecast)):
        added = _owed(effects[i], opens) * schedule.widens_openings
        _apply(effects[i], forecast[i], scores, added, holiday)
