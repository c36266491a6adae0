"""The distribution of each value, given the table: a mixture with a component for each particle.

Normal, t and Cauchy values take the vectorised mixture. The other families go particle by particle.
A particle whose arguments are not valid has no part in a distribution, and gives a tick no density.
"""

import math
from typing import NamedTuple

import numpy as np

from statecast.filters.arrays import Floats, Integers
from statecast.filters.compiling import inlined, outlined
from statecast.filters.particle.elementary import ZERO, Column, clip, log32, single
from statecast.filters.particle.equations.densities import LARGEST, is_valid, log_density, moments
from statecast.filters.particle.equations.layout import (
    BINOMIAL,
    CAUCHY,
    LAPLACE,
    NORMAL,
    UNIFORM,
    Work,
)
from statecast.filters.particle.equations.tails import log_tails
from statecast.filters.particle.search import TRIES, Search, narrowed, settled
from statecast.filters.particle.student import (
    LEAST_HEAVINESS,
    Mixture,
    evaluate,
    log_peak,
    log_two_sided,
    quantile,
)
from statecast.filters.particle.weights import (
    normalise,
    tilt,
    total,
    weighted_mean,
    weighted_moments,
)
from statecast.filters.report import MEAN, QUANTILES, STDDEV


class Value(NamedTuple):
    """One value's family and columns."""

    family: int
    a: Floats
    b: Floats
    c: Floats
    offsets: Floats  # the sum of the earlier steps; it has no entries unless values are sums
    live: Column


@inlined
def value_of(law: Integers, work: Work) -> Value:
    table = work.table
    offsets = table[law[4]] if law[4] >= 0 else table[0][:0]
    return Value(law[0], table[law[1]], table[law[2]], table[law[3]], offsets, work.live)


@inlined
def _offset(value: Value, i: int) -> float:
    return float(value.offsets[i]) if len(value.offsets) else 0.0


@outlined
def _find_live(value: Value, weights: Column) -> int:
    """Fill `value.live`, and return the first particle that is, or -1."""
    family, a, b, c, _, live = value
    if family <= CAUCHY:
        least_degrees = 0.0 if family == NORMAL else 1.0
        for i in range(len(live)):
            valid = (abs(a[i]) < LARGEST) & (b[i] > 0) & (b[i] < LARGEST) & (c[i] >= least_degrees)
            weight = weights[i]
            live[i] = weight if valid else ZERO
    else:
        for i in range(len(live)):
            live[i] = weights[i] if is_valid(family, a[i], b[i], c[i]) else ZERO
    mass = total(live)
    if not mass > 0:
        return -1
    if abs(mass - 1) > 1e-5:
        normalise(live, mass, live)
    first = 0
    while live[first] == 0:
        first += 1
    return first


@outlined
def _build(value: Value, centre: float, unit: float, mixture: Mixture) -> None:
    locations, inverse_scales, heaviness = (
        mixture.locations,
        mixture.inverse_scales,
        mixture.heaviness,
    )
    per_unit, log_peaks = 1 / unit, mixture.log_peaks
    for i in range(len(locations)):
        locations[i] = clip((value.a[i] - centre + _offset(value, i)) * per_unit, -1e30, 1e30)
    for i in range(len(locations)):
        inverse_scales[i] = single(1) / single(clip(value.b[i] * per_unit, 1e-18, 1e18))
    for i in range(len(locations)):
        log_peaks[i] = log32(inverse_scales[i]) + single(-0.5 * math.log(2 * math.pi))
    if value.family != NORMAL:
        for i in range(len(locations)):
            heaviness[i] = clip(single(1 / value.c[i]), LEAST_HEAVINESS, single(1))
        for i in range(len(locations)):
            log_peaks[i] = log32(inverse_scales[i]) + log_peak(heaviness[i])


@outlined
def _log_mean(live: Column, logs: Floats, products: Column) -> float:
    top = tilt(live, logs, products)
    mass = total(products)
    return top + math.log(mass) if mass > 0 else -np.inf


@outlined
def _evaluate(value: Value, point: float, tails: bool, work: Work) -> tuple[float, float, float]:
    """The log density, log P(X <= point) and log P(X > point). Leaves each particle's density."""
    family, a, b, c, _, live = value
    densities, below, above = work.spare[0], work.spare[1], work.spare[2]
    for i in range(len(live)):
        densities[i] = below[i] = above[i] = -np.inf
        if live[i] > 0:
            x = point - _offset(value, i)
            densities[i] = clip(log_density(family, x, a[i], b[i], c[i]), -np.inf, np.inf)
            if tails:
                found = log_tails(family, x, a[i], b[i])
                below[i], above[i] = clip(found[0], -np.inf, 0.0), clip(found[1], -np.inf, 0.0)
    products = work.mixture.products
    return (
        _log_mean(live, densities, products),
        _log_mean(live, below, products),
        _log_mean(live, above, products),
    )


@outlined
def add_density(value: Value, weights: Column, point: float, tails: bool, work: Work) -> float:
    """Add a value's log density to `work.densities`. Returns its log tail, if that is wanted."""
    densities, mixture, first = work.densities, work.mixture, _find_live(value, weights)
    if value.family <= CAUCHY and first >= 0:
        unit = value.b[first]
        _build(value, point, unit, mixture)
        found = evaluate(mixture, value.live, value.family == NORMAL, 0.0)
        log_unit = math.log(unit)
        for i in range(len(densities)):
            density = densities[i] + mixture.log_densities[i] - log_unit
            densities[i] = density if value.live[i] > ZERO else -np.inf
        return log_two_sided(found.log_below, found.log_above)
    log_mass, log_below, log_above = _evaluate(value, point, tails, work)
    for i in range(len(densities)):
        densities[i] += work.spare[0, i]
    if value.family >= BINOMIAL:  # a count is in both of its tails
        log_above = np.logaddexp(log_above, log_mass)
    return max(log_two_sided(log_below, log_above), -LARGEST)


@outlined
def _quantile(value: Value, level: float, guess: float, spread: float, work: Work) -> float:
    """For counts, the least one that reaches the level."""
    counts, signed = value.family >= BINOMIAL, value.family in (LAPLACE, UNIFORM)
    floor = -np.inf if signed else -1.0 if counts else 0.0
    search = Search(guess if signed else clip(guess, 0.0, LARGEST), floor, np.inf, spread)
    for turn in range(TRIES):
        point = np.floor(search.point) if counts else search.point
        log_mass, log_below, log_above = _evaluate(value, point, True, work)
        log_tail = log_below if level < 0.5 else log_above
        excess = log_tail - math.log(level) if level < 0.5 else math.log1p(-level) - log_tail
        search = Search(point, search.low, search.high, search.stride)
        search = narrowed(search, excess + 1e-7, math.exp(log_mass - log_tail))
        near, far = search.low - floor, search.high - floor
        if turn > 3 and 16 * near < far < np.inf and abs(excess) > 0.1:
            # A few wild particles can put the mean many orders of magnitude off: halve those.
            middle = floor + math.sqrt(max(near, 1.0 if counts else 1e-16 * far) * far)
            search = Search(middle, search.low, search.high, search.stride)
        if counts:
            if search.high - search.low <= max(1.0, 1e-7 * point):
                return search.high
            point = clip(np.floor(search.point + 0.5), search.low + 1, search.high - 1)
            search = Search(point, search.low, search.high, search.stride)
        elif settled(search, excess):
            break
    return search.point


@outlined
def _moments(value: Value, work: Work) -> tuple[float, float, float]:
    """The mean and the standard deviation of the value, and that of its last step alone."""
    family, a, b, c, _, live = value
    means, variances = work.spare[0], work.spare[1]
    if family == NORMAL:
        for i in range(len(live)):
            mean, variance = a[i], b[i] * b[i]
            means[i] = mean if live[i] > ZERO else 0.0
            variances[i] = variance if live[i] > ZERO else 0.0
    else:
        for i in range(len(live)):
            means[i], variances[i] = moments(family, a[i], b[i], c[i]) if live[i] else (0.0, 0.0)
    variance = weighted_mean(live, variances)
    mean, spread = weighted_moments(live, means)
    volatility = math.sqrt(variance + spread * spread)
    if len(value.offsets):
        for i in range(len(live)):
            means[i] += value.offsets[i]
        mean, spread = weighted_moments(live, means)
    return mean, math.sqrt(variance + spread * spread), volatility


@outlined
def predict(
    value: Value, weights: Column, levels: Floats, scores: Floats, work: Work, row: Floats
) -> float:
    """Write a value's distribution, unless `row` is empty. Returns its volatility."""
    first = _find_live(value, weights)
    if first < 0:
        return np.nan
    mean, stddev, volatility = _moments(value, work)
    if len(row):
        row[MEAN], row[STDDEV] = mean, stddev
        centre, unit = value.a[first] + _offset(value, first), value.b[first]
        if value.family <= CAUCHY and len(levels):
            _build(value, centre, unit, work.mixture)
        for i, level in enumerate(levels):
            guess = mean + stddev * scores[i]
            if value.family <= CAUCHY:
                guess, spread = (
                    ((guess - centre) / unit, stddev / unit) if stddev > 0 else (0.0, 1.0)
                )
                found = quantile(
                    work.mixture, value.live, value.family == NORMAL, level, guess, spread
                )
                row[QUANTILES + i] = centre + unit * found
            else:
                row[QUANTILES + i] = _quantile(value, level, guess, stddev, work)
    return volatility
