"""The compiled passes of the smoother.

Each step of the filter rewrites its latents. The forward pass carries the latents of the tick
before along as more variables, and so finds how they depend on the new ones:

    old latents = intercept + link @ new latents + noise,    where later ticks never see the noise.

Going back along these links takes no inverse, and is exact through the diffuse start.
"""

from typing import NamedTuple

import numpy as np

from statecast.filters.arrays import Floats, Integers
from statecast.filters.compiling import inlined, short_entry_point
from statecast.filters.driver import tick_at
from statecast.filters.linear.filtering import BEGAN, REFUSED, advance, observe
from statecast.filters.linear.gaussian import (
    DIFFUSE,
    WIDTH,
    Affine,
    Gaussian,
    add_noise,
    clear,
    clear_row,
    transform,
    triangularise,
)
from statecast.filters.linear.motion import find_pattern
from statecast.filters.linear.system import Matrices, System
from statecast.filters.ticks import Series


class Trace(NamedTuple):
    """Some ticks of a forward pass. In each matrix the last column is the intercept."""

    variables: Floats  # states and values, on this tick's latents
    design: Floats  # the values without their noise, on the states
    readout: Floats  # the named states, on the states
    links: Floats  # the latents of the tick before, on this tick's
    noises: Floats  # the roots of the links' noise, a row each
    diffuse: Integers  # how many of this tick's latents are flat; the others are standard normal
    began: Integers  # 1 if the filter started at this tick, so that it has no link


@inlined
def _copy(source: Floats, target: Floats) -> None:
    for row in range(source.shape[0]):
        for column in range(source.shape[1]):
            target[row, column] = source[row, column]


@inlined
def record(joint: Gaussian, variables: int, trace: Trace, place: int) -> None:
    """Write a tick into the trace, and make the carried variables its latents."""
    factor, latents = joint.factor, len(joint.mean) - variables
    used = triangularise(factor, 0, variables, joint.counts[DIFFUSE], joint.counts[WIDTH])
    width = triangularise(factor, variables, len(factor), used, joint.counts[WIDTH])
    _copy(factor[:variables, :used], trace.variables[place])
    for row in range(variables):
        trace.variables[place, row, latents] = joint.mean[row]
    for latent in range(latents):
        row = variables + latent
        trace.links[place, latent, latents] = joint.mean[row]
        for column in range(used):
            trace.links[place, latent, column] = factor[row, column]
        for column in range(used, width):
            trace.noises[place, column - used, latent] = factor[row, column]
        clear_row(joint, row)
        if latent < used:
            factor[row, latent] = 1.0
    joint.counts[WIDTH], trace.diffuse[place] = used, joint.counts[DIFFUSE]


@short_entry_point
def trace_forward(
    system: System, matrices: Matrices, joint: Gaussian, series: Series, first: int, trace: Trace
) -> int:
    """Fill a trace of zeros with the ticks from `first` on. Returns a refused tick, or -1."""
    for place in range(len(trace.links)):
        tick = tick_at(series, first + place)
        outcome = advance(system, matrices, joint, tick)
        if outcome == REFUSED:
            return first + place
        observe(system, matrices, joint, tick.values)
        record(joint, system.states + system.values, trace, place)
        _copy(matrices.design.weights, trace.design[place])
        _copy(matrices.readout.weights, trace.readout[place])
        trace.began[place] = outcome == BEGAN
    return -1


@short_entry_point
def smooth_back(
    trace: Trace, latents: Gaussian, known: bool, pattern: Integers, scratch: Floats, out: Floats
) -> None:
    """Write each tick's smoothed latents into `out`: a factor, with the mean as a last column.

    If `known`, `latents` holds those of the trace's last tick. It is left at the tick before the
    trace. Its flat columns, which no tick ever resolved, are the first `latents.counts[DIFFUSE]`.
    """
    count, flat = len(latents.mean), latents.counts[DIFFUSE]
    for place in range(len(out) - 1, -1, -1):
        if not known:
            clear(latents, flat)
            for latent in range(count):
                own = min(latent, flat - 1) if latent < trace.diffuse[place] else flat + latent
                latents.factor[latent, max(own, 0)] = 1.0
            latents.counts[WIDTH] = flat + count
        width = triangularise(latents.factor, 0, count, flat, latents.counts[WIDTH])
        latents.counts[WIDTH] = width
        _copy(latents.factor[:, :width], out[place])
        for latent in range(count):
            out[place, latent, np.uint64(out.shape[2] - 1)] = latents.mean[latent]
        link = Affine(trace.links[place], pattern)
        find_pattern(link)
        transform(latents, link, scratch)
        add_noise(latents, trace.noises[place], 0, 1.0)
        known = not trace.began[place]
