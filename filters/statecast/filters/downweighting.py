"""Spans of time whose ticks count for less than others."""

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.compiling import inlined
from statecast.filters.ticks import NO_TIME

# The columns of a table of spans: the first second since 1970, the one after the last, the weight.
FIRST, END, WEIGHT = range(3)
NO_SPANS = np.empty((0, 3))


@inlined
def weight_at(spans: Floats, time: int) -> float:
    """The least weight of the spans that hold a time. It is 1 outside them, or with no time."""
    weight = 1.0
    for span in range(len(spans)):
        if time != NO_TIME and spans[span, FIRST] <= time // 10**9 < spans[span, END]:
            weight = min(weight, spans[span, WEIGHT])
    return weight
