"""Names for the array types that cross into compiled code, all C-contiguous and writable."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Sequences: TypeAlias = NDArray[np.uint64]
