"""Tanizaki's three samplers, for the step that takes each smoothed path a tick further back.

A path is to take a particle in proportion to its weight times the density that it gives the path's
future (his eq. 11). Candidates are drawn by weight, so only that density counts. The path's own
ancestor is one such draw already, and each sampler keeps that distribution with any number of
tries. So none needs his sum over the particles (eq. 12), and a tick costs N and not N^2.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.particle.elementary import Column
from statecast.filters.particle.paths import Places

_METROPOLIS_STEPS = 2


def draw_places(weights: Column, generator: np.random.Generator) -> Places:
    """A particle for each path, by systematic resampling in a random order."""
    reach, count = np.cumsum(weights, dtype=np.float64), len(weights)
    if not reach[-1] > 0:
        return np.arange(count)
    ends = np.floor(reach / reach[-1] * count + generator.random()).astype(np.intp)
    return generator.permutation(np.repeat(np.arange(count), np.diff(ends, prepend=0))[:count])


class BackwardStep(NamedTuple):
    weights: Column
    density_of: Callable[[Places], Floats]  # the log density of each path's future
    generator: np.random.Generator
    tries: int

    def candidates(self) -> tuple[Places, Floats]:
        places = draw_places(self.weights, self.generator)
        return places, self.density_of(places)

    def passes(self, log_chances: Floats) -> np.ndarray:
        return log_chances > -self.generator.exponential(size=len(log_chances))


def by_importance(step: BackwardStep, places: Places) -> Places:
    """Resample one from among the ancestor and `tries` candidates."""
    log_total = step.density_of(places)
    for _ in range(step.tries):
        candidates, tried = step.candidates()
        log_total = np.logaddexp(log_total, tried)
        places = np.where(step.passes(tried - log_total), candidates, places)
    return places


def by_rejection(step: BackwardStep, places: Places) -> Places:
    """Take the first candidate that passes, within `tries` rounds.

    No bound on the density is known, so each path takes the highest of as many trial draws. Where
    its ancestor exceeds that, a Metropolis test makes up for it (Tierney 1994).
    """
    bounds = np.max([step.candidates()[1] for _ in range(step.tries)], axis=0)
    held, waiting = np.maximum(step.density_of(places), bounds), np.isfinite(bounds)
    for _ in range(step.tries):
        candidates, tried = step.candidates()
        passed = waiting & step.passes(tried - bounds)
        taken = passed & step.passes(np.maximum(tried, bounds) - held)
        places, waiting = np.where(taken, candidates, places), waiting & ~passed
    return places


def by_metropolis(step: BackwardStep, places: Places) -> Places:
    """A short chain from the ancestor (Bunch and Godsill 2013)."""
    held = step.density_of(places)
    for _ in range(_METROPOLIS_STEPS):
        candidates, tried = step.candidates()
        taken = step.passes(tried - held)
        places, held = np.where(taken, candidates, places), np.where(taken, tried, held)
    return places


SAMPLERS = {"importance": by_importance, "rejection": by_rejection, "metropolis": by_metropolis}
