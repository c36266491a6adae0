"""Learning an autoregression about a switching level as the ticks arrive.

Each tick takes one Gauss-Newton step on the expected complete-data log likelihood, against the
discounted sum of its information: Titterington's (1984) recursive form of EM. Levels are stepped in
units of the learned standard deviation, so the information has no unit.
"""

import math

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, kernel, outlined
from statecast.filters.mixture import largest_at
from statecast.filters.switching.layout import (
    ASTRAY,
    CENTRE,
    DRIFT,
    ESTIMATE,
    LAGS,
    LEVEL,
    LOWER,
    PRECISION,
    SEEN,
    SPREAD,
    TAUGHT,
    UPPER,
    VARIANCE,
    Autoregression,
    Stream,
    System,
    Work,
)
from statecast.filters.switching.learning import LARGEST_SQUARE, memory_now

# For this many ticks, unknown levels only follow the mean, a fixed spread apart.
SETTLING_TICKS = 8

_RIDGE = 3.0  # damps the first steps, by as much as this many ticks
_LARGEST_LEVERAGE = 100.0
_LEAST_GAP = 0.05  # between levels, in standard deviations
_FAR, _MOST_TICKS_ASTRAY = 30.0, 30  # in standard deviations, and in ticks
_FORGOTTEN = 0.01  # a far level that rests on less than this many ticks is brought back
_NARROWING_TICKS = 500.0  # after which the wide gap that they start with has halved


@outlined
def factorise(information: Floats, factor: Floats) -> None:
    """The Cholesky factor of the information plus the ridge."""
    for a in range(len(information)):
        for b in range(a + 1):
            total = information[a, b]
            for k in range(b):
                total -= factor[a, k] * factor[b, k]
            factor[a, b] = math.sqrt(max(total, 0.0) + _RIDGE) if a == b else total / factor[b, b]


@outlined
def solve(factor: Floats, vector: Floats) -> None:
    for a in range(len(factor)):
        for k in range(a):
            vector[a] -= factor[a, k] * vector[k]
        vector[a] /= factor[a, a]
    for a in range(len(factor) - 1, -1, -1):
        for k in range(a + 1, len(factor)):
            vector[a] -= factor[k, a] * vector[k]
        vector[a] /= factor[a, a]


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


@kernel
def _forget(information: Floats, unknowns: Floats, window: float, column: Floats) -> None:
    """Discount the information, and take out of it what each coefficient's drift loses."""
    count = len(information)
    for a in range(count):
        for b in range(count):
            information[a, b] *= 1 - 1 / window
    for k in range(count):
        if unknowns[k, DRIFT] > 0:
            for a in range(count):
                column[a] = information[a, k]
            total = 1 / (unknowns[k, DRIFT] * unknowns[k, DRIFT]) + column[k]
            for a in range(count):
                for b in range(count):
                    information[a, b] -= column[a] * column[b] / total


@inlined
def _gradient(system: System, stream: Stream, pair: int, stddev: float, gradient: Floats) -> float:
    """The derivatives of a pair's predicted value, in standard deviations, and their leverage."""
    slots, count = system.autoregression.slots, system.components
    regime, source = pair // count, pair % count
    for k in range(len(stream.information) + 1):
        gradient[k] = 0.0
    # Fixed coefficients have slot -1, and so land in a spare entry at the front.
    gradient[1 + slots[regime, LEVEL]] = 1.0
    place, leverage = count, 0.0
    for lag in range(slots.shape[1] - LAGS):
        place //= system.regimes
        earlier = source // place % system.regimes
        gradient[1 + slots[earlier, LEVEL]] -= stream.coefficients[regime, LAGS + lag]
        deviation = stream.gaussians[lag, system.size, source] / stddev
        gradient[1 + slots[regime, LAGS + lag]] = deviation
        leverage = max(leverage, deviation * deviation)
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
    likeliest = system.regime_of[largest_at(work.probabilities)]
    for turn in range(system.regimes):
        j, side = (likeliest - turn, -1) if turn <= likeliest else (turn, 1)
        slot = model.slots[j, LEVEL]
        if slot >= 0:
            level = table[j, LEVEL] + stddev * step[slot]
            if turn:
                gap = least if math.isnan(model.offsets[j]) else max(wide, least)
                unused = stream.information[slot, slot] < _FORGOTTEN
                if unused and abs(level - table[j - side, LEVEL]) > _FAR * stddev:
                    level = table[j - side, LEVEL]
                level = side * max(side * level, side * table[j - side, LEVEL] + gap)
            table[j, LEVEL] = _bounded(model, slot, level)


@kernel
def _step_lags(model: Autoregression, table: Floats, step: Floats, lags: Floats) -> None:
    """Move each regime's lag coefficients within their bounds, if that leaves them stationary."""
    order = table.shape[1] - LAGS
    for j in range(len(table)):
        for trial in range(2):
            for lag in range(order):
                slot, lags[lag] = model.slots[j, LAGS + lag], table[j, LAGS + lag]
                if slot >= 0:
                    lags[lag] = _bounded(model, slot, lags[lag] + step[slot])
                if trial:
                    table[j, LAGS + lag] = lags[lag]
            if not _is_stationary(lags, order):
                break


@kernel
def _centre_variances(table: Floats) -> None:
    """Keep the regimes' variances about 1, since the learned scale multiplies them all."""
    centre = 1.0
    for j in range(len(table)):
        centre *= table[j, VARIANCE] ** (1 / len(table))
    for j in range(len(table)):
        table[j, VARIANCE] = min(max(table[j, VARIANCE] / centre, 1e-3), 1e3)


@inlined
def _bounded(model: Autoregression, slot: int, number: float) -> float:
    return float(min(max(number, model.unknowns[slot, LOWER]), model.unknowns[slot, UPPER]))


@inlined
def _settle(system: System, stream: Stream, stddev: float) -> None:
    """Keep unknown levels about the mean so far, and the information at that of the priors."""
    model, table = system.autoregression, stream.coefficients
    spread = min(stddev, math.sqrt(stream.scalars[SPREAD]))
    for slot in range(len(model.unknowns)):
        stream.information[slot, slot] = model.unknowns[slot, PRECISION]
    for j in range(system.regimes):
        slot = model.slots[j, LEVEL]
        if slot >= 0:
            stream.information[slot, slot] *= stddev * stddev
            if not math.isnan(model.offsets[j]):
                level = stream.scalars[CENTRE] + spread * model.offsets[j]
                table[j, LEVEL] = _bounded(model, slot, level)


@inlined
def _restart_if_astray(start: Floats, stream: Stream, regime: int, error: float) -> None:
    """Start afresh if the series has left its regime's level, and only the lags follow it.

    `error` is the value's distance from that level, in standard deviations of the common scale.
    """
    far = abs(error) > _FAR * math.sqrt(max(stream.coefficients[regime, VARIANCE], 1.0))
    stream.scalars[ASTRAY] = stream.scalars[ASTRAY] + 1 if far else 0.0
    if stream.scalars[ASTRAY] > _MOST_TICKS_ASTRAY:
        stream.scalars[ASTRAY], stream.scalars[TAUGHT] = 0.0, 0.0
        for a in range(len(stream.information)):
            for b in range(len(stream.information)):
                stream.information[a, b] = 0.0
        for j in range(len(start)):
            for column in range(VARIANCE, start.shape[1]):
                stream.coefficients[j, column] = start[j, column]


@outlined
def learn_autoregression(
    system: System, stream: Stream, work: Work, value: float, scored: bool
) -> None:
    """Learn from a tick, between the update of the pairs and their collapse."""
    table, scalars, before = stream.coefficients, stream.scalars, work.rows[2]
    stddev = math.sqrt(scalars[ESTIMATE])
    for j in range(system.regimes):
        before[j] = table[j, LEVEL]
    if system.autoregression.slots[0, LEVEL] >= 0:
        regime = system.regime_of[largest_at(work.probabilities)]
        error = (value - table[regime, LEVEL]) / stddev
        _restart_if_astray(system.autoregression.start, stream, regime, error)
    window, gap = memory_now(stream, system.autoregression.memory), value - scalars[CENTRE]
    share = 1 / min(scalars[TAUGHT] + 1, window)
    scalars[CENTRE] += share * gap
    scalars[SPREAD] = (1 - share) * (scalars[SPREAD] + share * gap * gap)
    if scalars[TAUGHT] < SETTLING_TICKS:
        _settle(system, stream, stddev)
    elif scored:
        _forget(stream.information, system.autoregression.unknowns, window, work.rows[0])
        _accumulate(system, stream, work, value, window)
        factorise(stream.information, work.factor)
        solve(work.factor, work.rows[1])
        _step_levels(system, stream, work, work.rows[1], stddev)
        _step_lags(system.autoregression, table, work.rows[1], work.rows[0])
        if system.autoregression.learns_variances:
            _centre_variances(table)
    scalars[TAUGHT] += 1
    # The states are deviations from the levels, so they move the other way.
    place = len(work.shares)
    for lag in range(min(system.states, int(scalars[SEEN]) + 1)):
        place //= system.regimes
        for pair in range(len(work.shares)):
            regime = pair // place % system.regimes
            work.candidates[lag, system.size, pair] -= table[regime, LEVEL] - before[regime]
