"""A pandas, polars or Arrow table as series, each oldest first."""

import datetime
import warnings
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from statecast.analysis.tables import dates
from statecast.analysis.tables.frame_times import Times, index_ranks, read_times, texts_of
from statecast.analysis.tables.names import INDEX_NAMES, PART_NAMES, TIME_NAMES, fold
from statecast.analysis.tables.series import (
    Codes,
    combined,
    directions,
    grouped,
    missing_keys,
    often_repeats,
)
from statecast.analysis.tables.time_columns import PLAIN_NUMBER, Kind, find_time, joint_of

By: TypeAlias = Hashable | Sequence[Hashable] | None
Labelled: TypeAlias = "pd.Series[Any] | pd.DataFrame"

_HEAD_ROWS = 400


class Groups(NamedTuple):
    """The series of a long table, whose rows lie together."""

    keys: pd.MultiIndex  # an entry for each series
    bounds: Codes  # series i has the rows from bounds[i] to bounds[i + 1]

    def describe(self, series: int) -> str:
        key = self.keys[series : series + 1].tolist()[0]
        return ", ".join(f"{n}={one!r}" for n, one in zip(self.keys.names, key, strict=True))

    def index(self, counts: Codes | int, labels: pd.Index) -> pd.MultiIndex:
        """The keys, each repeated for its rows, and then the rows' labels."""
        codes, level = _factorized(labels)
        return pd.MultiIndex(
            [*self.keys.levels, level],
            [*(np.repeat(key, counts) for key in self.keys.codes), codes],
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


def as_pandas(data: Any) -> Any:
    """A table that offers Arrow's C interface as a DataFrame, and anything else as it is."""
    if data is None or isinstance(data, pd.Series | pd.DataFrame | np.ndarray | list):
        return data
    if hasattr(data, "collect_schema") and hasattr(data, "collect"):  # a lazy frame
        data = data.collect()
    if not hasattr(data, "__arrow_c_stream__"):
        return data
    import pyarrow as pa

    stream = pa.chunked_array(data)
    if not pa.types.is_struct(stream.type):  # one column, which is taken as an array is
        return stream.to_pandas().array if pa.types.is_timestamp(stream.type) else data
    table = data if isinstance(data, pa.Table) else pa.Table.from_struct_array(stream)
    return table.to_pandas(date_as_object=False)


class _Fields:
    """The columns of a frame, and then the levels of its index if it has several or a name."""

    def __init__(self, data: Labelled) -> None:
        self._data, index = data, data.index
        own = list(data.columns) if isinstance(data, pd.DataFrame) else [data.name]
        self.width = len(own)
        is_field = index.nlevels > 1 or index.name is not None
        levels = [level if name is None else name for level, name in enumerate(index.names)]
        self.labels: list[Hashable] = own + levels * is_field
        self.names = [f"{label}" for label in self.labels]

    def __getitem__(self, field: int) -> pd.Index:
        if field >= self.width:
            return self._data.index.get_level_values(field - self.width)
        column = self._data.iloc[:, field] if isinstance(self._data, pd.DataFrame) else self._data
        return pd.Index(column)

    def sample(self, column: int) -> list[str]:
        return texts_of(self[column][:_HEAD_ROWS].dropna())

    @cached_property
    def kinds(self) -> list[Kind]:
        data = self._data
        types = list(data.dtypes) if isinstance(data, pd.DataFrame) else [data.dtype]
        types += [self[level].dtype for level in range(self.width, len(self.names))]
        return [self._kind(field, dtype) for field, dtype in enumerate(types)]

    def _kind(self, field: int, dtype: Any) -> Kind:
        if dtype.kind in "fiubcm":
            return Kind.NUMBER
        if dtype.kind == "M" or isinstance(dtype, pd.PeriodDtype):
            return Kind.DATE
        cells = self[field][:_HEAD_ROWS].dropna()
        if not len(cells):
            return Kind.EMPTY
        if isinstance(cells[0], datetime.date | pd.Period):
            return Kind.DATE
        texts = texts_of(cells[[0, len(cells) // 2, -1]])
        if sum(map(dates.looks_like_date, texts)) > 1:
            return Kind.DATE
        if all(map(dates.is_clock, texts)):
            return Kind.CLOCK
        is_number = any(PLAIN_NUMBER.fullmatch(text) or text in ("True", "False") for text in texts)
        return Kind.NUMBER if is_number else Kind.TEXT

    def find(self, name: Hashable, argument: str) -> int:
        if name not in self.labels:
            known = ", ".join(map(repr, self.labels))
            raise ValueError(f"`{argument}` names no column: got {name!r}, and there are {known}")
        return self.labels.index(name)


def names_columns(data: Any, times: Any) -> list[Hashable]:
    """The columns that `times` names, if it does not hold the times themselves."""
    if isinstance(times, str):
        return [times]
    if isinstance(data, pd.DataFrame) and isinstance(times, list | tuple) and 0 < len(times) < 4:
        return list(times) * all(isinstance(one, str) and one in data.columns for one in times)
    return []


def arrange(
    data: Labelled, times: Any, by: By, is_modelled: Callable[[list[str]], bool]
) -> Arranged:
    """`is_modelled` says whether the model needs any of some columns as a value or an input."""
    named, index = names_columns(data, times), data.index
    wanted = [] if by is None else list(dict.fromkeys(by)) if isinstance(by, list | tuple) else [by]
    if isinstance(data, pd.Series) and index.nlevels == 1 and not (wanted or named):
        ranks = index_ranks(index if times is None else pd.Index(times), warn=times is None)
        return Arranged(data, None, _reversal(ranks, len(data)))
    fields = _Fields(data)
    keys = [fields.find(name, "by") for name in wanted]
    time = [fields.find(name, "times") for name in named]
    if set(keys) & set(time):
        raise ValueError("`by` and `times` name the same column")
    free = [field for field in range(len(fields.names)) if field not in keys + time]
    found = ranks = None
    if time:
        found = _times_in(fields, time)
    elif times is not None:
        if len(labels := pd.Index(times)) != len(data):
            raise ValueError(f"there are {len(data)} ticks, but {len(labels)} times")
        ranks = index_ranks(labels, warn=False, is_time=True)
    elif index.nlevels == 1 and index.dtype.kind not in "iuf" and fields.width not in keys:
        ranks = index_ranks(index)
    if ranks is None and found is None and times is None:
        time, found = _detected(fields, free, is_modelled)
        if found is None and index.nlevels == 1 and fields.width not in keys:
            ranks = index_ranks(index) if index.dtype.kind in "iuf" else None
    has_timed_index = times is None and ranks is not None
    ranks = ranks if found is None else found.ranks
    codes, entries = _series(fields, keys, len(data))
    rows, bounds = grouped(codes)
    signs = None if ranks is None or not len(data) else _signs(ranks, rows, bounds)
    if ranks is not None and signs is not None and not _is_strictly_ordered(signs, len(bounds) - 1):
        spare = [f for f in free if f not in time]
        _refuse_long_table(fields, spare, ranks, codes, wanted, is_modelled)
        if found and not (named or keys) and _is_no_time(found, signs):
            found = signs = None
    if ranks is not None and signs is not None and signs.min() < 0:
        if signs.max() <= 0:
            rows = grouped(codes[::-1])[0]
            rows = len(data) - 1 - rows
        elif named or keys:
            rows = _sorted(ranks, codes)
    if isinstance(data, pd.DataFrame):
        unused = [f for f in free if f < fields.width and fields.kinds[f] is not Kind.NUMBER]
        unused = [f for f in unused if fields.kinds[f] is not Kind.EMPTY]
        unused = [f for f in unused if not is_modelled([fields.names[f]])]
        if (
            len(kept := [f for f in range(fields.width) if f not in keys + time + unused])
            < fields.width
        ):
            data = data.iloc[:, kept]
    groups = None if entries is None else Groups(entries(rows[bounds[:-1]]), bounds)
    is_moved = bool((np.diff(rows) != 1).any())
    return Arranged(data, found, rows if is_moved else None, groups, has_timed_index)


def _known(ranks: NDArray[Any]) -> NDArray[np.bool_]:
    return ~np.isnan(ranks) if ranks.dtype.kind == "f" else ranks != np.iinfo(np.int64).min


def _reversal(ranks: NDArray[Any] | None, count: int) -> Codes | None:
    """The rows of one series from last to first, if it runs newest first."""
    if ranks is None or len(ranks) != count or count < 2 or ranks[0] < ranks[1] < ranks[-1]:
        return None
    signs = _signs(ranks, np.arange(count), np.array([0, count]))
    return np.arange(count)[::-1] if signs.min() < 0 == signs.max() else None


def _signs(ranks: NDArray[Any], rows: Codes, bounds: Codes) -> NDArray[np.int8]:
    """`directions`, of the rows that have a time."""
    known = _known(ranks := ranks[rows])
    if not known.any():
        return np.zeros(1, np.int8)
    if not known.all():
        bounds = np.unique(np.append(0, known.cumsum())[bounds])
    return directions(ranks[known], bounds)


def _is_strictly_ordered(signs: NDArray[np.int8], series: int) -> bool:
    return abs(int(signs.sum())) == len(signs) - series


def _sorted(ranks: NDArray[Any], codes: Codes) -> Codes:
    if not (known := _known(ranks)).all():
        raise ValueError(f"the rows are out of order, and row {np.argmin(known)} has no time")
    return np.lexsort((ranks, codes))


def _times_in(fields: _Fields, time: list[int]) -> Times:
    parts = [fields[field] for field in time]
    return read_times(parts, joint_of(fields, time) if time[1:] else "")


def _detected(
    fields: _Fields, free: list[int], is_modelled: Callable[[list[str]], bool]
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
        warnings.warn(f"{doubt.args[0]}. The rows are taken in their order.", stacklevel=5)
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
        warnings.warn(f"{name!r} is out of order, and is not used; {remedy}", stacklevel=5)
        return True
    if signs.min() == 0 and often_repeats(count, np.count_nonzero(signs) + 1):
        warnings.warn(
            f"the times in {name!r} repeat, and are not used; pass `by` if there are several "
            f"series, or times={name!r} if there is one",
            stacklevel=5,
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
    fields: _Fields, keys: list[int], count: int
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
    fields: _Fields,
    spare: list[int],
    ranks: NDArray[Any],
    codes: Codes,
    by: list[Hashable],
    is_modelled: Callable[[list[str]], bool],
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
