"""Particle smoothers: at a fixed lag by ancestors, and over the interval by backward paths."""

import math
from collections import deque
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.compiling import entry_point
from statecast.filters.engine import Run, Smoothed
from statecast.filters.packing import Packed
from statecast.filters.particle.backward import SAMPLERS, BackwardStep, draw_places
from statecast.filters.particle.elementary import Column
from statecast.filters.particle.paths import Later, Places
from statecast.filters.particle.weights import weighted_moments
from statecast.filters.replay import Replay
from statecast.filters.ticks import Series

if TYPE_CHECKING:
    from statecast.filters.particle.engine import ParticleEngine

# Where paths cannot be spliced, this lag stands for the whole interval. Further back, nearly all
# particles have one ancestor.
STAND_IN_LAG = 25

_KEPT_BYTES = 32 << 20  # of the last ticks' states, which need not be worked out again


class _Trail(NamedTuple):
    """What a tick leaves besides its state."""

    ancestors: Places | None  # None if each particle is its own
    blanks: Floats | None


def smooth(engine: "ParticleEngine", run: Run, series: Series, lag: int | None) -> Smoothed:
    """From the whole interval, a parameter that does not drift has its last estimate."""
    names, count, drifts = engine.names, len(series.values), engine.drifts()
    first, last = len(names.states), len(names.states) + len(names.parameters)
    moments = np.full((count, last + len(names.regimes), 2), np.nan)
    values = np.full((*series.values.shape, 2), np.nan)
    whole = lag is None or lag >= count - 1
    with np.errstate(all="ignore"):
        if whole and engine.memory and not any(drifts):
            weighed = _over_the_interval(engine, run, series)
        else:
            weighed = _at_fixed_lag(engine, run, series, STAND_IN_LAG if lag is None else lag)
        for row, summary, trail, weights in weighed:
            weights = weights.astype(np.float64) if weights.any() else np.ones(len(weights))
            _fill_moments(summary, weights, moments[row])
            if trail.blanks is not None:
                values[row] = _mixed(trail.blanks, weights)
    for place, moves in enumerate(drifts, first):
        if whole and count and not (moves or engine.adapts):
            moments[:, place] = moments[-1, place]
    regimes = moments[:, last:, 0] / moments[:, last:, 0].sum(axis=1, keepdims=True)
    return Smoothed(moments[:, :first].copy(), regimes, moments[:, first:last].copy(), values)


@entry_point
def _fill_moments(columns: Floats, weights: Any, moments: Floats) -> None:
    for row in range(len(columns)):
        moments[row, 0], moments[row, 1] = weighted_moments(weights, columns[row])


def _mixed(blanks: Floats, weights: Floats) -> Floats:
    """Each value's mean and standard deviation, over the particles that give it a mean."""
    counts = np.isfinite(blanks[0]) & (weights > 0)
    shares, (means, variances) = counts * weights, np.where(counts, blanks, 0.0)
    shares /= shares.sum(axis=1, keepdims=True)
    mean = (shares * means).sum(axis=1, keepdims=True)
    return np.column_stack(
        [mean, np.sqrt((shares * (variances + (means - mean) ** 2)).sum(axis=1))]
    )


def _apply(engine: "ParticleEngine", run: Run, series: Series, row: int) -> _Trail:
    if lacks_values := np.isnan(series.values[row]).any():
        engine.note_blanks(run.work)
    run.apply(row)
    ancestors = run.work.ancestors.astype(np.intp)
    resampled = np.any(ancestors != np.arange(len(ancestors)))
    blanks = engine.blanks(run.state, run.work) if lacks_values else None
    return _Trail(ancestors if resampled else None, blanks)


_Weighed = Iterator[tuple[int, Floats, _Trail, Column | Floats]]


def _at_fixed_lag(engine: "ParticleEngine", run: Run, series: Series, lag: int) -> _Weighed:
    """Each particle of a tick weighs as much as its descendants do, `lag` ticks later."""
    recent: deque[tuple[_Trail, Floats]] = deque(maxlen=lag + 1)
    for row in range(len(series.values)):
        recent.append((_apply(engine, run, series, row), engine.summary(run.state)))
        is_last = row == len(series.values) - 1
        if row >= lag or is_last:
            weights = engine.weights(run.state).astype(np.float64)
            for back, (trail, summary) in enumerate(reversed(recent)):
                if back == lag or is_last:
                    yield row - back, summary, trail, weights
                if trail.ancestors is not None and back < lag:
                    weights = np.asarray(np.bincount(trail.ancestors, weights, len(weights)), float)


def _backwards(
    engine: "ParticleEngine", run: Run, series: Series
) -> Iterator[tuple[int, Floats, _Trail]]:
    """Each tick's row, state and trail, from the last.

    A tick's random numbers depend on its number alone. So of a long series only every root-T-th
    state is kept, and the others are worked out again.
    """
    count, checkpoints, ticks = len(series.values), {}, []
    block, kept = math.isqrt(count) + 1, max(count - _KEPT_BYTES // run.state.nbytes, 0)
    for row in range(count):
        if row < kept and row % block == 0:
            checkpoints[row] = run.state.copy()
        trail = _apply(engine, run, series, row)
        if row >= kept:
            ticks.append((row, run.state.copy(), trail))
    replay = Replay(engine, run.state.copy(), series)
    while ticks or checkpoints:
        if not ticks:
            first, replay.state[:] = checkpoints.popitem()
            for row in range(first, min(first + block, kept)):
                trail = _apply(engine, replay, series, row)
                ticks.append((row, replay.state.copy(), trail))
        yield ticks.pop()


def _over_the_interval(engine: "ParticleEngine", run: Run, series: Series) -> _Weighed:
    """Backward simulation: each path may leave its own ancestor, so they never merge into one."""
    generator, work = np.random.default_rng(engine.system.seed), Packed(engine.workspace())
    later: deque[Later] = deque(maxlen=engine.memory)
    following: tuple[Floats, Places, Places | None] | None = None
    for row, present, trail in _backwards(engine, run, series):
        weights = engine.weights(present)
        if following is None:
            places = draw_places(weights, generator)
        else:
            after, places, parents = following
            later.appendleft(Later(row + 1, present, after, places))
            places = places if parents is None else parents[places]
            if density_of := engine.splicing(work, present, series, later):
                step = BackwardStep(weights, density_of, generator, engine.tries)
                places = SAMPLERS[engine.smoother](step, places)
        shares = weights if following is None else np.bincount(places, minlength=len(places)) * 1.0
        yield row, engine.summary(present), trail, shares
        following = present, places, trail.ancestors
