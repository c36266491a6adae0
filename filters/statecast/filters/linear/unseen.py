"""Keeping states flat until a value that can tell of them is first present.

A diffuse state that is multiplied by a at each of k blank ticks is still flat, but its loading has
become a^k. The diffuse likelihood divides by that loading, so it would grow without limit as a
falls, and rounding would lose the state. Choosing the flat latents anew at each such tick changes
no distribution, and gives the likelihood of a series that starts where its values do.
"""

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, outlined
from statecast.filters.frame import is_unseen
from statecast.filters.linear.gaussian import DIFFUSE, Affine, Gaussian, sum_or_zero
from statecast.filters.linear.system import Matrices, Start, System
from statecast.filters.ticks import Tick


@inlined
def _mark_sources(affine: Affine, row: int, marks: Floats) -> bool:
    """Mark the variables that a row reads. Returns whether any was not marked yet."""
    found = False
    for source in affine.pattern[row, 1 : 1 + affine.pattern[row, 0]]:
        found |= marks[source] == 0
        marks[source] = 1.0
    return found


@inlined
def _mark_exposed(system: System, matrices: Matrices, tick: Tick, exposed: Floats) -> None:
    """Mark the values that have been present, and every state that ever moves one of those."""
    for state in range(system.states):
        exposed[state] = 0.0
    grows = False
    for value in range(system.values):
        exposed[system.states + value] = not is_unseen(tick, value)
        if not is_unseen(tick, value):
            grows |= _mark_sources(matrices.design, value, exposed)
    while grows:
        grows = False
        for state in range(system.states):
            if exposed[state]:
                grows |= _mark_sources(matrices.transition, state, exposed)


@inlined
def _make_own_latent(factor: Floats, flat: int, state: int, pivot: int) -> None:
    """Change the flat latents so that a state's only flat loading is 1, on `pivot`."""
    loading = factor[state, pivot]
    for row in range(len(factor)):
        factor[row, pivot] /= loading
    for column in range(flat):
        weight = factor[state, column]
        if column != pivot and weight != 0:
            for row in range(len(factor)):
                factor[row, column] = sum_or_zero(factor[row, column], -weight * factor[row, pivot])


@outlined
def _restart(system: System, matrices: Matrices, gaussian: Gaussian, tick: Tick) -> None:
    factor, flat = gaussian.factor, gaussian.counts[DIFFUSE]
    exposed, taken = matrices.square[0], matrices.square[1]
    _mark_exposed(system, matrices, tick, exposed)
    for column in range(flat):
        taken[column] = 0.0
        for row in range(system.states + system.values):
            if exposed[row] and factor[row, column] != 0:
                taken[column] = 1.0
    for state in range(system.states):
        if system.starts[state] == Start.DIFFUSE.value and not exposed[state]:
            pivot, largest = -1, 1e-150
            for column in range(flat):
                if not taken[column] and abs(factor[state, column]) > largest:
                    pivot, largest = column, abs(factor[state, column])
            if pivot >= 0:
                _make_own_latent(factor, flat, state, pivot)
                taken[pivot] = 1.0


@inlined
def restart_unseen(system: System, matrices: Matrices, gaussian: Gaussian, tick: Tick) -> None:
    """Give the diffuse states that no value so far could tell of the loadings of a first tick."""
    for value in range(system.values if gaussian.counts[DIFFUSE] else 0):
        if is_unseen(tick, value):
            _restart(system, matrices, gaussian, tick)
            return
