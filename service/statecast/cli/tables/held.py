"""A table that was read whole, in order to be given another shape."""

from collections.abc import Iterator, Sequence

from statecast.cli.tables.cells import HEAD_ROWS, Block, Row, Source, as_text, blocks_of


def all_rows(source: Source, first: Row) -> list[Row]:
    """This row of the head, and all that follow it."""
    width = max(len(row.cells) for row in source.head)
    return [
        Row(line, list(map(as_text, cells)))
        for block in source.blocks(first.line, width)
        for line, *cells in zip(
            block.lines.tolist(), *(column.to_pylist() for column in block.columns), strict=True
        )
    ]


class HeldSource:
    """Rows in memory. Each keeps the line that it came from."""

    def __init__(self, like: Source, rows: list[Row], remarks: Sequence[str] = ()) -> None:
        """A first row at line -1 has the names."""
        self.description, self.separator = like.description, like.separator
        self.header_line = -1 if rows[0].line == -1 else None
        self._rows = rows
        self.remarks: list[str] = [
            *(like.remarks if isinstance(like, HeldSource) else ()),
            *remarks,
        ]
        self.head = [row for row in rows[: 2 * HEAD_ROWS] if any(row.cells)][:HEAD_ROWS]

    def extend_head(self) -> bool:
        return False

    def blocks(self, first_line: int, width: int) -> Iterator[Block]:
        first_line = 0 if self.header_line else first_line
        return blocks_of((row for row in self._rows if row.line >= first_line), width)
