"""Ways to split a series' ticks among regimes, by signs of what the model lets switch."""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import uniform_filter1d

from statecast.filters.arrays import Floats, Integers
from statecast.filters.switching.complete import Sample
from statecast.filters.switching.layout import LAGS, VARIANCE

_WINDOWS = (1, 5, 25)  # in ticks, over which a sign is averaged


def _signs(sample: Sample, slots: Integers, tilt_slots: Integers) -> list[Floats]:
    """Series that would be high in one regime and low in another."""
    values = np.nan_to_num(sample.values - np.nanmean(sample.values))
    inputs = sample.inputs - sample.inputs.mean(0)
    regressors = inputs[:, : slots.shape[1] - LAGS - sample.order]
    lags = [np.roll(values, lag) for lag in range(1, sample.order + 1)]
    design = np.column_stack([*lags, regressors])
    design /= np.where(design.any(0), abs(design).max(0, initial=0), 1.0)
    errors = values - design @ np.linalg.lstsq(design, values)[0]
    signs = [values, errors] if design.size else [values]
    switches = slots[0] != slots[1]
    if switches[VARIANCE]:
        signs += [abs(errors), abs(np.diff(values, prepend=values[0]))]
    signs += [errors * column for column in design.T[switches[LAGS:]]]
    return signs + [inputs[:, k] for k, table in enumerate(tilt_slots) if (table >= 0).any()]


def splits(
    sample: Sample, slots: Integers, tilt_slots: Integers, count: int, random: np.random.Generator
) -> Iterator[Integers]:
    """A regime for each tick. Each sign is cut into equal shares first, and then at random."""
    regimes, ticks = len(slots), len(sample.values)
    signs = _signs(sample, slots, tilt_slots)
    averages = [uniform_filter1d(sign, window) for window in _WINDOWS for sign in signs]
    for number in range(count):
        shares, names = np.full(regimes, 1 / regimes), np.arange(regimes)
        if number < min(len(averages), count // 2):
            sign = averages[number]
        else:
            shares, names = random.dirichlet(np.full(regimes, 1.5)), random.permutation(regimes)
            noise = uniform_filter1d(random.normal(size=ticks), random.choice(_WINDOWS))
            sign = averages[random.integers(len(averages))] if number % 3 else noise
        ranks = sign.argsort(kind="stable").argsort() / ticks
        yield names[np.searchsorted(shares.cumsum()[:-1], ranks)]
