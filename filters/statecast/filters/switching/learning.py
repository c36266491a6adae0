"""What a stream learns as it goes: a scale for all covariances, and the transition matrix."""

import math

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, kernel, outlined
from statecast.filters.switching.layout import (
    ESTIMATE,
    RECENT,
    SCALE,
    SURPRISE,
    TAUGHT,
    WEIGHT,
    ScaleLearning,
    Stream,
    System,
    Work,
)

# The learned standard deviation is at least this share of the stream's size, and this amount.
RELATIVE_FLOOR = 1e-12
ABSOLUTE_FLOOR = 1e-50

# A squared standardised innovation counts for no more than this.
LARGEST_SQUARE = 9.0

_MEAN_LOG_SQUARE = -1.2704  # of a standard normal
_RESTART_AT = 3.0  # six standard deviations of SURPRISE when the scale is right
_LARGEST_MISS = 4.5  # so that it takes about ten far ticks in a row, not just frequent outliers
_RESTART_WEIGHT = 3.0
_LARGEST_VARIANCE = 1e240


@inlined
def memory_now(stream: Stream, memory: float) -> float:
    """An autoregression judged its early ticks by poor coefficients, and forgets them sooner."""
    return min(memory, 20 + stream.scalars[TAUGHT] / 4) if len(stream.coefficients) else memory


@outlined
def set_scale(
    learning: ScaleLearning, scalars: Floats, gaussians: Floats, estimate: float, magnitude: float
) -> None:
    """Adopt an estimate, widened by 1 + 3 / n for resting on n ticks, in every covariance."""
    floor = max(RELATIVE_FLOOR * magnitude, ABSOLUTE_FLOOR)
    scalars[ESTIMATE] = min(max(estimate, floor * floor, learning.lower), learning.upper)
    scale = scalars[ESTIMATE] * (1 + 3 / scalars[WEIGHT] if scalars[WEIGHT] > 0 else 1.0)
    ratio, scalars[SCALE] = min(scale / scalars[SCALE], 1e305), scale
    size, _, count = gaussians.shape
    rows = gaussians.reshape((size, (size + 1) * count))
    for a in range(size):
        for i in range(size * count):
            rows[a, i] = min(max(rows[a, i] * ratio, -_LARGEST_VARIANCE), _LARGEST_VARIANCE)


@kernel
def next_estimate(scalars: Floats, memory: float, square: float, usual_square: float) -> float:
    """One step of online EM, given the posterior mean of the squared standardised innovation.

    EM alone would leave a lasting change of scale to the wider regimes. So `usual_square`, which is
    that of the candidate that was likeliest beforehand, is watched, and a run of ticks far too
    large or too small for it starts the estimate afresh.
    """
    miss = math.log(max(usual_square, 1e-30)) - _MEAN_LOG_SQUARE
    scalars[SURPRISE] += 0.1 * (min(max(miss, -7.0), _LARGEST_MISS) - scalars[SURPRISE])
    scalars[RECENT] += 0.25 * (min(miss, 70.0) - scalars[RECENT])
    if abs(scalars[SURPRISE]) > _RESTART_AT:
        factor = math.exp(scalars[RECENT])
        scalars[WEIGHT], scalars[SURPRISE], scalars[RECENT] = _RESTART_WEIGHT, 0.0, 0.0
    else:
        scalars[WEIGHT] = min(scalars[WEIGHT] + 1, memory)
        factor = 1 + (square * scalars[SCALE] / scalars[ESTIMATE] - 1) / scalars[WEIGHT]
    return float(scalars[ESTIMATE] * factor)


@inlined
def learn_transition(system: System, stream: Stream, work: Work) -> None:
    """Add the pairs' posterior probabilities to discounted Dirichlet counts.

    Independent regimes count the tick before, which this tick has told apart better.
    """
    regimes, count, counts = system.regimes, system.components, stream.counts
    rows = 1 if system.independent else regimes
    discount = 1 - 1 / memory_now(stream, system.memory)
    for before in range(rows):
        for j in range(regimes):
            counts[before, j] *= discount
    source = 0
    for t in range(count):
        for pair in range(t * regimes, (t + 1) * regimes):
            before, weight = system.regime_of[source], work.probabilities[t] * work.shares[pair]
            if system.independent:
                counts[0, before] += weight
            else:
                counts[before, system.regime_of[t]] += weight
            source = source + 1 if source + 1 < count else 0
    for before in range(regimes):
        row, total = min(before, rows - 1), system.transition_weight
        for j in range(regimes):
            total += counts[row, j]
        for j in range(regimes):
            prior = system.transition_weight * system.transition[row, j]
            stream.transition[before, j] = (prior + counts[row, j]) * (1 / total)
