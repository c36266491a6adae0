"""The inputs of an autoregression that learns: its level is a mean plus a regression on them.

A coefficient is stepped for its input less that input's running mean, over its running spread, so
that neither the unit nor the offset of an input matters.
"""

import math

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, outlined
from statecast.filters.switching.information import bounded, clear, factorise, solve
from statecast.filters.switching.layout import (
    CENTRE,
    ESTIMATED,
    INPUT_MEAN,
    LAGS,
    LEVEL,
    PAST_INPUTS,
    PRECISION,
    WITH_VALUE,
    Autoregression,
    Stream,
)

_AGAINST_RIDGE = 3e4  # the ticks for which a first estimate by least squares counts


@outlined
def remember_inputs(table: Floats, inputs: Floats) -> None:
    for k in range(table.shape[1]):
        for row in range(len(table) - 1, PAST_INPUTS, -1):
            table[row, k] = table[row - 1, k]
        table[PAST_INPUTS, k] = inputs[k]


@inlined
def follow_inputs(stream: Stream, share: float, value_gap: float) -> None:
    """Give the newest inputs this share in the running means and covariances."""
    table, covariance = stream.regressors, stream.input_covariance
    for k in range(len(covariance)):
        gap = share * (table[PAST_INPUTS, k] - table[INPUT_MEAN, k])
        table[WITH_VALUE, k] = (1 - share) * (table[WITH_VALUE, k] + gap * value_gap)
        for other in range(len(covariance)):
            product = gap * (table[PAST_INPUTS, other] - table[INPUT_MEAN, other])
            covariance[k, other] = (1 - share) * (covariance[k, other] + product)
    for k in range(len(covariance)):
        table[INPUT_MEAN, k] += share * (table[PAST_INPUTS, k] - table[INPUT_MEAN, k])


@inlined
def origin_of(model: Autoregression, stream: Stream, k: int) -> float:
    return float(stream.regressors[INPUT_MEAN, k]) if model.centres_inputs else 0.0


@inlined
def unit_of(model: Autoregression, stream: Stream, k: int) -> float:
    """An input's root mean square about its origin, or 1 if it has never left that."""
    offset = stream.regressors[INPUT_MEAN, k] - origin_of(model, stream, k)
    square = stream.input_covariance[k, k] + offset * offset
    return math.sqrt(square) if square > 1e-200 else 1.0


@inlined
def level_at(model: Autoregression, row: Floats, table: Floats, lag: int) -> float:
    """A regime's level at the inputs of `lag` steps ago, from its row of coefficients."""
    level = float(row[LEVEL])
    for k in range(table.shape[1]):
        level += row[LAGS + model.order + k] * table[PAST_INPUTS + lag, k]
    return level


@inlined
def step_regressors(model: Autoregression, stream: Stream, step: Floats, stddev: float) -> None:
    """Move the coefficients that the regimes share, and hold the levels at the inputs' origins."""
    table = stream.coefficients
    for k in range(model.regressors):
        column = LAGS + model.order + k
        slot = model.slots[0, column]
        if slot >= 0:
            change = stddev * step[slot] / unit_of(model, stream, k)
            coefficient = bounded(model, slot, table[0, column] + change)
            change = coefficient - table[0, column]
            stream.scalars[CENTRE] -= change * stream.regressors[INPUT_MEAN, k]
            for j in range(len(table)):
                table[j, LEVEL] -= change * origin_of(model, stream, k)
                table[j, column] = coefficient


@inlined
def _slot_without_prior(model: Autoregression, k: int) -> int:
    slot: int = model.slots[0, LAGS + model.order + k]
    return slot if slot >= 0 and model.unknowns[slot, PRECISION] == 0 else -1


@outlined
def estimate_regressors(
    model: Autoregression, stream: Stream, factor: Floats, step: Floats
) -> None:
    """Start the regressors' coefficients at least squares, and then the levels afresh.

    Levels that were set apart by the spread of values that the inputs explain would stay too far
    apart, and one regime would never be used.
    """
    covariance, products = stream.input_covariance, stream.information
    clear(products)
    for slot in range(len(products)):
        step[slot] = 0.0
    for k in range(model.regressors):
        slot = _slot_without_prior(model, k)
        if slot >= 0:
            weight = _AGAINST_RIDGE / unit_of(model, stream, k)
            step[slot] = weight * stream.regressors[WITH_VALUE, k]
            for other in range(model.regressors):
                beside = _slot_without_prior(model, other)
                if beside >= 0:
                    product = covariance[k, other] / unit_of(model, stream, other)
                    products[slot, beside] = weight * product
    factorise(products, factor)
    solve(factor, step)
    step_regressors(model, stream, step, 1.0)
    clear(products)
    stream.regressors[ESTIMATED, 0] = 1.0
