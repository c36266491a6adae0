"""The model, state and scratch space of the engine.

A model is a table with a row for each equation, whose terms add up to 0. Its columns are:

    variables | lagged variables | expected variables | shocks | relief | constant

Its solution, a *rule*, gives each variable from:

    lagged variables | shocks | relief | constant

Relief is the surprise in the policy rule that just keeps the rate at its floor. The variable
`slack` is how far above the floor the rate would be without it.

A Gaussian is a covariance matrix with two more rows: the mean, and the effect of a unit of relief.
"""

from typing import NamedTuple

import numpy as np

from statecast.filters.arrays import Floats, Integers
from statecast.filters.compiling import outlined
from statecast.filters.particle.learning import Learned, Moments

MEAN_ROW, RELIEF_ROW = -2, -1
RELIEF, CONSTANT = -2, -1
NONE = -1
LONGEST_GAP = 200  # a longer one counts as this many steps


class System(NamedTuple):
    program: Integers  # from the learned parameters, which are its first registers, to the cells
    cells: Integers  # a row each: register, row of the table, column
    lagged: Integers
    expected: Integers
    shocks: int
    reported: int  # the first variables are
    slack: int  # or NONE
    observed: Integers
    sums: Integers  # for each value: the variable that adds it up over missing ticks, or NONE
    level_units: Floats  # for each value sent as a level: what multiplies its log change; or 0
    lowest: Floats  # of each variable that the floor pins; otherwise minus infinity
    feedback: Floats  # what the expectations come to, if no learned parameter moves that; or empty
    learned: Learned
    seed: int
    averages: bool  # use a cut normal's moments, and draw nothing
    spans: Floats  # of time, with the weights of their ticks


class Cloud(NamedTuple):
    """Views of one stream's state. Its particles have already predicted the next tick."""

    steps: Floats  # one number
    anchors: Floats  # the last log of each value that is sent as a level
    carries: Floats  # 1 where such a value was missing at the last step
    weights: Floats
    columns: Floats  # (parameters, particles)
    gaussians: Floats


class Work(NamedTuple):
    """Scratch space. A step leaves in the first seven what a smoother needs."""

    weights: Floats  # before resampling, as are the next three
    columns: Floats
    filtered: Floats
    binds: Floats  # 1 where the floor did
    ancestors: Integers
    rules: Floats
    entries: Integers  # the variable that each value measured
    values: Floats  # on the scale of the equations
    registers: Floats
    tables: Floats  # the model, and two to work on
    trial: Floats  # a Gaussian
    product: Floats
    mixture: Floats  # weights, means and standard deviations: two components for each particle
    noise: Floats
    moments: Moments


def state_size(system: System) -> int:
    (parameters, particles), size = system.learned.start.shape, len(system.lowest)
    return int(1 + 2 * len(system.observed) + particles * (1 + parameters + (size + 2) * size))


@outlined
def cloud_in(system: System, state: Floats) -> Cloud:
    parameters, particles = system.learned.start.shape
    size, carries = len(system.lowest), 1 + len(system.observed)
    weights = carries + len(system.observed)
    columns = weights + particles
    gaussians = columns + parameters * particles
    return Cloud(
        state[:1],
        state[1:carries],
        state[carries:weights],
        state[weights:columns],
        state[columns:gaussians].reshape((parameters, particles)),
        state[gaussians:].reshape((particles, size + 2, size)),
    )


def new_work(system: System, registers: Floats) -> Work:
    (parameters, particles), size = system.learned.start.shape, len(system.lowest)
    width = len(system.lagged) + system.shocks + 2
    return Work(
        weights=np.zeros(particles),
        columns=np.zeros((parameters, particles)),
        filtered=np.zeros((particles, size + 2, size)),
        binds=np.zeros(particles),
        ancestors=np.zeros(particles, np.int64),
        rules=np.zeros((particles, size, width)),
        entries=np.zeros(len(system.observed), np.int64),
        values=np.zeros(len(system.observed)),
        registers=registers.copy(),
        tables=np.zeros((3, size, size + len(system.expected) + width)),
        trial=np.zeros((size + 2, size)),
        product=np.zeros((2, 2 * size)),
        mixture=np.zeros((3, 2 * particles)),
        noise=np.zeros(particles),
        moments=Moments.empty(parameters),
    )
