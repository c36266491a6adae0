"""Which of a tick's values made it an anomaly."""

import numpy as np
from numpy.typing import NDArray

from statecast.filters.arrays import Floats

ANOMALY = 3.0  # the score of once in 1,000 ticks
_ALONE = 3.2905267314919255  # standard deviations that have that score by themselves


def blamed(anomaly_scores: Floats, distances: Floats) -> NDArray[np.bool_]:
    """`distances` has a row for each tick: how far each value was from what was expected of it,
    in standard deviations. The furthest is to blame, and so is any other that is rare by itself.
    """
    away = np.where(np.isnan(distances), -1.0, abs(distances))
    furthest = (away == away.max(axis=1, keepdims=True)) & (away >= 0)
    return np.asarray((anomaly_scores[:, None] >= ANOMALY) & (furthest | (away >= _ALONE)))
