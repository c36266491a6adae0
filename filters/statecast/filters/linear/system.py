"""A linear model's matrices, and how they are filled from a tick's inputs and the parameters.

    state = transition(state before) + shock_loadings @ shocks,    shocks ~ N(0, shock_covariance)
    values = design(state) + noise,                                 noise ~ N(0, noise_covariance)

The filter's Gaussian has a variable for each state, then one for each value.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from statecast.filters.arrays import Floats, Integers
from statecast.filters.compiling import inlined, kernel, outlined
from statecast.filters.lanes import LANES, padded
from statecast.filters.linear.gaussian import Affine, Gaussian, gaussian_size, new_gaussian
from statecast.filters.program import execute
from statecast.filters.ticks import Tick

# The first registers. The inputs follow, then the parameters, the program's own, and the matrices.
TICK_NUMBER, ELAPSED, FIRST_INPUT = range(3)

# What `Matrices.counts` holds. LOADED is 0 until the matrices have been filled.
LOADED, SHOCK_RANK, NOISE_RANK = range(3)


class Start(IntEnum):
    """How a state starts."""

    DIFFUSE = 0
    STATIONARY = 1
    GIVEN = 2


class System(NamedTuple):
    """What does not change about a model."""

    states: int
    values: int
    capacity: int  # the columns of the factor
    accumulates: bool  # the values are sums over the steps since they were last present
    varies: bool  # some matrix depends on the tick
    covariances_vary: bool
    guesses: bool  # the last inputs take an estimate of each value, as in `filters.memory`
    single_step: bool  # a tick is one step however long it took, which the matrices allow for
    starts_early: bool  # the diffuse states are flat a step before the first tick
    conditional: bool  # the likelihood leaves out the size of a diffuse value's loadings
    program: Integers  # fills the cells that are not constant
    starts: Integers
    turns: Integers  # the first state of each pair that turns
    # Where the tick's own values stand among the inputs, if a prediction must not see them; or -1.
    hidden: int = -1


class Shapes(NamedTuple):
    """The shapes of the matrices that a model fills, in the order in which they end its cells."""

    transition: tuple[int, int]
    design: tuple[int, int]
    readout: tuple[int, int]
    shock_loadings: tuple[int, int]
    shock_covariance: tuple[int, int]
    noise_covariance: tuple[int, int]
    initial: tuple[int, int]  # the covariance, with the mean as a last column


class Matrices(NamedTuple):
    """A model's matrices at one tick, and scratch space. Each thread has its own."""

    cells: Floats
    counts: Integers
    transition: Affine
    design: Affine
    readout: Affine  # the named states that are reported
    shock_loadings: Floats
    shock_covariance: Floats
    noise_covariance: Floats
    initial: Floats
    shock_roots: Floats  # a row for each independent shock: its effect on the states
    noise_roots: Floats
    ahead: Affine  # the next values, from this state
    moments: Floats  # rows: `ahead`'s own variance; scratch; scratch
    scratch: Floats
    square: Floats  # scratch, a row and a column for each variable and shock
    leap: Affine  # scratch for a move of other than one step
    leap_roots: Floats
    power: Gaussian
    spare: Floats  # scratch for a copy of the filter's Gaussian


def shapes(states: int, values: int, shocks: int, readouts: int) -> Shapes:
    return Shapes(
        (states, states + 1),
        (values, states + 1),
        (readouts, states + 1),
        (states, shocks),
        (shocks, shocks),
        (values, values),
        (states, states + 1),
    )


def capacity(variables: int, diffuse: int) -> int:
    """Enough columns for any factor, and enough to spare that it is seldom compressed."""
    return padded(variables + max(diffuse + 4, variables // 2))


def matrices_in(cells: Floats, sizes: Shapes) -> list[Floats]:
    views, start = [], len(cells) - sum(rows * columns for rows, columns in sizes)
    for rows, columns in sizes:
        views.append(cells[start : start + rows * columns].reshape(rows, columns))
        start += rows * columns
    return views


def _pattern(possible: np.ndarray) -> Integers:
    counts = possible.sum(axis=1)
    columns = np.argsort(~possible, axis=1, kind="stable")[:, : counts.max(initial=0)]
    return np.ascontiguousarray(np.column_stack([counts, columns]), np.int64)


def new_matrices(system: System, cells: Floats, sizes: Shapes) -> Matrices:
    """Matrices over a copy of `cells`, in which those that the program fills are NaN."""
    cells = cells.copy()
    transition, design, readout, loadings, shock_covariance, noise_covariance, initial = (
        matrices_in(cells, sizes)
    )
    moves, sees = transition[:, :-1] != 0, design[:, :-1] != 0
    variables, shocks = system.states + system.values, loadings.shape[1]
    return Matrices(
        cells,
        np.zeros(3, np.int64),
        Affine(transition, _pattern(moves)),
        Affine(design, _pattern(sees)),
        Affine(readout, _pattern(readout[:, :-1] != 0)),
        loadings,
        shock_covariance,
        noise_covariance,
        initial,
        shock_roots=np.zeros((shocks, system.states)),
        noise_roots=np.zeros((system.values, system.values)),
        ahead=Affine(np.zeros_like(design), _pattern(sees @ moves)),
        moments=np.zeros((3, system.values)),
        scratch=np.zeros((variables, 2 * LANES)),
        square=np.zeros((max(variables, shocks),) * 2),
        leap=Affine(
            np.zeros((variables, variables + 1)), np.zeros((variables, variables + 1), np.int64)
        ),
        leap_roots=np.zeros((max(variables, shocks), variables)),
        power=new_gaussian(variables, padded(3 * variables)),
        spare=np.zeros(gaussian_size(variables, system.capacity) * (system.hidden >= 0)),
    )


@outlined
def square_root(covariance: Floats, roots: Floats) -> int:
    """Fill rows of `roots` so that roots' roots is the covariance, by Cholesky's method.

    Returns how many rows that takes, or -1 if the matrix is not positive semi-definite.
    """
    size, rank = len(covariance), 0
    for pivot in range(size):
        for column in range(size):
            roots[rank, column] = covariance[pivot, column] if column >= pivot else 0.0
        for earlier in range(rank):
            if roots[earlier, pivot] != 0:
                for column in range(pivot, size):
                    roots[rank, column] -= roots[earlier, pivot] * roots[earlier, column]
        variance = roots[rank, pivot]
        if variance > 1e-14 * covariance[pivot, pivot] and variance > 0:
            for column in range(pivot, size):
                roots[rank, column] /= math.sqrt(variance)
            rank += 1
        else:
            for column in range(pivot, size):
                room = math.sqrt(covariance[pivot, pivot]) * math.sqrt(covariance[column, column])
                if not abs(roots[rank, column]) <= 1e-6 * room:
                    return -1
    return rank


@kernel
def _take_roots(matrices: Matrices) -> bool:
    counts, loadings, square = matrices.counts, matrices.shock_loadings, matrices.square
    counts[NOISE_RANK] = square_root(matrices.noise_covariance, matrices.noise_roots)
    counts[SHOCK_RANK] = square_root(matrices.shock_covariance, square)
    for root in range(counts[SHOCK_RANK]):
        for state in range(len(loadings)):
            matrices.shock_roots[root, state] = 0.0
        for shock in range(loadings.shape[1]):
            weight = square[root, shock]
            if weight != 0:
                for state in range(len(loadings)):
                    matrices.shock_roots[root, state] += weight * loadings[state, shock]
    return bool(counts[NOISE_RANK] >= 0 and counts[SHOCK_RANK] >= 0)


@kernel
def _compose_ahead(matrices: Matrices) -> None:
    design, transition, ahead = matrices.design, matrices.transition, matrices.ahead.weights
    intercept = ahead.shape[1] - 1
    for value in range(len(ahead)):
        for column in range(intercept):
            ahead[value, column] = 0.0
        ahead[value, intercept] = design.weights[value, intercept]
        for state in design.pattern[value, 1 : 1 + design.pattern[value, 0]]:
            weight = design.weights[value, state]
            ahead[value, intercept] += weight * transition.weights[state, intercept]
            for column in transition.pattern[state, 1 : 1 + transition.pattern[state, 0]]:
                ahead[value, column] += weight * transition.weights[state, column]
        variance = matrices.noise_covariance[value, value]
        for root in range(matrices.counts[SHOCK_RANK]):
            effect = 0.0
            for state in design.pattern[value, 1 : 1 + design.pattern[value, 0]]:
                effect += design.weights[value, state] * matrices.shock_roots[root, state]
            variance += effect * effect
        matrices.moments[0, value] = variance


@outlined
def _fill(system: System, matrices: Matrices, tick: Tick) -> bool:
    matrices.cells[TICK_NUMBER], matrices.cells[ELAPSED] = tick.number + 1, tick.elapsed
    for i in range(len(tick.inputs)):
        matrices.cells[FIRST_INPUT + i] = tick.inputs[i]
    sound = execute(system.program, matrices.cells)
    if sound and (system.covariances_vary or not matrices.counts[LOADED]):
        sound = _take_roots(matrices)
    if sound:
        _compose_ahead(matrices)
    matrices.counts[LOADED] = sound
    return sound


@inlined
def load(system: System, matrices: Matrices, tick: Tick) -> bool:
    """Make the matrices those of a tick. Returns whether they are finite and valid."""
    if system.varies or not matrices.counts[LOADED]:
        return _fill(system, matrices, tick)
    return True
