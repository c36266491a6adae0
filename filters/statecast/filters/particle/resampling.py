"""Choosing ancestors, so that a particle of weight w has N w offspring on average."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from statecast.filters.arrays import Floats, Integers
from statecast.filters.compiling import inlined, outlined
from statecast.filters.copying import copy
from statecast.filters.particle.draws import uniform_at
from statecast.filters.particle.elementary import Column
from statecast.filters.particle.weights import total

Indices: TypeAlias = NDArray[np.uint32]

SCHEMES = ("systematic", "stratified", "residual", "multinomial")
SYSTEMATIC, STRATIFIED, RESIDUAL, MULTINOMIAL = range(len(SCHEMES))


@inlined
def _by_strata(weights: Column, key: int, shared: bool, ancestors: Indices) -> None:
    """One point in each of N equal strata, at a shared offset or each at its own.

    Each particle marks the place at which the next one's offspring start. A running maximum then
    fills the rest, so that no branch depends on the weights.
    """
    count, offset = len(ancestors), uniform_at(key, 0)
    scale, reach = count / total(weights), 0.0
    for j in range(count):
        ancestors[j] = 0
    for i in range(len(weights) - 1):
        reach += weights[i] * scale
        start = int(reach + (offset if shared else uniform_at(key, int(reach))))
        if start >= count:
            break
        ancestors[np.uint64(start)] = i + 1
    latest = np.uint32(0)
    for j in range(count):
        latest = max(latest, ancestors[j])
        ancestors[j] = latest


@inlined
def _independently(weights: Column, key: int, whole: bool, ancestors: Indices) -> None:
    """Independent draws, in rising order. With `whole`, only for what is left of floor(N w)."""
    count, filled, mass = len(ancestors), 0, 0.0
    scale = count / total(weights)
    for i in range(len(weights)):
        copies = min(int(weights[i] * scale), count - filled) if whole else 0
        for j in range(copies):
            ancestors[filled + j] = i
        filled += copies
        mass += weights[i] * scale - copies
    i, reach, above = -1, 0.0, 1.0
    for j in range(filled, count):
        above *= math.pow(uniform_at(key, j), 1 / (count - j))  # the next order statistic
        while reach <= (1 - above) * mass and i < len(weights) - 1:
            i += 1
            share = weights[i] * scale
            reach += share - math.floor(share) if whole else share
        ancestors[j] = i


@outlined
def choose_ancestors(scheme: int, weights: Column, key: int, ancestors: Indices) -> None:
    """The weights need not add up to 1, nor be as many as the ancestors."""
    if scheme in (SYSTEMATIC, STRATIFIED):
        _by_strata(weights, key, scheme == SYSTEMATIC, ancestors)
    else:
        _independently(weights, key, scheme == RESIDUAL, ancestors)


@outlined
def gather(source: Any, ancestors: Indices, target: Any) -> None:
    for i in range(len(ancestors)):
        target[i] = source[ancestors[i]]


@inlined
def inherit(columns: Any, ancestors: Indices, spare: Any) -> None:
    """Give each particle its ancestor's entry in every column."""
    for row in range(columns.shape[0]):
        gather(columns[row], ancestors, spare)
        copy(spare, columns[row])


@outlined
def own_ancestors(ancestors: Indices) -> None:
    for i in range(len(ancestors)):
        ancestors[i] = i


@outlined
def shuffle(ancestors: Indices, key: int) -> None:
    for i in range(1, len(ancestors)):
        j = int(uniform_at(key, i) * (i + 1))
        ancestors[i], ancestors[j] = ancestors[j], ancestors[i]


def evenly_spaced(weights: Floats, count: int) -> Integers:
    """Particles at evenly spaced points of the weights, outside compiled code."""
    points = (np.arange(count) + 0.5) / count * weights.sum()
    return np.asarray(np.searchsorted(np.cumsum(weights), points), np.int64)
