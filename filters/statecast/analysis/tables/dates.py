"""The usual spellings of dates, quarters and times of day, turned into ISO 8601."""

import datetime
import functools
import re
import unicodedata
from collections.abc import Iterable

from dateutil import parser

FREQUENCIES = ("year", "half", "quarter", "month")
FIRST_YEAR, LAST_YEAR = 1678, 2100  # that a bare number is taken for

_CLOCK = re.compile(
    r"(?:(?<=\d)[T_]|(?<![\d:+-]))(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)?"
    r" ?([AP]\.?M\.?)? ?(Z|UTC|GMT)? ?(?:([+-]\d\d):?(\d\d)?(?![\d/]))?(?: UTC)?",
    re.IGNORECASE,
)
_DAY_AND_MONTH = re.compile(r"(\d{1,2})([-/.]) ?(\d{1,2})\2 ?(\d{4}|\d\d)\.?")
_YEAR = r"(?P<year>[12]\d{3})"
_SPELLINGS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"(?P<year>\d{4})(?P<mark>[-/. ]) ?(?P<month>\d{1,2})(?P=mark) ?(?P<day>\d{1,2})\.?",
        _YEAR + r" ?[年년] ?(?:(?P<month>\d{1,2}) ?[月월] ?(?:(?P<day>\d{1,2}) ?[日일])?)?",
        _YEAR + r"(?:[-/:]|[- ]?M)(?P<month>\d{1,2})",
        r"(?P<month>\d{1,2})[-/]" + _YEAR,
        _YEAR + r"[-/:. ]?[QT](?P<quarter>[1-4])",
        _YEAR + r"[-/: ](?P<quarter>[1-4])Q",
        r"[QT](?P<quarter>[1-4])[-/ ']*(?P<year>\d{4}|\d\d)",
        r"(?P<quarter>[1-4])Q[-/ ']*(?P<year>\d{4}|\d\d)",
        _YEAR + r"[- ]?[HS](?P<half>[12])",
        _YEAR + r"[- ]?W(?P<week>\d{1,2})",
    )
]
_COMPACT = re.compile(r"([12]\d{3})(\d\d)(\d\d)?(?:[T _]?(\d\d)(\d\d)(\d\d)?(Z)?)?")
_ERA = re.compile(r"([MTSHR]|明治|大正|昭和|平成|令和) ?(\d{1,2}|元)([./年-]\d{1,2}[./月-].*)")
_ERA_STARTS = {"M明": 1867, "T大": 1911, "S昭": 1925, "H平": 1988, "R令": 2018}


class _Names(parser.parserinfo):
    """Month names in English, German, French and Spanish, and the century of a short year."""

    MONTHS = [  # noqa: RUF012
        tuple(names.split())  # type: ignore[misc]
        for names in (
            "Jan January Januar janv janvier ene enero",
            "Feb February Februar févr février febrero",
            "Mar March Mär Mrz März mars marzo",
            "Apr April avr avril abr abril",
            "May Mai mayo",
            "Jun June Juni juin junio",
            "Jul July Juli juil juillet julio",
            "Aug August août ago agosto",
            "Sep Sept September septembre septiembre",
            "Oct October Okt Oktober octobre octubre",
            "Nov November novembre noviembre",
            "Dec December Dez Dezember déc décembre dic diciembre",
        )
    ]

    def convertyear(self, year: int, century_specified: bool = False) -> int:
        return year if century_specified or year >= 100 else year + (2000 if year < 50 else 1900)


_NAMES = _Names()


def _from_fields(fields: dict[str, str | None]) -> datetime.date:
    numbers = {name: int(text) for name, text in fields.items() if text and name != "mark"}
    year = _NAMES.convertyear(numbers["year"])
    if "week" in numbers:
        return datetime.date.fromisocalendar(year, numbers["week"], 1)
    month = 3 * numbers.get("quarter", 1) + 6 * numbers.get("half", 1) - 8
    return datetime.date(year, numbers.get("month", month), numbers.get("day", 1))


def _from_words(text: str) -> datetime.date:
    """A date with its month in words. It must state a year; its day may be left out."""
    numbers = re.findall(r"\d+", text)
    if len(numbers) > 2 or not any(_NAMES.month(word) for word in re.findall(r"[^\W\d]+", text)):
        raise ValueError(text)
    if len(numbers) == 1 and len(numbers[0]) == 2:  # Spreadsheets write January 2024 as Jan-24.
        text = text.replace(numbers[0], str(_NAMES.convertyear(int(numbers[0]))))
    moment = parser.parser(_NAMES).parse(text, datetime.datetime(1, 1, 1), ignoretz=True)
    if moment.year < 1000:
        raise ValueError(text)
    return moment.date()


@functools.lru_cache(maxsize=4096)
def _date(text: str, day_first: bool) -> str:
    if era := _ERA.fullmatch(text):
        start = next(year for signs, year in _ERA_STARTS.items() if era[1][0] in signs)
        text = f"{start + int(era[2].replace('元', '1'))}{era[3]}"
    if match := _DAY_AND_MONTH.fullmatch(text):
        day, month = (match[1], match[3]) if day_first else (match[3], match[1])
        return _from_fields({"year": match[4], "month": month, "day": day}).isoformat()
    for spelling in _SPELLINGS:
        if match := spelling.fullmatch(text):
            return _from_fields(match.groupdict()).isoformat()
    if match := _COMPACT.fullmatch(text):
        return _from_fields({"year": match[1], "month": match[2], "day": match[3]}).isoformat()
    return _from_words(text).isoformat()


def _split(cell: str) -> tuple[str, re.Match[str] | None]:
    """A cell's date, and its time of day if it has one."""
    text = (cell if cell.isascii() else unicodedata.normalize("NFKC", cell)).strip()
    if (compact := _COMPACT.fullmatch(text)) and compact[3] and compact[4]:
        text = f"{text[:8]} {compact[4]}:{compact[5]}:{compact[6] or '00'}{compact[7] or ''}"
    if clock := _CLOCK.search(text):
        text = f"{text[: clock.start()]} {text[clock.end() :]}".strip(" ,")
    return text, clock


def _clock(match: re.Match[str]) -> str:
    hours, minutes, seconds, fraction, half, utc, offset, offset_minutes = match.groups()
    hour = int(hours)
    if half:
        hour = hour % 12 + 12 * (half[0] in "Pp")
    datetime.time(hour, int(minutes), int(seconds or 0))
    zone = f"{offset}:{offset_minutes or '00'}" if offset else "Z" * bool(utc)
    return f"T{hour:02}:{minutes}:{seconds or '00'}{'.' + fraction if fraction else ''}{zone}"


def to_iso(cell: str, day_first: bool) -> str | None:
    """The cell in ISO 8601, or None if it is no date."""
    date, clock = _split(cell)
    try:
        return _date(date, day_first) + (_clock(clock) if clock else "")
    except (ValueError, OverflowError):
        return None


def is_clock(cell: str) -> bool:
    """Whether this is a time of day alone."""
    return _CLOCK.fullmatch(cell) is not None


def looks_like_date(cell: str) -> bool:
    """Whether this is a date that could not be taken for a number."""
    if not 4 <= len(cell) <= 64 or cell.isdigit():
        return False
    return bool(to_iso(cell, True) or to_iso(cell, False))


def looks_like_time(cell: str) -> bool:
    return is_clock(cell) or looks_like_date(cell)


def day_comes_first(cells: Iterable[str]) -> bool | None:
    """What dates like 01/02/2024 show of their order. None if they have no such order.

    Raises LookupError, holding a cell, if both orders fit.
    """
    dates = dict.fromkeys(_split(cell)[0] for cell in cells)
    matches = [match for date in dates if (match := _DAY_AND_MONTH.fullmatch(date))]
    if not matches:
        return None
    for match in matches:
        if max(int(match[1]), int(match[3])) > 12:
            return int(match[1]) > 12
    if matches[0][2] == ".":  # Nobody who writes dots puts the month first.
        return True
    firsts, seconds, years = ({int(match[field]) for match in matches} for field in (1, 3, 4))
    if firsts == seconds == {1}:
        return None
    if len(years) > 1 and {1} in (firsts, seconds):  # Months, not the first days of Januaries.
        return firsts == {1}
    if unclear := [match[0] for match in matches if int(match[1]) != int(match[3])]:
        raise LookupError(unclear[0])
    return None


def frequency_of(cell: str) -> str | None:
    """Which of `FREQUENCIES` a cell names a period of, if any."""
    if re.fullmatch(_YEAR, cell):
        return "year" if FIRST_YEAR <= int(cell) <= LAST_YEAR else None
    if len(cell) > 16 or _COMPACT.fullmatch(cell) or not looks_like_date(cell):
        return None
    for spelling in _SPELLINGS:
        if match := spelling.fullmatch(cell):
            fields = {name for name, text in match.groupdict().items() if text}
            if fields & {"day", "week"}:
                return None
            return next(name for name in reversed(FREQUENCIES) if name in fields)
    return "month" if len(re.findall(r"\d+", cell)) == 1 else None


def part_of_year(cell: str) -> str | None:
    """A month or a quarter with no year, as it is written after one: -03 or Q1."""
    text = cell.strip().rstrip(".")
    if match := re.fullmatch(r"(?i)(?:Q|T|Qtr|Quarter) ?0?([1-4])|([1-4])Q", text):
        return f"Q{match[1] or match[2]}"
    match = re.fullmatch(r"(?i)M?(0?[1-9]|1[0-2])[月월]?", text)
    month = int(match[1]) if match else _NAMES.month(text)
    return f"-{month:02}" if month else None
