"""A nonlinear model as one program, and the two ways of passing a Gaussian through it.

The program takes the states before a step and standard normal shocks. It gives the states after
the step, the values' means and variances, and for the extended filter the derivatives of the
states and the means.
"""

import math
from typing import NamedTuple

import numpy as np

from statecast.filters.arrays import Floats, Integers
from statecast.filters.compiling import inlined, outlined
from statecast.filters.lanes import padded
from statecast.filters.linear.gaussian import Gaussian, new_gaussian
from statecast.filters.program import execute

# The first register. The inputs follow, then the parameters, and then the program's arguments.
ELAPSED, FIRST_INPUT = range(2)


class System(NamedTuple):
    states: int
    shocks: int
    values: int
    unscented: bool
    accumulates: bool  # the values are sums over the steps since they were last present
    single_step: bool  # a tick is one step however long it took, which the program allows for
    remembers: bool  # the inputs end with the clock and the guesses of `filters.memory`
    program: Integers
    reported: Integers
    spans: Floats  # of time, with the weights of their ticks


class Work(NamedTuple):
    """Views of the registers, then scratch space."""

    registers: Floats
    arguments: Floats  # the states, then the shocks
    outputs: Floats  # the states, the values' means, then their variances
    starts: Floats  # rows: each state's mean and standard deviation before the first tick
    derivatives: Floats  # (arguments, states and means)
    joint: Gaussian  # the states, the values, then the latents with which the tick began
    mean: Floats  # of the outputs
    loadings: Floats  # (latents, outputs): those of the arguments, then those of the curvature


def new_work(system: System, registers: Floats, first_argument: int) -> Work:
    """`registers` lacks the places of the program's results."""
    variables, arguments = system.states + system.values, system.states + system.shocks
    outputs, derivatives = variables + system.values, 0 if system.unscented else arguments
    sizes = [len(registers), outputs, 2 * system.states, derivatives * variables]
    registers = np.concatenate([registers, np.zeros(sum(sizes[1:]))])
    _, results, starts, slopes = np.split(registers, np.cumsum(sizes[:-1]))
    return Work(
        registers,
        registers[first_argument : first_argument + arguments],
        results,
        starts.reshape(2, system.states),
        slopes.reshape(derivatives, variables),
        new_gaussian(2 * variables, padded(2 * variables + 2 * arguments + 1 + system.values)),
        np.zeros(outputs),
        np.zeros((1 + 2 * arguments if system.unscented else arguments, outputs)),
    )


@inlined
def _root(system: System, joint: Gaussian, argument: int, latent: int) -> float:
    """An argument's loading on a latent, when the states use only the first of those."""
    if argument < system.states and latent < system.states:
        return float(joint.factor[argument, latent])
    return 1.0 if argument == latent else 0.0


@outlined
def evaluate(system: System, work: Work, latent: int, distance: float) -> bool:
    """Run the program at the mean, moved by `distance` along a latent."""
    for i in range(len(work.arguments)):
        centre = work.joint.mean[i] if i < system.states else 0.0
        work.arguments[i] = centre + distance * _root(system, work.joint, i, latent)
    return execute(system.program, work.registers)


@inlined
def _by_derivatives(system: System, work: Work) -> None:
    for latent in range(len(work.arguments)):
        for row in range(work.derivatives.shape[1]):
            total = 0.0
            for i in range(latent, len(work.arguments)):
                total += work.derivatives[i, row] * _root(system, work.joint, i, latent)
            work.loadings[latent, row] = total


@inlined
def _by_sigma_points(system: System, work: Work) -> bool:
    """Julier and Uhlmann's (1997) points, with kappa = max(3 - n, 0) so that no weight is negative.

    The covariance of a pair of points splits into their half difference and their midpoint.
    """
    count, loadings, mean, sound = len(work.arguments), work.loadings, work.mean, True
    spread = max(count, 3)
    for row in range(len(mean)):
        loadings[2 * count, row] = mean[row]
    for latent in range(count):
        sound &= evaluate(system, work, latent, math.sqrt(spread))
        for row in range(len(mean)):
            loadings[latent, row] = work.outputs[row]
        sound &= evaluate(system, work, latent, -math.sqrt(spread))
        for row in range(len(mean)):
            half = 0.5 * (loadings[latent, row] - work.outputs[row])
            loadings[latent, row] = half / math.sqrt(spread)
            loadings[count + latent, row] = work.outputs[row] + half
            mean[row] += (loadings[count + latent, row] - loadings[2 * count, row]) / spread
    for latent in range(count, 2 * count + 1):
        weight = math.sqrt((spread - count if latent == 2 * count else 1) / spread)
        for row in range(len(mean)):
            loadings[latent, row] = weight * (loadings[latent, row] - mean[row])
    return sound


@outlined
def linearise(system: System, work: Work) -> bool:
    """Fill `work.mean` and `work.loadings`. Returns whether the program gave numbers."""
    sound = evaluate(system, work, 0, 0.0)
    for row in range(len(work.mean)):
        work.mean[row] = work.outputs[row]
    if system.unscented:
        return _by_sigma_points(system, work) and sound
    _by_derivatives(system, work)
    return sound
