"""Hamilton's own filter and smoother, for fitting an autoregression whose lags are all present.

Given the regimes of a tick and of its lags, a value is normal with a known mean. So nothing is
needed but a probability for each pair, which is far less work than the engine's Gaussians. A tick
that lacks its value or a lag is passed over.
"""

import math
from typing import NamedTuple

import numpy as np

from statecast.filters.arrays import Floats, Integers
from statecast.filters.compiling import inlined, short_entry_point
from statecast.filters.normal import LOG_TWO_PI
from statecast.filters.switching.chances import raise_to_limit, tilt
from statecast.filters.switching.layout import LAGS, LEVEL, VARIANCE


class Sample(NamedTuple):
    """A series, with scratch space."""

    values: Floats
    inputs: Floats  # the regressors first
    order: int
    histories: Integers  # (pairs, 1 + lags): the regimes of each pair, newest first
    deviations: Floats  # (ticks, regimes): of each value from each regime's level
    pairs: Floats  # (ticks, pairs): their probabilities
    components: Floats  # (2, components)
    squares: Floats  # of each pair's standardised error
    transitions: Floats


def sample_of(values: Floats, inputs: Floats, regimes: int, order: int) -> Sample:
    depth = max(order, 1)
    histories = np.indices((regimes,) * (depth + 1), np.int64).reshape(depth + 1, -1).T.copy()
    return Sample(
        values.copy(),
        inputs.copy(),
        order,
        histories,
        np.zeros((len(values), regimes)),
        np.zeros((len(values), len(histories))),
        np.zeros((2, regimes**depth)),
        np.zeros(len(histories)),
        np.zeros((2, regimes, regimes)),
    )


@inlined
def _write_deviations(sample: Sample, table: Floats) -> None:
    first = LAGS + sample.order
    for t in range(len(sample.values)):
        for j in range(len(table)):
            level = table[j, LEVEL]
            for k in range(table.shape[1] - first):
                level += table[j, first + k] * sample.inputs[t, k]
            sample.deviations[t, j] = sample.values[t] - level


@inlined
def _is_complete(sample: Sample, t: int) -> bool:
    complete = t >= sample.order
    for lag in range(sample.order + 1 if complete else 0):
        complete &= not math.isnan(sample.values[t - lag])
    return complete


@inlined
def _error(sample: Sample, table: Floats, t: int, pair: int) -> float:
    regime = sample.histories[pair, 0]
    error = float(sample.deviations[t, regime])
    for lag in range(1, sample.order + 1):
        earlier = sample.deviations[t - lag, sample.histories[pair, lag]]
        error -= table[regime, LAGS + lag - 1] * earlier
    return error


@inlined
def _observe(sample: Sample, table: Floats, t: int) -> float:
    """Take the pairs' probabilities from before a tick to after it. Returns its log likelihood."""
    pairs, count = sample.pairs[t], sample.components.shape[1]
    least, total = np.inf, 0.0
    for pair in range(len(pairs)):
        error = _error(sample, table, t, pair)
        sample.squares[pair] = error * error / table[sample.histories[pair, 0], VARIANCE]
        if pairs[pair] > 0:
            least = min(least, sample.squares[pair])
    for j in range(len(table)):
        height = 1 / math.sqrt(table[j, VARIANCE])
        for pair in range(j * count, (j + 1) * count):
            pairs[pair] *= height * math.exp(min(0.5 * (least - sample.squares[pair]), 0.0))
            total += pairs[pair]
    for pair in range(len(pairs)):
        pairs[pair] /= total
    return math.log(total) - 0.5 * (least + LOG_TWO_PI)


@short_entry_point
def filter_pairs(sample: Sample, table: Floats, transition: Floats, coefficients: Floats) -> float:
    """Fill `sample.pairs` given the ticks so far, and return the log likelihood."""
    regimes, before, matrix = len(table), sample.components[0], sample.transitions[0]
    count, log_likelihood = len(before), 0.0
    _write_deviations(sample, table)
    for i in range(count):
        before[i] = 1 / count
    for t in range(len(sample.values)):
        if t < 2 or len(coefficients):
            tilt(transition, coefficients, sample.inputs[t], matrix)
        if t == 0:
            raise_to_limit(matrix, sample.transitions[1])
        for j in range(regimes):
            for i in range(count):
                pair = j * count + i
                sample.pairs[t, pair] = before[i] * matrix[sample.histories[pair, 1], j]
        if _is_complete(sample, t):
            log_likelihood += _observe(sample, table, t)
        for i in range(count):
            before[i] = 0.0
            for pair in range(i * regimes, (i + 1) * regimes):
                before[i] += sample.pairs[t, pair]
    return log_likelihood


@short_entry_point
def smooth_pairs(sample: Sample) -> None:
    """Turn the filtered `sample.pairs` into those given every tick."""
    regimes, later = sample.deviations.shape[1], sample.components[0]
    for t in range(len(sample.values) - 2, -1, -1):
        for i in range(len(later)):
            smoothed, filtered = 0.0, 0.0
            for j in range(regimes):
                smoothed += sample.pairs[t + 1, j * len(later) + i]
                filtered += sample.pairs[t, i * regimes + j]
            for pair in range(i * regimes, (i + 1) * regimes):
                share = sample.pairs[t, pair] / filtered if filtered > 0 else 0.0
                sample.pairs[t, pair] = share * smoothed


@short_entry_point
def sum_products(
    sample: Sample, table: Floats, slots: Integers, gradient: Floats, products: Floats
) -> None:
    """Add to each regime's `products` the weighted outer products of a vector for each pair.

    That vector is 1, then the derivatives of the predicted value by the coefficients at `slots`,
    and last its error.
    """
    first, last = LAGS + sample.order, len(gradient) - 1
    _write_deviations(sample, table)
    for t in range(len(sample.values)):
        for pair in range(len(sample.squares) if _is_complete(sample, t) else 0):
            weight, regime = sample.pairs[t, pair], sample.histories[pair, 0]
            if weight < 1e-8:
                continue
            for a in range(last):
                gradient[a] = 0.0
            # Fixed coefficients have slot -1, and so land in the entry that is then set to 1.
            for lag in range(sample.order + 1):
                j = sample.histories[pair, lag]
                factor = -table[regime, LAGS + lag - 1] if lag else 1.0
                gradient[1 + slots[j, LEVEL]] += factor
                for k in range(table.shape[1] - first):
                    gradient[1 + slots[j, first + k]] += factor * sample.inputs[t - lag, k]
                if lag:
                    gradient[1 + slots[regime, LAGS + lag - 1]] = sample.deviations[t - lag, j]
            gradient[0], gradient[last] = 1.0, _error(sample, table, t, pair)
            for a in range(last + 1):
                for b in range(last + 1):
                    products[regime, a, b] += weight * gradient[a] * gradient[b]


def compile_all() -> None:
    sample, table = sample_of(np.zeros(1), np.zeros((1, 0)), 2, 0), np.ones((2, LAGS))
    filter_pairs(sample, table, np.eye(2), np.zeros((0, 2, 2)))
    smooth_pairs(sample)
    sum_products(sample, table, np.full((2, LAGS), -1), np.zeros(2), np.zeros((2, 2, 2)))
