"""Which columns of a table hold its time, and how that time is written."""

import enum
import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Protocol

from statecast.analysis.tables import dates, names
from statecast.analysis.tables.names import fold

EPOCH_DIGITS = {"s": 9, "ms": 6, "us": 3, "ns": 0}
EXCEL_DAYS_TO_1970 = 25_569
PLAIN_NUMBER = re.compile(r"[-+]?\d+([.,]\d*)?([eE][-+]?\d+)?")


class Kind(enum.Enum):
    DATE = enum.auto()
    CLOCK = enum.auto()
    NUMBER = enum.auto()
    TEXT = enum.auto()
    EMPTY = enum.auto()


class Head(Protocol):
    """The first rows of a file or a frame."""

    @property
    def names(self) -> Sequence[str]:
        """Empty where a column has none."""

    @property
    def kinds(self) -> Sequence[Kind]: ...

    def sample(self, column: int) -> list[str]:
        """The cells that are not blank, as text."""


def detect_style(name: str, cells: list[str]) -> str:
    """One of: dates, year, excel, index, or the unit of an epoch."""
    if not PLAIN_NUMBER.fullmatch(cells[0]):
        return "index" if dates.is_clock(cells[0]) else "dates"
    numbers = [float(cell.replace(",", ".")) for cell in cells if PLAIN_NUMBER.fullmatch(cell)]
    low, high, name = min(numbers), max(numbers), fold(name)
    if name in names.INDEX_NAMES:
        return "index"
    if all(cell[:2] in ("18", "19", "20") and dates.to_iso(cell, True) for cell in cells):
        return "dates"
    if name in names.YEAR_NAMES | names.DATE_NAMES and dates.FIRST_YEAR <= low <= high <= 2261:
        return "year" if all(number.is_integer() for number in numbers) else "index"
    if name in names.DATE_NAMES and low > 2261 and high < 80_000:
        return "excel"
    for unit, digits in EPOCH_DIGITS.items():
        if low >= 10 ** (17 - digits) and high < 9 * 10 ** (18 - digits):
            return unit
    return "index"


def with_clock(head: Head, date: int, free: list[int]) -> list[int]:
    """A column of dates, and the nearest one of times of day if it has none of its own."""
    clocks = [column for column in free if head.kinds[column] is Kind.CLOCK]
    if not clocks or any(":" in cell for cell in head.sample(date)[:5]):
        return [date]
    return [date, min(clocks, key=lambda column: abs(column - date - 0.5))]


def find_time(head: Head, free: list[int], needs_value: bool) -> list[int]:
    """None, one, or the parts of a time: date and clock, or year, month and day.

    They are among the `free` columns. With `needs_value`, the only numbers are not taken.
    """

    def named(known: frozenset[str]) -> list[int]:
        return [c for c in usable if fold(head.names[c]) in known][:1]

    usable = [column for column in free if head.kinds[column] is not Kind.EMPTY]
    if dated := [column for column in usable if head.kinds[column] is Kind.DATE]:
        # Of several, one that varies: exports often carry the date on which they were made.
        varying = [c for c in dated if not dated[1:] or len(set(head.sample(c))) > 1] or dated
        known = [column for column in varying if fold(head.names[column]) in names.TIME_NAMES]
        return with_clock(head, (known or varying)[0], free)
    numbers = [column for column in usable if head.kinds[column] is Kind.NUMBER]
    blank = [c for c in free if head.kinds[c] is not Kind.NUMBER and head.names[c]]
    if needs_value and len(numbers) == 1 and not (blank and numbers[0] < blank[-1]):
        usable.remove(numbers[0])
    if date := named(names.DATE_NAMES):
        return with_clock(head, date[0], free)
    if year := named(names.YEAR_NAMES):
        if month := named(names.MONTH_NAMES):
            return year + month + named(names.DAY_NAMES)
        periods = [c for c in named(frozenset(["period"])) if head.kinds[c] is Kind.TEXT]
        parts = [c for c in periods if dates.part_of_year(head.sample(c)[0])]
        return year + (named(names.QUARTER_NAMES) or parts)
    clocks = [column for column in usable if head.kinds[column] is Kind.CLOCK]
    unnamed = 0 in usable and _is_unnamed_time(head)
    return (
        named(names.TIME_NAMES - names.INDEX_NAMES)
        or named(names.INDEX_NAMES)
        or (with_clock(head, 0, free) if unnamed else clocks[:1])
    )


def joint_of(head: Head, time: list[int]) -> str:
    """What stands between the parts of a time when they are written as one."""
    if head.kinds[time[1]] is Kind.CLOCK:
        return " "
    part = dates.part_of_year(next(iter(head.sample(time[1])), "")) or ""
    return "Q" if fold(head.names[time[1]]) in names.QUARTER_NAMES or part[:1] == "Q" else "-"


def _is_unnamed_time(head: Head) -> bool:
    """Whether a first column of numbers, under no name that we know, counts or dates the rows."""
    if head.kinds[0] is not Kind.NUMBER:
        return False
    cells = [cell for cell in head.sample(0) if cell[0].isdigit()]
    try:
        steps = {b - a for a, b in pairwise(map(float, cells))}
    except ValueError:
        return False
    if not cells:
        return False
    style = detect_style("", cells)
    if steps and min(steps) < 0 < max(steps):  # as the dates of a long table go back
        return style == "dates" and len(set(cells)) < len(cells)
    if not head.names[0] and (any(head.names) or style != "index"):
        return True
    return len(cells) > 2 and (style == "dates" or steps in ({1}, {-1}))


def _is_fiscal_year(cell: str) -> bool:
    """Such as 2019/20, which is named by the year that it starts in."""
    years = re.fullmatch(r"(\d{4})[-/](?:\d\d)?(\d\d)", cell)
    return years is not None and (int(years[1]) + 1) % 100 == int(years[2])


def periods_across(cells: Sequence[str]) -> dict[int, str]:
    """If a header names periods in order, as that of a wide table does: each column's period."""
    periods = {}
    for column, cell in enumerate(cells):
        year = re.fullmatch(
            r"(?:X|Y|YR|FY|CY)? ?(\d{4})(?:\.0| ?\[\w+\]|\*| ?\(?[EFPefp]\)?)?", cell
        )
        if year and dates.frequency_of(year[1]):
            periods[column] = year[1]
        elif dates.looks_like_date(cell) or (len(cell) in (6, 8) and dates.to_iso(cell, True)):
            periods[column] = cell
    fiscal = {c: cell[:4] for c, cell in enumerate(cells) if _is_fiscal_year(cell)}
    periods = fiscal if len(fiscal) > 2 else periods
    is_year = [len(period) == 4 and period.isdigit() for period in periods.values()]
    if any(is_year) and not all(map(dates.frequency_of, periods.values())):  # a date, and values
        return {}
    if len(periods) < 3 or len(set(periods.values())) < len(periods):
        return {}
    if all(map(str.isdigit, periods.values())):  # These could be a row of values.
        steps = [int(b) - int(a) for a, b in pairwise(periods.values())]
        others = (cell for column, cell in enumerate(cells) if column not in periods)
        if min(steps) < 0 < max(steps) or any(map(PLAIN_NUMBER.fullmatch, others)):
            return {}
    return periods
