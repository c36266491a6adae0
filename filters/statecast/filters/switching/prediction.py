"""From the components to the candidates for the next step, and the distribution that they give."""

import math

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, outlined
from statecast.filters.switching.chances import write_transition
from statecast.filters.switching.gaussians import (
    add_shock,
    collapse,
    is_diffuse,
    move,
    rescale_diffuse,
)
from statecast.filters.switching.layout import DIFFUSE, SEEN, WEIGHT, Stream, System, Work
from statecast.filters.switching.motion import Stride, prepare
from statecast.filters.ticks import Tick

_LEAST_VARIANCE = 1e-280


@outlined
def share_out(log_weights: Floats, group: int, shares: Floats, log_totals: Floats) -> None:
    """Split weights into the total of each group of neighbours, and the shares within it.

    Each group is normalised on its own, so it collapses soundly however unlikely it is.
    """
    group = max(group, 0)
    for t in range(len(log_totals)):
        largest, total = -np.inf, 0.0
        for i in range(t * group, (t + 1) * group):
            largest = max(largest, log_weights[i])
        for i in range(t * group, (t + 1) * group):
            shares[i] = 1.0 if log_weights[i] == largest else math.exp(log_weights[i] - largest)
            total += shares[i]
        for i in range(t * group, (t + 1) * group):
            shares[i] /= total
        log_totals[t] = largest + math.log(total)


@inlined
def weigh(system: System, stream: Stream, work: Work) -> None:
    """Fill `work.weights`. Under IMM, also mix the components that lead to each regime."""
    count, varies = system.components, len(system.transition_coefficients) > 0
    if system.mixes_first:
        _weigh_pairs_in_logs(system, stream, work, work.shares)
        share_out(work.shares, count, work.shares, work.log_weights)
        collapse(stream.gaussians, work.shares, count, 0, system.kept, work.mixed)
        for j in range(count):
            work.weights[j] = math.exp(work.log_weights[j])
    else:
        transition = work.transitions[0] if varies else stream.transition
        for i in range(count):
            weight, before = math.exp(stream.log_weights[i]), system.regime_of[i]
            for j in range(system.regimes):
                work.weights[j * count + i] = weight * transition[before, j]


@inlined
def _weigh_pairs_in_logs(system: System, stream: Stream, work: Work, log_weights: Floats) -> None:
    transition = work.transitions[0] if len(system.transition_coefficients) else stream.transition
    for j in range(system.regimes):
        chance, log_chance = 1.0, 0.0
        for i in range(system.components):
            if transition[system.regime_of[i], j] != chance:
                chance = transition[system.regime_of[i], j]
                log_chance = math.log(chance) if chance > 0 else -np.inf
            log_weights[j * system.components + i] = stream.log_weights[i] + log_chance


@inlined
def weigh_in_logs(system: System, stream: Stream, work: Work) -> None:
    """Fill `work.log_weights`, which IMM's mixing has done already."""
    if not system.mixes_first:
        _weigh_pairs_in_logs(system, stream, work, work.log_weights)


@inlined
def _move_components(system: System, stream: Stream, work: Work, first: int) -> None:
    source = work.mixed if system.mixes_first else stream.gaussians
    for j in range(system.regimes):
        if j == 0 or not system.shares_map:
            move(source, work.maps[j], first, work.product, work.moved)
        if system.mixes_first:
            for a in range(first, system.size):
                for b in range(system.size + 1):
                    work.candidates[a, b, j] = work.moved[a, b, j] + work.shocks[j, a, b]
        else:
            add_shock(work.moved, work.shocks[j], first, work.candidates, j * system.components)


@outlined
def _move_diffuse(
    diffuse: Floats, matrix: Floats, conditioning: bool, product: Floats, moved: Floats
) -> None:
    move(diffuse, matrix, 0, product, moved)
    if conditioning:  # the newest state is unknown, and the value with it
        value = len(diffuse) - 1
        moved[0, 0, 0] = moved[value, 0, 0] = moved[value, value, 0] = 1.0


@inlined
def has_diffuse_part(system: System, stream: Stream) -> bool:
    return bool(stream.scalars[DIFFUSE] > 0 or stream.scalars[SEEN] < system.conditioned)


@inlined
def awaits_a_value(stream: Stream) -> bool:
    """Whether the start is diffuse, and some value has never been present."""
    awaits = False
    for value in stream.last_values:
        awaits |= math.isnan(value)
    return bool(awaits and stream.scalars[DIFFUSE] > 0)


@outlined
def predict(
    system: System,
    stream: Stream,
    work: Work,
    tick: Tick,
    stride: Stride,
    stretch: float,
    first: int,
) -> None:
    """Fill the candidates from row `first` on, their weights, and each value's mixture."""
    prepare(system, stream, work, tick, stride, stretch)
    if len(system.transition_coefficients):
        write_transition(system, stream, work, tick)
    weigh(system, stream, work)
    _move_components(system, stream, work, first)
    if has_diffuse_part(system, stream):
        conditioning = stream.scalars[SEEN] < system.conditioned
        _move_diffuse(
            stream.diffuse, work.maps[0], conditioning, work.diffuse_product, work.diffuse
        )
        if awaits_a_value(stream):
            rescale_diffuse(work.diffuse, system.states, work.diffuse_product)
    for value in range(system.size - system.states):
        k = system.states + value
        for i in range(len(work.weights)):
            work.means[value, i] = work.candidates[k, system.size, i]
            work.stddevs[value, i] = math.sqrt(max(work.candidates[k, k, i], _LEAST_VARIANCE))


@inlined
def knows_mean(system: System, stream: Stream, work: Work, value: int) -> bool:
    diffuse = has_diffuse_part(system, stream)
    return not (diffuse and is_diffuse(work.diffuse, system.states + value))


@inlined
def knows_spread(system: System, stream: Stream) -> bool:
    """A scale to be learned needs one change, or else a whole warm-up without any."""
    scalars = stream.scalars
    return bool(system.scale.memory == 0 or scalars[WEIGHT] > 0 or scalars[SEEN] >= system.warm_up)
