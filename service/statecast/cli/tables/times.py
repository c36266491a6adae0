"""The time column: dates, instants, epochs or a mere index."""

import argparse
import datetime
import re
import zoneinfo
from decimal import Decimal
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from statecast.analysis.tables import dates
from statecast.analysis.tables.time_columns import (
    EPOCH_DIGITS,
    EXCEL_DAYS_TO_1970,
    PLAIN_NUMBER,
    detect_style,
)
from statecast.cli.tables.cells import quoted
from statecast.cli.tables.table import TableError
from statecast.models.zones import zone_with_offsets

_ZONE_SUFFIX = r"[T ]\d\d.*(Z|[+-]\d\d(:?\d\d)?)$"
_OFFSET = r"(Z|[+-]\d\d(:?\d\d)?)$"
_DAY = 86_400 * 10**9
_DESCRIPTIONS = {"excel": "spreadsheet dates", "index": "an index", "year": "years"}


class Times(NamedTuple):
    labels: list[str]
    nanos: NDArray[np.int64] | None
    ranks: NDArray[np.int64] | NDArray[np.float64] | None
    """Whatever puts the rows in order."""


class TimeReader:
    """Reads the time column, block after block, and keeps to the style that it began in."""

    def __init__(self, name: str, arguments: argparse.Namespace) -> None:
        self.name = name
        self._style: str | None = arguments.time_format
        self._day_first: bool | None = arguments.day_first
        self._zone: str | None = arguments.time_zone
        self.zone = self._zone  # or else, once times are read, one that has their offsets
        self._zoned: bool | None = None
        self._midnights = True
        self._unit = "ns"
        self._label_length = 0
        if self._style not in (None, "excel", "index", *EPOCH_DIGITS) and "%" not in self._style:
            raise TableError(f"--time-format {self._style!r} is no pattern, such as %d/%m/%Y")
        try:
            zoneinfo.ZoneInfo(self._zone or "UTC")
        except (KeyError, ValueError, OSError):
            raise TableError(f"--time-zone {self._zone!r} is no zone, such as Asia/Tokyo") from None

    def describe(self) -> str:
        style = self._style or "dates"
        if style in EPOCH_DIGITS:
            return f"{style} since 1970"
        details = [_DESCRIPTIONS.get(style, "dates")]
        if self._day_first is not None:
            details.append("day first" if self._day_first else "month first")
        if self._zoned is False and (self._zone or self._label_length > 10):
            details.append(f"taken as {self._zone or 'UTC'}")
        if self._unit != "ns":
            details.append("as labels only, being outside 1678-2261")
        return ", ".join(details)

    def read(self, cells: pa.Array, lines: NDArray[np.int64]) -> Times:
        if self._style is None:
            self._style = detect_style(self.name, cells[:1000].to_pylist())
        if self._style == "index":
            return Times(cells.to_pylist(), None, _index_ranks(cells))
        if self._style in EPOCH_DIGITS:
            self._zoned = True
            return self._finish(self._from_epoch(cells, lines), has_clock=True)
        if self._style == "year":
            cells = pc.replace_substring_regex(cells, r"[.,]0*$", "")
            moments = self._from_iso(pc.binary_join_element_wise(cells, "01-01", "-"))
            for cell, line in zip(cells.to_pylist(), lines, strict=True) if moments is None else ():
                if dates.looks_like_date(cell):
                    fault = "is not a year, as those above it are; keep one kind with --last-line"
                    raise self._error(line, cell, f"{fault} {line - 1}")
            nanos = None if moments is None else self._finish(moments, has_clock=False).nanos
            return Times(cells.to_pylist(), nanos, _index_ranks(cells))
        if self._style == "excel":
            cells = self._respell(cells, lines)
        moments = None if "%" in self._style else self._from_iso(cells)
        if moments is None:
            cells = cells if self._style == "excel" else self._respell(cells, lines)
            moments = self._from_respelled(cells, lines)
        times = self._finish(moments, has_clock=pc.max(pc.binary_length(cells)).as_py() > 10)
        return self._with_offsets(cells, times) if self._zoned and self._unit == "ns" else times

    def _with_offsets(self, cells: pa.Array, times: Times) -> Times:
        """Note the zone of times that name offsets. Their local midnights are shown as dates."""
        if pc.all(pc.ends_with(cells, "Z")).as_py():
            self._midnights = False
            return times
        clock = pc.replace_substring_regex(cells, _OFFSET, "").cast(pa.timestamp("ns"))
        local = np.array(clock.cast(pa.int64()))
        assert times.nanos is not None
        if self.zone is None:
            seconds, offsets = times.nanos // 10**9, (local - times.nanos) // 10**9
            self.zone = zone_with_offsets(seconds.tolist(), offsets.tolist())
        self._midnights &= self.zone is not None and not (local % _DAY).any()
        if not self._midnights:
            return times
        return times._replace(labels=clock.cast(pa.date32()).cast(pa.string()).to_pylist())

    def _from_iso(self, cells: pa.Array) -> pa.Array | None:
        if self._zoned is None:
            self._zoned = re.search(_ZONE_SUFFIX, cells[0].as_py()) is not None
        try:
            return cells.cast(pa.timestamp(self._unit, "UTC" if self._zoned else None))
        except pa.ArrowInvalid:
            return None

    def _from_respelled(self, cells: pa.Array, lines: NDArray[np.int64]) -> pa.Array:
        if not self._label_length:
            self._zoned = None
        if (moments := self._from_iso(cells)) is None and not self._label_length:
            self._unit = "us"
            moments = self._from_iso(cells)
        if moments is not None:
            return moments
        row = next(row for row in range(len(cells)) if self._from_iso(cells[row : row + 1]) is None)
        fault = "is out of range, or differs from the first time in naming a zone"
        raise self._error(lines[row], cells[row].as_py(), fault)

    def _respell(self, cells: pa.Array, lines: NDArray[np.int64]) -> pa.Array:
        texts = cells.to_pylist()
        if self._day_first is None and self._style == "dates":
            try:
                self._day_first = dates.day_comes_first(texts)
            except LookupError as unclear:
                line = next(n for n, t in zip(lines, texts, strict=True) if unclear.args[0] in t)
                fault = "is ambiguous: give --day-first or --month-first"
                raise self._error(line, unclear.args[0], fault) from None
        spelled = [self._to_iso(text) for text in texts]
        if None in spelled:
            row = spelled.index(None)
            fault = f"cannot be read as one of {self.describe()}; mend it, or give --time-format"
            raise self._error(lines[row], texts[row], fault + " a pattern, or index for labels")
        return pa.array(spelled, pa.string())

    def _to_iso(self, text: str) -> str | None:
        if self._style == "dates":
            return dates.to_iso(text, bool(self._day_first))
        try:
            if self._style == "excel":
                days = float(text.replace(",", ".")) - EXCEL_DAYS_TO_1970
                elapsed = datetime.timedelta(milliseconds=round(days * 86_400_000))
                moment = datetime.datetime(1970, 1, 1) + elapsed
            else:
                moment = datetime.datetime.strptime(text, self._style or "")
        except (ValueError, OverflowError, re.error):
            return None
        return moment.isoformat().removesuffix("T00:00:00")

    def _from_epoch(self, cells: pa.Array, lines: NDArray[np.int64]) -> pa.Array:
        unit = self._style or ""
        try:
            return cells.cast(pa.int64()).cast(pa.timestamp(unit)).cast(pa.timestamp("ns"))
        except pa.ArrowInvalid:
            pass
        nanos = []
        for text, line in zip(cells.to_pylist(), lines, strict=True):
            number = text.replace(",", ".")
            if not PLAIN_NUMBER.fullmatch(text) or (
                abs(float(number)) * 10 ** EPOCH_DIGITS[unit] > 9.2e18
            ):
                raise self._error(line, text, f"is not a time in {unit} since 1970")
            nanos.append(int(Decimal(number).scaleb(EPOCH_DIGITS[unit])))
        return pa.array(nanos, pa.timestamp("ns"))

    def _finish(self, moments: pa.Array, has_clock: bool) -> Times:
        ticks = np.array(moments.cast(pa.int64()))
        if self._unit != "ns":
            return Times(self._labels(ticks, has_clock), None, ticks)
        if self._zoned or not self._zone:
            return Times(self._labels(ticks, has_clock), ticks, ticks)
        from statecast.analysis.times import localized  # which loads pandas

        nanos = localized(ticks, self._zone)
        has_clock = has_clock or self._label_length > 10
        return Times(self._labels(nanos if has_clock else ticks, has_clock), nanos, nanos)

    def _labels(self, ticks: NDArray[np.int64], has_clock: bool) -> list[str]:
        """As short as shows every time so far exactly."""
        digits = 9 if self._unit == "ns" else 6
        needed = next(n for n in range(0, digits + 1, 3) if not np.any(ticks % 10 ** (digits - n)))
        length = 20 + needed if needed else 19 if has_clock else 10
        self._label_length = max(self._label_length, length)
        texts = pa.array(ticks, pa.timestamp(self._unit)).cast(pa.string())
        if self._label_length > 10:
            texts = pc.binary_replace_slice(texts, 10, 11, "T")
        instant = self._label_length > 10 and (self._zoned or self._zone) and digits == 9
        labels: list[str] = pc.binary_replace_slice(
            texts, self._label_length, 99, "Z" if instant else ""
        ).to_pylist()
        return labels

    def _error(self, line: int, cell: str, fault: str) -> TableError:
        return TableError(f"line {line}, column {self.name!r}: {quoted(cell)} {fault}")


def _index_ranks(cells: pa.Array) -> NDArray[np.float64] | None:
    try:
        return np.array(cells.cast(pa.float64()))
    except pa.ArrowInvalid:
        return None
