"""Finding where a rising function is 0, by Newton steps that are kept within a bracket."""

from typing import NamedTuple

import numpy as np

from statecast.filters.compiling import inlined
from statecast.filters.particle.elementary import clip

TRIES = 80


class Search(NamedTuple):
    point: float  # the next to try, and the best so far
    low: float
    high: float
    stride: float  # the longest step towards an open end; it grows each time


@inlined
def narrowed(search: Search, excess: float, slope: float) -> Search:
    """The search, once the function is known to be `excess` at its point."""
    low = search.point if excess < 0 else search.low
    high = search.high if excess < 0 else search.point
    step = -excess / slope if 0 < slope < np.inf else -np.sign(excess) * np.inf
    point = search.point + clip(step, -search.stride, search.stride)
    if not low <= point <= high:
        point = 0.5 * (low + high)
    return Search(point, low, high, 4 * search.stride)


@inlined
def settled(search: Search, excess: float) -> bool:
    """Whether the last step was enough: it leaves an error of about the square of `excess`."""
    return abs(excess) < 3e-3 or search.high - search.low < 2e-7 * abs(search.point)
