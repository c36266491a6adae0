"""A linear model's matrices, and their layout.

    state = transition(state before) + shock_loadings @ shocks,    shocks ~ N(0, shock_covariance)
    values = design(state) + noise,                                 noise ~ N(0, noise_covariance)

The filter's Gaussian has a variable for each state, then one for each value.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from statecast.filters.arrays import Floats, Integers
from statecast.filters.lanes import LANES, padded
from statecast.filters.linear.gaussian import Affine, Gaussian, gaussian_size, new_gaussian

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
    ahead_noise: Floats  # the variance that the next step's shocks and noise add to each
    variances: Floats  # of this tick's values, as predicted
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


def _matrices_in(cells: Floats, sizes: Shapes) -> list[Floats]:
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
        _matrices_in(cells, sizes)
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
        ahead=Affine(np.zeros(design.shape), _pattern(sees @ moves)),
        ahead_noise=np.zeros(system.values),
        variances=np.zeros(system.values),
        scratch=np.zeros((variables, 2 * LANES)),
        square=np.zeros((max(variables, shocks),) * 2),
        leap=Affine(
            np.zeros((variables, variables + 1)), np.zeros((variables, variables + 1), np.int64)
        ),
        leap_roots=np.zeros((max(variables, shocks), variables)),
        power=new_gaussian(variables, padded(3 * variables)),
        spare=np.zeros(gaussian_size(variables, system.capacity) * (system.hidden >= 0)),
    )
