"""Particle smoothers: at a fixed lag by ancestors, and over the interval by backward paths."""

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.engine import Smoothed
from statecast.filters.packing import Packed
from statecast.filters.particle.elementary import Column
from statecast.filters.particle.engine import Later, ParticleEngine, Places
from statecast.filters.replay import Replay
from statecast.filters.ticks import Series

# Where paths cannot be spliced, this lag stands for the whole interval. Further back, nearly all
# particles have one ancestor.
STAND_IN_LAG = 25
_CANDIDATES = 2  # that each path tries at each tick


def smooth(engine: ParticleEngine, state: Floats, series: Series, lag: int | None) -> Smoothed:
    """From the whole interval, a parameter that does not drift has its last estimate."""
    names, count, drifts = engine.names, len(series.values), engine.drifts()
    first, last = len(names.states), len(names.states) + len(names.parameters)
    moments = np.full((count, last + len(names.regimes), 2), np.nan)
    whole = lag is None or lag >= count - 1
    with np.errstate(all="ignore"):
        if whole and engine.memory and not any(drifts):
            _over_the_interval(engine, state, series, moments)
        else:
            _at_fixed_lag(engine, state, series, STAND_IN_LAG if lag is None else lag, moments)
    for place, moves in enumerate(drifts, first):
        if whole and count and not (moves or engine.adapts):
            moments[:, place] = moments[-1, place]
    regimes = moments[:, last:, 0] / moments[:, last:, 0].sum(axis=1, keepdims=True)
    return Smoothed(moments[:, :first].copy(), regimes, moments[:, first:last].copy())


def _moments(columns: Floats, weights: Column | Floats) -> Floats:
    shares = (
        weights / weights.sum(dtype=np.float64) if weights.any() else weights + 1 / len(weights)
    )
    shares = shares.astype(np.float64) / shares.sum(dtype=np.float64)
    means = columns @ shares
    return np.column_stack([means, np.sqrt((columns - means[:, np.newaxis]) ** 2 @ shares)])


def _at_fixed_lag(
    engine: ParticleEngine, state: Floats, series: Series, lag: int, moments: Floats
) -> None:
    """Each particle of a tick weighs as much as its descendants do, `lag` ticks later."""
    replay = Replay(engine, state, series)
    work = replay.work
    recent: deque[tuple[Floats, Places | None]] = deque(maxlen=lag + 1)
    for row in range(len(moments)):
        replay.apply(row)
        resampled = np.any(work.ancestors != np.arange(len(work.ancestors)))
        recent.append(
            (engine.summary(state), work.ancestors.astype(np.intp) if resampled else None)
        )
        is_last = row == len(moments) - 1
        if row >= lag or is_last:
            weights = engine.weights(state).astype(np.float64)
            for back, (summary, ancestors) in enumerate(reversed(recent)):
                if back == lag or is_last:
                    moments[row - back] = _moments(summary, weights)
                if ancestors is not None:
                    weights = np.bincount(ancestors, weights, len(weights)).astype(np.float64)


def _backwards(
    engine: ParticleEngine, state: Floats, series: Series
) -> Iterator[tuple[int, Floats, Places]]:
    """Each tick's row, state and ancestors, from the last.

    A tick's random numbers depend on its number alone, so only every root-T-th state is kept, and
    the others are worked out again.
    """
    count, replay = len(series.values), Replay(engine, state, series)
    block, checkpoints = math.isqrt(count) + 1, {}
    for row in range(count):
        if row % block == 0:
            checkpoints[row] = state.copy()
        replay.apply(row)
    while checkpoints:
        (first, state[:]), ticks = checkpoints.popitem(), []
        for row in range(first, min(first + block, count)):
            replay.apply(row)
            ticks.append((row, state.copy(), replay.work.ancestors.astype(np.intp)))
        yield from reversed(ticks)


def _draw(weights: Column, generator: np.random.Generator) -> Places:
    """A particle for each path, by systematic resampling in a random order."""
    reach, count = np.cumsum(weights, dtype=np.float64), len(weights)
    if not reach[-1] > 0:
        return np.arange(count)
    ends = np.floor(reach / reach[-1] * count + generator.random()).astype(np.intp)
    return generator.permutation(np.repeat(np.arange(count), np.diff(ends, prepend=0))[:count])


def _over_the_interval(
    engine: ParticleEngine, state: Floats, series: Series, moments: Floats
) -> None:
    """Backward simulation, with Metropolis steps in place of a sum over all particles.

    Each path starts from its own ancestor and tries a few others, so a tick costs N and not N^2,
    and the paths never merge into one (Bunch and Godsill 2013).
    """
    generator, work = np.random.default_rng(engine.system.seed), Packed(engine.workspace())
    later: deque[Later] = deque(maxlen=engine.memory)
    following: tuple[Floats, Places, Places] | None = None
    for row, present, ancestors in _backwards(engine, state, series):
        weights = engine.weights(present)
        if following is None:
            places = _draw(weights, generator)
        else:
            after, places, parents = following
            later.appendleft(Later(row + 1, present, after, places))
            places = parents[places]
            if density_of := engine.splicing(work, present, series, later):
                held = density_of(places)
                for _ in range(_CANDIDATES):
                    tried = density_of(candidates := _draw(weights, generator))
                    taken = tried - held > -generator.exponential(size=len(places))
                    places, held = np.where(taken, candidates, places), np.where(taken, tried, held)
        shares = weights if following is None else np.bincount(places, minlength=len(places)) * 1.0
        moments[row] = _moments(engine.summary(present), shares)
        following = present, places, ancestors
