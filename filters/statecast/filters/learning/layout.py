"""The Rao-Blackwellised engine's model, state and scratch space."""

from typing import NamedTuple

import numpy as np

from statecast.filters.arrays import Floats, Integers
from statecast.filters.compiling import inlined, outlined
from statecast.filters.learning.blocks.layout import Blocks, Plan, new_blocks
from statecast.filters.linear.system import Matrices, System
from statecast.filters.particle.learning import Learned, Moments
from statecast.filters.particle.resampling import Indices

# What `Cloud.counters` holds: the ticks in `opening`, or CLOSED; the ticks at which some value
# changed; those since the last of them; and those that the weights have learned from.
HELD, MOVES, STILL, TAUGHT = range(4)
CLOSED = -1

# The columns of `Cloud.tallies`. An input's "changes" are its values that are not zero.
SCALE, MEAN, LAST, SEEN, CHANGES = range(5)
TALLIES = 5

# The rows of `Cloud.placement`. A parameter is origin + unit x a variable with a fixed prior. Its
# course is the way in which the last few resamplings have moved it, in standard deviations.
ORIGIN, UNIT, COURSE = range(3)

OPENING_EXTRAS = 3  # after a tick's arrays: its elapsed time, its number and whether it teaches

# A prior is tabulated at centre + spread x sinh(each of these): from, to, and how many.
PRIOR_GRID = (-8.0, 8.0, 161)

# What `Work.status` holds about the last tick; which particle `weigh` last found heaviest;
# whether a stream's run is under way; and whether `work` has the parameters and the predictions of
# that stream's next tick, should it come a step later.
EFFECTIVE_SIZE, RESAMPLED, HEAVIEST, IN_USE, FORESEEN = range(5)


class Population(NamedTuple):
    """A linear model whose parameter cells take unbounded values, and how those are learned."""

    linear: System
    plan: Plan
    learned: Learned  # before the placement. Those that are `fixed` come before those that drift
    fixed: int
    inputs: int
    gaussian_size: int  # padded to whole lanes
    seed: int
    opening_ticks: int
    metropolis_steps: int  # at most, after a resampling in the opening; with 0 that is short
    log_priors: Floats  # a row each: centre, spread, then the log density on `PRIOR_GRID`
    placing: Integers  # a program from each tally's SCALE and MEAN to the placement
    scaled: Integers  # 1 for each value whose scale some prior follows
    stretches: Floats  # the move in each parameter that multiplies a variance by e; or 0


class Cloud(NamedTuple):
    """Views of one stream's state."""

    counters: Floats
    tallies: Floats  # a row for each value, then for each input
    placement: Floats
    opening: Floats  # the first ticks, which can be run again with other parameters
    log_weights: Floats
    totals: Floats  # each particle's log likelihood of the opening
    columns: Floats  # (parameters, particles)
    gaussians: Floats  # (particles, size); out of date for a block that `Work` keeps packed


class Work(NamedTuple):
    """Scratch space. A pass over the particles leaves its results here."""

    registers: Floats  # of `Population.placing`, whose output ends them
    status: Floats
    blocks: Blocks
    gaussians: Floats  # after the tick, of the particles that were filtered one by one
    columns: Floats  # the parameters with which the tick was run
    before: Floats  # the columns before resampling
    log_densities: Floats
    totals: Floats
    weights: Floats
    predictions: Floats  # (values, mean and standard deviation, particles)
    readouts: Floats  # the same for the states, then for the parameters
    readout: Floats  # one particle's
    ancestors: Indices
    noise: Floats
    zeros: Floats
    moments: Moments
    spreads: Floats  # `prior_spread` and `least_spread`, after the placement


class Workspace(NamedTuple):
    matrices: Matrices
    work: Work


def cloud_size(system: Population) -> int:
    parameters, particles = system.learned.start.shape
    values = system.linear.values
    opening = system.opening_ticks * (2 * values + system.inputs + OPENING_EXTRAS)
    shared = 4 + TALLIES * (values + system.inputs) + 3 * parameters + opening
    return int(shared + particles * (2 + parameters + system.gaussian_size))


@outlined
def _table(buffer: Floats, rows: int, columns: int) -> tuple[Floats, Floats]:
    return buffer[: rows * columns].reshape((rows, columns)), buffer[rows * columns :]


@inlined
def cloud_in(system: Population, state: Floats) -> Cloud:
    parameters, particles = system.learned.start.shape
    values = system.linear.values
    tallies, rest = _table(state[4:], values + system.inputs, TALLIES)
    placement, rest = _table(rest, 3, parameters)
    width = 2 * values + system.inputs + OPENING_EXTRAS
    opening, rest = _table(rest, system.opening_ticks, width)
    columns, rest = _table(rest, parameters, particles)
    gaussians, rest = _table(rest, particles, system.gaussian_size)
    log_weights, totals = rest[:particles], rest[particles:]
    return Cloud(state[:4], tallies, placement, opening, log_weights, totals, columns, gaussians)


def new_workspace(system: Population, matrices: Matrices, registers: Floats) -> Workspace:
    parameters, particles = system.learned.start.shape
    readouts = len(matrices.readout.weights)
    work = Work(
        registers.copy(),
        status=np.zeros(5),
        blocks=new_blocks(system.plan, particles, system.gaussian_size),
        gaussians=np.zeros((particles, system.gaussian_size)),
        columns=np.zeros((parameters, particles)),
        before=np.zeros((parameters, particles)),
        log_densities=np.zeros(particles),
        totals=np.zeros(particles),
        weights=np.zeros(particles),
        predictions=np.zeros((system.linear.values, 2, particles)),
        readouts=np.zeros((readouts, 2, particles)),
        readout=np.zeros((readouts, 2)),
        ancestors=np.zeros(particles, np.uint32),
        zeros=np.zeros(particles),
        noise=np.zeros(particles),
        moments=Moments.empty(system.fixed),
        spreads=np.zeros((2, parameters)),
    )
    return Workspace(matrices, work)
