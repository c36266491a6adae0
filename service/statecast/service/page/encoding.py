"""The page's answers as JSON. A figure that is not known is null, and a time is in milliseconds."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from statecast.filters.ticks import NO_TIME

Answer = dict[str, Any]


def milliseconds(nanos: ArrayLike) -> Any:
    whole, rest = np.divmod(nanos, 10**6)
    return np.where(np.equal(nanos, NO_TIME), np.nan, whole + rest / 1e6)[()]


def encoded(answer: Answer) -> bytes:
    return json.dumps(_plain(answer), allow_nan=False, separators=(",", ":")).encode()


def _plain(thing: Any) -> Any:
    if isinstance(thing, np.ndarray) and thing.dtype.kind == "f":
        return np.where(np.isfinite(thing), thing.astype(object), np.array(None)).tolist()
    if isinstance(thing, np.ndarray | np.generic):
        thing = thing.tolist()
    if isinstance(thing, Mapping):
        return {name: _plain(part) for name, part in thing.items()}
    if isinstance(thing, list | tuple):
        return list(map(_plain, thing))
    return None if isinstance(thing, float) and not math.isfinite(thing) else thing
