"""What the particles expect of a value, and what they know of the states."""

import math

import numpy as np

from statecast.filters import mixture
from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined, outlined
from statecast.filters.dsge.gaussians import LEAST_VARIANCE, cut_normal, slack_score
from statecast.filters.dsge.layout import MEAN_ROW, NONE, RELIEF_ROW, Cloud, System, Work
from statecast.filters.particle.learning import bounded
from statecast.filters.report import MEAN, QUANTILES, STDDEV, Answer


@outlined
def spread_of(cloud: Cloud, parts: Floats, entry: int, slack: int) -> tuple[float, float]:
    """Make `parts` a variable's mixture, and return its moments.

    Each particle gives a normal with the moments of either branch. With no `slack`, the floor
    is left out.
    """
    for part in range(parts.shape[1]):
        gaussian, binds = cloud.gaussians[part // 2], part % 2
        share, mean, variance = 1.0 - binds, gaussian[MEAN_ROW, entry], gaussian[entry, entry]
        if slack != NONE:
            side, (score, stddev) = 1.0 - 2 * binds, slack_score(gaussian, slack)
            log_share, shift, kept = cut_normal(side * score)
            slope, relief = gaussian[entry, slack] / stddev, binds * gaussian[RELIEF_ROW, entry]
            share = math.exp(log_share)
            mean += slope * side * shift - relief * stddev * (score + side * shift)
            variance += kept * (slope - relief * stddev) ** 2 - slope * slope
        parts[0, part], parts[1, part] = cloud.weights[part // 2] * share, mean
        parts[2, part] = math.sqrt(max(variance, LEAST_VARIANCE))
    return mixture.moments(parts[0], parts[1], parts[2])


@outlined
def look_ahead(system: System, cloud: Cloud, work: Work, answer: Answer, rows: Floats) -> None:
    """Write each value's distribution into `rows`, and score those that are in `work.values`."""
    weights, means, stddevs = work.mixture[0], work.mixture[1], work.mixture[2]
    for value in range(len(work.values)):
        entry, unit, anchor = work.entries[value], system.level_units[value], cloud.anchors[value]
        lowest, observed = system.lowest[entry], work.values[value]
        mean, stddev = spread_of(cloud, work.mixture, entry, system.slack)
        if lowest > -np.inf:  # Its quantiles are exactly those without the floor, raised to it.
            spread_of(cloud, work.mixture, entry, NONE)
        if not math.isnan(observed):
            point = max(observed, lowest)
            tail = mixture.log_two_sided_tail(weights, means, stddevs, point)
            if observed <= lowest and mixture.moments(weights, means, stddevs)[0] < lowest:
                tail = 0.0
            answer.log_tails[value] = tail
        if len(rows):
            row = rows[value]
            row[MEAN] = mean
            for j in range(len(answer.levels)):
                level, score = answer.levels[j], answer.normal_scores[j]
                row[QUANTILES + j] = mixture.quantile(weights, means, stddevs, level, score)
            for j in range(len(row)):
                row[j] = (
                    math.exp(min(anchor + row[j] / unit, 700.0)) if unit else max(row[j], lowest)
                )
                row[j] = np.nan if unit and math.isnan(anchor) else row[j]
            row[STDDEV] = stddev * row[MEAN] / unit if unit else stddev


@inlined
def read_out(system: System, work: Work, answer: Answer) -> None:
    count = len(work.weights)
    means, stddevs = work.mixture[1], work.mixture[2]
    for entry in range(len(answer.states)):
        for i in range(count):
            means[i] = work.filtered[i, MEAN_ROW, entry]
            stddevs[i] = math.sqrt(max(work.filtered[i, entry, entry], 0.0))
        mean, stddev = mixture.moments(work.weights, means, stddevs)
        answer.states[entry, MEAN] = max(mean, system.lowest[entry])
        answer.states[entry, STDDEV] = stddev
    for row in range(len(answer.parameters)):
        lower, upper = system.learned.lower[row], system.learned.upper[row]
        for i in range(count):
            means[i], stddevs[i] = bounded(work.columns[row, i], lower, upper), 0.0
        mean, stddev = mixture.moments(work.weights, means, stddevs)
        answer.parameters[row, MEAN], answer.parameters[row, STDDEV] = mean, stddev
    binding, squares = 0.0, 0.0
    for i in range(count):
        binding += work.weights[i] * work.binds[i]
        squares += work.weights[i] * work.weights[i]
    answer.regimes[-1] = min(binding, 1.0)
    answer.regimes[0] = max(1 - binding, 0.0)
    answer.diagnostics[0] = 1 / squares
