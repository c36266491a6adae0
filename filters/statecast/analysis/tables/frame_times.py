"""The times that a frame's columns or its index hold."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from statecast.analysis.tables import dates
from statecast.analysis.tables.names import INDEX_NAMES, PART_NAMES, TIME_NAMES, fold
from statecast.analysis.tables.time_columns import EPOCH_DIGITS, EXCEL_DAYS_TO_1970, detect_style
from statecast.analysis.times import as_dates

_SAMPLED = 200


class Times(NamedTuple):
    labels: pd.Index  # to show: dates, or else years or counts
    dates: pd.Index | None  # for the model; text keeps the offsets that it names
    ranks: NDArray[Any]  # whatever puts the rows in order


class UnclearTimesError(ValueError, LookupError):
    """A column cannot be read as times without a guess."""


def texts_of(cells: pd.Index) -> list[str]:
    if cells.dtype.kind == "f":
        return [str(cell).removesuffix(".0") for cell in cells.tolist()]
    return [str(cell).strip().removesuffix(" 00:00:00") for cell in cells.tolist()]


def _ranks(index: pd.Index) -> NDArray[Any] | None:
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex):
        return np.asarray(index.asi8)
    return None


def _numbers(index: pd.Index) -> NDArray[Any]:
    if index.dtype.kind in "iu" and not index.hasnans:
        return index.to_numpy(np.int64)
    return index.to_numpy(np.float64, na_value=np.nan)


def read_times(parts: list[pd.Index], joint: str = "") -> Times:
    """The times in one column, or in several that `joint` joins."""
    cells = parts[0]
    if isinstance(cells, pd.CategoricalIndex):
        cells = pd.Index(np.asarray(cells), name=cells.name)
    if parts[1:]:
        columns = [texts_of(part) for part in parts]
        columns[1] = [text.lstrip("Qq0" * (joint == "Q")) for text in columns[1]]
        cells = pd.Index([joint.join(row) for row in zip(*columns, strict=True)], name="time")
    name = cells.name
    if cells.dtype.kind not in "iuf" and (ranks := _ranks(labels := as_dates(cells))) is not None:
        _refuse_mixed_frequencies(cells)
        return Times(labels.rename(name), cells, ranks)
    sample = texts_of(cells[:_SAMPLED].dropna())
    style = detect_style(str(name), sample) if sample else "index"
    if style == "dates":
        labels = _respelled(cells)
    else:
        try:
            numbers = pd.Index(pd.to_numeric(cells.to_series()), name=name)
        except (TypeError, ValueError) as error:
            _refuse_mixed_frequencies(cells)
            raise UnclearTimesError(f"the column {name!r} holds no times: {error}") from None
        if style == "index" or (style == "year" and numbers.hasnans):
            return Times(numbers, None, _numbers(numbers))
        if style == "year":
            years = (numbers.to_numpy(np.int64) - 1970).astype("M8[Y]").astype("M8[s]")
            return Times(numbers.astype(np.int64), pd.DatetimeIndex(years), _numbers(numbers))
        unit: Any = style if style in EPOCH_DIGITS else "D"
        labels = pd.to_datetime(numbers - EXCEL_DAYS_TO_1970 * (unit == "D"), unit=unit)
    ranks = _ranks(labels)
    assert ranks is not None
    return Times(labels.rename(name), labels, ranks)


def _refuse_mixed_frequencies(cells: pd.Index) -> None:
    if cells.dtype.kind != "O" or not len(cells) or not isinstance(cells[0], str):
        return
    if not dates.frequency_of(cells[0].strip()):
        return
    found = set(map(dates.frequency_of, texts_of(cells.dropna().unique())))
    if len(mixed := [f"{name}s" for name in dates.FREQUENCIES if name in found]) > 1:
        raise ValueError(
            f"the times in {cells.name!r} mix {', '.join(mixed)}; keep the rows of one"
        )


def _respelled(cells: pd.Index) -> pd.Index:
    _refuse_mixed_frequencies(cells)
    codes, distinct = cells.factorize()
    texts, remedy = texts_of(pd.Index(distinct)), f"convert {cells.name!r} with pandas.to_datetime"
    try:
        day_first = bool(dates.day_comes_first(texts))
    except LookupError as unclear:
        raise UnclearTimesError(
            f"the date {unclear.args[0]!r} is ambiguous; {remedy}, and its `dayfirst`"
        ) from None
    spelled = [dates.to_iso(text, day_first) for text in texts]
    if None in spelled:
        raise UnclearTimesError(f"{texts[spelled.index(None)]!r} is no date; mend it, or {remedy}")
    return pd.DatetimeIndex(as_dates(pd.Index(spelled))).take(
        codes, fill_value=np.datetime64("NaT", "s")
    )


def index_ranks(index: pd.Index, is_time: bool = False) -> NDArray[Any] | None:
    """What puts the rows in order, if an index holds times and does not merely count rows."""
    if (ranks := _ranks(index)) is not None or not len(index):
        return ranks
    name = fold(str(index.name or ""))
    if index.dtype.kind not in "iuf":
        if isinstance(index[0], str) and not dates.looks_like_date(index[0]):
            return None
        try:
            times = read_times([index])
        except UnclearTimesError:
            return None
        return None if times.dates is None else times.ranks
    if is_time or name in TIME_NAMES - INDEX_NAMES - PART_NAMES:
        return _numbers(index)
    if isinstance(index, pd.RangeIndex) and min(index[0], index[-1]) < dates.FIRST_YEAR:
        return None
    ranks = _numbers(index)
    if (
        dates.FIRST_YEAR <= ranks.min() <= ranks.max() <= dates.LAST_YEAR
        and name not in INDEX_NAMES
    ):
        if ranks[0] > ranks[-1] and index.is_monotonic_decreasing:
            warnings.warn(
                "the index is taken to hold years, newest first, so the rows are turned round; "
                "if it only counts rows, drop it with reset_index(drop=True)",
                stacklevel=6,
            )
        return ranks
    sample = texts_of(index[:: len(index) // 20 + 1].dropna())
    is_dated = sample and not isinstance(index, pd.RangeIndex)
    return ranks if is_dated and detect_style(name, sample) != "index" else None
