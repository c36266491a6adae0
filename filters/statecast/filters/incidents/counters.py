"""A value that has only ever risen, but for resets, is a counter, and is judged by its rises.

Two things are judged as a rise too. One is how far the value lies below its last reading, after a
fall that is no reset. The other is how far it has passed the height at which it always resets,
since it is then a sawtooth that has stopped falling.
"""

import numpy as np

from statecast.filters.compiling import kernel
from statecast.filters.incidents.layout import Tracker

_PROOF = 50  # rises with no fall
_RESET, _RESET_RISES = 0.05, 4.0  # a fall to this share of the reading, or to so many usual rises
_LONGEST_WAIT = 12  # ticks; the mean rise over more says little of the present
_CRESTS, _ALIKE = 5, 0.12  # a sawtooth has reset so often, at heights that differ by this share


@kernel
def _note_crest(tracker: Tracker) -> None:
    if tracker.side:
        return
    tracker.crests += 1
    miss = tracker.reading - tracker.crest
    tracker.crest += miss / min(tracker.crests, 8.0)
    if tracker.crests > 1:
        tracker.scatter += (abs(miss) - tracker.scatter) / min(tracker.crests - 1, 16.0)


@kernel
def _overshoot(tracker: Tracker) -> float:
    if tracker.crests < _CRESTS or tracker.scatter > _ALIKE * tracker.crest:
        return 0.0
    margin = max(_RESET * tracker.crest, 5 * tracker.scatter)
    return float(max(tracker.reading - tracker.crest - margin, 0.0))


@kernel
def follow_counter(tracker: Tracker, reading: float, steps: float) -> float:
    """What to judge: the reading, or a counter's rise in one tick, or NaN if that is not known.

    `steps` is how many ticks' time has passed. `reading` may be NaN.
    """
    tracker.waited += steps
    if tracker.has_fallen or not np.isfinite(reading):
        return reading
    previous, tracker.previous = tracker.previous, reading
    rise = reading - tracker.reading if tracker.seen or tracker.counts else 0.0
    floor = max(_RESET * tracker.reading, _RESET_RISES * tracker.level * tracker.counts)
    floor = tracker.crest if _overshoot(tracker) else min(floor, tracker.reading / 2)
    resets = tracker.rises >= _PROOF and 0 <= reading < floor
    if resets and not tracker.dipped:
        _note_crest(tracker)
    elif rise < 0 and not resets:
        # One fall may be an incident. If it is none, or another follows, this is no counter.
        if not tracker.counts or (tracker.dipped and (reading < previous or not tracker.side)):
            tracker.has_fallen, tracker.counts = True, False
            return reading
        tracker.dipped = True
        return float(rise)
    if tracker.dipped and not tracker.side:
        tracker.has_fallen, tracker.counts = True, False
        return reading
    waited, dipped = tracker.waited, tracker.dipped
    tracker.reading, tracker.waited, tracker.dipped = reading, 0.0, False
    tracker.rises += rise > 0
    if not tracker.side:
        tracker.counts = tracker.rises >= _PROOF
    if not tracker.counts:
        return reading
    if resets or dipped or waited > _LONGEST_WAIT:
        return np.nan
    return float(rise / waited + _overshoot(tracker))


@kernel
def adopt_counter(tracker: Tracker) -> bool:
    """Go on from the last reading. Returns whether the rises themselves were as usual."""
    rises_held = bool(tracker.dipped) or _overshoot(tracker) > 0
    if rises_held:
        tracker.reading, tracker.waited, tracker.dipped = tracker.previous, 0.0, False
        tracker.crests = tracker.crest = tracker.scatter = 0.0
    return rises_held
