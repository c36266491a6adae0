"""Parquet files."""

from collections.abc import Iterator
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from statecast.cli.tables.cells import HEAD_ROWS, Block, Row
from statecast.cli.tables.table import TableError

_BLOCK_ROWS = 65_536


class ParquetSource:
    """A Parquet file, read in batches. Its "lines" are its rows, from 1."""

    description = "Parquet"
    separator: str | None = None
    header_line: int | None = -1

    def __init__(self, file: str | bytes) -> None:
        import pyarrow.parquet

        try:
            reader = pyarrow.parquet.ParquetFile(
                file if isinstance(file, str) else pa.BufferReader(file)
            )
        except (pa.ArrowException, OSError) as error:
            raise TableError(f"this Parquet file is damaged ({error})") from None
        self._blocks = self._convert(reader.iter_batches(_BLOCK_ROWS))
        self._first = [block for block in [next(self._blocks, None)] if block]
        self.head = [Row(-1, reader.schema_arrow.names)]
        for block in self._first:
            self.head += [block.row(row) for row in range(min(len(block.lines), HEAD_ROWS))]

    def extend_head(self) -> bool:
        return False

    def blocks(self, first_line: int, width: int) -> Iterator[Block]:
        return chain(self._first, self._blocks)

    @staticmethod
    def _convert(batches: Iterator[pa.RecordBatch]) -> Iterator[Block]:
        line = 1
        try:
            for batch in batches:
                lines = np.arange(line, line + batch.num_rows, dtype=np.int64)
                yield Block(lines, [_parquet_column(column) for column in batch.columns])
                line += batch.num_rows
        except OSError as error:
            raise TableError(f"this Parquet file is damaged ({error})") from None


def _parquet_column(column: pa.Array) -> pa.Array:
    kind = column.type
    if pa.types.is_floating(kind):
        return column.cast(pa.float64())
    if pa.types.is_boolean(kind):
        column = column.cast(pa.int8())
    elif pa.types.is_timestamp(kind) and kind.tz is not None:
        column = column.cast(pa.timestamp(kind.unit, "UTC"))
    elif pa.types.is_timestamp(kind) and column.equals(pc.floor_temporal(column, unit="day")):
        column = column.cast(pa.date32())
    try:
        return column.cast(pa.string()).fill_null("")
    except pa.ArrowException:  # Lists, structures and bytes are no column of ours.
        return pa.repeat("", len(column))
