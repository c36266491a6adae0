"""What a particle smoother knows of its paths."""

from typing import Any, NamedTuple

import numpy as np

from statecast.filters.arrays import Floats

Places = np.ndarray[tuple[int, ...], np.dtype[np.integer[Any]]]


class Later(NamedTuple):
    """A later tick of a smoother's paths."""

    row: int
    before: Floats  # the filter's state before it
    after: Floats
    places: Places  # where each path stands among the particles after it
