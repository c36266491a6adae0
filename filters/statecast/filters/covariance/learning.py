"""What a tick teaches, once it has been scored."""

import math

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, outlined
from statecast.filters.covariance.algebra import dot
from statecast.filters.covariance.conditioning import Conditioned
from statecast.filters.covariance.correlations import take_in
from statecast.filters.covariance.layout import (
    COMMON_FAST,
    COMMON_SLOW,
    DAYS,
    EXPOSURE,
    FALLS,
    FIRST_VALUES,
    LEVEL,
    LOADING,
    MARKET_SQUARE,
    OWN_LEVERAGE,
    OWN_SIZE,
    OWN_SQUARE,
    REST_SQUARE,
    SCALE,
    SEEN,
    TILT,
    TURBULENT,
    USUAL,
    USUAL_SIZE,
    WEIGHT,
    Memory,
    System,
    Work,
)
from statecast.filters.covariance.tails import score_market
from statecast.filters.covariance.variances import (
    bounded,
    calibrate,
    fade,
    is_settled,
    learn_leverage,
    learn_market,
    learn_own,
    level_gain,
    long_rate,
    market_ratio,
    rest_and_market,
    t_score,
    variance_of,
)

_WILD = 4.0  # standard deviations
_PRODUCT_DEGREES = 20.0  # a tick's products are weighted as under a t
TO_TURBULENT, TO_CALM = 0.005, 0.02
_TURBULENT_RATIO = 3.0  # of the two regimes' variances


@inlined
def pass_regimes(shared: Floats) -> None:
    shared[TURBULENT] += TO_TURBULENT - (TO_TURBULENT + TO_CALM) * shared[TURBULENT]


@inlined
def _learn_regimes(shared: Floats, log_size: float, count: int) -> None:
    """A hidden Markov chain on the tick's mean squared return, in logs and against its usual."""
    gap, spread = math.log(_TURBULENT_RATIO), 0.6 + 4.0 / count
    rate = max(1 / (shared[DAYS] + 1), 1e-3)
    shared[USUAL_SIZE] += rate * bounded(log_size - shared[USUAL_SIZE], 1e3 * rate + 2)
    excess = bounded(log_size - shared[USUAL_SIZE] - 0.5 * gap, 2.5)
    odds = shared[TURBULENT] / (1 - shared[TURBULENT]) * math.exp(gap * excess / spread)
    shared[TURBULENT] = odds / (1 + odds)


@inlined
def _against_usual(memory: Memory, asset: int, shock: float) -> float:
    """A return's square, over that of the asset's scale as it has been for years."""
    scale, usual = memory.assets[SCALE, asset], memory.assets[USUAL]
    usual[asset] += max(1 / (memory.assets[SEEN, asset] - FIRST_VALUES + 1), 1e-3) * (
        scale - usual[asset]
    )
    return float((shock * scale / usual[asset]) ** 2)


@outlined
def _market_move(system: System, memory: Memory, work: Work, count: int) -> float:
    """The market's part of the shocks, which no one wild value can make large.

    On the way this learns the tails of single assets.
    """
    shared, assets, spreads = memory.shared, memory.assets, work.vectors[3]
    rest, market = rest_and_market(shared)
    typical, sizes, squares = 0.0, 0.0, 0.0
    for i in range(system.values):
        spreads[i] = math.sqrt(variance_of(memory, i, rest, market))
        if work.steps[i]:
            size = min(abs(work.shocks[i]) / spreads[i], 10.0)
            typical, sizes, squares = typical + min(size, 4.0), sizes + size, squares + size * size
    shared[OWN_SIZE] += long_rate(shared) * (sizes / count - shared[OWN_SIZE])
    shared[OWN_SQUARE] += long_rate(shared) * (squares / count - shared[OWN_SQUARE])
    limit, total = _WILD * max(1.0, 1.25 * typical / count), 0.0
    for i in range(system.values):
        total += assets[WEIGHT, i] * bounded(work.shocks[i], limit * spreads[i])
    return float(total / dot(assets[WEIGHT], assets[EXPOSURE]))


@outlined
def _learn_scales(
    system: System,
    memory: Memory,
    work: Work,
    values: Floats,
    move: float,
    shock: float,
    doubt: float,
) -> None:
    """`shock` is the market's `move`, standardised, and `doubt` is the variance of that move."""
    constants, shared, assets = system.constants, memory.shared, memory.assets
    count, scores, slope, information, squares, expected, size = 0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for i in range(system.values):
        if not work.steps[i]:
            continue
        loading, residual = assets[LOADING, i], work.shocks[i] - assets[EXPOSURE, i] * move
        if work.steps[i] == 1:
            left, part = max(1 - loading * loading, 0.0), constants.market_share * loading * loading
            own = residual * residual + doubt * assets[EXPOSURE, i] ** 2
            square = (own + part * shock * shock) / (left + part)
            squares, expected = squares + min(own, 36 * left), expected + left
        else:
            square = (values[i] / work.spreads[i]) ** 2 * shared[REST_SQUARE]
        score, falls = t_score(min(square, 1e6), constants.own_degrees), assets[FALLS, i]
        # The score of an asset that is little but the market is the market's, which has its turn.
        news = score * min(2.5 * (1.02 - loading * loading), 1.0)
        count, scores, slope = count + 1, scores + news, slope + score * falls
        information += 0.5 * falls * falls
        size += min(_against_usual(memory, i, work.shocks[i]), 25.0)
        learn_own(system, memory, i, score, news, residual + loading * shock)
    shared[COMMON_SLOW] += constants.common_slow_gain * scores / (count + 10)
    shared[COMMON_FAST] += constants.common_fast_gain * scores / (count + 10)
    learn_leverage(shared, OWN_LEVERAGE, slope, information)
    if expected > 0:
        calibrate(shared, REST_SQUARE, squares / expected)
    _learn_regimes(shared, math.log(max(size / count, 1e-6)), count)


@inlined
def _balance_levels(system: System, memory: Memory, work: Work) -> None:
    """Move the levels so that the assets' whole shocks are alike in size.

    What the market leaves does not tell that where assets are few or move as one: the two
    residuals of a pair are mirror images.
    """
    assets, total, count = memory.assets, 0.0, 0
    for i in range(system.values):
        if work.steps[i] == 1:
            total, count = total + work.shocks[i] ** 2, count + 1
    mean = total / max(count, 1)
    for i in range(system.values):
        if work.steps[i] == 1:
            excess = (work.shocks[i] ** 2 - mean) / (1 + 0.25 * mean)
            assets[LEVEL, i] += level_gain(system, memory, i) * assets[LOADING, i] ** 2 * excess


@outlined
def _learn_correlations(
    system: System, memory: Memory, work: Work, move: float, shock: float, weight: float
) -> None:
    constants, assets, shocks, unknown = (
        system.constants,
        memory.assets,
        work.shocks,
        work.vectors[0],
    )
    for i in range(system.values):
        limit = constants.clip * math.sqrt(max(1 - assets[LOADING, i] ** 2, 0.0))
        residual = bounded(weight * (shocks[i] - assets[EXPOSURE, i] * move), limit)
        shocks[i] = residual + weight * bounded(shock, _WILD) * (
            assets[LOADING, i] + assets[TILT, i]
        )
        if work.steps[i] == 1:
            assets[TILT, i] += constants.tilt_gain * residual * weight * bounded(shock, _WILD)
        unknown[i] = 0.0 if work.steps[i] == 1 else 1 / memory.precision[i, i]
    take_in(system, memory, shocks, unknown)
    _balance_levels(system, memory, work)


@inlined
def learn(
    system: System, memory: Memory, work: Work, values: Floats, count: int, found: Conditioned
) -> None:
    """From a tick in which `count` listed assets traded. `condition` has been through `work`."""
    shared, move = memory.shared, _market_move(system, memory, work, count)
    ratio = market_ratio(shared)
    shock, doubt = move / math.sqrt(ratio), found.market_doubt / ratio
    weight = math.sqrt((_PRODUCT_DEGREES + count) / (_PRODUCT_DEGREES - 2 + found.distance))
    fade(system, memory, False)
    _learn_scales(system, memory, work, values, move, shock, found.market_doubt)
    _learn_correlations(system, memory, work, move, shock, max(weight, 0.3))
    if doubt < 0.2 and is_settled(shared):
        score_market(system, memory, shock / math.sqrt(shared[MARKET_SQUARE]))
    learn_market(system, memory, shock, shock * shock + doubt)
    shared[DAYS] += 1
