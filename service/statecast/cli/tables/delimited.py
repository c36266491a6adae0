"""CSV and its relatives. Arrow splits regular text, and the csv module whatever is not."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import chain, islice, pairwise

import numpy as np
import pyarrow as pa
import pyarrow.csv

from statecast.analysis.tables.dates import looks_like_time
from statecast.cli.tables.cells import HEAD_ROWS, Block, Row, blocks_of
from statecast.cli.tables.numbers import looks_like_number
from statecast.cli.tables.table import TableError

_NONE = "\x1f"
_NAMES = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "space", _NONE: "none"}
_REMARK = re.compile(r"#+ ")
_LONGEST_CELL = 1 << 17


def _split(text: str, separator: str, first_line: int, strict: bool = False) -> Iterator[Row]:
    """A blank line is a row with no cells."""
    lines: Iterator[str] = io.StringIO(text)
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    line, physical = first_line, text.split("\n")
    try:
        for cells in reader:
            if not cells or not physical[line - first_line].strip(" \xa0"):
                yield Row(line, [])
            elif not cells[0].startswith("```"):
                yield Row(line, cells)
            line = first_line + reader.line_num
    except csv.Error as error:
        if "expected after" not in str(error):
            raise TableError(f"line {line} has a quote that is never closed") from None
        yield from _split("\n".join(physical[line - first_line :]), separator, line)


def _is_data(cell: str) -> bool:
    return looks_like_number(cell) or looks_like_time(cell)


def _detect_separator(text: str) -> str:
    """The separator that leaves most digits inside cells that are numbers or times."""
    lines = [line for line in text.lstrip("\n").split("\n", HEAD_ROWS)[:HEAD_ROWS] if line.strip()]
    lines = [line for line in lines if not _REMARK.match(line)] or lines
    sample = lines[:20] + lines[20:][-20:]
    scores = {}
    for separator in _NAMES:
        rows = [next(csv.reader([line[:4096]], delimiter=separator)) for line in sample]
        cells = [cell.strip() for row in rows if len(row) > 1 or separator == _NONE for cell in row]
        scores[separator] = sum(sum(map(str.isdigit, cell)) for cell in cells if _is_data(cell))
    rows_with = {mark: sum(mark in line for line in sample) for mark in ";|," if scores[mark]}
    if any(
        count == len(sample)
        or (count >= 0.75 * len(sample) and scores[mark] >= 0.9 * scores[" "])  # but for notes
        for mark, count in rows_with.items()
    ):
        del scores[" "]  # Spaces are then inside cells, as between a date and its time.
    best = max(scores, key=scores.__getitem__)
    if scores[best] == 0:
        return max(_NAMES, key=lambda separator: (separator != " ") * text.count(separator))
    if best in ", " and scores[_NONE] >= scores[best]:
        # "1,5" and "2 GiB" are one cell or two. A header decides, and without one a unit does.
        header = [line for line in sample if not _is_data(line.strip())][-1:]
        with_unit = best == " " and not _is_data(sample[-1].split()[-1])
        if with_unit or (header and best not in header[0].strip()):
            return _NONE
    return best


def _is_double_spaced(rows: list[Row]) -> bool:
    """As Python's csv module writes on Windows, unless it is told otherwise."""
    gaps = [later.line - row.line for row, later in pairwise(rows)]
    return len(gaps) > 1 and min(gaps) == 2 and not any(gap % 2 for gap in gaps)


class DelimitedSource:
    """Text whose cells are set apart by one character."""

    header_line: int | None = None

    def __init__(self, texts: Iterator[str], encoding: str, separator: str | None) -> None:
        self._texts, self._encoding = texts, encoding
        self._given = {name: mark for mark, name in _NAMES.items()}.get(separator or "", separator)
        self._given = "\t" if self._given == r"\t" else self._given
        if self._given is not None and (len(self._given) != 1 or self._given in '"\r\n'):
            raise TableError(f"--separator takes a character, tab, space or none: {separator!r}")
        self._start = ""
        self._mark = ","
        self._spacing = 1
        self._blank_lines: list[int] = []
        self.separator: str | None = None
        self.description = ""
        self.head: list[Row] = []
        self.extend_head()

    def extend_head(self) -> bool:
        if len(self.head) >= HEAD_ROWS or (text := next(self._texts, None)) is None:
            return False
        self._start += text
        if hint := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', self._start):  # Written for Excel.
            self._given, self._start = self._given or hint[1], self._start[hint.end() :]
        self._mark = self.separator = self._given or _detect_separator(self._start)
        rows = (row for row in _split(self._start, self._mark, 1) if row.cells)
        self.head = list(islice(rows, HEAD_ROWS))
        self._spacing = 2 if _is_double_spaced(self.head) else 1
        name = _NAMES.get(self._mark, repr(self._mark))
        self.description = f"{self._encoding} text" + (f", {name}-separated" * (name != "none"))
        self.description += ", double-spaced" * (self._spacing == 2)
        return True

    def blocks(self, first_line: int, width: int) -> Iterator[Block]:
        start = self._start.split("\n", first_line - 1)[-1]
        line, held = first_line, ""
        for text in chain([start], self._texts):
            text, held = self._cut_before_open_quote(held + text)
            if text:
                yield from self._parse(text, line, width)
                line += text.count("\n")
        if held:
            yield from self._parse(held, line, width)

    def _cut_before_open_quote(self, text: str) -> tuple[str, str]:
        """Hold back a last row that stops inside a quoted cell."""
        if '"' not in text or text.count('"') % 2 == 0:
            return text, ""
        tail = text[-_LONGEST_CELL:]
        if not re.search(rf'(?:^|[\n{re.escape(self._mark)}]) *"(?:[^"]|"")*+\Z', tail):
            return text, ""
        cut, odd = len(text), True
        while odd:
            previous = text.rfind("\n", 0, cut - 1) + 1
            odd ^= text.count('"', previous, cut) % 2 == 1
            cut = previous
        return text[:cut], text[cut:]

    def _parse(self, text: str, line: int, width: int) -> Iterator[Block]:
        if not self._blank_lines and (block := self._parse_regular(text, line, width)):
            return iter([block])
        return blocks_of(self._data_rows(_split(text, self._mark, line, strict=True), width), width)

    def _data_rows(self, rows: Iterator[Row], width: int) -> Iterator[Row]:
        """In a table of one column, a blank line is an empty cell, unless no row follows it."""
        for row in rows:
            if not row.cells:
                if width == 1 and (row.line - self.head[0].line) % self._spacing == 0:
                    self._blank_lines.append(row.line)
            elif not _REMARK.match(row.cells[0]):
                yield from (Row(line, [""]) for line in self._blank_lines)
                self._blank_lines.clear()
                yield row

    def _parse_regular(self, text: str, line: int, width: int) -> Block | None:
        """The fast way, for text in which every line is a row of the right width."""
        if self._mark == " " or "`" in text or ("#" in text and "# " in text):
            return None
        if '"' in text and (' "' in text or text.count('"') % 2):
            return None
        if width == 1 and re.search(r"^\s", text, re.MULTILINE):
            return None
        names = [str(column) for column in range(width)]
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(text.encode()),
                pyarrow.csv.ReadOptions(use_threads=False, block_size=1 << 26, column_names=names),
                pyarrow.csv.ParseOptions(delimiter=self._mark),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
            )
        except pa.ArrowInvalid:
            return None
        if table.num_rows != text.count("\n"):
            return None
        lines = np.arange(line, line + table.num_rows, dtype=np.int64)
        return Block(lines, [column.combine_chunks() for column in table.columns])
