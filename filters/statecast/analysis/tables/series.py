"""The series of a table, and the order of their rows."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Codes = NDArray[np.int64]
"""For each row, a number from 0 that stands for its key."""
Name = TypeVar("Name")

_MOST_CANDIDATES = 8
_MOST_KEYS = 3


def combined(keys: Sequence[Codes]) -> Codes:
    """One code for each combination that occurs, in the order of the keys."""
    codes = keys[0]
    for key in keys[1:]:
        codes = np.unique(codes * (key.max(initial=0) + 1) + key, return_inverse=True)[1]
    return codes


def grouped(codes: Codes) -> tuple[Codes, Codes]:
    """The rows, series by series, and the bounds of each series among them."""
    small = codes.max(initial=0) < 1 << 16  # which numpy sorts in linear time
    rows = np.argsort(codes.astype(np.uint16) if small else codes, kind="stable")
    return rows, np.append(np.flatnonzero(np.diff(codes[rows], prepend=-1)), len(rows))


def directions(ranks: NDArray[Any], bounds: Codes, before: Any = None) -> NDArray[np.int8]:
    """For rows grouped by series: 1 if later than the one before, -1 if earlier, and else 0.

    `before` has the rank that each series ended on, if these rows go on from others.
    """
    previous = np.roll(ranks, 1)
    previous[bounds[:-1]] = ranks[bounds[:-1]] if before is None else before
    signs: NDArray[np.int8] = (ranks > previous).astype(np.int8) - (ranks < previous)
    return signs


def is_in_order(ranks: NDArray[Any], codes: Codes) -> bool:
    """Whether all series run oldest first, or all newest first."""
    rows, bounds = grouped(codes)
    signs = directions(ranks[rows], bounds)
    return bool(signs.min(initial=0) == 0 or signs.max(initial=0) == 0)


def often_repeats(count: int, distinct: int) -> bool:
    return 3 * distinct <= 2 * count


def missing_keys(
    ranks: NDArray[Any], series: Codes, texts: Mapping[Name, Codes], numbers: Mapping[Name, Codes]
) -> list[Name]:
    """The fewest further columns that tell apart series which would otherwise pass for one.

    Ticks may share a time, so times must repeat often, or else start again with a new key. Whole
    `numbers`, and several columns together, count only if most of their series have most times.
    """
    moments = combined([series, np.unique(ranks, return_inverse=True)[1]])
    count, distinct = len(ranks), int(moments.max(initial=-1)) + 1
    repeats = often_repeats(count, distinct)
    if distinct == count or (not repeats and is_in_order(ranks, series)):
        return []
    every = {**texts, **numbers}
    useful = [name for name, key in every.items() if 0 < key.max() < count - 1][:_MOST_CANDIDATES]
    for size in range(1, _MOST_KEYS + 1):
        for chosen in combinations(useful, size):
            keys = combined([series, *(every[name] for name in chosen)])
            if combined([moments, keys]).max() + 1 < count:
                continue
            is_dense = 4 * count >= (keys.max() + 1) * distinct / (series.max() + 1)
            is_named = size == 1 and chosen[0] in texts
            if (is_named or is_dense) and (repeats or is_in_order(ranks, keys)):
                return list(chosen)
    return []
