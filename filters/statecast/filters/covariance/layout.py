"""The model, state and scratch space of the covariance engine.

The covariance of a step is D R D. D has each asset's own scale, times one that all share, and

    R = rest (C - b b') + market e e'.

C is a slowly moving correlation matrix. With w its first principal component, scaled so that
w'Cw = 1, b = Cw has each asset's correlation with the market. `market` moves fast, so correlations
rise and fall together. The exposures e are b, tilted by each asset's recent moves, and lowered
while news of its own has raised its scale. The state holds the inverse P of C, and so a tick
inverts nothing. With s = w'e and h = Pe / (s rest),

    inverse of R = P / rest - w h' - h w' + (h'e / s + 1 / (s^2 market)) w w'.
"""

import math
from typing import NamedTuple

import numpy as np

from statecast.filters.arrays import Floats, Integers
from statecast.filters.compiling import inlined
from statecast.filters.views import floats_at

# The rows of `Memory.assets`. An asset's log variance is LEVEL + SLOW + FAST and its leverage times
# FALLS, a fading sum of its losses. BIAS is the recent mean of its scores. SEEN counts the values
# that it learned from, and while those are fewer than `FIRST_VALUES`, LEVEL is their mean square.
LEVEL, SLOW, FAST, FALLS, BIAS, SEEN = range(6)
# Its last value, how often that has been repeated, and the ticks of others since it last traded.
LAST, REPEATS, ABSENT = range(6, 9)
# Its entries in D, w and b; whether it is in C; and the variance of its steps since its last value.
SCALE, WEIGHT, LOADING, LISTED, OWED = range(9, 14)
# The long mean of its SCALE, its entry in e, and how far its recent moves put that from b.
USUAL, EXPOSURE, TILT = range(14, 17)
_ASSET_ROWS = 17

# The cells of `Memory.shared`. First come the parts of the log variance that all assets share, the
# market's log variance beside that, and the market's fading sum of losses.
COMMON_SLOW, COMMON_FAST, MARKET, MARKET_FALLS = range(4)
# The variance that steps with no values have left in the market's log variance.
DOUBT = 4
# What has been learned of each leverage, and the information behind that.
MARKET_LEVERAGE, MARKET_INFORMATION, OWN_LEVERAGE, OWN_INFORMATION = range(5, 9)
# Long means of standardised shocks: the squares of the market's and of the rest, and single
# assets' squares and sizes.
MARKET_SQUARE, REST_SQUARE, OWN_SQUARE, OWN_SIZE = range(9, 13)
# The ticks learned from, that count when C was last made, and the log determinant of C.
DAYS, REFRESHED, LOG_DETERMINANT = range(13, 16)
# The sums of products of the weights that the two averages give to past ticks.
SLOW_SLOW, SLOW_FAST, FAST_FAST = range(16, 19)
# The probability of the turbulent regime, and the long mean of the figure that tells it from calm.
TURBULENT, USUAL_SIZE = range(19, 21)
MEAN_CORRELATION = 21  # in C
_SHARED_CELLS = 22

FIRST_VALUES = 5  # give an asset its scale, and then it is listed
HALTED_AFTER = 5  # repeats of one value
DELISTED_AFTER = 250  # ticks without a trade
WARM_DAYS = 20
LONGEST_GAP = 1_000  # after this many steps with no values, the variances stay as they are


class Constants(NamedTuple):
    """Rounded from `benchmarks.covariance_search`, on twenty shares from 1990 to 2010.

    A gain multiplies a score, and a fade is the share of a state that each step takes away.
    """

    own_degrees: float = 9.0  # of the t whose score moves an asset's scale
    market_share: float = 0.2  # how much an asset's move with the market says of its own scale
    level_gain: float = 0.004
    slow_gain: float = 0.016
    slow_fade: float = 0.004
    fast_gain: float = 0.09
    fast_fade: float = 0.55
    own_leverage: float = 0.012
    own_falls_fade: float = 0.02
    common_slow_gain: float = 0.11
    common_slow_fade: float = 0.008
    common_fast_gain: float = 0.3
    common_fast_fade: float = 0.2
    common_leverage: float = 0.3  # as a share of the market's
    market_gain: float = 0.03
    market_fade: float = 0.004
    market_leverage: float = 0.1
    market_falls_fade: float = 0.04
    tilt_gain: float = 0.01
    tilt_fade: float = 0.035
    slow_rate: float = 0.0008  # of the two averages of products
    fast_rate: float = 0.007
    fast_in_factors: float = 0.45  # the fast average's share
    fast_in_sample: float = 1.5  # the same, times the cube root of the assets
    shrinkage_days: float = 5.0  # times the root of the assets: the days that the target is worth
    threshold: float = 1.2  # a correlation's square keeps half of it at this many times its noise
    least_kept: float = 0.1  # of a correlation that is lost in its noise
    noise_edge: float = 1.4  # times the excess of the largest component of pure noise
    clip: float = 2.6  # of an asset's own shock, in the products


class System(NamedTuple):
    values: int
    factors: int
    interval: int  # the most ticks from one making of C to the next
    sums: bool
    constants: Constants
    joint_degrees: Floats  # the choices for the tails of a whole tick
    own_tails: Floats  # the choices for one asset's: rows of even degrees, and the mean size
    market_tails: Floats  # those for the market's, as `tails.skewed_table` gives them


class Memory(NamedTuple):
    """Views of one stream's state."""

    shared: Floats
    joint_scores: Floats  # fading log likelihoods of `System.joint_degrees`
    market_scores: Floats  # and of `System.market_tails`
    assets: Floats
    directions: Floats  # (factors, values): the principal components, as far as they are found
    products: Floats  # the slow and the fast average, each a lower triangle row after row
    precision: Floats  # P. An asset that is not listed has a row of the identity.


class Work(NamedTuple):
    spreads: Floats  # each value's standard deviation
    steps: Floats  # the steps' worth of variance in each value, or 0 if it is not to be used
    shocks: Floats  # the values over D, for one step
    pulls: Floats  # the inverse of their covariance, times them
    diagonal: Floats  # of that inverse
    vectors: Floats
    doubtful: Integers  # the assets whose shocks are not known exactly
    matrix: Floats
    loadings: Floats  # (factors, values)
    cells: Floats  # the mean and variance of each value's part in the tick, given the other values


def factor_count(values: int) -> int:
    return min(values // 2, round(math.sqrt(values)), 12)


def state_size(system: System) -> int:
    values, scores = system.values, len(system.joint_degrees) + len(system.market_tails)
    return _SHARED_CELLS + scores + values * (_ASSET_ROWS + system.factors + 2 * values + 1)


@inlined
def memory_in(system: System, state: Floats) -> Memory:
    values = system.values
    market_scores = _SHARED_CELLS + len(system.joint_degrees)
    assets = market_scores + len(system.market_tails)
    directions = assets + _ASSET_ROWS * values
    products = directions + system.factors * values
    return Memory(
        floats_at(state, 0, (_SHARED_CELLS,)),
        floats_at(state, _SHARED_CELLS, (len(system.joint_degrees),)),
        floats_at(state, market_scores, (len(system.market_tails),)),
        floats_at(state, assets, (_ASSET_ROWS, values)),
        floats_at(state, directions, (system.factors, values)),
        floats_at(state, products, (2, values * (values + 1) // 2)),
        floats_at(state, products + values * (values + 1), (values, values)),
    )


def new_work(system: System) -> Work:
    values = system.values
    spreads, steps, shocks, pulls, diagonal = np.zeros((5, values))
    return Work(
        spreads,
        steps,
        shocks,
        pulls,
        diagonal,
        vectors=np.zeros((5, values)),
        doubtful=np.zeros(values, np.int64),
        matrix=np.zeros((values, values)),
        loadings=np.zeros((system.factors, values)),
        cells=np.zeros((values, 2)),
    )
