"""A value that has only ever risen, but for resets, is a counter, and is judged by its rises."""

import numpy as np

from statecast.filters.compiling import kernel
from statecast.filters.incidents.layout import Tracker

_PROOF = 50  # rises with no fall
_RESET = 0.05  # a fall to less than this share of the reading


@kernel
def follow_counter(tracker: Tracker, reading: float) -> float:
    """What to judge: the reading, or a counter's rise. A reset gives NaN."""
    rise = reading - tracker.reading if tracker.seen or tracker.counts else 0.0
    resets = tracker.rises >= _PROOF and 0 <= reading < _RESET * tracker.reading
    tracker.reading = reading
    tracker.rises += rise > 0
    if rise < 0 and not resets:
        tracker.has_fallen = True
    tracker.counts = tracker.rises >= _PROOF and not tracker.has_fallen
    if not tracker.counts:
        return reading
    return np.nan if rise < 0 else float(rise)
