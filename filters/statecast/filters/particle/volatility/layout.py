"""The stochastic volatility engine's system, state and scratch space."""

from typing import NamedTuple

import numpy as np

from statecast.filters.arrays import Floats, Integers
from statecast.filters.compiling import inlined
from statecast.filters.particle.elementary import Column
from statecast.filters.particle.learning import Learned, Moments
from statecast.filters.particle.resampling import Indices
from statecast.filters.particle.student import LEAST_HEAVINESS, Mixture
from statecast.filters.particle.volatility.trading_day import DAY_NUMBERS

# The parameters. The first is the long-run level mu / (1 - phi) if it is learned, and else mu.
LEVEL, PHI, SIGMA, NU, RHO = range(5)
NEARLY_ONE = np.float32(1 - 1e-6)

# The state starts with these numbers.
(
    REFERENCE,  # the log variance from which the columns count, so that any unit fits float32
    SEEDED,  # 1 once there are particles
    CHANGES,  # values other than 0, since the scale was last taken
    MAGNITUDE,  # the sum of their sizes, while the scale is being taken,
    ROOT_SPANS,  # and of the roots of the steps that they spanned
    RESOLUTION,  # the size of a small change
    UNCHANGED,  # values of 0
    USUAL_SPAN,  # the steps that a value usually spans
    BOUNCE,  # the mean square of the changes that took next to no time
    AVERAGE,  # a slow average of the log variance, against which regimes are told
    CENTRE,  # what a level with no prior counts from: that average, at the last resampling
    SURPRISE,  # a CUSUM of ticks that were far too large or too small
    LAST_STEP,  # the steps that the last log variance stood for
    KNOWN_SHARE,  # the share of that step in the last value; 0 if the value was missing
    LAST_WEIGHT,  # the steps' worth of lasting variance that it brought
    DAY,  # from here on, those of trading_day.py
) = range(16)
NUMBERS = DAY + DAY_NUMBERS // 2

# Then come the weights, these columns, and one for each learned parameter. After a missing value,
# the sum of the earlier steps is Student's t about SUM_MEAN with SUM_VARIANCE. After a value that
# was present there is no such sum, and SUM_MEAN's column holds the value's standardised shock.
LOG_VARIANCE, SUM_MEAN, SUM_VARIANCE = range(3)
SHOCK = SUM_MEAN
VARIABLES = 3

# The purposes of a tick's random numbers.
SEEDING, MOVING, RESAMPLING, SHRINKING, DRIFTING = range(5)

# The entries of `Work.outcome`.
EFFECTIVE_SIZE, PARAMETERS_MOVED = range(2)


class System(NamedTuple):
    particles: int
    seed: int
    fixed: Floats  # each parameter's value; NaN if it is learned
    rows: Integers  # each parameter's row in `learned`; -1 if it is fixed
    learned: Learned
    reference: float  # NaN if the scale comes from the first changes
    level_bounds: tuple[float, float]  # on a level that takes its scale from them
    sums: bool  # a value is the sum over the steps that it spans
    resampling: int
    threshold: float  # resample below this share of effective particles
    keeps_days: bool = False  # a calendar is declared


class Weights(NamedTuple):
    """The variance that a tick brings, in multiples of a particle's own for one step."""

    rate: float  # of each step that it spans, which lasts
    last: float  # of its last stride, with any opening, which lasts too
    passing: float  # of the bounce, which the next tick takes back
    time_of_day: float


class Cloud(NamedTuple):
    """Views of a state."""

    numbers: Floats
    weights: Column
    columns: Column  # the variables, then the learned parameters
    parameters: Column


class Work(NamedTuple):
    values: Column  # (parameters, particles), with 1 / nu for nu, and the level from the reference
    ahead: Column  # (variables, particles), at the tick in hand
    decays: Column  # the move over some steps: x - level shrinks by this,
    spreads: Column  # and takes noise of this standard deviation
    noise: Column
    step_variances: Column  # of one step, at the tick in hand
    variances: Column  # of its value
    mixture: Mixture
    moments: Moments
    ancestors: Indices
    outcome: Floats  # what an update tells `describe`

    @classmethod
    def of(cls, system: System) -> "Work":
        count, learned = system.particles, len(system.learned.drift)
        decays, spreads, noise, step_variances, variances = np.zeros((5, count), np.float32)
        fixed = system.fixed.copy()
        fixed[LEVEL], fixed[NU] = 0.0, max(1 / fixed[NU], LEAST_HEAVINESS)
        fixed[PHI] = np.clip(fixed[PHI], -NEARLY_ONE, NEARLY_ONE)
        return cls(
            np.repeat(fixed.astype(np.float32)[:, np.newaxis], count, axis=1),
            np.zeros((VARIABLES, count), np.float32),
            decays,
            spreads,
            noise,
            step_variances,
            variances,
            Mixture.empty(count),
            Moments.empty(learned),
            np.zeros(count, np.uint32),
            np.zeros(2),
        )


def add_trading_day(state: Floats) -> Floats:
    """From the first layout."""
    added = [state[LAST_STEP], *[0.0] * (NUMBERS - DAY)]
    return np.insert(state, [LAST_WEIGHT] * len(added), added)


def state_size(system: System) -> int:
    return NUMBERS + ((1 + VARIABLES + len(system.learned.drift)) * system.particles + 1) // 2


@inlined
def cloud_of(system: System, state: Floats) -> Cloud:
    count, rows = system.particles, VARIABLES + len(system.learned.drift)
    singles = state[NUMBERS:].view(np.float32)
    columns = singles[count : (1 + rows) * count].reshape((rows, count))
    return Cloud(state[:NUMBERS], singles[:count], columns, columns[VARIABLES:])


@inlined
def takes_scale(system: System) -> bool:
    return bool(np.isnan(system.reference))
