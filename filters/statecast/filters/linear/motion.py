"""The time update: by one step, by part of one, by a long gap, and from the start.

A move of the variables is itself held as a Gaussian, `Matrices.power`, whose flat latents are the
variables before the move. Applying it to itself doubles it, so a gap of k steps costs log k.
"""

import math

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, kernel, outlined
from statecast.filters.linear.gaussian import (
    WIDTH,
    Affine,
    Gaussian,
    accumulate,
    add_noise,
    clear,
    clear_row,
    transform,
    triangularise,
)
from statecast.filters.linear.loading import square_root
from statecast.filters.linear.system import NOISE_RANK, SHOCK_RANK, Matrices, Start, System
from statecast.filters.linear.unseen import restart_unseen
from statecast.filters.ticks import Tick

_LONGEST_LOOP = 16  # a shorter gap is cheaper step by step


@kernel
def _move(gaussian: Gaussian, affine: Affine, roots: Floats, scratch: Floats) -> None:
    transform(gaussian, affine, scratch)
    add_noise(gaussian, roots, 0, 1.0)


@kernel
def _measure(gaussian: Gaussian, design: Affine, roots: Floats, first: int, share: float) -> None:
    accumulate(gaussian, design, first, share)
    add_noise(gaussian, roots, first, math.sqrt(share))


@inlined
def _step(system: System, matrices: Matrices, gaussian: Gaussian, measured: bool) -> None:
    roots = matrices.shock_roots[: matrices.counts[SHOCK_RANK]]
    _move(gaussian, matrices.transition, roots, matrices.scratch)
    if measured:
        _measure_values(system, matrices, gaussian, 1.0)


@inlined
def _measure_values(system: System, matrices: Matrices, gaussian: Gaussian, share: float) -> None:
    roots = matrices.noise_roots[: matrices.counts[NOISE_RANK]]
    _measure(gaussian, matrices.design, roots, system.states, share)


@kernel
def find_pattern(affine: Affine) -> None:
    for row in range(len(affine.pattern)):
        count = 0
        for column in range(affine.weights.shape[1] - 1):
            if affine.weights[row, column] != 0:
                count += 1
                affine.pattern[row, count] = column
        affine.pattern[row, 0] = count


@outlined
def _power_as_move(power: Gaussian, leap: Affine, roots: Floats) -> int:
    """Copy `power` into `leap` and the `roots` of its noise. Returns how many those are."""
    variables = len(power.mean)
    width = triangularise(power.factor, 0, variables, variables, power.counts[WIDTH])
    power.counts[WIDTH] = width
    for row in range(variables):
        leap.weights[row, variables] = power.mean[row]
        for column in range(variables):
            leap.weights[row, column] = power.factor[row, column]
        for column in range(variables, width):
            roots[column - variables, row] = power.factor[row, column]
    find_pattern(leap)
    return width - variables


@inlined
def _power_of_one_step(system: System, matrices: Matrices, measured: bool) -> None:
    clear(matrices.power, len(matrices.power.mean))
    for row in range(len(matrices.power.mean)):
        matrices.power.factor[row, row] = 1.0
    _step(system, matrices, matrices.power, measured)


@inlined
def _leap(system: System, matrices: Matrices, gaussian: Gaussian, steps: float) -> None:
    _power_of_one_step(system, matrices, system.accumulates)
    while steps > 0:
        rank = _power_as_move(matrices.power, matrices.leap, matrices.leap_roots)
        roots = matrices.leap_roots[:rank]
        if steps % 2:
            _move(gaussian, matrices.leap, roots, matrices.scratch)
        _move(matrices.power, matrices.leap, roots, matrices.scratch)
        steps //= 2


@inlined
def _part_of_a_step(system: System, matrices: Matrices, gaussian: Gaussian, share: float) -> None:
    """Levels and slopes move in proportion, and cycles turn and fade by that share of a step."""
    whole, part, roots = matrices.transition.weights, matrices.leap.weights, matrices.leap_roots
    states, rank = system.states, matrices.counts[SHOCK_RANK]
    for row in range(len(part)):
        for column in range(len(part)):
            unmoved = 1.0 if row == column else 0.0
            moved = whole[row, column] if row < states and column < states else unmoved
            part[row, column] = unmoved + share * (moved - unmoved)
        part[row, len(part)] = share * whole[row, states] if row < states else 0.0
        for root in range(rank):
            effect = matrices.shock_roots[root, row] if row < states else 0.0
            roots[root, row] = math.sqrt(share) * effect
    for first in system.turns:
        damping = math.hypot(whole[first, first], whole[first, first + 1])
        angle = share * math.atan2(whole[first, first + 1], whole[first, first])
        part[first, first] = part[first + 1, first + 1] = damping**share * math.cos(angle)
        part[first, first + 1] = damping**share * math.sin(angle)
        part[first + 1, first] = -part[first, first + 1]
        if damping < 1 - 1e-9:  # so that a stationary cycle keeps its variance
            scale = math.sqrt((1 - damping ** (2 * share)) / (1 - damping * damping) / share)
            for root in range(rank):
                roots[root, first] *= scale
                roots[root, first + 1] *= scale
    find_pattern(matrices.leap)
    _move(gaussian, matrices.leap, roots[:rank], matrices.scratch)
    if system.accumulates:
        _measure_values(system, matrices, gaussian, share)


@outlined
def _pass_time(system: System, matrices: Matrices, gaussian: Gaussian, elapsed: float) -> None:
    steps = elapsed // 1
    if elapsed > steps:
        _part_of_a_step(system, matrices, gaussian, elapsed - steps)
    if steps > _LONGEST_LOOP:
        _leap(system, matrices, gaussian, steps)
    else:
        for _ in range(int(steps)):
            _step(system, matrices, gaussian, system.accumulates)
    if not system.accumulates:
        _measure_values(system, matrices, gaussian, 1.0)


@inlined
def _settle(system: System, matrices: Matrices, gaussian: Gaussian) -> bool:
    """Give the stationary states their long-run distribution, if they have one."""
    power, leap = matrices.power, matrices.leap
    _power_of_one_step(system, matrices, False)
    for row in range(len(power.mean)):
        if row >= system.states or system.starts[row] != Start.STATIONARY.value:
            clear_row(power, row)
    for _ in range(50):
        roots = matrices.leap_roots[: _power_as_move(power, leap, matrices.leap_roots)]
        remaining = 0.0
        for row in range(system.states):
            for column in range(system.states):
                remaining += abs(leap.weights[row, column])
        if remaining < 1e-17:
            _move(gaussian, leap, roots, matrices.scratch)
            return True
        _move(power, leap, roots, matrices.scratch)
    return False


@inlined
def _flatten(system: System, gaussian: Gaussian, now: bool) -> None:
    column = 0
    for state in range(system.states if now else 0):
        if system.starts[state] == Start.DIFFUSE.value:
            gaussian.factor[state, column] = 1.0
            column += 1


@outlined
def begin(system: System, matrices: Matrices, gaussian: Gaussian, moves: bool) -> bool:
    """Predict the first tick. Returns whether the start is valid.

    Given and stationary states start a step before it, and diffuse ones at it, as in statsmodels.
    Unless it `moves`, the result is that step before.
    """
    diffuse, stationary = 0, False
    for start in system.starts:
        diffuse += start == Start.DIFFUSE.value
        stationary |= start == Start.STATIONARY.value
    clear(gaussian, diffuse)
    if stationary and not _settle(system, matrices, gaussian):
        return False
    roots = matrices.leap_roots
    rank = square_root(matrices.initial, roots)
    for root in range(rank):
        for row in range(system.states, roots.shape[1]):
            roots[root, row] = 0.0
    add_noise(gaussian, roots[: max(rank, 0)], 0, 1.0)
    for state in range(system.states):
        gaussian.mean[state] += matrices.initial[state, system.states]
    _flatten(system, gaussian, system.starts_early)
    if moves:
        _step(system, matrices, gaussian, False)
    _flatten(system, gaussian, not system.starts_early)
    _measure_values(system, matrices, gaussian, 1.0)
    return rank >= 0


@inlined
def predict(system: System, matrices: Matrices, gaussian: Gaussian, tick: Tick) -> None:
    """Move to a tick after the first: its values' variables then hold their prediction."""
    for value in range(system.values):
        if tick.carried[value] == 0:
            clear_row(gaussian, system.states + value)
    if system.starts_early:
        restart_unseen(system, matrices, gaussian, tick)
    if tick.elapsed == 1 or system.single_step:
        _step(system, matrices, gaussian, True)
    else:
        _pass_time(system, matrices, gaussian, tick.elapsed)
    if not system.starts_early:
        restart_unseen(system, matrices, gaussian, tick)
