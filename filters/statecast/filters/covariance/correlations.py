"""The slow correlation matrix C: averages of products, shrunk towards a factor model.

The factors are the averages' principal components, each discounted by what noise alone would give
it. So sectors are kept once the data show them, and with fewer days than assets little but the
market is left. Making C takes N^3 operations, and is done once in a number of ticks that grows
with N.
"""

import math

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, outlined
from statecast.filters.copying import fill
from statecast.filters.covariance.algebra import add_multiple, dot, invert
from statecast.filters.covariance.layout import (
    DAYS,
    EXPOSURE,
    FAST_FAST,
    LISTED,
    LOADING,
    LOG_DETERMINANT,
    MEAN_CORRELATION,
    REFRESHED,
    SLOW_FAST,
    SLOW_SLOW,
    TILT,
    WEIGHT,
    Memory,
    System,
    Work,
)
from statecast.filters.covariance.variances import rest_and_market, variance_of
from statecast.filters.views import floats_at

_PRIOR_DAYS = 3.0  # of no correlation
_RIDGE = 1e-4  # keeps duplicated assets apart


@inlined
def _rows(products: Floats, row: int) -> tuple[Floats, Floats]:
    """A row of each average, up to its diagonal."""
    start = row * (row + 1) // 2
    return floats_at(products[0], start, (row + 1,)), floats_at(products[1], start, (row + 1,))


@outlined
def take_in(system: System, memory: Memory, shocks: Floats, unknown: Floats) -> None:
    """Average in the products of `shocks`, with `unknown` added to their squares."""
    shared, constants = memory.shared, system.constants
    even = 1 / (shared[DAYS] + 1 + _PRIOR_DAYS)
    slow, fast = max(even, constants.slow_rate), max(even, constants.fast_rate)
    for i in range(system.values):
        slows, fasts = _rows(memory.products, i)
        to_slow, to_fast = slow * shocks[i], fast * shocks[i]
        for j in range(i + 1):
            slows[j] = (1 - slow) * slows[j] + to_slow * shocks[j]
            fasts[j] = (1 - fast) * fasts[j] + to_fast * shocks[j]
        slows[i] += slow * unknown[i]
        fasts[i] += fast * unknown[i]
    shared[SLOW_SLOW] = (1 - slow) * (1 - slow) * shared[SLOW_SLOW] + slow * slow
    shared[SLOW_FAST] = (1 - slow) * (1 - fast) * shared[SLOW_FAST] + slow * fast
    shared[FAST_FAST] = (1 - fast) * (1 - fast) * shared[FAST_FAST] + fast * fast


@inlined
def _place(i: int, j: int) -> int:
    return max(i, j) * (max(i, j) + 1) // 2 + min(i, j)


@outlined
def enlist(memory: Memory, asset: int, means: Floats) -> None:
    """Give an asset the past of the mean of the listed ones, with noise of its own."""
    listed = memory.assets[LISTED]
    count = max(dot(listed, listed), 1.0)
    for average in range(2):
        products = memory.products[average]
        for i in range(len(listed)):
            means[i] = 0.0
            if listed[i]:
                for j in range(len(listed)):
                    means[i] += listed[j] * products[_place(i, j)] / count
        # The noise of a few assets does not average out, and is not the newcomer's to share.
        share = (count - 1) / (count + 1) if memory.shared[DAYS] else 0.0
        for i in range(len(listed)):
            products[_place(i, asset)] = share * means[i]
        products[_place(asset, asset)] = max(1.0, dot(listed, means) / count)
    listed[asset], memory.assets[TILT, asset] = 1.0, 0.0


@inlined
def _effective_days(shared: Floats, fast: float) -> float:
    slow = 1 - fast
    squares = slow * slow * shared[SLOW_SLOW] + fast * fast * shared[FAST_FAST]
    squares += 2 * slow * fast * shared[SLOW_FAST]
    return float(min(1 / max(squares, 1e-9), shared[DAYS] + 1))


@outlined
def _blend(memory: Memory, fast: float, units: Floats, target: Floats) -> None:
    """The lower triangle of a blend's correlations, with zeros for assets that are not listed."""
    for i in range(len(units)):
        slows, fasts = _rows(memory.products, i)
        square = (1 - fast) * slows[i] + fast * fasts[i]
        unit = units[i] = memory.assets[LISTED, i] / math.sqrt(max(square, 1e-12))
        row = target[i]
        for j in range(i + 1):
            row[j] = ((1 - fast) * slows[j] + fast * fasts[j]) * unit * units[j]


@outlined
def _find_factors(memory: Memory, work: Work, variances: Floats) -> None:
    """One round of the power method for each component of `work.matrix`, less those before it.

    Whatever the directions are, what the loadings leave of the matrix is positive semidefinite.
    """
    matrix, listed = work.matrix, memory.assets[LISTED]
    for k in range(len(memory.directions)):
        direction, loading = memory.directions[k], work.loadings[k]
        for i in range(len(matrix)):  # A little of a fixed pattern lets no direction be lost.
            direction[i] += 1e-3 * (1.0 if k == 0 else (i * (2 * k + 1) + k) % (k + 2) - 0.5 * k)
        for i in range(len(matrix)):
            loading[i] = dot(matrix[i], direction)
        for earlier in range(k):
            overlap = dot(work.loadings[earlier], direction)
            add_multiple(loading, -overlap, work.loadings[earlier])
        variance, length = dot(loading, direction), math.sqrt(dot(loading, loading))
        found = variance > 1e-9
        to_unit, to_loading = (1 / length, 1 / math.sqrt(variance)) if found else (0.0, 0.0)
        for i in range(len(matrix)):
            direction[i] = loading[i] * to_unit
            loading[i] *= to_loading
        variances[k] = dot(loading, loading)
    if dot(memory.directions[0], listed) < 0:  # so that the market falls when most assets do
        for i in range(len(matrix)):
            memory.directions[0, i] = -memory.directions[0, i]


@outlined
def _discount(system: System, memory: Memory, variances: Floats, count: float) -> None:
    """Turn each component's variance into the share of it that the target keeps."""
    constants = system.constants
    days = _effective_days(memory.shared, constants.fast_in_factors)
    edge = 1 + constants.noise_edge * (2 * math.sqrt(count / days) + count / days)
    left, directions = count, count
    for k in range(system.factors):
        variance = variances[k]
        bulk = max(left - variance, 0.0) / (directions - 1) if directions > 1 else 1.0
        bulk = max(bulk, 1 / days)
        variances[k] = max(1 - bulk * edge / variance, 0.0) if variance > 0 else 0.0
        left -= variances[k] * variance
        directions -= variances[k]


@outlined
def _shrink(system: System, memory: Memory, work: Work, count: float, selective: bool) -> bool:
    """Make C and invert it. Returns whether it is safely positive definite.

    What the factors leave of each correlation is shrunk. If that is `selective`, the small ones
    are shrunk the most, so close pairs survive the noise of all the others. If not, all are shrunk
    alike, and C is positive definite whatever the data.
    """
    constants, shared, size = system.constants, memory.shared, system.values
    listed, correlations, kept = memory.assets[LISTED], memory.precision, work.vectors[4]
    fast = constants.fast_in_sample / max(count, 20.0) ** (1 / 3)
    days = _effective_days(shared, fast)
    worth = constants.shrinkage_days * math.sqrt(count) * (1.0 if selective else 8.0)
    most = days / (worth + days)
    noise = constants.threshold * math.sqrt(count) / days * (1 + count / days) * selective + 1e-12
    least = constants.least_kept
    _blend(memory, fast, work.vectors[0], correlations)
    weights, loadings, direction = (
        memory.assets[WEIGHT],
        memory.assets[LOADING],
        memory.directions[0],
    )
    target, own, total = work.vectors[0], work.diagonal, 0.0
    for i in range(size):
        row = correlations[i][:i]
        fill(target[: i + 1], 0.0)
        for k in range(system.factors):
            if kept[k] > 0:
                add_multiple(target[: i + 1], kept[k] * work.loadings[k, i], work.loadings[k])
        left = own[i] = max(1 - target[i], 1e-6)
        for j in range(i):
            excess = row[j] - target[j]
            share = least + (1 - least) * excess * excess / (
                excess * excess + noise * left * own[j]
            )
            row[j] = (1 - _RIDGE) * (target[j] + most * share * excess)
        correlations[i, i], total = 1.0, total + dot(row, listed)
        loadings[i] = direction[i] + dot(row, direction)
        add_multiple(loadings[:i], direction[i], row)
    unit = 1 / math.sqrt(max(dot(loadings, direction), 1e-12))
    for i in range(size):
        weights[i], loadings[i] = unit * direction[i], unit * loadings[i]
    shared[MEAN_CORRELATION] = 2 * total / max(count * (count - 1), 1.0)
    shared[LOG_DETERMINANT] = invert(correlations, work.vectors)
    safe = math.isfinite(shared[LOG_DETERMINANT])
    for i in range(size):
        safe &= correlations[i, i] * (1 - most) * own[i] < 2
    return safe


@outlined
def refresh(system: System, memory: Memory, work: Work) -> None:
    """Make C from the averages, and keep its inverse, its determinant, w and b."""
    matrix, count = work.matrix, dot(memory.assets[LISTED], memory.assets[LISTED])
    _blend(memory, system.constants.fast_in_factors, work.vectors[0], matrix)
    for i in range(system.values):
        for j in range(i):
            matrix[j, i] = matrix[i, j]
    _find_factors(memory, work, work.vectors[4])
    _discount(system, memory, work.vectors[4], count)
    if not _shrink(system, memory, work, count, True):
        _shrink(system, memory, work, count, False)
    memory.shared[REFRESHED] = memory.shared[DAYS]


@inlined
def is_stale(system: System, memory: Memory) -> bool:
    """A young stream's correlations change faster, so they are made more often."""
    days = memory.shared[DAYS]
    return bool(days - memory.shared[REFRESHED] >= max(min(system.interval, days / 8), 1.0))


@outlined
def mean_correlation(system: System, memory: Memory) -> float:
    """Over all pairs of listed assets, taking each pair's entry in C - b b' at their mean."""
    rest, market = rest_and_market(memory.shared)
    count, units, exposures, loadings = 0.0, 0.0, 0.0, 0.0
    unit_squares, exposure_squares, loading_squares = 0.0, 0.0, 0.0
    for i in range(system.values):
        if memory.assets[LISTED, i]:
            unit = 1 / math.sqrt(variance_of(memory, i, rest, market))
            exposure, loading = unit * memory.assets[EXPOSURE, i], memory.assets[LOADING, i]
            count, units, unit_squares = count + 1, units + unit, unit_squares + unit * unit
            exposures, exposure_squares = exposures + exposure, exposure_squares + exposure**2
            loadings, loading_squares = loadings + loading, loading_squares + loading**2
    if count < 2:
        return math.nan
    pairs = count * (count - 1)
    left = memory.shared[MEAN_CORRELATION] - (loadings**2 - loading_squares) / pairs
    total = rest * left * (units**2 - unit_squares) + market * (exposures**2 - exposure_squares)
    return float(total / pairs)
