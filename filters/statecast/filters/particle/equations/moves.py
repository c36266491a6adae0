"""Ways to give a filter fresh particles once a tick is weighed: rejection, Metropolis, merging."""

import math

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, outlined
from statecast.filters.copying import copy, fill
from statecast.filters.particle.draws import subkey, uniform_at
from statecast.filters.particle.equations.blanks import has_blanks, note_blanks
from statecast.filters.particle.equations.drawing import draw_shocks, redraw
from statecast.filters.particle.equations.layout import Cloud, System, Work
from statecast.filters.particle.resampling import (
    MULTINOMIAL,
    choose_ancestors,
    gather,
    own_ancestors,
    shuffle,
)
from statecast.filters.particle.weights import normalise, total

# These add up to 1, and so do their squares (Nakano, Ueno and Higuchi 2007).
_MERGING = (0.75, (math.sqrt(13) + 1) / 8, -(math.sqrt(13) - 1) / 8)


@outlined
def _candidates(system: System, work: Work, values: Floats, anew: bool, key: int) -> None:
    """Draw the step again, from ancestors `picks[0]`: drawn `anew`, or each particle's own."""
    picks, even = work.picks[0], work.even
    if anew:
        choose_ancestors(MULTINOMIAL, work.parent_weights, subkey(key, 0), picks)
        shuffle(picks, subkey(key, 1))
    else:
        copy(work.ancestors, picks)
    for row in range(len(work.parents)):
        gather(work.parents[row], picks, work.table[row])
    draw_shocks(subkey(key, 2), work.shocks)
    redraw(system, work, even, values, subkey(key, 2))


@inlined
def _accept(
    system: System, cloud: Cloud, work: Work, values: Floats, candidate: int, place: int
) -> None:
    if has_blanks(work, values):
        note_blanks(system, work, values, candidate, candidate + 1, place)
    for row in range(len(cloud.columns)):
        cloud.columns[row, place] = work.table[system.step.outputs[row], candidate]
    work.held[place], work.ancestors[place] = work.densities[candidate], work.picks[0, candidate]


@outlined
def reject(
    system: System, cloud: Cloud, work: Work, values: Floats, log_mean: float, key: int
) -> None:
    """Rejection sampling: take a candidate with probability density / bound, until N are taken.

    The bound is the highest density seen, lowered if the tries would not suffice. A candidate
    above it is weighted by its excess, so that the sample is exact either way (Liu, Chen and Wong
    1998). If none is taken, the importance sample stands.
    """
    count, tries, taken, bound = system.particles, system.sampling.tries, 0, -np.inf
    for i in range(count):
        bound = max(bound, work.held[i])
    bound = min(bound, log_mean + math.log(0.5 * tries))
    for turn in range(tries):
        _candidates(system, work, values, True, subkey(key, turn))
        for i in range(count):
            excess = work.densities[i] - bound
            if taken < count and math.log(uniform_at(subkey(~key, turn), i)) < excess:
                _accept(system, cloud, work, values, i, taken)
                cloud.weights[taken] = math.exp(min(max(excess, 0.0), 60.0))
                taken += 1
        if taken == count:
            break
    if taken:
        fill(cloud.weights[taken:], 0.0)
        normalise(cloud.weights, total(cloud.weights), cloud.weights)


@outlined
def metropolis(
    system: System, cloud: Cloud, work: Work, values: Floats, anew: bool, turns: int, key: int
) -> None:
    """A chain for each particle, whose candidates come from the model, so only densities count."""
    for turn in range(turns):
        _candidates(system, work, values, anew, subkey(key, turn))
        for i in range(system.particles):
            if math.log(uniform_at(subkey(~key, turn), i)) < work.densities[i] - work.held[i]:
                _accept(system, cloud, work, values, i, i)


@outlined
def merge(columns: Floats, work: Work, key: int) -> None:
    """Blend each particle with two others. This keeps the mean and the covariance, but no more."""
    for other in range(2):
        own_ancestors(work.picks[other])
        shuffle(work.picks[other], subkey(key, other))
    for row in range(len(columns)):
        column, blend = columns[row], work.spare[0]
        for i in range(len(column)):
            second, third = column[work.picks[0, i]], column[work.picks[1, i]]
            blend[i] = (
                column[i] + _MERGING[1] * (second - column[i]) + _MERGING[2] * (third - column[i])
            )
        copy(blend, column)
