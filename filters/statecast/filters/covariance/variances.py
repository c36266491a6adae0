"""The fast part of the covariance: the scales of the assets, of all together, and of the market.

Each log variance follows the score of a t distribution, which is bounded, so one wild value moves
it only so far (Harvey and Chakravarty's Beta-t-EGARCH). Losses raise it more than gains do, by a
leverage that is learned.
"""

import math
from typing import TypeVar

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, outlined
from statecast.filters.copying import copy
from statecast.filters.covariance.algebra import dot
from statecast.filters.covariance.layout import (
    BIAS,
    COMMON_FAST,
    COMMON_SLOW,
    DAYS,
    DOUBT,
    EXPOSURE,
    FALLS,
    FAST,
    FIRST_VALUES,
    LEVEL,
    LOADING,
    MARKET,
    MARKET_FALLS,
    MARKET_LEVERAGE,
    MARKET_SQUARE,
    OWN_LEVERAGE,
    REST_SQUARE,
    SCALE,
    SEEN,
    SLOW,
    TILT,
    WARM_DAYS,
    WEIGHT,
    Memory,
    System,
)

MARKET_DEGREES = 6.0
_LEAST_OVERLAP = 0.2  # of w and e
_PRIOR_DAYS, _LONG_DAYS = 100.0, 2_000.0
_LEAST_LOG, _MOST_LOG = -460.0, 470.0

Squares = TypeVar("Squares", float, Floats)


@inlined
def bounded(number: float, limit: float) -> float:
    return min(max(number, -limit), limit)


@inlined
def t_score(square: Squares, degrees: float) -> Squares:
    """The slope of a t's log density in its log variance, doubled. It is about `square` - 1."""
    return (degrees + 1) * square / (degrees - 2 + square) - 1


@inlined
def is_settled(shared: Floats) -> bool:
    return bool(shared[DAYS] >= 2 * WARM_DAYS)


@inlined
def long_rate(shared: Floats) -> float:
    """The first days teach nothing that lasts: their shocks show only that C is not yet known."""
    return float(is_settled(shared) / min(shared[DAYS] + _PRIOR_DAYS, _LONG_DAYS))


@inlined
def market_ratio(shared: Floats) -> float:
    """The market's variance beside the rest's, before either is calibrated."""
    leverage = shared[MARKET_LEVERAGE] * shared[MARKET_FALLS]
    return math.exp(shared[MARKET] + leverage + 0.5 * shared[DOUBT])


@inlined
def rest_and_market(shared: Floats) -> tuple[float, float]:
    """The two multiples in R."""
    return shared[REST_SQUARE], shared[MARKET_SQUARE] * market_ratio(shared)


@inlined
def variance_of(memory: Memory, asset: int, rest: float, market: float) -> float:
    """An asset's entry on the diagonal of R."""
    own = 1 - memory.assets[LOADING, asset] ** 2
    return float(rest * own + market * memory.assets[EXPOSURE, asset] ** 2)


@outlined
def set_scales(system: System, memory: Memory) -> None:
    shared, assets = memory.shared, memory.assets
    leverage = system.constants.common_leverage * shared[MARKET_LEVERAGE]
    common = shared[COMMON_SLOW] + shared[COMMON_FAST] + leverage * shared[MARKET_FALLS]
    for i in range(system.values):
        if assets[SEEN, i] >= FIRST_VALUES:
            own = assets[LEVEL, i] + assets[SLOW, i] + assets[FAST, i]
            log_variance = own + shared[OWN_LEVERAGE] * assets[FALLS, i] + common
            assets[SCALE, i] = math.exp(0.5 * min(max(log_variance, _LEAST_LOG), _MOST_LOG))
            # Its own news leaves its beta alone: wholly if that is fresh, and else in part.
            passing = math.exp(-0.5 * bounded(assets[FAST, i] + 0.4 * assets[SLOW, i], 3.0))
            assets[EXPOSURE, i] = (assets[LOADING, i] + assets[TILT, i]) * passing
    if dot(assets[WEIGHT], assets[EXPOSURE]) < _LEAST_OVERLAP:  # R would be nearly singular
        copy(assets[LOADING], assets[EXPOSURE])


@outlined
def fade(system: System, memory: Memory, blind: bool) -> None:
    """Move one step on, as if every score were 0. In a `blind` step the market's is not known."""
    constants, shared, assets = system.constants, memory.shared, memory.assets
    for i in range(system.values):
        assets[SLOW, i] *= 1 - constants.slow_fade
        assets[FAST, i] *= 1 - constants.fast_fade
        assets[TILT, i] *= 1 - constants.tilt_fade
        assets[FALLS, i] *= 1 - constants.own_falls_fade
    shared[COMMON_FAST] *= 1 - constants.common_fast_fade
    shared[COMMON_SLOW] *= 1 - constants.common_slow_fade
    shared[MARKET] *= 1 - constants.market_fade
    shared[MARKET_FALLS] *= 1 - constants.market_falls_fade
    leverage = (1 + constants.common_leverage) * shared[MARKET_LEVERAGE]
    news = constants.market_gain**2 + leverage**2
    kept = (1 - constants.market_falls_fade) ** 2
    shared[DOUBT] = kept * shared[DOUBT] + news if blind else 0.0


@inlined
def learn_leverage(shared: Floats, cell: int, slope: float, information: float) -> None:
    """A step of recursive least squares. The cell after the leverage has its information."""
    shared[cell + 1] += information - shared[cell + 1] / (2 * _LONG_DAYS) * (information > 0)
    shared[cell] = bounded(shared[cell] + slope / (shared[cell + 1] + _PRIOR_DAYS), 0.2)


@inlined
def learn_market(system: System, memory: Memory, shock: float, square: float) -> None:
    """After `fade`. `square` is the expected square of the standardised `shock`."""
    constants, shared = system.constants, memory.shared
    score, falls = t_score(square, MARKET_DEGREES), shared[MARKET_FALLS]
    learn_leverage(shared, MARKET_LEVERAGE, score * falls, 0.5 * falls * falls)
    shared[MARKET] += constants.market_gain * score
    shared[MARKET_FALLS] -= bounded(shock, 4.0)
    calibrate(shared, MARKET_SQUARE, min(square, 36.0))


@inlined
def calibrate(shared: Floats, cell: int, square: float) -> None:
    """Bounded scores find a scale, which this long mean of squares turns into a variance."""
    shared[cell] = min(max(shared[cell] + long_rate(shared) * (square - shared[cell]), 0.5), 2.0)


@inlined
def level_gain(system: System, memory: Memory, asset: int) -> float:
    return float(max(system.constants.level_gain, 3.0 / memory.assets[SEEN, asset]))


@inlined
def learn_own(
    system: System, memory: Memory, asset: int, score: float, news: float, shock: float
) -> None:
    """After `fade`. Scores that stay far from 0 mean a new scale, so the level starts afresh.

    `news` is the part of the score that moves the passing parts of the scale.
    """
    constants, assets = system.constants, memory.assets
    assets[BIAS, asset] += 0.05 * (score - assets[BIAS, asset])
    if not -0.9 < assets[BIAS, asset] < 2.5:
        assets[SEEN, asset] = FIRST_VALUES
    assets[SEEN, asset] += 1
    assets[LEVEL, asset] += level_gain(system, memory, asset) * score
    assets[SLOW, asset] += constants.slow_gain * news
    assets[FAST, asset] += constants.fast_gain * news
    assets[FALLS, asset] -= bounded(shock, 3.0)


@inlined
def learn_first(memory: Memory, asset: int, square: float) -> None:
    """One of the values that give an asset its scale."""
    assets = memory.assets
    if square > 0 or assets[SEEN, asset]:
        assets[SEEN, asset] += 1
        assets[LEVEL, asset] += (square - assets[LEVEL, asset]) / assets[SEEN, asset]
        if assets[SEEN, asset] == FIRST_VALUES:
            assets[LEVEL, asset] = max(math.log(assets[LEVEL, asset]), _LEAST_LOG)
