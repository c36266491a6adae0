"""Two ways to look at the tick before drawing: in choosing ancestors, and in choosing shocks."""

import math

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, outlined
from statecast.filters.copying import copy, copy_rows, fill
from statecast.filters.particle.draws import subkey, uniform_at
from statecast.filters.particle.elementary import Column
from statecast.filters.particle.equations.drawing import draw_shocks, redraw
from statecast.filters.particle.equations.layout import Cloud, System, Work
from statecast.filters.particle.resampling import choose_ancestors, inherit
from statecast.filters.particle.weights import (
    effective_size,
    reweigh,
    tilt,
    total,
    weighted_moments,
)

# This share is drawn as if the tick were unseen, which bounds the harm of a poor guess.
_BLIND_SHARE = 0.125
_ROUNDS = 40
_RIVALS = 9
_NONE, _FEW, _ENOUGH = range(3)  # how many particles explain the tick


@outlined
def look_ahead(system: System, cloud: Cloud, work: Work, values: Floats, key: int) -> None:
    """The auxiliary filter (Pitt and Shephard 1999): favour ancestors whose centre fits the tick.

    Leaves the step drawn from them, and weights that undo the favour.
    """
    weights, count = cloud.weights, system.particles
    for index in range(len(work.shocks)):
        fill(work.shocks[index], 0.0)
    redraw(system, work, weights, values, subkey(key, 0))
    favoured, undone = work.mixture.products, work.mixture.ratios
    tilt(weights, work.densities, favoured)
    mass = total(favoured)
    blind = _BLIND_SHARE if mass > 0 else 1.0
    for i in range(count):
        favoured[i] = (1 - blind) * favoured[i] / max(mass, 1e-300) + blind * weights[i]
    choose_ancestors(system.sampling.resampling, favoured, subkey(key, 1), work.ancestors)
    for i in range(count):
        undone[i] = weights[work.ancestors[i]] / (favoured[work.ancestors[i]] * count)
    copy(undone, weights)
    inherit(cloud.columns, work.ancestors, work.spare[0])
    copy_rows(cloud.columns, work.table)
    draw_shocks(subkey(key, 2), work.shocks)
    redraw(system, work, weights, values, subkey(key, 2))


@outlined
def _steer(
    system: System, work: Work, weights: Column, values: Floats, blind: float, key: int
) -> None:
    """Draw the step with steered shocks. `work.held` gets the log of density x prior / proposal."""
    draw_shocks(key, work.shocks)
    ratios = work.held
    for i in range(len(ratios)):
        steered, log_ratio = uniform_at(key, i) >= blind, 0.0
        for index in range(len(work.shocks)):
            if system.steerable[index]:
                mean, stddev = work.steering[index, 0], work.steering[index, 1]
                if steered:
                    work.shocks[index, i] = mean + stddev * work.shocks[index, i]
                shock = work.shocks[index, i]
                log_ratio += 0.5 * (shock**2 - ((shock - mean) / stddev) ** 2) - math.log(stddev)
        ratios[i] = np.logaddexp(math.log(blind), math.log1p(-blind) + log_ratio)
    redraw(system, work, weights, values, key)
    for i in range(len(ratios)):
        ratios[i] = work.densities[i] - ratios[i]


@inlined
def _choose_best(weights: Column, log_factors: Floats, chosen: Column, key: int) -> int:
    """Weigh the particles by their factors, or, if that leaves too few, keep the best tenth.

    Those are the ones that beat nine rivals: ranks care nothing for how far off the others are.
    """
    count = len(weights)
    copy(weights, chosen)
    if reweigh(chosen, log_factors, chosen) == -np.inf:
        return _NONE
    if effective_size(chosen) >= effective_size(weights) / (1 + _RIVALS):
        return _ENOUGH
    for i in range(count):
        wins = log_factors[i] > -np.inf
        for rival in range(_RIVALS):
            wins &= log_factors[i] >= log_factors[int(uniform_at(key, _RIVALS * i + rival) * count)]
        chosen[i] = weights[i] * wins
    return _FEW if total(chosen) > 0 else _NONE


@outlined
def propose(system: System, work: Work, weights: Column, values: Floats, key: int) -> None:
    """Draw the step from a proposal that is fitted to the tick. `held` gets its log weights.

    The proposal gives each shock a mean and a spread, by the cross-entropy method: each round
    moves them to the shocks that explained the tick best, with longer strides while they are far.
    """
    steering, chosen = work.steering, work.live
    for index in range(len(steering)):
        steering[index, 0], steering[index, 1] = 0.0, 1.0
    for turn in range(_ROUNDS if total(system.steerable) else 0):
        _steer(system, work, weights, values, 0.0, subkey(key, turn))
        found, moving = _choose_best(weights, work.held, chosen, subkey(~key, turn)), False
        for index in range(len(steering)):
            mean, stddev = steering[index, 0], steering[index, 1]
            centre, spread = weighted_moments(chosen, work.shocks[index]) if found else (0.0, 0.0)
            travels = found == _NONE or (found == _FEW and abs(centre - mean) > 1.3 * stddev)
            spread = 2 * stddev if travels else 1.2 * max(spread, 0.02 * stddev)
            shifts = travels or spread < 0.8 * stddev or abs(centre - mean) > 0.5 * stddev
            moving |= shifts and system.steerable[index] > 0
            steering[index, 0], steering[index, 1] = centre, spread
        if found == _ENOUGH or not moving:
            break
    _steer(system, work, weights, values, _BLIND_SHARE, subkey(key, _ROUNDS))
