"""The model, state and scratch space of a drifting vector autoregression.

The VAR is kept in triangular form: each value is regressed on the lags and on the values before
it in the same tick, so that the equations are independent. Each equation is run by every member of
a bank, which differ in how fast they forget and how hard they shrink.

One vector holds all that a tick needs: 1, the lags (the latest first), the tick's values, and
their sums since they were last present. Equation i explains entry `first + i` by those before it.
"""

from typing import NamedTuple

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, outlined
from statecast.filters.particle.elementary import Column
from statecast.filters.particle.student import Mixture

# The columns of `System.bank`.
MEMORY, VOLATILITY_MEMORY, TIGHTNESS = range(3)
# The columns of `Memory.tallies`: the last value, the mean size of the changes and their number,
# the values seen, the rows learned from, and the steps since the last of those.
LAST, SCALE, CHANGES, SEEN, ROWS, IDLE = range(6)
# The last axis of `Memory.members`.
VARIANCE, DEGREES, SCORE = range(3)
# The last axis of `Work.lessons`: the row's weight, the factor by which all weights were then
# multiplied, its squared error and its log density.
WEIGHT, RESCALE, SQUARE, LOG_DENSITY = range(4)

SCORE_MEMORY = 0.99  # of the log scores that weigh the members
OWN_LAG_MEAN = 0.5  # the prior of a value's own first lag covers both growth rates and levels
LEAST_DEGREES = 3.0
LONGEST_GAP = 100  # a longer one counts as this many steps
MOST_IDLE = 100.0  # steps of drift with no row to learn from


class System(NamedTuple):
    values: int
    first: int  # 1 + values x lags
    bank: Floats  # (members, 3)
    loose: Floats  # (values, regressors): prior precisions that no member tightens
    tight: Floats  # those that a member multiplies by its tightness
    flat: bool  # there is no prior
    warm_rows: int
    sums: bool
    spans: Floats  # of time, with the weights of their ticks


class Belief(NamedTuple):
    """A Gaussian over the vector. It has a spread only where values are missing or yet to come."""

    mean: Floats
    # Rows follow the vector. Columns do too, and then each equation's coefficients in turn.
    covariance: Floats


class Memory(NamedTuple):
    """Views of one stream's state."""

    tallies: Floats
    members: Floats  # (values, members, 3)
    # (values, members, width, width). Row 0 has the total weight and then the weighted means of
    # the vector's entries. The lower triangle below it has their centred cross products.
    moments: Floats
    belief: Belief


class Work(NamedTuple):
    """`solve` fills the first five. Regressors are measured from `origin`, the last values."""

    origin: Floats
    means: Floats  # (values, members + 1, width): coefficients; the last is the whole bank's
    covariances: Floats
    noises: Floats  # (values, members + 1, VARIANCE and DEGREES)
    weights: Floats
    factor: Floats
    vectors: Floats  # three rows, as long as one of a belief's
    impact: Floats
    forecasts: Floats  # (mean and variance, members + 1), of the value in hand
    lessons: Floats
    rows: Floats  # the vector that each equation last learned from
    belief: Belief
    mixture: Mixture
    shares: Column  # the weights of `mixture`


def _belief_shape(system: System) -> tuple[int, int]:
    width = system.first + system.values
    return width + system.values, (width + 1) * system.values + width


def state_size(system: System) -> int:
    rows, columns = _belief_shape(system)
    width = system.first + system.values
    return system.values * (6 + len(system.bank) * (3 + width * width)) + rows * (1 + columns)


@outlined
def memory_in(system: System, state: Floats) -> Memory:
    values, count, width = system.values, len(system.bank), system.first + system.values
    members = 6 * values
    moments = members + 3 * values * count
    mean = moments + values * count * width * width
    covariance = mean + width + values
    columns = (width + 1) * values + width
    return Memory(
        state[:members].reshape((values, 6)),
        state[members:moments].reshape((values, count, 3)),
        state[moments:mean].reshape((values, count, width, width)),
        Belief(state[mean:covariance], state[covariance:].reshape((width + values, columns))),
    )


def new_work(system: System) -> Work:
    values, count, width = system.values, len(system.bank), system.first + system.values
    rows, columns = _belief_shape(system)
    return Work(
        origin=np.zeros(width),
        means=np.zeros((values, count + 1, width)),
        covariances=np.zeros((values, count + 1, width, width)),
        noises=np.zeros((values, count + 1, 2)),
        weights=np.zeros((values, count)),
        factor=np.zeros((width, width)),
        vectors=np.zeros((3, columns)),
        impact=np.zeros((values, values)),
        forecasts=np.zeros((2, count + 1)),
        lessons=np.zeros((values, count, 4)),
        rows=np.zeros((values, width)),
        belief=Belief(np.zeros(rows), np.zeros((rows, columns))),
        mixture=Mixture.empty(count),
        shares=np.zeros(count, np.float32),
    )


@inlined
def is_ready(system: System, memory: Memory, value: int) -> bool:
    return bool(memory.tallies[value, ROWS] >= system.warm_rows)


@inlined
def weighs_rows(system: System, memory: Memory, value: int, member: int) -> bool:
    """Whether a row's weight is one over its variance. If not, it is 1."""
    return bool(system.bank[member, VOLATILITY_MEMORY] < 1) and is_ready(system, memory, value)
