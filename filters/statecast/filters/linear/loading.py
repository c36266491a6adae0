"""Filling a linear model's matrices from a tick's inputs and the parameters."""

import math

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, kernel, outlined
from statecast.filters.linear.system import (
    ELAPSED,
    FIRST_INPUT,
    LOADED,
    NOISE_RANK,
    SHOCK_RANK,
    TICK_NUMBER,
    Matrices,
    System,
)
from statecast.filters.program import execute
from statecast.filters.ticks import Tick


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
        matrices.ahead_noise[value] = variance


@inlined
def _widen(matrices: Matrices, factor: float) -> None:
    """Multiply the variance of every shock and noise, for this tick alone."""
    for root in range(matrices.counts[SHOCK_RANK]):
        for state in range(len(matrices.shock_loadings)):
            matrices.shock_roots[root, state] *= math.sqrt(factor)
    for value in range(len(matrices.ahead_noise)):
        matrices.ahead_noise[value] *= factor
        for root in range(matrices.counts[NOISE_RANK]):
            matrices.noise_roots[root, value] *= math.sqrt(factor)
    matrices.counts[LOADED] = 0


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
    if sound and tick.spread != 1:
        _widen(matrices, 1 + (tick.spread - 1) / max(tick.elapsed, 1.0))
    return sound


@inlined
def load(system: System, matrices: Matrices, tick: Tick) -> bool:
    """Make the matrices those of a tick. Returns whether they are finite and valid."""
    if system.varies or tick.spread != 1 or not matrices.counts[LOADED]:
        return _fill(system, matrices, tick)
    return True
