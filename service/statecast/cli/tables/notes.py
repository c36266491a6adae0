"""The rows below a table's header that are not data: totals, notes and further tables."""

import re
from collections.abc import Collection, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from statecast.analysis.tables.dates import looks_like_date
from statecast.cli.tables.cells import Block, Row, quoted, trimmed
from statecast.cli.tables.layout import Layout, could_be_header
from statecast.cli.tables.table import TableError

_TOTAL = r"(?i)^(grand )?(totals?|sum|summe|gesamt|average|mean|合計):?$"
_FOOTNOTE = r"^[0-9]{1,2}([.):/] *| +)[^0-9 ./-]{2}"


class Notes:
    """Drops totals and notes at the end. An empty row is a tick only if no row has a time."""

    def __init__(
        self, layout: Layout, time: int | None, worded: bool, numbers: Collection[int], keyed: bool
    ) -> None:
        """`time` and `numbers` are columns. A `worded` time need not look like a date."""
        self._layout, self._time, self._worded = layout, time, worded
        self._numbers, self._keyed = numbers, keyed
        self._first: Row | None = None  # No data of this table may follow it.
        self._header: Row | None = None  # a later row that could head another table
        self._has_second_table = False
        self._last_line = 0  # that is not blank

    def remarks(self) -> Iterator[str]:
        if self._has_second_table and self._header:
            yield f"left out a second table, which --header-line {self._header.line} reads"
        elif note := self._first:
            yield f"took the end, from line {note.line} ({quoted(note.text)}), to be notes"

    def dropped_from(self, blocks: Iterator[Block]) -> Iterator[Block]:
        try:
            for block in blocks:
                yield self._drop(block)
                if self._has_second_table:
                    return
        except TableError:
            if self._header is None:
                raise
            self._has_second_table = True  # whose rows have another width

    def _drop(self, block: Block) -> Block:
        keep = np.ones(len(block.lines), bool)
        notes: list[tuple[int, Row]] = []
        for position in self._suspects(block):
            row = block.row(position)
            if not row.text or (not (self._first or notes) and self._goes_on(block, position)):
                keep[position] = False
            elif self._is_note(row):
                keep[position] = False
                notes.append((position, row))
        self._first = self._first or next((row for _, row in notes), None)
        if self._first:
            later = block.lines > self._first.line
            data = block.where(keep & later)
            more = data.lines[data.filled()]
            for position, row in notes:
                if (not len(more) or row.line < more[0]) and self._is_set_apart(block, position):
                    self._header = row if could_be_header(row) else self._header
            if len(more) and self._header is None:
                raise TableError(
                    f"line {self._first.line} ({quoted(self._first.text)}) has no time, yet more "
                    f"data follows it; mend it, or give --last-line {self._first.line - 1} to "
                    "stop there"
                )
            self._has_second_table = bool(len(more))
            keep &= ~later
        self._last_line = int(block.lines[-1]) if len(block.lines) else self._last_line
        return block if keep.all() else block.where(keep)

    def _is_header_again(self, row: Row) -> bool:
        names = self._layout.names
        return any(names) and [" ".join(cell.split()) for cell in row.cells] == names

    def _goes_on(self, block: Block, position: int) -> bool:
        """Whether this row repeats the header within one table, as where files were joined."""
        if not self._is_header_again(row := block.row(position)):
            return False
        if self._keyed or position + 1 == len(block.lines):
            return True
        column = self._time or 0
        time = block.row(position + 1).cell(column)
        earlier = {one.cell(column) for one in self._layout.body if one.line < row.line}
        return time not in earlier and any(abs(len(time) - len(one)) < 2 for one in earlier)

    def _is_set_apart(self, block: Block, position: int) -> bool:
        """A mistake in the middle of a table has no title or blank line above it."""
        row = block.row(position)
        above = block.row(position - 1) if position else Row(self._last_line, ["?"])
        is_titled = self._first is not None and self._first.line < row.line
        return (
            is_titled or row.line > above.line + 1 or not above.text or self._is_header_again(row)
        )

    def _suspects(self, block: Block) -> list[int]:
        """The rows whose time starts with no digit or as a footnote does, or else the totals."""
        cells = trimmed(block.columns[self._time or 0])
        if self._time is None:
            odd = pc.and_(pc.match_substring_regex(cells, _TOTAL), len(block.columns) > 1)
        else:
            starts = pc.utf8_slice_codeunits(cells, 0, 1)
            odd = pc.invert(pc.is_in(starts, pa.array(list("0123456789-"))))
            if self._numbers and not self._worded:
                blank = pc.equal(trimmed(block.columns[min(self._numbers)]), "")
                if pc.any(blank).as_py():
                    odd = pc.or_(odd, pc.and_(blank, pc.match_substring_regex(cells, _FOOTNOTE)))
        return [int(row) for row in np.flatnonzero(np.array(odd))]

    def _is_note(self, row: Row) -> bool:
        cell = row.cell(self._time or 0)
        if not cell or re.match(_TOTAL, cell):
            return True
        if looks_like_date(cell):
            return False
        if cell[0].isdigit():
            is_blank = not any(row.cell(column) for column in self._numbers)
            return is_blank and bool(re.match(_FOOTNOTE, cell))
        return not self._worded or not any(row.cell(column) for column in self._numbers)


def without_empty_end(blocks: Iterator[Block]) -> Iterator[Block]:
    """Spreadsheets leave rows of bare separators below a table. Those within it are kept."""
    held: list[Block] = []
    for block in blocks:
        if len(filled := np.flatnonzero(block.filled())):
            within = np.arange(len(block.lines)) <= filled[-1]
            yield from [*held, block.where(within)]
            held, block = [], block.where(~within)
        held.append(block)
