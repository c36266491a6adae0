"""The equations engine's system, state and scratch space."""

from typing import NamedTuple

import numpy as np

from statecast.filters.arrays import Floats, Integers
from statecast.filters.compiling import inlined
from statecast.filters.particle.elementary import Column
from statecast.filters.particle.learning import Learned, Moments
from statecast.filters.particle.resampling import Indices
from statecast.filters.particle.student import Mixture

# A family takes three columns. Where it has a location and a scale, they are the first two.
FAMILIES = (
    *("normal", "student_t", "cauchy", "laplace", "lognormal", "uniform"),
    *("gamma", "beta", "binomial", "poisson", "negative_binomial"),
)
NORMAL, STUDENT_T, CAUCHY, LAPLACE, LOGNORMAL, UNIFORM = range(6)  # made from a normal shock
GAMMA, BETA = range(6, 8)
BINOMIAL, POISSON, NEGATIVE_BINOMIAL = range(8, 11)  # counts

# A line is (operation, target, a, b, c, index). It works on rows of the table, as
# `filters.program` does on registers, and has these operations besides.
AFFINE = 32  # row a x scalar b + scalar c
FILL = 33  # scalar a
RECORD = 34  # what the value at `index` adds in this step, or a draw of that if it is missing
DRAW = 64  # plus a family: a draw, by the shocks at `index`

# The scalars start with these. Then, for each value, 1 if its sum goes on from the step before.
# Then the inputs now, the inputs a step ago, and so on.
TIME, ELAPSED, CARRIES = range(3)

# The state starts with these numbers. Then come the last inputs, the weights and the columns.
CLOCK, WAITED, SUM_IS_LOST = range(3)
NUMBERS = 3

SAMPLERS = ("importance", "rejection", "metropolis")
IMPORTANCE, REJECTION, METROPOLIS = range(3)
PROPOSALS = ("never", "on_collapse", "always")
NEVER, ON_COLLAPSE, ALWAYS = range(3)


class Program(NamedTuple):
    """The table's first rows are the particles' columns, and the program makes the next ones."""

    scalar_lines: Integers  # of `filters.program`, for what is the same in every particle
    scalars: Floats
    lines: Integers
    outputs: Integers  # the row of the table that each column becomes


class Sampling(NamedTuple):
    sampler: int
    tries: int
    proposal: int
    auxiliary: bool
    resampling: int
    threshold: float
    moves: int
    merging: bool


class System(NamedTuple):
    particles: int
    seed: int
    rows: int  # of the table
    begin: Program  # makes the columns before the first tick
    step: Program
    predictive_lines: int  # these first lines of the step give the values' distributions
    observed: Integers  # by value: its family, three rows, and the row of its sum so far or -1
    steerable: Integers  # by draw: 1 if it is a function of its shock
    first_draws: int  # how many draws `begin` takes
    history: int  # how many inputs and lags of inputs there are
    waits: Integers  # (value, first column, lags) for the lags of values that have no start
    reported: Integers  # the column of each state, and then of each learned parameter
    reported_bounds: Floats  # (reported, 2): the bounds by which its column is transformed
    learned: Learned  # the last columns
    learns: bool  # any parameter, by shrinkage or by sufficient statistics
    whole_steps: bool  # a gap is crossed step by step; otherwise the equations take `dt`
    sums: bool  # a value is the sum over the steps that it spans
    sampling: Sampling


class Cloud(NamedTuple):
    """Views of a state."""

    numbers: Floats
    inputs: Floats
    weights: Column
    columns: Floats
    parameters: Floats


class Work(NamedTuple):
    scalars: Floats
    table: Floats
    shocks: Floats  # (draws, particles), standard normal unless a proposal steers them
    first_shocks: Floats
    densities: Floats  # the log density of the tick, for each particle of the table
    held: Floats  # and for each particle of the state
    spare: Floats  # (3, particles)
    live: Column  # the weights of the particles that give a value a distribution
    mixture: Mixture
    parents: Floats  # the columns before this step, for samplers that draw it again
    parent_weights: Column
    before: Column  # the weights before the tick is weighed
    even: Column  # equal weights
    steering: Floats  # (draws, 2): a proposal's mean and standard deviation of each shock
    moments: Moments
    ancestors: Indices  # each particle's place before this tick
    picks: Indices  # (2, particles)
    missing: Floats  # the values of a tick that has none
    outcome: Floats  # the effective sample size of the last update
    blanks: Floats  # each value's mean in each particle of the state, then its variance
    notes_blanks: Floats  # 1 if those are to be filled at a tick that lacks a value
    foreseen: Floats  # 1 if the table has the next step up to its predictions, then its scalars

    @classmethod
    def of(cls, system: System) -> "Work":
        count, draws = system.particles, len(system.steerable)
        return cls(
            scalars=np.zeros(max(len(system.begin.scalars), len(system.step.scalars))),
            table=np.zeros((system.rows, count)),
            shocks=np.zeros((draws, count)),
            first_shocks=np.zeros((system.first_draws, count)),
            densities=np.zeros(count),
            held=np.zeros(count),
            spare=np.zeros((3, count)),
            live=np.zeros(count, np.float32),
            mixture=Mixture.empty(count),
            parents=np.zeros((len(system.step.outputs), count)),
            parent_weights=np.zeros(count, np.float32),
            before=np.zeros(count, np.float32),
            even=np.full(count, 1 / count, np.float32),
            steering=np.zeros((draws, 2)),
            moments=Moments.empty(len(system.learned.drift)),
            ancestors=np.zeros(count, np.uint32),
            picks=np.zeros((2, count), np.uint32),
            missing=np.full(len(system.observed), np.nan),
            outcome=np.zeros(1),
            blanks=np.zeros((2 * len(system.observed), count)),
            notes_blanks=np.zeros(1),
            foreseen=np.zeros(1 + len(system.step.scalars)),
        )


def state_size(system: System) -> int:
    count = system.particles
    return NUMBERS + system.history + (count + 1) // 2 + len(system.step.outputs) * count


@inlined
def cloud_of(system: System, state: Floats) -> Cloud:
    count, rows, start = system.particles, len(system.step.outputs), NUMBERS + system.history
    end = start + (count + 1) // 2
    columns = state[end : end + rows * count].reshape((rows, count))
    weights = state[start:end].view(np.float32)[:count]
    parameters = columns[rows - len(system.learned.drift) :]
    return Cloud(state[:NUMBERS], state[NUMBERS:start], weights, columns, parameters)
