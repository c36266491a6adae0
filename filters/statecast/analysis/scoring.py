"""Scores of forecasts against what happened, and tests of value at risk and shortfall."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special, stats

from statecast.filters.arrays import Floats

PINBALL_LEVELS = (0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99)
_SLICES = 8  # of a tail, for the test of its expected shortfall


class Forecasts(NamedTuple):
    means: Floats  # (targets, values)
    quantiles: Floats  # (targets, values, levels)
    log_densities: Floats  # (targets), of all the values together


def pinball_loss(actual: Floats, quantiles: Floats) -> float:
    """The mean over ticks and levels, for quantiles with a column for each of `PINBALL_LEVELS`."""
    levels, excess = np.array(PINBALL_LEVELS), actual[:, np.newaxis] - quantiles
    return float(np.maximum(levels * excess, (levels - 1) * excess).mean())


def coverage(actual: Floats, lower: Floats, upper: Floats) -> float:
    return float(((lower <= actual) & (actual <= upper)).mean())


def _bernoulli(hits: int, count: int, chance: float | None = None) -> float:
    """The log likelihood of `hits` in `count` tries, at `chance` or else at its best."""
    chance = hits / max(count, 1) if chance is None else chance
    return float(special.xlogy(hits, chance) + special.xlog1py(count - hits, -chance))


def breach_tests(breaches: NDArray[np.bool_], chance: float) -> dict[str, float]:
    """How many breaches there were, and the p-values of three likelihood ratio tests.

    Kupiec (1995) tests their number. Christoffersen (1998) tests that one breach does not make
    the next likelier, and then both at once.
    """
    hits, count = int(breaches.sum()), len(breaches)
    number = 2 * (_bernoulli(hits, count) - _bernoulli(hits, count, chance))
    before, after = breaches[:-1], breaches[1:]
    apart = sum(_bernoulli(int(one.sum()), len(one)) for one in (after[before], after[~before]))
    runs = 2 * (apart - _bernoulli(int(after.sum()), len(after)))
    return {
        "breaches": hits,
        "expected": chance * count,
        "kupiec_p": float(stats.chi2.sf(number, 1)),
        "independence_p": float(stats.chi2.sf(runs, 1)),
        "christoffersen_p": float(stats.chi2.sf(number + runs, 2)),
    }


def shortfall_levels(level: float) -> list[float]:
    """The middles of equally likely slices of the tail beyond a level."""
    shares = [(place + 0.5) / _SLICES for place in range(_SLICES)]
    return [level * share if level <= 0.5 else 1 - (1 - level) * share for share in shares]


def shortfall_test(breaches: NDArray[np.bool_], chance: float) -> dict[str, float]:
    """Du and Escanciano's (2017) test of expected shortfall, which is a mean of quantiles.

    `breaches` has a row for each of `shortfall_levels`. Their total counts how deep each tick went
    into the tail. Its distribution is worked out exactly, since breaches are too few for a normal.
    """
    total, count = int(breaches.sum()), breaches.shape[1]
    one_tick = np.array([1 - chance, *[0.0] * _SLICES])
    one_tick[:-1] += chance / (2 * _SLICES)
    one_tick[1:] += chance / (2 * _SLICES)
    expected = count * chance * _SLICES / 2
    size = int(max(total, expected) + 12 * _SLICES * (np.sqrt(count * chance) + 2))
    chances = np.fft.irfft(np.fft.rfft(one_tick, size) ** count, size).clip(0)
    # Half of the observed total's own chance goes to each side: a mid p-value.
    sides = chances[:total].sum(), chances[total + 1 :].sum()
    found = float(min(2 * min(sides) + chances[total], 1.0))
    return {"shortfall_ratio": total / expected, "shortfall_p": found}
