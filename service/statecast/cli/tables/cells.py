"""What every file format is reduced to: rows of cells, not yet understood."""

import datetime
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from statecast.cli.tables.table import TableError

HEAD_ROWS = 400
"""How many rows are looked at to find the header and the kind of each column."""


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column].strip() if column < len(self.cells) else ""

    @property
    def text(self) -> str:
        return " ".join(self.cells).strip()


class Block(NamedTuple):
    """Consecutive rows, as a column of text (or of floats, if the format has types) each."""

    lines: NDArray[np.int64]
    columns: list[pa.Array]

    def where(self, keep: NDArray[np.bool_]) -> "Block":
        mask = pa.array(keep)
        return Block(self.lines[keep], [column.filter(mask) for column in self.columns])

    def filled(self) -> NDArray[np.bool_]:
        """Whether each row holds anything."""
        lengths = [np.array(pc.binary_length(trimmed(column))) for column in self.columns]
        return np.array(np.any(lengths, axis=0))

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


def blocks_of(rows: Iterable[Row], width: int) -> Iterator[Block]:
    """Turn rows into columns. Short rows are padded.

    A long row is an error, unless it is only words. The rows before it are given first.
    """
    lines, table, fault = [], [], None
    for line, cells in rows:
        if len(cells) != width:
            extra = [cell for cell in cells[width:] if cell.strip()]
            if extra and (width == 1 or any(looks_like_data(cell) for cell in cells)):
                fault = TableError(
                    f"line {line} has {len(cells)} cells, but the table has {width} columns; "
                    "a cell that holds the separator needs quotes"
                )
                break
            cells = (cells + [""] * width)[:width]
        lines.append(line)
        table.append(cells)
    columns = zip(*table, strict=True) if table else [()] * width
    yield Block(np.array(lines, np.int64), [pa.array(c, pa.string()) for c in columns])
    if fault:
        raise fault


def looks_like_data(cell: str) -> bool:
    return re.match(r"\s*[-+.]?\d", cell) is not None


def as_text(cell: object) -> str:
    """A typed cell as text that reads back as the same thing."""
    match cell:
        case None:
            return ""
        case bool():
            return str(int(cell))
        case float() if cell.is_integer() and abs(cell) < 1e16:
            return str(int(cell))
        case datetime.date() | datetime.time():
            return cell.isoformat()
    return str(cell)


def trimmed(column: pa.Array) -> pa.Array:
    return pc.utf8_trim_whitespace(column.cast(pa.string()).fill_null(""))


def quoted(cell: str) -> str:
    """A cell as a message shows it: short, and with no control character."""
    return repr(cell if len(cell) <= 60 else cell[:57] + "...")
