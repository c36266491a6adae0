"""When random paths first pass a barrier, if all that is known of them is their variance by step.

The variance is fitted as a sum of parts whose paths are known: noise, a random walk, an unknown
slope, a wandering slope, and deviations that fade at several rates. The paths are drawn at a few
hundred steps, and their highest point between two of those is drawn too.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from statecast.filters.arrays import Floats, Integers

_OVERSHOOT = 0.5826  # a walk in steps peaks this far below a continuous one (Siegmund, 1979)
_TINY = 1e-60  # beside variances of which the largest is 1
_HAZARD_SLOPE = 3.0  # how fast the log of a normal tail falls, where many steps make it matter


class Parts(NamedTuple):
    """Variances: of each step's noise, of its shock, of the slope, and of the slope's shock."""

    noise: float
    walk: float
    slope: float
    bend: float
    deviations: Floats
    lifetimes: Floats  # the steps in which each fades by a factor of e
    total: Floats  # at each of the steps that were fitted


def fit_parts(steps: Floats, variances: Floats) -> Parts:
    from scipy.optimize import nnls

    lifetimes = 2.0 ** np.arange(np.log2(steps[-1] + 1))
    fading = -np.expm1(-2 * steps[:, np.newaxis] / lifetimes)
    shapes = np.column_stack([steps**0, steps, steps**2, steps**3 / 3, fading])
    # Errors are relative, and each doubling of the horizon counts alike.
    weights = np.sqrt(np.diff(steps, prepend=0) / steps)
    design = shapes * (weights / variances)[:, np.newaxis]
    sizes = np.linalg.norm(design, axis=0)
    # Where parts fit equally well, as over a few steps, the simplest are taken.
    price = 1e-3 * np.array([0, 0, *[1] * (shapes.shape[1] - 2)])
    rows = np.vstack([design / sizes, price])
    found = nnls(rows, np.append(weights, 0), maxiter=1_000)[0] / sizes
    noise, walk, slope, bend = found[:4]
    used = found[4:] > 0
    return Parts(noise, walk, slope, bend, found[4:][used], lifetimes[used], shapes @ found)


class Stretches(NamedTuple):
    """The runs of steps at whose ends paths are drawn. Each field is a column, a row for each."""

    lengths: Floats
    barrier: Floats  # at its lowest
    scores: Floats  # of that barrier
    chances: Floats  # how many steps come near it
    jumps: Floats  # the variance that is known to come and stay, besides that of the parts
    widest_jump: Floats  # of one step


def _ends(parts: Parts, runs: Stretches, count: int, random: Generator) -> tuple[Floats, Floats]:
    """Each path before and after each stretch, less the noise and what fades within the stretch."""
    lengths, shape = runs.lengths, (len(runs.lengths), count)
    turns = np.sqrt(parts.bend * lengths) * random.standard_normal(shape)
    slopes = np.sqrt(parts.slope) * random.standard_normal(count) + turns.cumsum(0) - turns / 2
    shocks = np.sqrt(parts.walk * lengths + parts.bend * lengths**3 / 12 + runs.jumps)
    moves = slopes * lengths + shocks * random.standard_normal(shape)
    after = moves.cumsum(axis=0)
    before = after - moves
    for variance, lifetime in zip(parts.deviations, parts.lifetimes, strict=True):
        kept, is_slow = np.exp(-lengths / lifetime), lengths <= lifetime
        path = np.sqrt(variance * (1 - kept**2)) * random.standard_normal(shape)
        for row in range(1, len(path)):
            path[row] += kept[row] * path[row - 1]
        after += is_slow * path
        before[1:] += is_slow[1:] * path[:-1]
    return before, after


def _peaks(
    parts: Parts, runs: Stretches, before: Floats, after: Floats, random: Generator
) -> Floats:
    """The highest point of each path in each stretch."""
    from scipy.special import ndtr, ndtri

    is_slow = runs.lengths <= parts.lifetimes
    shocks = parts.deviations * -np.expm1(-2 / parts.lifetimes)
    step = parts.walk + (is_slow @ shocks)[:, np.newaxis]
    bridge, middle = step * runs.lengths + runs.jumps, (before + after) / 2
    rise = np.sqrt((after - before) ** 2 + 2 * bridge * random.standard_exponential(after.shape))
    rise = np.maximum(rise / 2 - _OVERSHOOT * np.sqrt(step + runs.widest_jump), after - middle)
    noise = parts.noise + (~is_slow @ parts.deviations)[:, np.newaxis] + _TINY
    # Under loud noise, the rest of a path counts by its mean and not by its peak.
    rise *= np.tanh(_HAZARD_SLOPE * rise / (6 * np.sqrt(noise)))
    # Correlated noise passes a level in clumps, so it has fewer chances (Siegmund and Yakir, 2007).
    lost = parts.noise + (~is_slow @ (parts.deviations * -np.expm1(-1 / parts.lifetimes)))
    half = runs.scores.clip(1.5, 5) * np.sqrt((lost[:, np.newaxis] + _TINY) / (2 * noise))
    density = np.exp(-(half**2) / 2) / np.sqrt(2 * np.pi)
    apart = 2 * half * (ndtr(half) - 0.5) / (half * ndtr(half) + density)
    apart = np.where(noise > 1.2 * parts.noise + _TINY, apart, 1.0)
    near = 1 + noise / (2 * bridge / runs.lengths + _TINY)  # steps for which a path holds its peak
    chances = 1 + (np.minimum(runs.chances, near) - 1) * apart
    tails = -np.expm1(-random.standard_exponential(after.shape) / chances)
    peaks = np.where(runs.lengths > 1, middle + rise, after)
    return np.asarray(peaks - np.sqrt(noise) * ndtri(tails))


def first_passages(
    steps: Integers, variances: Floats, jumps: Floats, scores: Floats, paths: int, stretches: int
) -> Floats:
    """The step at which each path first reaches the barrier, or infinity.

    `scores` are the barrier's standard scores at `steps`, which rise from 1. `jumps` are the parts
    of the growth in `variances` that are known to stay, such as an opening's.
    """
    random, at, known = np.random.default_rng(0), steps.astype(float), jumps.cumsum()
    parts = fit_parts(at, np.maximum(variances - known, 1e-9 * variances))
    barrier, leaps = scores * np.sqrt(parts.total + known), np.diff(at, prepend=0)
    marks = np.ceil(at[-1] * np.linspace(0, 1, stretches + 1)[1:] ** 2)
    ends = np.arange(len(at)) if len(at) <= stretches else np.unique(np.searchsorted(at, marks))
    starts, lengths = np.append(0, ends[:-1] + 1), np.diff(at[ends], prepend=0)
    lowest = np.minimum.reduceat(barrier, starts)
    brief = parts.noise + parts.deviations[parts.lifetimes < lengths[-1]].sum() + _TINY
    excess = (barrier - np.repeat(lowest, ends + 1 - starts)) / np.sqrt(brief)
    columns = (
        lengths,
        lowest,
        np.minimum.reduceat(scores, starts),
        np.add.reduceat(leaps * np.exp(-_HAZARD_SLOPE * excess), starts),
        np.add.reduceat(jumps, starts),
        np.maximum.reduceat(jumps / leaps, starts),
    )
    runs = Stretches._make(column[:, np.newaxis] for column in columns)
    smooth, after = _ends(parts, runs, paths, random)
    peaks = _peaks(parts, runs, smooth, after, random)
    passed = peaks >= runs.barrier
    first, found = np.where(passed.any(axis=0), passed.argmax(axis=0), -1), np.full(paths, np.inf)
    for stretch in np.unique(first[first >= 0]):
        own, rows = first == stretch, slice(max(starts[stretch] - 1, 0), ends[stretch] + 1)
        peak, start, end = peaks[stretch, own], smooth[stretch, own], at[ends[stretch]]
        # It passes once the barrier has come down to its peak, and it has come up to the barrier.
        met = np.interp(-peak, -np.minimum.accumulate(barrier[rows]), at[rows])
        met = np.where(peak >= barrier[rows][0], 0.0, met)
        way = (lowest[stretch] - start).clip(0) / np.maximum(peak - start, 1e-300)
        risen = end - lengths[stretch] * (1 - np.minimum(way, 1))
        found[own] = np.ceil(np.maximum(met, risen)).clip(end - lengths[stretch] + 1, end)
    return found
