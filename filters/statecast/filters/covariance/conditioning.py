"""A tick's shocks under R, when some are missing or hold the sum of several steps.

Such a shock is this step's, seen through noise: infinite if it is missing, and otherwise that of
its earlier steps. With k of them, the work beyond one product with P is k^2 N.
"""

import math
from typing import NamedTuple

from statecast.filters.compiling import outlined
from statecast.filters.covariance.algebra import add_multiple, dot, two_products
from statecast.filters.covariance.layout import (
    EXPOSURE,
    LISTED,
    LOG_DETERMINANT,
    WEIGHT,
    Memory,
    System,
    Work,
)
from statecast.filters.covariance.variances import rest_and_market, variance_of


class Conditioned(NamedTuple):
    distance: float  # the squared Mahalanobis distance of the shocks that are present
    log_determinant: float  # of their covariance
    market_doubt: float  # the variance of the market's shock, given them


@outlined
def condition(system: System, memory: Memory, work: Work) -> Conditioned:
    """Fill `pulls` and `diagonal`, and put each doubtful shock's expected value in its place.

    A missing shock's entry in `diagonal` is its variance, given the shocks that are present.
    """
    rest, market = rest_and_market(memory.shared)
    weights, listed, shocks, pulls = (
        memory.assets[WEIGHT],
        memory.assets[LISTED],
        work.shocks,
        work.pulls,
    )
    exposures, links = memory.assets[EXPOSURE], work.vectors[3]
    overlap = dot(weights, exposures)
    two_products(memory.precision, shocks, exposures, pulls, links)
    for i in range(system.values):
        pulls[i] /= rest
        links[i] *= listed[i] / (rest * overlap)
    extra = dot(links, exposures) / overlap + 1 / (market * overlap * overlap)
    along, linked, count = dot(weights, shocks), dot(links, shocks), 0
    for i in range(system.values):
        pulls[i] += (extra * along - linked) * weights[i] - along * links[i]
        work.diagonal[i] = memory.precision[i, i] / rest
        work.diagonal[i] += (extra * weights[i] - 2 * links[i]) * weights[i]
        if listed[i] and work.steps[i] != 1:
            work.doubtful[count] = i
            count += 1
    log_determinant = memory.shared[LOG_DETERMINANT] + math.log(market * overlap * overlap)
    log_determinant += (dot(listed, listed) - 1) * math.log(rest)
    roots, moves, shares, doubt = work.vectors[0], work.vectors[1], work.vectors[2], 0.0
    for k in range(count):  # a Cholesky factor of the doubtful rows of the inverse
        i, row = work.doubtful[k], work.matrix[k]
        for j in range(system.values):
            row[j] = memory.precision[i, j] / rest - weights[i] * links[j]
        add_multiple(row, extra * weights[i] - links[i], weights)
        shares[k] = weights[i] / overlap
        for earlier in range(k):
            add_multiple(row, -work.matrix[earlier, i], work.matrix[earlier])
            shares[k] -= work.matrix[earlier, i] * shares[earlier]
        pivot = row[i]
        if work.steps[i]:
            noise = (work.steps[i] - 1) * variance_of(memory, i, rest, market)
            pivot, log_determinant = pivot + 1 / noise, log_determinant + math.log(noise)
        log_determinant += math.log(pivot)
        roots[k] = math.sqrt(pivot)
        moves[k], shares[k] = pulls[i] / roots[k], shares[k] / roots[k]
        doubt += shares[k] * shares[k]
        for j in range(system.values):
            row[j] /= roots[k]
            pulls[j] -= moves[k] * row[j]
            work.diagonal[j] -= row[j] * row[j]
    distance = max(dot(pulls, shocks), 0.0)
    for k in range(count - 1, -1, -1):
        for later in range(k + 1, count):
            moves[k] -= work.matrix[k, work.doubtful[later]] * moves[later]
        moves[k] /= roots[k]
        shocks[work.doubtful[k]] -= moves[k]
    for k in range(count):  # the squares of a column of the factor's inverse
        if not work.steps[work.doubtful[k]]:
            for later in range(k, count):
                moves[later] = 1.0 if later == k else 0.0
            variance = 0.0
            for column in range(k, count):
                entry = moves[column] / roots[column]
                variance += entry * entry
                for later in range(column + 1, count):
                    moves[later] -= entry * work.matrix[column, work.doubtful[later]]
            work.diagonal[work.doubtful[k]] = variance
    return Conditioned(distance, log_determinant, doubt)
