"""A stream's first ticks, which are kept so that they can be run again with other parameters.

That is done when the data's scale moves the priors, and for Metropolis moves after resampling
(Chopin 2002). Those leave the posterior exact, however far it has to travel from the prior.
"""

import math

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, outlined
from statecast.filters.copying import fill
from statecast.filters.driver import bare_tick
from statecast.filters.learning.blocks.layout import PASSED
from statecast.filters.learning.blocks.loading import load_parameters
from statecast.filters.learning.keeping import take_gaussian
from statecast.filters.learning.layout import (
    CLOSED,
    HELD,
    MOVES,
    OPENING_EXTRAS,
    ORIGIN,
    PRIOR_GRID,
    STILL,
    UNIT,
    Cloud,
    Population,
    Work,
    Workspace,
)
from statecast.filters.learning.scales import FIRST_CHANGES, LONGEST_STILL
from statecast.filters.learning.sweeps import AFRESH, OBSERVE, filter_all
from statecast.filters.particle.draws import subkey, uniform_at
from statecast.filters.ticks import NO_TIME, Tick


@outlined
def hold(cloud: Cloud, tick: Tick, teaches: bool) -> None:
    """Add a tick to the opening, or close that. Of a long start with no change, keep the end."""
    counters, opening = cloud.counters, cloud.opening
    if counters[HELD] == len(opening) and counters[MOVES] > teaches:
        counters[HELD] = CLOSED
        return
    first_change = counters[MOVES] == 1 and counters[STILL] == 0 and teaches
    if counters[HELD] == len(opening) or (first_change and 2 * counters[HELD] > len(opening)):
        for row in range(LONGEST_STILL):
            for column in range(opening.shape[1]):
                opening[row, column] = opening[int(counters[HELD]) - LONGEST_STILL + row, column]
        counters[HELD] = LONGEST_STILL
    held, values = opening[int(counters[HELD])], len(tick.values)
    for i in range(values):
        held[i], held[values + i] = tick.values[i], tick.carried[i]
    for i in range(len(tick.inputs)):
        held[2 * values + i] = tick.inputs[i]
    held[-3], held[-2], held[-1] = tick.elapsed, tick.number, teaches
    counters[HELD] += 1


@outlined
def rerun(system: Population, space: Workspace, opening: Floats) -> None:
    """Run held ticks from the start with `work.columns`, into the Gaussians and `work.totals`."""
    values, work = system.linear.values, space.work
    fill(work.totals, 0.0)
    load_parameters(system.plan, work.blocks, system.inputs, work.columns)
    for row in range(len(opening)):
        held = opening[row]
        inputs, carried = held[2 * values : -OPENING_EXTRAS], held[values : 2 * values]
        tick = bare_tick(held[:values], inputs, carried, held[-3], int(held[-2]), NO_TIME)
        source = PASSED if row else AFRESH
        filter_all(system, space, work.gaussians, work.totals, source, tick, OBSERVE)
        for i in range(len(work.totals)):
            if held[-1] or work.log_densities[i] == -np.inf:
                work.totals[i] += work.log_densities[i]


@outlined
def adopt(cloud: Cloud, work: Work) -> None:
    """Weigh the cloud by a `rerun` with its own parameters, now that the priors have moved."""
    for i in range(len(work.totals)):
        if cloud.counters[MOVES] <= FIRST_CHANGES:  # they are still draws from the prior
            cloud.log_weights[i] = work.totals[i]
        elif cloud.log_weights[i] > -np.inf:
            cloud.log_weights[i] += work.totals[i] - cloud.totals[i]
        cloud.totals[i] = work.totals[i]


@outlined
def propose(cloud: Cloud, work: Work, key: int) -> None:
    """Step each particle along the difference of two from before resampling (ter Braak 2006)."""
    parameters, particles = cloud.columns.shape
    for i in range(particles):
        first = int(particles * uniform_at(key, 4 * i))
        second = int(particles * uniform_at(key, 4 * i + 1))
        length = (0.3 + 1.5 * uniform_at(key, 4 * i + 2)) / math.sqrt(parameters)
        for row in range(parameters):
            # Stretching each coordinate keeps a small cloud from being caught in a subspace.
            stretch = 0.8 + 0.4 * uniform_at(subkey(key, row), i)
            difference = work.before[row, first] - work.before[row, second]
            work.columns[row, i] = cloud.columns[row, i] + length * stretch * difference


@inlined
def _log_prior(log_priors: Floats, placement: Floats, columns: Floats, particle: int) -> float:
    first, last, count = PRIOR_GRID
    total = 0.0
    for row in range(len(columns)):
        plain = (columns[row, particle] - placement[ORIGIN, row]) / placement[UNIT, row]
        place = math.asinh((plain - log_priors[row, 0]) / log_priors[row, 1])
        place = (place - first) * (count - 1) / (last - first)
        if not 0 <= place < count - 1:
            return -np.inf
        left, share = 2 + int(place), place - int(place)
        total += (1 - share) * log_priors[row, left] + share * log_priors[row, left + 1]
    return total


@outlined
def accept(system: Population, cloud: Cloud, work: Work, key: int) -> int:
    """Metropolis' rule, after `propose` and `rerun`. Returns how many particles moved."""
    moved, log_priors = 0, system.log_priors
    for i in range(len(work.totals)):
        new = work.totals[i] + _log_prior(log_priors, cloud.placement, work.columns, i)
        old = cloud.totals[i] + _log_prior(log_priors, cloud.placement, cloud.columns, i)
        if new - old > math.log(uniform_at(key, 4 * i + 3)):
            for row in range(len(cloud.columns)):
                cloud.columns[row, i] = work.columns[row, i]
            cloud.totals[i] = work.totals[i]
            take_gaussian(system.linear, work, i, cloud.gaussians[i])
            moved += 1
    return moved
