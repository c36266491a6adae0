"""What a stream's ticks depend on besides its model. Streams with equal terms step together."""

import json
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from statecast.filters.arrays import Integers

Span: TypeAlias = tuple[int, int]  # in unix nanoseconds, with both ends included

_SEPARATOR = b"\0"  # which no JSON holds


class Terms(NamedTuple):
    keep: str = ""
    ignored: tuple[Span, ...] = ()  # those that a tick may yet fall into, in order and apart

    @classmethod
    def split(cls, text: bytes) -> tuple[bytes, Self]:
        """A snapshot's text, as that of its model and the terms. Raises `ValueError`."""
        model, _, rest = text.partition(_SEPARATOR)
        try:
            keep, ignored = json.loads(rest) if rest else cls()
            return model, cls(str(keep), tuple((int(start), int(end)) for start, end in ignored))
        except (TypeError, OverflowError) as error:
            raise ValueError(f"its terms are malformed: {error}") from None

    def after(self, model: bytes) -> bytes:
        return model + _SEPARATOR + json.dumps(self).encode() if any(self) else model


def within(spans: tuple[Span, ...], times: Integers) -> NDArray[np.bool_]:
    """No span starts as early as NO_TIME, so a tick with no time is in none."""
    starts, ends = np.array(spans, np.int64).reshape(-1, 2).T
    return np.asarray(np.searchsorted(starts, times, "right") > np.searchsorted(ends, times))
