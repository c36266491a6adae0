"""One particle's Kalman filter, and its two branches: above the floor, and at it."""

import math

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, outlined
from statecast.filters.copying import copy, copy_rows, fill
from statecast.filters.dsge.layout import CONSTANT, MEAN_ROW, NONE, RELIEF, RELIEF_ROW, System, Work
from statecast.filters.dsge.rules import add_multiple
from statecast.filters.normal import LOG_TWO_PI, log_two_sided_tail
from statecast.filters.particle.draws import uniform_at

LEAST_VARIANCE = 1e-24
_FARTHEST_SQUARE = 1e14  # no model of this kind gives a value beyond it any probability
_LOG_HALF = math.log(0.5)
_CERTAIN = 7.0  # a cut this many standard deviations away removes nothing


@outlined
def predict(system: System, rule: Floats, source: Floats, target: Floats, row: Floats) -> None:
    size, lags = len(rule), len(system.lagged)
    for i in range(size):
        fill(row, 0.0)
        target[MEAN_ROW, i] = rule[i, CONSTANT]
        for k in range(lags):
            target[MEAN_ROW, i] += rule[i, k] * source[MEAN_ROW, system.lagged[k]]
            add_multiple(row, rule[i, k], source[system.lagged[k]])
        for j in range(i + 1):
            total = 0.0
            for k in range(lags):
                total += row[system.lagged[k]] * rule[j, k]
            for k in range(lags, lags + system.shocks):
                total += rule[i, k] * rule[j, k]
            target[i, j] = target[j, i] = total
        moves = system.slack != NONE and i != system.slack
        target[RELIEF_ROW, i] = rule[i, RELIEF] / rule[system.slack, RELIEF] if moves else 0.0


@outlined
def condition(gaussian: Floats, entry: int, value: float, kept: float, row: Floats) -> float:
    """Move an entry to a value, keeping a share of its variance. Returns the log density there."""
    variance, error = gaussian[entry, entry], value - gaussian[MEAN_ROW, entry]
    if variance > LEAST_VARIANCE:
        copy(gaussian[entry], row[: gaussian.shape[1]])
        add_multiple(gaussian[MEAN_ROW], error / variance, row)
        for i in range(gaussian.shape[1]):
            add_multiple(gaussian[i], (kept - 1) * (row[i] / variance), row)
    variance = max(variance, LEAST_VARIANCE)
    square = error * error / variance
    return (
        -0.5 * (LOG_TWO_PI + math.log(variance) + square) if square < _FARTHEST_SQUARE else -np.inf
    )


@inlined
def _measure(gaussian: Floats, entry: int, value: float, noise: float, row: Floats) -> float:
    """Condition on an entry that is seen with noise of this variance. Returns the log density."""
    mean, variance = gaussian[MEAN_ROW, entry], gaussian[entry, entry]
    kept = noise / (variance + noise)
    condition(gaussian, entry, value + kept * (mean - value), kept, row)
    total = variance + noise
    return float(-0.5 * (LOG_TWO_PI + math.log(total) + (value - mean) ** 2 / total))


@outlined
def _relieve(gaussian: Floats, slack: int) -> None:
    size = gaussian.shape[1]
    for i in range(size):
        add_multiple(gaussian[i], -gaussian[RELIEF_ROW, i], gaussian[slack])
    for i in range(size + 1):  # the mean too
        add_multiple(gaussian[i], -gaussian[i, slack], gaussian[RELIEF_ROW])


@outlined
def cut_normal(score: float) -> tuple[float, float, float]:
    """A standard normal, kept above -score: the log of its share, its mean and its variance."""
    score = min(max(score, -1e7), 1e7)
    outer = log_two_sided_tail(score) + _LOG_HALF
    share = outer if score < 0 else math.log1p(-math.exp(outer))
    if score < -30:
        return share, -score - 1 / score, 1 / (score * score)
    mean = math.exp(-0.5 * (LOG_TWO_PI + score * score) - share)
    return share, mean, 1 - mean * (mean + score)


@inlined
def _draw_cut_normal(score: float, key: int) -> float:
    """By rejection: from a normal, or in the tail from Robert's (1995) exponential."""
    rate = 0.5 * (math.sqrt(score * score + 4) - score)
    for turn in range(1, 200, 2):
        exponential, uniform = -math.log(uniform_at(key, turn)), uniform_at(key, turn + 1)
        if score > 0:
            draw = math.sqrt(2 * exponential) * math.cos(2 * math.pi * uniform)
            if draw > -score:
                return draw
        else:
            draw = exponential / rate - score
            if math.log(uniform) < -0.5 * (draw - rate) * (draw - rate):
                return draw
    return rate


@inlined
def slack_score(gaussian: Floats, slack: int) -> tuple[float, float]:
    """The slack's mean in standard deviations, and one of those."""
    stddev = math.sqrt(max(gaussian[slack, slack], LEAST_VARIANCE))
    return gaussian[MEAN_ROW, slack] / stddev, stddev


@outlined
def _branch(
    system: System, work: Work, prior: Floats, side: float, weight: float, target: Floats
) -> float:
    """Condition on the values, above the floor (side 1) or at it (-1). Returns the log density.

    A value that the floor pins is censored there: at or below it, it only says that it binds.
    Under a `weight` below 1, a value gets the noise that divides its predicted variance by that.
    """
    copy_rows(prior, target)
    if side < 0:
        _relieve(target, system.slack)
    total, settled = 0.0, system.slack == NONE
    for value in range(len(work.values)):
        entry, observed = work.entries[value], work.values[value]
        if not math.isnan(observed):
            pinned, low = system.lowest[entry] > -np.inf, observed <= system.lowest[entry]
            if pinned and low != (side < 0):
                return -np.inf
            noise = (1 / weight - 1) * prior[entry, entry] if weight < 1 else 0.0
            if not low and noise > LEAST_VARIANCE:
                total += _measure(target, entry, observed, noise, work.product[0])
            elif not low:
                total += condition(target, entry, observed, 0.0, work.product[0])
                settled |= pinned
    return total if settled else total + cut_normal(side * slack_score(target, system.slack)[0])[0]


@inlined
def observe(
    system: System, work: Work, prior: Floats, particle: int, weight: float, key: int
) -> float:
    """Filter one particle, with a draw of its branch and its slack. Returns the log density."""
    target, side = work.filtered[particle], 1.0
    density = _branch(system, work, prior, 1.0, weight, target)
    if system.slack != NONE:
        other = _branch(system, work, prior, -1.0, weight, work.trial)
        chance = 1 / (1 + math.exp(density - other))
        if other > -np.inf:
            density = max(density, other) + math.log1p(math.exp(-abs(density - other)))
            if (0.5 if system.averages else uniform_at(key, 0)) < chance:
                side = -1.0
                copy_rows(work.trial, target)
        score, stddev = slack_score(target, system.slack)
        if side * score < _CERTAIN:
            _, draw, kept = cut_normal(side * score)
            if not system.averages:
                draw, kept = _draw_cut_normal(side * score, key), 0.0
            condition(target, system.slack, (score + side * draw) * stddev, kept, work.product[0])
    work.binds[particle] = 1.0 if side < 0 else 0.0
    return density


@outlined
def restart_sum(gaussian: Floats, total: int, entry: int) -> None:
    copy(gaussian[entry], gaussian[total])
    for i in range(len(gaussian)):
        gaussian[i, total] = gaussian[i, entry]
