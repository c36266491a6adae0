"""Find the table among a file's first rows: its header, its first row and its columns' kinds."""

import difflib
import re
import shlex
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

from statecast.analysis.tables.dates import frequency_of, is_clock, looks_like_date, to_iso
from statecast.analysis.tables.names import TIME_NAMES, fold
from statecast.analysis.tables.time_columns import Kind
from statecast.cli.tables.cells import Row, looks_like_data
from statecast.cli.tables.numbers import is_bound, is_missing, looks_like_number
from statecast.cli.tables.table import TableError

_COMMENT = re.compile(r"#+\s*\S|//|[%;*!]+ ")
_SHORTEST_TABLE = 4


@dataclass(frozen=True)
class Layout:
    names: list[str]
    """As the header has them; empty where it has none."""
    kinds: list[Kind]
    above: list[Row]
    """The header, and the titles and notes around it."""
    body: list[Row]
    """The first rows of data."""
    header: Row | None

    @property
    def first_line(self) -> int:
        """Where the data start. Empty rows below the header are among them."""
        if self.header is None or any("\n" in cell for cell in self.above[-1].cells):
            return self.body[0].line
        return self.above[-1].line + 1

    def name(self, column: int) -> str:
        return self.names[column] or f"column{column + 1}"

    def sample(self, column: int) -> list[str]:
        return [cell for row in self.body if (cell := row.cell(column))]

    def find(self, wanted: str) -> int:
        """The column that a user means: by name, by position, or by another row of the header."""
        columns = range(len(self.names))
        for matches in (
            [c for c in columns if self.name(c) == wanted],
            [c for c in columns if fold(self.name(c)) == fold(wanted)],
            [c for c in columns if wanted == str(c + 1)],
            [c for c in columns if fold(re.sub(r"[(\[].*", "", self.name(c))) == fold(wanted)],
            [c for c in columns if any(fold(row.cell(c)) == fold(wanted) for row in self.above)],
        ):
            if len(matches) == 1:
                return matches[0]
            if matches:
                positions = " or ".join(str(column + 1) for column in matches[:12])
                raise TableError(f"several columns are {wanted!r}; give a position: {positions}")
        names = {fold(self.name(column)): self.name(column) for column in columns}
        near = difflib.get_close_matches(fold(wanted), names, 1)
        hint = f" (did you mean {names[near[0]]!r}?)" if near else ""
        raise TableError(f"no column is {wanted!r}{hint}; there are {self.listing(list(columns))}")

    def is_named(self, column: int, wanted: str) -> bool:
        return fold(wanted) == fold(self.name(column)) or wanted == str(column + 1)

    def condition(self, column: int, value: str) -> str:
        """How to ask for this value of a column with --where."""
        name = self.names[column]
        usable = name and "=" not in name and self.flag_value(column) == shlex.quote(name)
        return shlex.quote(f"{name if usable else column + 1}={value}")

    def listing(self, columns: list[int]) -> str:
        shown = ", ".join(repr(self.name(column)) for column in columns[:15])
        return shown + (f" and {len(columns) - 15} more" if columns[15:] else "")

    def flag_value(self, column: int) -> str:
        """How to name this column on a command line."""
        name = self.names[column]
        usable = name and name.isprintable() and name[0] != "-" and self.names.count(name) == 1
        return shlex.quote(name) if usable else str(column + 1)


def _kind(cell: str) -> Kind:
    if is_missing(cell):
        return Kind.EMPTY
    if looks_like_number(cell, bare=True) or is_bound(cell):
        return Kind.NUMBER
    if looks_like_date(cell):
        return Kind.DATE
    if is_clock(cell):
        return Kind.CLOCK
    return Kind.NUMBER if looks_like_number(cell) else Kind.TEXT


def _column_kinds(rows: list[Row], width: int) -> list[Kind]:
    """The commonest kind in each column, among rows spread over these."""
    rows = rows[:: len(rows) // 40 + 1]
    kinds = []
    for column in range(width):
        counts = Counter(_kind(row.cell(column)) for row in rows)
        del counts[Kind.EMPTY]
        kinds.append(max(Kind, key=counts.__getitem__) if counts else Kind.EMPTY)
    return kinds


def _holds_data(row: Row) -> bool:
    return any(_kind(cell.strip()) in (Kind.DATE, Kind.NUMBER) for cell in row.cells)


def _first_data_row(rows: list[Row], kinds: list[Kind]) -> int | None:
    """The first row with the right kind of cell in the anchor: the date, or the first number."""
    if Kind.DATE not in kinds and Kind.NUMBER not in kinds:
        return None
    anchor = kinds.index(Kind.DATE if Kind.DATE in kinds else Kind.NUMBER)
    fitting = [n for n, row in enumerate(rows) if _kind(row.cell(anchor)) is kinds[anchor]]
    if not fitting:
        return None
    start = fitting[0]
    if len(kinds) > 1 and not any(_is_plain_header(row, kinds, anchor) for row in rows[:start]):
        # A date or a number among the notes is not data if the header is yet to come.
        for previous, following in pairwise(fitting[:4]):
            if any(_is_plain_header(row, kinds) for row in rows[previous + 1 : following]):
                start = following
    if start == 0 and kinds[anchor] is Kind.NUMBER and _names_with_units(rows):
        return 1
    return start


def _names_with_units(rows: list[Row]) -> bool:
    """Names such as 10y pass for numbers, but not above numbers that have no unit."""
    bare = [[looks_like_number(cell, bare=True) for cell in row.cells] for row in rows[:2]]
    return len(bare) == 2 and not any(bare[0]) and all(bare[1])


def _is_plain_header(row: Row, kinds: list[Kind], time_column: int | None = None) -> bool:
    """Whether words stand over every column of data; and a time's name over `time_column`."""
    columns = [c for c, kind in enumerate(kinds) if kind in (Kind.DATE, Kind.NUMBER)]
    named = time_column is None or fold(row.cell(time_column)) in TIME_NAMES
    return named and all(_kind(row.cell(column)) is Kind.TEXT for column in columns)


def _names_time(row: Row) -> bool:
    return any(fold(cell.lstrip("#")) in TIME_NAMES for cell in row.cells)


def _is_comment(row: Row) -> bool:
    return _COMMENT.match(row.cell(0)) is not None and not _names_time(row)


def _is_sentence(row: Row) -> bool:
    return re.match(r"\W+[\w ]+: ", row.cell(0)) is not None or len(row.cell(0).split()) > 5


def could_be_header(row: Row) -> bool:
    """Whether a row has words, and no data, beyond its first cell."""
    return any(map(str.strip, row.cells[1:])) and not _holds_data(row)


def first_table(
    rows: list[Row], header_line: int | None, shortest: int = _SHORTEST_TABLE
) -> list[Row]:
    """The rows down to a second header. Notes may hold a few numbers, but not a run of times."""
    run = 0
    for position, row in enumerate(rows):
        if row.line <= (header_line or 0):
            continue
        time = row.cell(0)
        if frequency_of(time) or (
            4 < len(time) <= 64 and (to_iso(time, True) or to_iso(time, False))
        ):
            run += run >= shortest or any(map(looks_like_data, row.cells[1:]))
        elif run >= shortest and could_be_header(row):
            return rows[:position]
    return rows


def layout_under(header: Row, body: list[Row]) -> Layout:
    return _assemble([header], body, header, len(header.cells))


def _choose_header(above: list[Row], kinds: list[Kind]) -> Row | None:
    """The row that names most columns, and differently; of equals, one that names the time."""
    numbers = [column for column, kind in enumerate(kinds) if kind is Kind.NUMBER]

    def merit(position: int) -> tuple[int, bool, bool, int]:
        row = above[position]
        names = {row.cell(column) for column in numbers} - {""}
        names_time = _names_time(row)
        gaps = range(position + 1, len(above))
        return (
            len(names),
            names_time and not any(looks_like_date(cell) for cell in row.cells),
            not any(
                _kind(name) is Kind.DATE or looks_like_number(name, bare=True) for name in names
            ),
            -sum(above[p].line - above[p - 1].line > 1 or not any(above[p].cells) for p in gaps),
        )

    if not above:
        return None
    # A comment is the header only if it names the time, or no other row names anything.
    plain = [n for n, row in enumerate(above) if not _is_comment(row) and merit(n)[0]]
    best = max(plain or range(len(above)), key=merit)
    if len(above[best].cells) > len(kinds) and _is_comment(above[best]):
        fitting = [n for n, row in enumerate(above) if len(row.cells) == len(kinds)]
        best = max(fitting or [best], key=merit)
    if _is_comment(above[best]) and not plain:
        comments = [n for n in range(len(above)) if merit(n)[0] and not _is_sentence(above[n])]
        if not comments and _is_sentence(above[best]):
            return None
        best = max(comments or [best], key=merit)
    return above[best] if merit(best)[0] or len(above[best].cells) >= len(kinds) else None


def _is_damaged_data(row: Row, kinds: list[Kind]) -> bool:
    """A row under the header whose anchor is missing or mistyped, which is no note to skip."""
    if Kind.DATE in kinds:
        cell = row.cell(kinds.index(Kind.DATE))
        return cell[:1].isdigit() or (not cell and _holds_data(row))
    cell = row.cell(kinds.index(Kind.NUMBER))
    if is_missing(cell):
        return _holds_data(row) or all(map(is_missing, row.cells)) or Kind.TEXT in kinds
    return re.search(r"\d", cell) is not None and not re.search(r"[(\[=]", cell)


def find_layout(rows: list[Row], header_line: int | None) -> Layout | None:
    """None if these rows hold no data."""
    rows = first_table(rows, header_line)
    filled = [row for row in rows if row.line > (header_line or 0) and _holds_data(row)]
    if not filled:
        return None
    later = filled[len(filled) // 2 :]
    width = Counter(len(row.cells) for row in later).most_common(1)[0][0]
    kinds = _column_kinds(later, width)
    if header_line is None:
        if (start := _first_data_row(rows, kinds)) is None:
            return None
        header = _choose_header(rows[:start], kinds)
        while header and rows[start - 1] is not header and _is_damaged_data(rows[start - 1], kinds):
            start -= 1
    else:
        header = next((row for row in rows if row.line == header_line), None)
        if header is None and header_line:
            raise TableError(f"--header-line {header_line} is blank, or too far down")
        start = rows.index(header) + 1 if header else 0
    return _assemble(rows[:start], rows[start:], header, width)


def _assemble(above: list[Row], body: list[Row], header: Row | None, width: int) -> Layout:
    names = [" ".join(cell.split()) for cell in header.cells] if header else [""] * width
    if header and header.line > 0:
        names[0] = re.sub(r"^#+ ", "", names[0])
    if header and len(names) < width:
        if not any(row.cell(column) for row in body for column in range(len(names), width)):
            names += [""] * (width - len(names))
        elif len(names) == width - 1 and fold(names[0]) not in TIME_NAMES and _has_row_names(body):
            names.insert(0, "")
    # Sparse columns may be empty in a spread of rows, so those are looked at in full.
    kinds = _column_kinds([row for row in body if _holds_data(row)], len(names))
    for column, kind in enumerate(kinds):
        if kind is Kind.EMPTY:
            cells = (_kind(row.cell(column)) for row in body)
            kinds[column] = next((kind for kind in cells if kind is not Kind.EMPTY), Kind.EMPTY)
    return Layout(names, kinds, above, body, header)


def _has_row_names(body: list[Row]) -> bool:
    """R writes a first column of row numbers, and no name for it."""
    return all(row.cell(0) == str(count) for count, row in enumerate(body, 1))
