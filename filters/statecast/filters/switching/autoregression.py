"""Learning an autoregression about a switching level as the ticks arrive.

Each tick takes one Gauss-Newton step on the expected complete-data log likelihood, against the
discounted sum of its information: Titterington's (1984) recursive form of EM. Levels are stepped in
units of the learned standard deviation, so the information has no unit.
"""

import math

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, kernel, outlined
from statecast.filters.copying import copy_whole
from statecast.filters.mixture import largest_at
from statecast.filters.switching.information import bounded, clear, factorise, forget, solve
from statecast.filters.switching.layout import (
    ASTRAY,
    CENTRE,
    ESTIMATE,
    ESTIMATED,
    LAGS,
    LEVEL,
    PAST_INPUTS,
    PRECISION,
    SEEN,
    SPREAD,
    TAUGHT,
    VARIANCE,
    WEIGHT,
    Autoregression,
    Stream,
    System,
    Work,
)
from statecast.filters.switching.learning import LARGEST_SQUARE, memory_now
from statecast.filters.switching.naming import rank_of
from statecast.filters.switching.regressors import (
    estimate_regressors,
    follow_inputs,
    level_at,
    origin_of,
    step_regressors,
    unit_of,
)

# For this many ticks, unknown levels only follow the mean, a fixed spread apart.
SETTLING_TICKS = 8

_LAST_SCALE = 0.1  # the ticks for which the scale from before that estimate counts
_LARGEST_LEVERAGE = 100.0
_LEAST_GAP = 0.05  # between levels, in standard deviations
_FAR, _MOST_TICKS_ASTRAY = 30.0, 30  # in standard deviations, and in ticks
_FORGOTTEN = 0.01  # a far level that rests on less than this many ticks is brought back
_NARROWING_TICKS = 500.0  # after which the wide gap that they start with has halved
_DISTINCT_VARIANCES = 3.0  # a ratio that tells two regimes apart, whatever their levels


@kernel
def _is_stationary(lags: Floats, count: int) -> bool:
    """Step the coefficients down to their partial autocorrelations, which spoils them."""
    for last in range(count - 1, -1, -1):
        partial = lags[last]
        if not abs(partial) < 0.9999:
            return False
        for k in range((last + 1) // 2):
            near, far = lags[k], lags[last - 1 - k]
            lags[k] = (near + partial * far) / (1 - partial * partial)
            lags[last - 1 - k] = (far + partial * near) / (1 - partial * partial)
    return True


@inlined
def _gradient(system: System, stream: Stream, pair: int, stddev: float, gradient: Floats) -> float:
    """The derivatives of a pair's predicted value, in standard deviations, and their leverage."""
    model, count = system.autoregression, system.components
    slots = model.slots
    regime, source = pair // count, pair % count
    for k in range(len(stream.information) + 1):
        gradient[k] = 0.0
    # Fixed coefficients have slot -1, and so land in a spare entry at the front.
    gradient[1 + slots[regime, LEVEL]] = 1.0
    place, leverage = count, 0.0
    for lag in range(model.order):
        place //= system.regimes
        earlier = source // place % system.regimes
        gradient[1 + slots[earlier, LEVEL]] -= stream.coefficients[regime, LAGS + lag]
        deviation = stream.gaussians[lag, system.size, source] / stddev
        gradient[1 + slots[regime, LAGS + lag]] = deviation
        leverage = max(leverage, deviation * deviation)
    for k in range(model.regressors):
        origin, past = origin_of(model, stream, k), stream.regressors
        total = past[PAST_INPUTS, k] - origin
        for lag in range(model.order):
            weight = stream.coefficients[regime, LAGS + lag]
            total -= weight * (past[PAST_INPUTS + 1 + lag, k] - origin)
        gradient[1 + slots[regime, LAGS + model.order + k]] = total / unit_of(model, stream, k)
    return leverage


@inlined
def _accumulate(system: System, stream: Stream, work: Work, value: float, window: float) -> None:
    """Add this tick to the information, leave its score in `work.rows[1]`, and step variances."""
    stddev, unknowns = math.sqrt(stream.scalars[ESTIMATE]), len(stream.information)
    gradient, score = work.rows[0], work.rows[1]
    for a in range(unknowns):
        score[a] = 0.0
    for pair in range(len(work.shares)):
        weight = work.probabilities[pair // system.regimes] * work.shares[pair]
        if weight > 1e-9:
            square, error = work.squares[pair], (value - work.means[0, pair]) / stddev
            if system.autoregression.learns_variances:
                change = 4 * weight * (min(square, LARGEST_SQUARE) - 1) / window
                stream.coefficients[pair // system.components, VARIANCE] *= math.exp(change)
            leverage = _gradient(system, stream, pair, stddev, gradient)
            weight *= (stddev / work.stddevs[0, pair]) ** 2
            weight /= max(1.0, math.sqrt(square / LARGEST_SQUARE), leverage / _LARGEST_LEVERAGE)
            for a in range(unknowns):
                score[a] += weight * gradient[1 + a] * error
                for b in range(unknowns):
                    stream.information[a, b] += weight * gradient[1 + a] * gradient[1 + b]


@inlined
def _need_no_gap(model: Autoregression, stream: Stream, one: int, other: int) -> bool:
    """Whether two regimes are told apart by something other than their levels."""
    ratio = stream.coefficients[one, VARIANCE] / stream.coefficients[other, VARIANCE]
    distinct = max(ratio, 1 / ratio) > _DISTINCT_VARIANCES
    settled = stream.scalars[TAUGHT] > 2 * _NARROWING_TICKS
    return bool(model.by_variance or (model.may_cross and (distinct or settled)))


@inlined
def _step_levels(system: System, stream: Stream, work: Work, step: Floats, stddev: float) -> None:
    """Move the levels, and keep them in order by pushing outwards from the likeliest regime.

    At first they are kept well apart, over 5 standard deviations of the shock or 3 of the values.
    Otherwise they merge while only one regime has been seen, and the lags then explain the
    switches, which is a local optimum.
    """
    model, table = system.autoregression, stream.coefficients
    spread = math.sqrt(stream.scalars[SPREAD])
    span, least = min(5 * stddev, 3 * spread), _LEAST_GAP * min(stddev, spread)
    wide = span / system.regimes / (1 + (stream.scalars[TAUGHT] / _NARROWING_TICKS) ** 2)
    likeliest = rank_of(system, stream, system.regime_of[largest_at(work.probabilities)])
    ranked = work.rows[0]
    for j in range(system.regimes):
        ranked[rank_of(system, stream, j)] = j
    for turn in range(system.regimes):
        rank, side = (likeliest - turn, -1) if turn <= likeliest else (turn, 1)
        j = int(ranked[rank])
        slot = model.slots[j, LEVEL]
        if slot >= 0:
            level = table[j, LEVEL] + stddev * step[slot]
            if turn:
                inner = int(ranked[rank - side])
                gap = least if math.isnan(model.offsets[j]) else max(wide, least)
                unused = stream.information[slot, slot] < _FORGOTTEN
                if unused and abs(level - table[inner, LEVEL]) > _FAR * stddev:
                    level = table[inner, LEVEL] + side * gap
                if not _need_no_gap(model, stream, j, inner):
                    level = side * max(side * level, side * table[inner, LEVEL] + gap)
            table[j, LEVEL] = bounded(model, slot, level)


@kernel
def _step_lags(model: Autoregression, table: Floats, step: Floats, lags: Floats) -> None:
    """Move each regime's lag coefficients within their bounds, if that leaves them stationary."""
    order = model.order
    for j in range(len(table)):
        for trial in range(2):
            for lag in range(order):
                slot, lags[lag] = model.slots[j, LAGS + lag], table[j, LAGS + lag]
                if slot >= 0:
                    lags[lag] = bounded(model, slot, lags[lag] + step[slot])
                if trial:
                    table[j, LAGS + lag] = lags[lag]
            if not _is_stationary(lags, order):
                break


@kernel
def _centre_variances(table: Floats, rising: bool) -> float:
    """Keep the regimes' variances about 1, since the learned scale multiplies them all.

    Returns the factor that was taken out of them.
    """
    for j in range(1, len(table) if rising else 0):
        table[j, VARIANCE] = max(table[j, VARIANCE], table[j - 1, VARIANCE])
    centre = 1.0
    for j in range(len(table)):
        centre *= table[j, VARIANCE] ** (1 / len(table))
    for j in range(len(table)):
        table[j, VARIANCE] = min(max(table[j, VARIANCE] / centre, 1e-3), 1e3)
    return centre


@inlined
def _settle(system: System, stream: Stream, stddev: float) -> None:
    """Keep unknown levels about the mean so far, and the information at that of the priors."""
    model, table = system.autoregression, stream.coefficients
    spread = min(stddev, math.sqrt(stream.scalars[SPREAD]))
    for slot in range(len(model.unknowns)):
        stream.information[slot, slot] = model.unknowns[slot, PRECISION]
    for k in range(model.regressors):
        slot = model.slots[0, LAGS + model.order + k]
        if slot >= 0:
            stream.information[slot, slot] *= (stddev / unit_of(model, stream, k)) ** 2
    for j in range(system.regimes):
        slot = model.slots[j, LEVEL]
        if slot >= 0:
            stream.information[slot, slot] *= stddev * stddev
            if not math.isnan(model.offsets[j]):
                level = stream.scalars[CENTRE] + spread * model.offsets[j]
                table[j, LEVEL] = bounded(model, slot, level)


@inlined
def _restart_if_astray(start: Floats, stream: Stream, regime: int, error: float) -> None:
    """Start afresh if the series has left its regime's level, and only the lags follow it.

    `error` is the value's distance from that level, in standard deviations of the common scale.
    """
    far = abs(error) > _FAR * math.sqrt(max(stream.coefficients[regime, VARIANCE], 1.0))
    stream.scalars[ASTRAY] = stream.scalars[ASTRAY] + 1 if far else 0.0
    if stream.scalars[ASTRAY] > _MOST_TICKS_ASTRAY:
        stream.scalars[ASTRAY], stream.scalars[TAUGHT] = 0.0, 0.0
        clear(stream.information)
        clear(stream.regressors[: ESTIMATED + 1])
        for j in range(len(start)):
            for column in range(VARIANCE, start.shape[1]):
                stream.coefficients[j, column] = start[j, column]


@outlined
def learn_autoregression(
    system: System, stream: Stream, work: Work, value: float, scored: bool
) -> None:
    """Learn from a tick, between the update of the pairs and their collapse."""
    model, table, scalars = system.autoregression, stream.coefficients, stream.scalars
    stddev, regime = math.sqrt(scalars[ESTIMATE]), system.regime_of[largest_at(work.probabilities)]
    copy_whole(table, work.earlier)
    if model.slots[0, LEVEL] >= 0:
        error = (value - level_at(model, table[regime], stream.regressors, 0)) / stddev
        _restart_if_astray(model.start, stream, regime, error)
    explained = level_at(model, table[regime], stream.regressors, 0) - table[regime, LEVEL]
    window, gap = memory_now(stream, model.memory), value - explained - scalars[CENTRE]
    share = 1 / min(scalars[TAUGHT] + 1, window)
    scalars[CENTRE] += share * gap
    scalars[SPREAD] = (1 - share) * (scalars[SPREAD] + share * gap * gap)
    follow_inputs(stream, share, gap)
    waits = model.first_estimate_at > 0 and stream.regressors[ESTIMATED, 0] == 0
    if waits and scalars[TAUGHT] >= model.first_estimate_at:
        estimate_regressors(model, stream, work.factor, work.rows[1])
        scalars[TAUGHT] = -1.0  # so that the next tick is the first
        if scalars[WEIGHT] > 0:
            scalars[WEIGHT] = system.scale.weight + _LAST_SCALE
    if waits or scalars[TAUGHT] < SETTLING_TICKS:
        _settle(system, stream, stddev)
    elif scored:
        forget(stream.information, model.unknowns, window, work.rows[0])
        _accumulate(system, stream, work, value, window)
        factorise(stream.information, work.factor)
        solve(work.factor, work.rows[1])
        step_regressors(model, stream, work.rows[1], stddev)
        _step_levels(system, stream, work, work.rows[1], stddev)
        _step_lags(model, table, work.rows[1], work.rows[0])
        if model.learns_variances:
            common = _centre_variances(table, model.by_variance)
            scalars[ESTIMATE] *= common if model.by_variance else 1.0
    scalars[TAUGHT] += 1
    # The states are deviations from the levels, so they move the other way.
    place, moves = len(work.shares), work.rows[0]
    for lag in range(min(system.states, int(scalars[SEEN]) + 1)):
        place //= system.regimes
        for j in range(system.regimes):
            moves[j] = level_at(model, table[j], stream.regressors, lag)
            moves[j] -= level_at(model, work.earlier[j], stream.regressors, lag)
        for pair in range(len(work.shares)):
            work.candidates[lag, system.size, pair] -= moves[pair // place % system.regimes]
