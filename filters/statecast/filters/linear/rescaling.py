"""A Kalman filter's mean is linear in the values, and its covariance does not depend on them."""

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.editing import CannotRescale, Rescaling
from statecast.filters.linear.system import FIRST_INPUT, Matrices, Start, System


def rescale_means(system: System, matrices: Matrices, means: Floats, change: Rescaling) -> None:
    """`means` has the states and then the values on its last axis. Cells that vary are NaN."""
    refuse_regressors(system, change)
    if change.shift:
        means += change.shift * common_level(system, matrices)
        return
    constants = matrices.transition.weights, matrices.design.weights, matrices.initial
    if any(matrix[:, -1].any() for matrix in constants):
        raise CannotRescale("it has a constant, an input's effect or a start in the units sent")
    means *= change.factor


def refuse_regressors(system: System, change: Rescaling) -> None:
    if np.isin(system.program[:, 2:], FIRST_INPUT + change.remembered).any():
        raise CannotRescale("its matrices depend on the values")


def common_level(system: System, matrices: Matrices) -> Floats:
    """A move of the diffuse states that lasts, and raises every value by 1."""
    states = system.states
    moves, design = matrices.transition.weights[:, :-1], matrices.design.weights[:, :-1]
    equations = np.vstack([moves - np.eye(states), design])
    wanted = np.append(np.zeros(states), np.ones(system.values))
    usable = (system.starts == Start.DIFFUSE) & ~np.isnan(equations).any(axis=0)
    level = np.append(np.zeros(states), np.ones(system.values))
    level[:states][usable] = np.linalg.lstsq(equations[:, usable], wanted)[0]
    if abs(equations[:, usable] @ level[:states][usable] - wanted).max() > 1e-12:
        raise CannotRescale("it has no diffuse level that could take up a shift of the logs")
    return level
