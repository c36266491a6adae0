"""What every file format is reduced to: rows of cells, not yet understood."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from statecast.cli.tables.table import TableError

HEAD_ROWS = 400
"""How many rows are looked at to find the header and the kind of each column."""
BLOCK_ROWS = 65_536


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column].strip() if column < len(self.cells) else ""


class Block(NamedTuple):
    """Consecutive rows, as a column of text (or of floats, if the format has types) each."""

    lines: NDArray[np.int64]
    columns: list[pa.Array]

    def where(self, keep: NDArray[np.bool_]) -> "Block":
        mask = pa.array(keep)
        return Block(self.lines[keep], [column.filter(mask) for column in self.columns])

    def row(self, position: int) -> Row:
        cells = [column[position].as_py() for column in self.columns]
        return Row(int(self.lines[position]), ["" if c is None else str(c) for c in cells])


class Source(Protocol):
    """An open file of any format."""

    description: str
    head: list[Row]
    """The first rows that are not blank."""
    header_line: int | None
    """Where the names are, if the format says so."""
    separator: str | None

    def extend_head(self) -> bool:
        """Wait for more of a pipe. False if there is no more, or the head is full."""

    def blocks(self, first_line: int, width: int) -> Iterator[Block]:
        """Every row from this line on."""


def block_of(rows: Iterable[Row], width: int) -> Block:
    """Turn rows into columns. Short rows are padded, and long ones are an error."""
    lines, table = [], []
    for line, cells in rows:
        if len(cells) != width:
            if any(cell.strip() for cell in cells[width:]):
                raise TableError(
                    f"line {line} has {len(cells)} cells, but the table has {width} columns; "
                    "a cell that holds the separator needs quotes"
                )
            cells = (cells + [""] * width)[:width]
        lines.append(line)
        table.append(cells)
    columns = zip(*table, strict=True) if table else [()] * width
    return Block(np.array(lines, np.int64), [pa.array(c, pa.string()) for c in columns])


def without_empty_end(blocks: Iterator[Block]) -> Iterator[Block]:
    """Spreadsheets leave rows of bare separators below a table. Those within it are kept."""
    held: list[Block] = []
    for block in blocks:
        lengths = sum(np.array(pc.binary_length(column)) for column in block.columns)
        if len(filled := np.flatnonzero(lengths)):
            within = np.arange(len(block.lines)) <= filled[-1]
            yield from [*held, block.where(within)]
            held, block = [], block.where(~within)
        held.append(block)


def quoted(cell: str) -> str:
    """A cell as a message shows it: short, and with no control character."""
    return repr(cell if len(cell) <= 60 else cell[:57] + "...")
