"""The tails of a weighted sum of the assets: the market's, skewed, and those of the rest."""

from functools import lru_cache

import numpy as np
from scipy import special

from statecast.filters.arrays import Floats
from statecast.filters.covariance import tails
from statecast.filters.covariance.layout import MARKET_LEVERAGE, Memory, System
from statecast.filters.covariance.outlook import Path
from statecast.filters.covariance.variances import MARKET_DEGREES, t_score

PATHS, SIMULATED_STEPS = 16_384, 60  # a longer sum has the tails of one of this many steps


def student_quantiles(degrees: Floats | float, levels: Floats) -> Floats:
    return np.asarray(special.stdtrit(degrees, levels) * np.sqrt(1 - 2 / degrees))


def _weights(scores: Floats) -> Floats:
    return np.asarray(special.softmax(scores))


@lru_cache(maxsize=16)
def _skewed_quantiles(wanted: tuple[float, ...]) -> Floats:
    """A row for each choice of the market's tails."""
    degrees, skew, shift, stretch = tails.skewed_table().T[: tails.LOG_PEAK, :, np.newaxis]
    below = (levels := np.array(wanted)) < (1 - skew) / 2
    inner = np.where(below, levels / (1 - skew), (levels + skew) / (1 + skew))
    scores = student_quantiles(degrees, inner) * np.where(below, 1 - skew, 1 + skew)
    return np.asarray((scores - shift) / stretch)


def market_quantiles(memory: Memory, levels: Floats) -> Floats:
    """The mean of the quantiles of the choices of tail, each weighted by how well it has done."""
    return np.asarray(_weights(memory.market_scores) @ _skewed_quantiles(tuple(levels)))


def standard_quantiles(
    system: System, memory: Memory, path: Path, weights: Floats, levels: Floats
) -> Floats:
    """Over one step, the quantiles of the two parts, averaged by their shares of the variance."""
    exposures, holdings = path.market @ weights, path.own * weights
    rests = ((holdings @ path.rest) * holdings).sum(axis=1).clip(0)
    squares = (holdings[0] / abs(holdings[0]).max()) ** 2
    concentration = float(squares @ squares / squares.sum() ** 2)
    # One asset has fat tails of its own. In a sum of many, those that they share are left.
    heaviness = (1 - concentration) * _weights(memory.joint_scores) @ (1 / system.joint_degrees)
    degrees = 1 / float(heaviness + concentration / tails.own_degrees(system, memory))
    if len(rests) > 1:
        steps = slice(SIMULATED_STEPS)
        means, variances = _paths(
            system, memory, exposures[steps], rests[steps], degrees, concentration
        )
        return _mixture_quantiles(means, variances, levels)
    share, side = exposures[0] ** 2 / (exposures[0] ** 2 + rests[0]), np.sign(exposures[0])
    market = side * market_quantiles(memory, levels if side > 0 else 1 - levels)
    return np.asarray(share * market + (1 - share) * student_quantiles(degrees, levels))


def _paths(
    system: System,
    memory: Memory,
    exposures: Floats,
    rests: Floats,
    degrees: float,
    concentration: float,
) -> tuple[Floats, Floats]:
    """The market's part of the sum on each random path, and the variance of the rest.

    The log variances move about their expected paths as the filter would move them.
    """
    constants, random = system.constants, np.random.default_rng(0)
    knots = np.linspace(-4.1, 4.1, 83)
    scores = special.ndtri((np.arange(PATHS) + 0.5) / PATHS)
    shocks = np.interp(scores, knots, market_quantiles(memory, special.ndtr(knots)))
    sizes = (degrees - 2) / np.interp(scores, knots, special.chdtri(degrees, special.ndtr(knots)))
    breadth = system.values / (system.values + 10)
    slow_gain = breadth * constants.common_slow_gain + concentration * constants.slow_gain
    fast_gain = breadth * constants.common_fast_gain + concentration * constants.fast_gain
    market, falls, slow, fast, means, variances = np.zeros((6, PATHS))
    for exposure, rest in zip(exposures, rests, strict=True):
        shock, size = random.permutation(shocks), random.permutation(sizes)
        leverage = memory.shared[MARKET_LEVERAGE] * falls
        common = np.exp(slow + fast + constants.common_leverage * leverage)
        of_market = common * np.exp(market + leverage)
        means += exposure * shock * np.sqrt(of_market / of_market.mean())
        variances += rest * size * common / common.mean()
        score = t_score(size, constants.own_degrees + 3)  # as the mean of the assets' scores is
        slow = (1 - constants.common_slow_fade) * slow + slow_gain * score
        fast = (1 - constants.common_fast_fade) * fast + fast_gain * score
        market *= 1 - constants.market_fade
        market += constants.market_gain * t_score(shock**2, MARKET_DEGREES)
        falls = (1 - constants.market_falls_fade) * falls - shock.clip(-4, 4)
    return means, variances


def _mixture_quantiles(means: Floats, variances: Floats, levels: Floats) -> Floats:
    """Of an even mixture of normals, standardised."""
    unit = np.sqrt(means.var() + variances.mean())
    means, spreads = (means - means.mean()) / unit, np.sqrt(variances / unit**2 + 1e-4)
    points = np.sinh(np.linspace(-4, 4, 81))
    below = [special.ndtr((point - means) / spreads).mean() for point in points]
    scores = special.ndtri(np.clip(below, 1e-14, 1 - 1e-14))
    return np.asarray(np.interp(special.ndtri(levels), scores, points))
