"""The ways in which a series may move: filters with a level, a slope and a deviation.

    forecast(h) = level + (phi + ... + phi^h) slope + rho^h deviation

An error e adds alpha e to the level, beta e to the slope and kappa (1 - alpha) e to the deviation.
This is the innovations form of Hyndman, Koehler, Ord and Snyder, with an autoregression added.
The first level and slope are unknown, so the gains start at those of the Kalman filter for this
form, and fall to alpha and beta.
"""

import functools
import math

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, outlined
from statecast.filters.ensemble.layout import DYNAMICS, EXPERTS, VIEWS, State, Work

_TABLE = np.array(
    [  # alpha, beta, phi, kappa, rho
        (0.002, 0, 0, 0, 0),  # noise about a mean
        (0.05, 0, 0, 0, 0),  # levels that wander in noise
        (0.4, 0, 0, 0, 0),
        (1, 0, 0, 0, 0),  # a random walk
        (0.01, 0, 0, 0.3, 0.85),  # deviations that fade, ever more slowly
        (0.02, 0, 0, 0.9, 0.6),
        (0.005, 0, 0, 1, 0.96),
        (1, 0.02, 0.999, 0, 0),  # a random walk with a drift
        (1, 0.6, 0.65, 0, 0),  # momentum
        (1, 0.4, 0.96, 0, 0),  # a smooth trend
        (0.25, 0.025, 0.999, 0, 0),  # a trend in noise
        (0.4, 0.01, 0.999, 1, 0.7),  # a trend with deviations
        (0.0006, 1e-7, 1, 0, 0),  # slopes that last: of a straight line,
        (0.3, 2e-5, 1, 0, 0),  # of a level that wanders in noise,
        (1, 7e-5, 1, 0, 0),  # and of a random walk
    ]
)
ALPHA, BETA, PHI, KAPPA, RHO = (np.tile(column, VIEWS) for column in _TABLE.T)
WALK = 3
# Where the values are changes, a lasting slope would be a parabola. So beyond one step those
# dynamics forecast 0, and stand for a series with no drift.
LASTING = 12

# The share of an error that is still there a step later.
PERSISTENCE = np.minimum(ALPHA + PHI * BETA + RHO * KAPPA * (1 - ALPHA), 1.0)

# The variance of the first slope, over that of an error.
FIRST_SLOPE_VARIANCE = 10.0 * (BETA[:DYNAMICS] > 0)

_OCTAVES, _ROWS_PER_OCTAVE = 15, 2
_SETTLED = 1e-30  # keeps a variance clear of the denormal numbers, which are slow


@functools.cache
def log_variance_growth(sums: bool) -> Floats:
    """The variance of the value or the sum, over that at one step, at horizons 2^(row / 2)."""
    alpha, beta, phi, kappa, rho = _TABLE.T
    lags = np.arange(1, 2**_OCTAVES)[:, np.newaxis]
    slope_decay, deviation_decay = (
        np.exp(np.maximum(lags * np.log(np.maximum(rate, 1e-300)), -600)) for rate in (phi, rho)
    )
    response = alpha + beta * np.cumsum(slope_decay, axis=0) + kappa * (1 - alpha) * deviation_decay
    if sums:
        response[:, LASTING:] = 0.0
    response = np.vstack([np.ones_like(alpha), response])
    if sums:
        response = np.cumsum(response, axis=0)
    growth = np.cumsum(response**2, axis=0)
    horizons = 2 ** (np.arange(_OCTAVES * _ROWS_PER_OCTAVE + 1) / _ROWS_PER_OCTAVE)
    steps = np.arange(1, len(growth) + 1)
    return np.log(np.column_stack([np.interp(horizons, steps, column) for column in growth.T]))


@inlined
def _doubt(state: State, d: int, slope_reach: float) -> float:
    """The variance that the unknown start still adds to a forecast, over that of an error."""
    slope_part = 2 * state.covariance[d] + slope_reach * state.slope_variance[d]
    return float(max(state.level_variance[d] + slope_reach * slope_part, 0.0))


@outlined
def reach(log_growth: Floats, state: State, work: Work, horizon: float, span: float) -> None:
    """How far each of the dynamics carries in `horizon` steps, and its variance over `span`."""
    if horizon == 1 and span == 1:
        for k in range(EXPERTS):
            work.slope_reach[k] = work.slope_decay[k] = PHI[k]
            work.deviation_decay[k], work.log_growth[k] = RHO[k], 0.0
            work.level_reach[k] = 1.0
        return
    place = math.log2(max(span, 1.0)) * _ROWS_PER_OCTAVE
    row = min(int(place), len(log_growth) - 2)
    pace = state.pace  # the ticks in a step
    terms = max(span * pace, 1.0) if state.sums else 1.0
    for d in range(DYNAMICS):
        slope_decay, slope_reach = 1.0, horizon
        if PHI[d] < 1:
            slope_decay = PHI[d] ** horizon if PHI[d] else 0.0
            slope_reach = PHI[d] * (1 - slope_decay) / (1 - PHI[d])
        deviation_decay = RHO[d] ** horizon if RHO[d] else 0.0
        below, above = log_growth[row, d], log_growth[row + 1, d]
        growth = below + (place - row) * (above - below)
        doubt = terms * terms * _doubt(state, d, max(slope_reach * pace, PHI[d]))
        moves = not (state.sums and d >= LASTING and horizon > 1)
        if moves and doubt > 1e-3:
            growth += math.log((1 + doubt * math.exp(-growth)) / (1 + _doubt(state, d, PHI[d])))
        for k in range(d, EXPERTS, DYNAMICS):
            work.slope_reach[k], work.slope_decay[k] = moves * slope_reach, slope_decay
            work.level_reach[k] = moves
            work.deviation_decay[k], work.log_growth[k] = deviation_decay, growth
    if span < 1:
        for k in range(EXPERTS):
            work.log_growth[k] = math.log(span)


@outlined
def step_gains(state: State, work: Work) -> None:
    """Put this tick's gains in `work`, by a step of the Riccati equation for level and slope.

    A level that has just shifted is a plain mean, and after a gap the value counts for more.
    """
    state.pace += max(1 / state.seen, 0.01) * (1 / work.horizon - state.pace)
    young = 1 / (state.since_shift + 1) if state.since_shift < state.seen else 0.0
    for d in range(DYNAMICS):
        slope = PHI[d] * PHI[d] * state.slope_variance[d]
        both = PHI[d] * state.covariance[d] + slope
        level = _doubt(state, d, PHI[d])
        inverse = 1 / (1 + level)
        alpha, beta = (level + ALPHA[d]) * inverse, (both + BETA[d]) * inverse
        level_left, slope_left = 1 - ALPHA[d], both - BETA[d] * level
        state.level_variance[d] = level * level_left * level_left * inverse + _SETTLED
        state.covariance[d] = level_left * slope_left * inverse
        state.slope_variance[d] = max(
            slope - (both * both + BETA[d] * (both + slope_left)) * inverse, _SETTLED
        )
        alpha = max(alpha, young if d < LASTING else 0.0)
        work.level_gain[d] = 1 - (1 - alpha) / (1 + (work.horizon - 1) * ALPHA[d] * ALPHA[d])
        work.slope_gain[d] = beta / work.horizon
    for view in range(1, VIEWS):
        for d in range(DYNAMICS):
            work.level_gain[view * DYNAMICS + d] = work.level_gain[d]
            work.slope_gain[view * DYNAMICS + d] = work.slope_gain[d]
