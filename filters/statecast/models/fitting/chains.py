"""Whether a Markov chain has run for long enough."""

import math

import numpy as np

from statecast.filters.arrays import Floats


def effective_draws(chain: Floats) -> float:
    """By Geyer's (1992) rule: add up autocorrelations until a pair of them is negative."""
    if np.ptp(chain) == 0:
        return 1.0
    power = abs(np.fft.rfft(chain - chain.mean(), 2 * len(chain))) ** 2
    covariances = np.fft.irfft(power)[: len(chain) // 2 * 2]
    pairs = covariances.reshape(-1, 2).sum(axis=1) / covariances[0]
    return len(chain) / max(2 * float(pairs[np.logical_and.accumulate(pairs > 0)].sum()) - 1, 1.0)


def geweke(chain: Floats) -> float:
    """Geweke's (1992) z: the mean of the first tenth against that of the last half.

    Both take their variance from the last half, because a tenth is too short to measure its own.
    """
    early, late = chain[: len(chain) // 10], chain[len(chain) // 2 :]
    variance = late.var() / effective_draws(late) * (1 + len(late) / len(early))
    return float(early.mean() - late.mean()) / math.sqrt(variance) if variance > 0 else math.inf
