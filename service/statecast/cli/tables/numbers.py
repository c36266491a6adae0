"""Numbers as people write them: decimal marks, thousands, signs, currencies and units."""

import re
import shlex
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from statecast.cli.tables.cells import quoted, trimmed
from statecast.cli.tables.table import TableError

MISSING = frozenset(
    [
        *("", ".", "..", "...", "-", "--", "---", "\u2013", "\u2014", ":", "?", "*", "***"),
        *("na", "n/a", "n.a.", "nan", "-nan", "nd", "null", "none", "nil", "<na>", "missing"),
        *("#n/a", "#n/a n/a", "#na", "#nv", "#div/0!", "#value!", "#ref!", "#num!", "#name?"),
        *("#null!", "\\n", "undefined", "no data"),
    ]
)
_CURRENCY = r"(?:[A-Z]{0,2}[$€£¥₹₩₽₺]|(?:USD|EUR|GBP|JPY|CHF|CNY|CAD|AUD|INR))"
_NUMBER = re.compile(
    rf"(?P<sign>[-+]?) ?(?P<currency>{_CURRENCY}?) ?(?P<late_sign>[-+]?)"
    r"(?P<digits>\d{1,3}(?:[ ']\d{3})+(?:[.,]\d+)?|\d[\d.,]*|[.,]\d+)"
    r"(?P<exponent>[eE][-+]?\d{1,4})?"
    r"(?P<unit> ?(?:[^\W\d_]|[%‰°$€£¥₹₩₽₺])(?:[^\W\d_]|[/°.%]){0,11}[23]?)?",
)
_DIGITS = {
    ".": re.compile(r"(\d*|[1-9]\d{0,2}([ ',]\d{3})+|[1-9]\d?(,\d\d)+,\d{3})(\.\d*)?"),
    ",": re.compile(r"(\d*|[1-9]\d{0,2}([ '.]\d{3})+)(,\d*)?"),
}
_MAGNITUDES = {"": 0, "k": 3, "K": 3, "M": 6, "B": 9, "T": 12, " K": 3, " Mil": 6, " Bil": 9}
_SECONDS = {"ns": "1e-9", "μs": "1e-6", "us": "1e-6", "ms": "1e-3", "s": "1", "min": "60"}
_SECONDS |= {"mins": "60", "h": "3600", "hour": "3600", "hours": "3600", "day": "86400"}
_BOUND = re.compile(r"([<>]=?|[≤≥]) ?(.+)")
# Footnotes, and the letters by which statistical offices mark provisional or revised figures.
_MARKED = re.compile(r"(.*[\d:]) ?(?:[*†‡]+|[(\[][A-Za-z]{1,2}[)\]]|(?<= )[bcdeprsu]{1,3}|[EPRpr])")
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'", "▲": "-", "△": "-"})


def _clean(cell: str) -> str:
    text = (cell if cell.isascii() else unicodedata.normalize("NFKC", cell)).strip()
    if text.startswith("(") and text.endswith(")"):  # An accountant's minus.
        return "-" + text[1:-1].translate(_SIGNS)
    if text.endswith("-") and text[0].isdigit() and text[-2].isdigit():  # A ledger's.
        return "-" + text[:-1].translate(_SIGNS)
    return text.translate(_SIGNS)


def is_missing(cell: str) -> bool:
    return unicodedata.normalize("NFKC", cell).strip().casefold() in MISSING


def is_bound(cell: str) -> bool:
    """Whether this says only that a value lies below or above a number, as <1 does."""
    bound = _BOUND.fullmatch(cell)
    return bound is not None and looks_like_number(bound[2])


def _marks(digits: str) -> str:
    """The decimal marks under which these digits are a number."""
    return "".join(mark for mark, pattern in _DIGITS.items() if pattern.fullmatch(digits))


def looks_like_number(cell: str, *, bare: bool = False) -> bool:
    """Whether this is a number in some style; with `bare`, one that has no unit."""
    if len(cell) > 400:
        return False
    text = _clean(cell)
    if match := _NUMBER.fullmatch(text):
        return bool(_marks(match["digits"])) and not (bare and match["unit"])
    return text.lstrip("+-").casefold() in ("inf", "infinity", "∞", "true", "false")


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells prove to be in use."""
    matches = (_NUMBER.fullmatch(_clean(cell)) for cell in cells if "." in cell or "," in cell)
    return {marks for match in matches if match and len(marks := _marks(match["digits"])) == 1}


def _size(unit: str) -> tuple[str, Decimal]:
    """A unit as a multiple of its base: 1 KiB is 1024 B."""
    if unit in _SECONDS:
        return "s", Decimal(_SECONDS[unit])
    if match := re.fullmatch(r"([kKMGTP])(i?)(B|B/s|b|b/s|bps|bit/s|W|Wh|Hz)", unit):
        power = "KMGTP".index(match[1].upper()) + 1
        return match[3], Decimal(1024 if match[2] else 1000) ** power
    return unit, Decimal(1)


def _if_missing(cell: str) -> str:
    text = cell.strip()
    shown = shlex.quote(text) if text.isprintable() and len(text) <= 60 else "TEXT"
    return f"if it is a missing value, give --missing{'=' if text[:1] == '-' else ' '}{shown}"


class NumberReader:
    """Reads one column, block after block, and remembers its decimal mark and its unit."""

    def __init__(
        self,
        name: str,
        mark: str | None,
        hints: set[str],
        separator: str | None,
        missing: Sequence[str],
    ) -> None:
        """`mark` is what the user said, and `hints` are the marks seen in the whole table."""
        self.name, self.mark = name, mark
        self.unit: str | None = None
        self._hints, self._separator = hints, separator
        self._missing = [text.strip() for text in missing]
        self._remarks: dict[str, str] = {}

    def remarks(self) -> Iterator[str]:
        """What was taken for granted, with the first cell of each sort."""
        return (f"column {self.name!r}: {remark}" for remark in self._remarks.values())

    def read(self, cells: pa.Array, lines: NDArray[np.int64]) -> NDArray[np.float64]:
        if self._missing:
            cells = trimmed(cells)
            cells = pc.if_else(pc.is_in(cells, pa.array(self._missing)), "", cells)
        numbers = self._read_plain(cells)
        if numbers is None:
            numbers = self._read_styled(cells.to_pylist(), lines.tolist())
        for row in np.flatnonzero(np.isinf(numbers))[:1]:
            raise self._error(lines[row], str(cells[row]), "is infinite; leave the cell empty")
        return numbers

    def _read_plain(self, cells: pa.Array) -> NDArray[np.float64] | None:
        """The fast way, for numbers as programs write them."""
        if pa.types.is_string(cells.type):
            point = self.mark == "." or (self.mark is None and self._point_is_safe())
            if self.unit or (not point and pc.any(pc.match_substring(cells, ".")).as_py()):
                return None
            missing = pc.is_in(cells, pa.array(["", ".", "NA", "N/A", "null"]))
            cells = pc.if_else(missing, None, cells)
        try:
            numbers = np.array(cells.cast(pa.float64()).to_numpy(zero_copy_only=False))
        except pa.ArrowInvalid:
            return None
        if self.mark is None and np.any(numbers > np.floor(numbers)):
            self.mark = "."
        if self.unit is None and np.any(np.abs(numbers) > 0):
            self.unit = ""
        return numbers

    def _point_is_safe(self) -> bool:
        """Semicolons come from places where 1.234 may be a thousand and more."""
        return self._hints == {"."} or (not self._hints and self._separator != ";")

    def _read_styled(self, cells: list[str], lines: list[int]) -> NDArray[np.float64]:
        if self.mark is None:
            self.mark = self._decide_mark(cells, lines)
        known: dict[str, float] = {}
        for cell, line in zip(cells, lines, strict=True):
            if cell not in known:
                known[cell] = self._read_cell(cell, line)
        return np.array([known[cell] for cell in cells], np.float64)

    def _decide_mark(self, cells: list[str], lines: list[int]) -> str | None:
        cells = [cell.lstrip("<>=≤≥ ").rstrip("*†‡") for cell in cells]
        marked = [
            (cell, line)
            for cell, line in zip(cells, lines, strict=True)
            if ("." in cell or "," in cell) and looks_like_number(cell)
        ]
        if not marked:
            return None
        for cell, _ in marked:
            if proven := decimal_marks([cell]):
                return proven.pop()
        has_comma = any("," in cell for cell, _ in marked)
        if not has_comma and self._point_is_safe():
            return "."
        if len(self._hints) == 1 and (has_comma or self._separator != ","):
            return next(iter(self._hints))
        cell, line = marked[0]
        whole, fraction = ("point", "comma") if "," in cell else ("comma", "point")
        raise self._error(
            line,
            cell,
            f"is ambiguous: give --decimal {whole} if it means {re.sub('[.,]', '', cell)}, "
            f"or --decimal {fraction} if it is a fraction",
        )

    def _read_cell(self, cell: str, line: int) -> float:
        if is_missing(cell):
            return np.nan
        if is_bound(cell.strip()):
            return self._read_bound(cell.strip(), line)
        marked = _MARKED.fullmatch(cell.strip())
        if marked and self.unit != cell.strip()[marked.end(1) :].strip() and self._is_mark(marked):
            remark = f"left out marks such as that of {quoted(cell)}, on line {line}"
            self._remarks.setdefault("mark", remark)
            return self._read_cell(marked[1], line)
        text, mark = _clean(cell), self.mark or "."
        if not looks_like_number(cell):
            ending = (
                f", or --last-line {line - 1} if the table ends there" * cell.strip()[0].isalpha()
            )
            raise self._error(line, cell, f"is not a number; {_if_missing(cell)}{ending}")
        if (match := _NUMBER.fullmatch(text)) is None:
            return {"true": 1.0, "false": 0.0}.get(text.casefold(), np.inf)
        if mark not in _marks(match["digits"]):
            name = "point" if mark == "." else "comma"
            raise self._error(line, cell, f"is not a number with a decimal {name} (see --decimal)")
        digits = re.sub(rf"[^\d{mark}]", "", match["digits"]).replace(mark, ".")
        sign = "-" if "-" in match["sign"] + match["late_sign"] else ""
        number = Decimal(sign + digits + (match["exponent"] or ""))
        return float(self._in_unit(number, match["unit"] or "", cell, line))

    def _is_mark(self, marked: re.Match[str]) -> bool:
        """A letter after a column's first number is its unit."""
        if not looks_like_number(marked[1]) and not is_missing(marked[1]):
            return False
        return self.unit == "" or not looks_like_number(marked[0])

    def _read_bound(self, cell: str, line: int) -> float:
        """Below a positive limit is half of it, as is usual for a limit of detection."""
        limit = self._read_cell(cell.lstrip("<>=≤≥ "), line)
        number = limit / 2 if cell[0] in "<≤" and limit > 0 else limit
        remark = f"took {quoted(cell)}, on line {line}, to be {number:g}; {_if_missing(cell)}"
        self._remarks.setdefault(cell[0], remark)
        return number

    def _in_unit(self, number: Decimal, unit: str, cell: str, line: int) -> Decimal:
        """Express a number in the unit of the column's first one that is not zero."""
        if number == 0:
            return number
        if unit in _MAGNITUDES and not self.unit:
            self.unit = ""
            return number.scaleb(_MAGNITUDES[unit]) if unit else number
        unit = unit.strip()
        self.unit = unit if self.unit is None else self.unit
        if unit == self.unit:
            return number
        (base, size), (column_base, column_size) = _size(unit), _size(self.unit)
        if base != column_base:
            above = f"are in {self.unit}" if self.unit else "have no unit"
            raise self._error(
                line, cell, f"does not fit the numbers above it, which {above}; {_if_missing(cell)}"
            )
        return number * size / column_size

    def _error(self, line: int, cell: str, fault: str) -> TableError:
        return TableError(f"line {line}, column {self.name!r}: {quoted(cell)} {fault}")
