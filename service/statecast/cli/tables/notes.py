"""The rows below a table's header that are not data: totals, notes and empty rows."""

import re
from collections.abc import Collection, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from statecast.cli.tables.cells import Block, Row, quoted, trimmed
from statecast.cli.tables.dates import looks_like_date
from statecast.cli.tables.table import TableError

_TOTAL = r"(?i)^(grand )?(totals?|sum|summe|gesamt|average|mean|合計):?$"


class Notes:
    """Drops totals and notes at the end. An empty row is a tick only if no row has a time."""

    def __init__(self, time: int | None, worded: bool, numbers: Collection[int]) -> None:
        """`time` and `numbers` are columns. A `worded` time need not look like a date."""
        self._time, self._worded, self._numbers = time, worded, numbers
        self.first: Row | None = None
        """No data may follow it."""

    def drop(self, block: Block) -> Block:
        keep = np.ones(len(block.lines), bool)
        for position in self._suspects(block):
            row = block.row(position)
            if not row.text:
                keep[position] = False
            elif self._is_note(row):
                keep[position], self.first = False, self.first or row
        if self.first:
            later = block.lines > self.first.line
            if block.where(keep & later).filled().any():
                place = f"line {self.first.line} ({quoted(self.first.text)})"
                raise TableError(f"{place} has no time, yet more data follows it")
            keep &= ~later
        return block if keep.all() else block.where(keep)

    def _suspects(self, block: Block) -> list[int]:
        """The rows whose time does not start with a digit, or else those that are named totals."""
        cells = trimmed(block.columns[self._time or 0])
        if self._time is None:
            odd = pc.and_(pc.match_substring_regex(cells, _TOTAL), len(block.columns) > 1)
        else:
            starts = pc.utf8_slice_codeunits(cells, 0, 1)
            odd = pc.invert(pc.is_in(starts, pa.array(list("0123456789-"))))
        return [int(row) for row in np.flatnonzero(np.array(odd))]

    def _is_note(self, row: Row) -> bool:
        cell = row.cell(self._time or 0)
        if not cell or re.match(_TOTAL, cell):
            return True
        if cell[0].isdigit() or looks_like_date(cell):
            return False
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
