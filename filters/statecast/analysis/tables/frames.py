"""A pandas, polars or Arrow table as series, each oldest first."""

import warnings
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from statecast.analysis.tables.fields import Fields, Labelled
from statecast.analysis.tables.frame_times import Times, index_ranks, read_times
from statecast.analysis.tables.names import INDEX_NAMES, PART_NAMES, TIME_NAMES, fold
from statecast.analysis.tables.series import (
    Codes,
    combined,
    directions,
    grouped,
    missing_keys,
    often_repeats,
)
from statecast.analysis.tables.time_columns import Kind, find_time, joint_of
from statecast.filters.ticks import NO_TIME

By: TypeAlias = Hashable | Sequence[Hashable] | None
IsModelled: TypeAlias = Callable[[list[str]], bool]
"""Whether the model needs any of some columns as a value or an input."""

_FEWEST_TIMES = 10  # that all repeat alike, for that to be no chance


class Groups(NamedTuple):
    """The series of a long table, whose rows lie together."""

    keys: pd.MultiIndex  # an entry for each series
    bounds: Codes  # series i has the rows from bounds[i] to bounds[i + 1]

    def describe(self, series: int) -> str:
        key = self.keys[series : series + 1].tolist()[0]
        return ", ".join(f"{n}={one!r}" for n, one in zip(self.keys.names, key, strict=True))

    def index_of(self, counts: Codes | int, labels: pd.Index) -> pd.MultiIndex:
        """The keys, each repeated for its rows, and then the rows' labels."""
        codes, level = _factorized(labels)
        levels: list[Any] = [*self.keys.levels, level]
        every: list[Any] = [*(np.repeat(key, counts) for key in self.keys.codes), codes]
        return pd.MultiIndex(
            levels,
            every,
            names=[*self.keys.names, labels.name],
            verify_integrity=False,
        )


class Arranged(NamedTuple):
    """What was found in a table. All of it is in the table's own order of rows."""

    data: Labelled  # without the columns of keys and times
    times: Times | None = None  # of a column, or a level of the index
    rows: Codes | None = None  # the order to take them in, if it is another
    groups: Groups | None = None
    has_timed_index: bool = False


def names_columns(data: Any, times: Any) -> list[Hashable]:
    """The columns that `times` names, if it does not hold the times themselves."""
    if isinstance(times, str):
        return [times]
    if isinstance(data, pd.DataFrame) and isinstance(times, list | tuple) and 0 < len(times) < 4:
        return list(times) * all(isinstance(one, str) and one in data.columns for one in times)
    return []


def arrange(data: Labelled, times: Any, by: By, is_modelled: IsModelled) -> Arranged:
    """`times` are the times themselves, the names of their columns, or None."""
    named = names_columns(data, times)
    wanted = [] if by is None else list(dict.fromkeys(by)) if isinstance(by, list | tuple) else [by]
    if isinstance(data, pd.Series) and data.index.nlevels == 1 and not (wanted or named):
        ranks = index_ranks(data.index) if times is None else _given_ranks(times, len(data))
        return Arranged(data, None, _reversal(data.index if times is None else pd.Index([]), ranks))
    fields = Fields(data)
    keys = [fields.find(name, "by") for name in wanted]
    time = [fields.find(name, "times") for name in named]
    if set(keys) & set(time):
        raise ValueError("`by` and `times` name the same column")
    free = [field for field in range(len(fields.names)) if field not in keys + time]
    found = _times_in(fields, time) if time else None
    ranks = None if time or times is None else _given_ranks(times, len(data))
    if times is None:  # An index of dates comes before a column, and one of numbers after it.
        has_index = data.index.nlevels == 1 and fields.width not in keys
        is_numeric = has_index and data.index.dtype.kind in "iuf"
        ranks = index_ranks(data.index) if has_index and not is_numeric else None
        time, found = _detected(fields, free, is_modelled) if ranks is None else ([], None)
        ranks = index_ranks(data.index) if is_numeric and found is None else ranks
    has_timed_index = times is None and ranks is not None
    ranks = ranks if found is None else found.ranks
    spare = [field for field in free if field not in time]
    rows, groups = None, None
    if keys or (ranks is not None and not (ranks[1:] > ranks[:-1]).all()):
        codes, entries = _series(fields, keys, len(data))
        rows, bounds = grouped(codes)
        groups = None if entries is None else Groups(entries(rows[bounds[:-1]]), bounds)
        if ranks is not None:
            signs = _signs(ranks, rows, bounds)
            if abs(int(signs.sum())) < len(signs) - len(bounds) + 1:  # Some tie, or go back.
                _refuse_long_table(fields, spare, ranks, codes, wanted, is_modelled)
            if has_timed_index and not keys:
                _doubt_index(data.index, ranks, signs)
            if found and not (named or keys) and _is_no_time(found, signs):
                found = None
            elif signs.min() < 0 == signs.max():
                rows = len(data) - 1 - grouped(codes[::-1])[0]
            elif signs.min() < 0 and (named or keys):
                rows = _sorted(ranks, codes)
        rows = rows if (np.diff(rows) != 1).any() else None
    data = fields.without(keys + time + _unused(fields, spare, is_modelled))
    return Arranged(data, found, rows, groups, has_timed_index)


def _given_ranks(times: Any, count: int) -> NDArray[Any] | None:
    if len(labels := pd.Index(times)) != count:
        raise ValueError(f"there are {count} ticks, but {len(labels)} times")
    return index_ranks(labels, is_time=True)


def _unused(fields: Fields, spare: list[int], is_modelled: IsModelled) -> list[int]:
    """The columns that hold no numbers, unless the model asks for them."""
    words = [
        f for f in spare if f < fields.width and fields.kinds[f] not in (Kind.NUMBER, Kind.EMPTY)
    ]
    return [field for field in words if not is_modelled([fields.names[field]])]


def _known(ranks: NDArray[Any]) -> NDArray[np.bool_]:
    return np.asarray(~np.isnan(ranks) if ranks.dtype.kind == "f" else ranks != NO_TIME)


def _reversal(index: pd.Index, ranks: NDArray[Any] | None) -> Codes | None:
    """The rows of one series from last to first, if it runs newest first."""
    if ranks is None or (ranks[1:] > ranks[:-1]).all():
        return None
    rows = np.arange(len(ranks))
    signs = _signs(ranks, rows, np.array([0, len(ranks)]))
    _doubt_index(index, ranks, signs)
    return rows[::-1] if signs.min() < 0 == signs.max() else None


def _doubt_index(index: pd.Index, ranks: NDArray[Any], signs: NDArray[np.int8]) -> None:
    """Dates that go back are left for the filter to refuse, but it never sees years."""
    counts = np.unique(ranks, return_counts=True)[1]
    if len(counts) >= _FEWEST_TIMES and counts.min() == counts.max() > 1:
        doubt = f"each time comes {counts[0]} times; if there are several series, pass `by`"
    elif signs.min() < 0 < signs.max() and index.dtype.kind in "iuf":
        doubt = "the index looks like times, and is out of order; if it is, call sort_index()"
    else:
        return
    warnings.warn(doubt, stacklevel=7)


def _signs(ranks: NDArray[Any], rows: Codes, bounds: Codes) -> NDArray[np.int8]:
    """`directions`, of the rows that have a time."""
    known = _known(ranks := ranks[rows])
    if not known.any():
        return np.zeros(1, np.int8)
    if not known.all():
        bounds = np.unique(np.append(0, known.cumsum())[bounds])
    return directions(ranks[known], bounds)


def _sorted(ranks: NDArray[Any], codes: Codes) -> Codes:
    if not (known := _known(ranks)).all():
        raise ValueError(f"the rows are out of order, and row {np.argmin(known)} has no time")
    return np.lexsort((ranks, codes))


def _times_in(fields: Fields, time: list[int]) -> Times:
    parts = [fields[field] for field in time]
    return read_times(parts, joint_of(fields, time) if time[1:] else "")


def _detected(
    fields: Fields, free: list[int], is_modelled: IsModelled
) -> tuple[list[int], Times | None]:
    """The time that nobody named. Numbers must be under a time's name, and act like times."""
    is_alone = sum(field < fields.width for field in free) < 2
    free = [
        field
        for field in free
        if (field >= fields.width or not is_alone)
        and (field < fields.width or len(fields.names) > fields.width + 1)
        and (fields.kinds[field] is not Kind.NUMBER or fold(fields.names[field]) in TIME_NAMES)
    ]
    time = find_time(fields, free, needs_value=False) if free else []
    if not time or fields.kinds[time[0]] in (Kind.TEXT, Kind.CLOCK):
        return [], None
    is_number = fields.kinds[time[0]] is Kind.NUMBER
    if is_number and is_modelled([fields.names[f] for f in time if f < fields.width]):
        return [], None
    try:
        found = _times_in(fields, time)
    except LookupError as doubt:
        warnings.warn(f"{doubt.args[0]}. The rows are taken in their order.", stacklevel=6)
        return [], None
    if is_number and found.dates is None:  # `T` may be a price, and `day` the day of the week
        name = fold(fields.names[time[0]])
        if found.labels.dtype.kind not in "iu" or name in INDEX_NAMES | PART_NAMES:
            return [], None
    return time, found


def _is_no_time(found: Times, signs: NDArray[np.int8]) -> bool:
    """Whether a column that nobody named, and whose times tie or go back, is better left alone."""
    name, count = found.labels.name, len(signs)
    if not signs.any():  # the date of the export
        return True
    if signs.min() < 0 < signs.max():
        remedy = f"pass times={name!r} to sort the rows by it, and `by` if there are several series"
        if found.dates is not None and fold(str(name)) in TIME_NAMES:
            raise ValueError(f"the times in {name!r} are out of order; {remedy}")
        warnings.warn(f"{name!r} is out of order, and is not used; {remedy}", stacklevel=6)
        return True
    if signs.min() == 0 and often_repeats(count, int(np.count_nonzero(signs)) + 1):
        warnings.warn(
            f"the times in {name!r} repeat, and are not used; pass `by` if there are several "
            f"series, or times={name!r} if there is one",
            stacklevel=6,
        )
        return True
    return False


def _factorized(cells: pd.Index) -> tuple[Codes, pd.Index]:
    try:
        codes, level = cells.factorize(sort=True)
    except TypeError:  # of types that have no order among them
        codes, level = cells.factorize()
    return codes.astype(np.int64, copy=False), pd.Index(level)


def _series(
    fields: Fields, keys: list[int], count: int
) -> tuple[Codes, Callable[[Codes], pd.MultiIndex] | None]:
    """Each row's series, and a function from some rows to their keys."""
    if not keys:
        return np.zeros(count, np.int64), None
    codes, levels = zip(*(_factorized(fields[field]) for field in keys), strict=True)
    names = [fields.labels[field] for field in keys]
    for name, key in zip(names, codes, strict=True):
        if key.min(initial=0) < 0:
            raise ValueError(f"row {key.argmin()} has no {name!r}, so its series has no name")
    return combined(codes), lambda rows: pd.MultiIndex(
        list(levels), [key[rows] for key in codes], names=names, verify_integrity=False
    )


def _refuse_long_table(
    fields: Fields,
    spare: list[int],
    ranks: NDArray[Any],
    codes: Codes,
    by: list[Hashable],
    is_modelled: IsModelled,
) -> None:
    """Several series under one another must not pass for one."""
    texts, numbers = {}, {}
    has_spare_numbers = sum(f < fields.width and fields.kinds[f] is Kind.NUMBER for f in spare) > 1
    for field in spare:
        kind, name = fields.kinds[field], fields.names[field]
        if fold(name) in TIME_NAMES | PART_NAMES:
            continue
        if kind is Kind.TEXT:
            texts[field] = fields[field].factorize(use_na_sentinel=False)[0]
        elif fields[field].dtype.kind in "iuO" and (
            field >= fields.width or (has_spare_numbers and not is_modelled([name]))
        ):
            numbers[field] = fields[field].factorize(use_na_sentinel=False)[0]
    if missing := [fields.labels[field] for field in missing_keys(ranks, codes, texts, numbers)]:
        keys = by + missing
        raise ValueError(
            f"each time comes once for each {' and '.join(map(repr, keys))}, as in a long table; "
            f"pass by={keys if keys[1:] else keys[0]!r} to run, smooth or forecast, or select "
            "the rows of one series"
        )
