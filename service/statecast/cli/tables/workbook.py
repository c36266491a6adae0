"""Spreadsheets' own files."""

import io
from collections.abc import Iterator
from itertools import islice

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from statecast.cli.tables.cells import HEAD_ROWS, Block, Row, as_text, blocks_of
from statecast.cli.tables.numbers import looks_like_number
from statecast.cli.tables.table import TableError


class WorkbookSource:
    """One sheet of an xlsx, xls or ods file."""

    header_line: int | None = None
    separator: str | None = None

    def __init__(self, data: bytes, wanted: str | None, first: int, last: int | None) -> None:
        """Only the lines from `first` to `last` are read."""
        try:
            book = CalamineWorkbook.from_filelike(io.BytesIO(data))
            name = _only_table(book) if wanted is None else _named(book.sheet_names, wanted)
            self._rows = _rows(book.get_sheet_by_name(name))[first - 1 : last]
        except CalamineError as error:
            raise TableError(f"this is not a workbook that can be read ({error})") from None
        while self._rows and not any(self._rows[-1].cells):
            self._rows.pop()
        self.head = list(islice((row for row in self._rows if any(row.cells)), HEAD_ROWS))
        self.description = f"sheet {name!r} of a workbook"

    def extend_head(self) -> bool:
        return False

    def blocks(self, first_line: int, width: int) -> Iterator[Block]:
        return blocks_of((row for row in self._rows if row.line >= first_line), width)


def _rows(sheet: CalamineSheet, most: int | None = None) -> list[Row]:
    cells = sheet.to_python(skip_empty_area=False, nrows=most)
    return [Row(line, [as_text(cell) for cell in row]) for line, row in enumerate(cells, 1)]


def _only_table(book: CalamineWorkbook) -> str:
    """A sheet that holds no number, such as one of notes, is no candidate."""

    def has_numbers(name: str) -> bool:
        rows = _rows(book.get_sheet_by_name(name), HEAD_ROWS)
        return any(looks_like_number(cell) for row in rows for cell in row.cells)

    tables = list(filter(has_numbers, book.sheet_names))
    if len(tables) > 1:
        raise TableError(f"several sheets hold numbers, {_listing(tables)}; choose with --sheet")
    return (tables or book.sheet_names)[0]


def _named(names: list[str], wanted: str) -> str:
    for name in names:
        if name.strip().casefold() == wanted.strip().casefold():
            return name
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise TableError(f"the workbook has no sheet {wanted!r}, only {_listing(names)}")


def _listing(names: list[str]) -> str:
    return ", ".join(map(repr, names))
