"""Ticks that count for less than others."""

import math

from statecast.filters.compiling import outlined
from statecast.filters.switching.layout import System, Work


@outlined
def widen(system: System, work: Work, weight: float) -> None:
    """Add the noise that makes the tick's own shocks 1 / weight times as large in all.

    Every regime gets the same noise, that of their average, so that a tick of little weight
    favours none of them.
    """
    count = len(work.weights)
    for k in range(system.states, system.size):
        noise = 0.0
        for i in range(count):
            noise += work.weights[i] * work.shocks[i * system.regimes // count, k, k]
        noise *= 1 / weight - 1
        for i in range(count):
            work.candidates[k, k, i] += noise
            stddev = work.stddevs[k - system.states, i]
            work.stddevs[k - system.states, i] = math.sqrt(stddev * stddev + noise)
