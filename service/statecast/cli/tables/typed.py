"""Formats whose cells have types: workbooks, Parquet and JSON Lines."""

import datetime
import io
import json
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from statecast.cli.tables.cells import BLOCK_ROWS, HEAD_ROWS, Block, Row, block_of
from statecast.cli.tables.table import TableError


def _text(cell: object) -> str:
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


class WorkbookSource:
    """One sheet of an xlsx, xls or ods file."""

    header_line: int | None = None
    separator: str | None = None

    def __init__(self, data: bytes, sheet: str | None) -> None:
        from python_calamine import CalamineError, CalamineWorkbook

        try:
            book = CalamineWorkbook.from_filelike(io.BytesIO(data))
            filled = [name for name in book.sheet_names if book.get_sheet_by_name(name).height]
            name = _choose_sheet(book.sheet_names, filled, sheet)
            cells = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        except CalamineError as error:
            raise TableError(f"this is not a workbook that can be read ({error})") from None
        rows = (Row(line, [_text(cell) for cell in row]) for line, row in enumerate(cells, 1))
        self._rows = [row for row in rows if any(row.cells)]
        self.head = self._rows[:HEAD_ROWS]
        self.description = f"sheet {name!r} of a workbook"

    def extend_head(self) -> bool:
        return False

    def blocks(self, first_line: int, width: int) -> Iterator[Block]:
        yield block_of((row for row in self._rows if row.line >= first_line), width)


def _choose_sheet(names: list[str], filled: list[str], wanted: str | None) -> str:
    listing = ", ".join(map(repr, filled))
    if wanted is None:
        if len(filled) > 1:
            raise TableError(f"the workbook has several sheets, {listing}; choose with --sheet")
        return (filled or names)[0]
    for name in names:
        if name.strip().casefold() == wanted.strip().casefold():
            return name
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise TableError(f"the workbook has no sheet {wanted!r}, only {listing}")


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
        self._blocks = self._convert(reader.iter_batches(BLOCK_ROWS))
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


class JsonSource:
    """JSON Lines, or one JSON array, of objects. The first objects' keys name the columns."""

    description = "JSON"
    separator: str | None = None
    header_line: int | None = -1

    def __init__(self, texts: Iterator[str]) -> None:
        self._runs = self._parse(texts)
        self._first: list[tuple[int, dict[str, Any]]] = []
        self._names: list[str] = []
        self.head: list[Row] = []
        self.extend_head()

    def extend_head(self) -> bool:
        if len(self.head) >= HEAD_ROWS or (run := next(self._runs, None)) is None:
            return False
        self._first += run
        self._names = list(dict.fromkeys(key for _, record in self._first for key in record))
        self.head = [Row(-1, self._names), *self._rows(self._first[:HEAD_ROWS])]
        return True

    def blocks(self, first_line: int, width: int) -> Iterator[Block]:
        return (block_of(self._rows(run), width) for run in chain([self._first], self._runs))

    def _rows(self, run: list[tuple[int, dict[str, Any]]]) -> list[Row]:
        return [Row(line, [_text(record.get(n)) for n in self._names]) for line, record in run]

    @staticmethod
    def _parse(texts: Iterator[str]) -> Iterator[list[tuple[int, dict[str, Any]]]]:
        line = 1
        for text in texts:
            if line == 1 and text.lstrip().startswith("["):
                records = _load(text + "".join(texts), 1)
                yield [(row, _as_object(item, row)) for row, item in enumerate(records, 1)]
                return
            lines = enumerate(text.split("\n")[:-1], line)
            yield [(n, _as_object(_load(item, n), n)) for n, item in lines if item.strip()]
            line += text.count("\n")


def _load(text: str, line: int) -> Any:
    try:
        return json.loads(text, parse_float=str, parse_int=str)
    except json.JSONDecodeError as error:
        raise TableError(f"line {line + error.lineno - 1} is not JSON: {error.msg}") from None
    except RecursionError:
        raise TableError(f"line {line} is nested too deeply") from None


def _as_object(item: object, line: int) -> dict[str, Any]:
    if not isinstance(item, dict):
        raise TableError(f'line {line} is not a JSON object such as {{"value": 1.5}}')
    return item
