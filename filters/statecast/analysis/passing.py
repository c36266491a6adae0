"""When random paths first pass a barrier, if all that is known of them is their variance by step.

The variance is fitted as a sum of parts whose paths are known: noise, a random walk, an unknown
slope, a wandering slope, and deviations that fade at several rates. The paths are drawn at a few
hundred steps, and their highest point between two of those is drawn too.
"""

from typing import NamedTuple

import numpy as np

from statecast.filters.arrays import Floats, Integers

_OVERSHOOT = 0.5826  # a walk in steps peaks this far below a continuous one (Siegmund, 1979)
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


def _smooth_paths(parts: Parts, lengths: Floats, count: int, random: np.random.Generator) -> Floats:
    """All but the noise, at the start and after each stretch: (stretches + 1, paths)."""
    spans, shape = lengths[:, np.newaxis], (len(lengths), count)
    turns = np.sqrt(parts.bend * spans) * random.standard_normal(shape)
    slopes = np.sqrt(parts.slope) * random.standard_normal(count) + turns.cumsum(0) - turns / 2
    shocks = np.sqrt(parts.walk * spans + parts.bend * spans**3 / 12)
    paths = (slopes * spans + shocks * random.standard_normal(shape)).cumsum(axis=0)
    for variance, lifetime in zip(parts.deviations, parts.lifetimes, strict=True):
        kept = np.exp(-lengths / lifetime)
        moves = np.sqrt(variance * (1 - kept**2))[:, np.newaxis] * random.standard_normal(shape)
        for row in range(1, len(moves)):
            moves[row] += kept[row] * moves[row - 1]
        paths += moves
    return np.vstack([np.zeros(count), paths])


def _peaks(
    parts: Parts, paths: Floats, lengths: Floats, chances: Floats, random: np.random.Generator
) -> Floats:
    """The highest point of each path in each stretch, of which so many steps have a chance."""
    from scipy.special import ndtri

    spans, before, after = lengths[:, np.newaxis], paths[:-1], paths[1:]
    fading = np.log1p(spans / (2 * parts.lifetimes)) @ (4 * parts.deviations)
    bridge = parts.walk * spans + fading[:, np.newaxis]
    step = parts.walk + parts.deviations @ -np.expm1(-2 / parts.lifetimes)
    rise = np.sqrt((after - before) ** 2 + 2 * bridge * random.standard_exponential(after.shape))
    peaks = np.maximum((before + after + rise) / 2 - _OVERSHOOT * np.sqrt(step), after)
    peaks = np.where(spans > 1, peaks, after)
    if step > 0:  # noise adds to a peak only while the rest of the path stays near it
        chances = np.minimum(chances, 1 + parts.noise / (2 * step))
    tails = -np.expm1(-random.standard_exponential(after.shape) / chances[:, np.newaxis])
    return np.asarray(peaks - np.sqrt(parts.noise) * ndtri(tails))


def first_passages(
    steps: Integers, variances: Floats, scores: Floats, paths: int, stretches: int
) -> Floats:
    """The step at which each path first reaches the barrier, or infinity.

    `scores` are the barrier's standard scores at `steps`, which rise from 1.
    """
    random, at = np.random.default_rng(0), steps.astype(float)
    parts = fit_parts(at, variances / variances[0])
    barrier = scores * np.sqrt(parts.total)
    marks = np.ceil(at[-1] * np.linspace(0, 1, stretches + 1)[1:] ** 2)
    ends = np.arange(len(at)) if len(at) <= stretches else np.unique(np.searchsorted(at, marks))
    starts, lengths = np.append(0, ends[:-1] + 1), np.diff(at[ends], prepend=0)
    lowest = np.minimum.reduceat(barrier, starts)
    excess = (barrier - np.repeat(lowest, ends + 1 - starts)) / np.sqrt(parts.noise or 1.0)
    chances = np.add.reduceat(np.diff(at, prepend=0) * np.exp(-_HAZARD_SLOPE * excess), starts)
    smooth = _smooth_paths(parts, lengths, paths, random)
    peaks = _peaks(parts, smooth, lengths, chances, random)
    passed = peaks >= lowest[:, np.newaxis]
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
