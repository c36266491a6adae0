"""The transition matrix of one step, where it depends on the tick's inputs."""

import math

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, outlined
from statecast.filters.switching.layout import Stream, System, Work
from statecast.filters.ticks import Tick

_LEAST_LOG_ODDS = -600.0  # so that no input makes a possible regime impossible
_SQUARINGS = 48


@outlined
def tilt(transition: Floats, coefficients: Floats, inputs: Floats, target: Floats) -> None:
    """Multiply each chance by exp(coefficients . inputs), and make each row sum to 1 again."""
    regimes = len(target)
    for before in range(regimes):
        largest, total = -np.inf, 0.0
        for j in range(regimes):
            log_odds = -np.inf
            if transition[before, j] > 0:
                log_odds = math.log(transition[before, j])
                for k in range(len(coefficients)):
                    log_odds += min(max(coefficients[k, before, j] * inputs[k], -1e300), 1e300)
            target[before, j], largest = log_odds, max(largest, log_odds)
        for j in range(regimes):
            odds = math.exp(max(target[before, j] - largest, _LEAST_LOG_ODDS))
            target[before, j] = odds if transition[before, j] > 0 else 0.0
            total += target[before, j]
        for j in range(regimes):
            target[before, j] /= total


@outlined
def raise_to_limit(matrix: Floats, product: Floats) -> None:
    """Make each row the long-run shares from its regime. Staying put removes any period."""
    regimes = len(matrix)
    for a in range(regimes):
        matrix[a, a] += 1.0
    for _ in range(_SQUARINGS):
        for a in range(regimes):
            for b in range(regimes):
                product[a, b] = 0.0
                for k in range(regimes):
                    product[a, b] += matrix[a, k] * matrix[k, b]
        for a in range(regimes):
            total = 0.0
            for b in range(regimes):
                total += product[a, b]
            for b in range(regimes):
                matrix[a, b] = product[a, b] / total


@inlined
def write_transition(system: System, stream: Stream, work: Work, tick: Tick) -> None:
    """The first tick's regime has the long-run shares that its own inputs imply."""
    tilt(stream.transition, system.transition_coefficients, tick.inputs, work.transitions[0])
    if tick.number == 0 and system.starts_in_long_run:
        raise_to_limit(work.transitions[0], work.transitions[1])
