"""One reader for every command: any table in, arrays out, and a line saying what it was."""

import argparse
import re
import sys
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from statecast.cli.tables.cells import Block, Row, Source, quoted, without_empty_end
from statecast.cli.tables.columns import Columns, choose_columns
from statecast.cli.tables.dates import looks_like_date
from statecast.cli.tables.formats import open_source
from statecast.cli.tables.layout import Kind, Layout, find_layout
from statecast.cli.tables.names import QUARTER_NAMES, fold
from statecast.cli.tables.numbers import NumberReader, decimal_marks
from statecast.cli.tables.order import Ranked, oldest_first
from statecast.cli.tables.table import Table, TableError, concatenate
from statecast.cli.tables.times import TimeReader, Times

_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|average|mean|合計):?", re.IGNORECASE)


def read_table(arguments: argparse.Namespace) -> Table:
    """The whole file that the flags of `add_input_arguments` describe."""
    return concatenate(list(read_chunks(arguments)))


def read_chunks(arguments: argparse.Namespace) -> Iterator[Table]:
    """The same in chunks, none empty. A pipe's rows are given as soon as they arrive."""
    file = "standard input" if arguments.file == "-" else str(arguments.file)
    try:
        reading = _Reading(open_source(arguments), arguments)
        yield from oldest_first(
            reading.chunks(), arguments.order, lambda order: _say(file, reading.describe(order))
        )
        if reading.notes:
            line, text = reading.notes[0].line, " ".join(reading.notes[0].cells).strip()
            _say(file, f"took the end, from line {line} ({quoted(text)}), to be notes")
    except (TableError, pa.ArrowException) as error:
        raise TableError(f"{file}: {error}") from None


def _say(file: str, message: str) -> None:
    print(f"{file}: {message}", file=sys.stderr, flush=True)


def _await_layout(source: Source, header_line: int | None) -> Layout:
    while (layout := find_layout(source.head, source.header_line or header_line)) is None:
        if not source.extend_head():
            shown = [row for row in source.head if any(row.cells)][1:2]
            example = f", such as {quoted(' '.join(shown[0].cells))}" if shown else ""
            raise TableError(f"there are no rows of numbers{', only text' * len(shown)}{example}")
    return layout


def _text(column: pa.Array) -> pa.Array:
    return pc.utf8_trim_whitespace(column.cast(pa.string()).fill_null(""))


class _Reading:
    """One pass over one file."""

    def __init__(self, source: Source, arguments: argparse.Namespace) -> None:
        self._source, self._arguments = source, arguments
        self._layout = layout = _await_layout(source, arguments.header_line)
        self._columns = columns = choose_columns(layout, arguments)
        if columns.key is None and arguments.order is None:
            _refuse_long_table(layout, columns)
        numbers = [c for c, kind in enumerate(layout.kinds) if kind is Kind.NUMBER]
        hints = decimal_marks(cell for column in numbers[:50] for cell in layout.sample(column))
        mark = {"point": ".", "comma": ",", None: None}[arguments.decimal]
        self._numbers = {
            column: NumberReader(layout.name(column), mark, hints, source.separator)
            for column in [*columns.values.values(), *columns.inputs.values()]
        }
        self._times = TimeReader(" ".join(map(layout.name, columns.time)), arguments)
        self._count = 0
        self.notes: list[Row] = []
        """The first row that is not data. No data may follow it."""

    def chunks(self) -> Iterator[Ranked]:
        layout, columns = self._layout, self._columns
        blocks = self._source.blocks(layout.body[0].line, len(layout.names))
        if not columns.time and len(layout.names) > 1 and self._source.header_line is None:
            blocks = without_empty_end(blocks)
        for block in blocks:
            block = self._without_notes(block)
            if not len(block.lines):
                continue
            times = self._read_times(block)
            table = Table(
                value_names=tuple(columns.values),
                input_names=tuple(columns.inputs),
                values=self._read_numbers(block, columns.values),
                inputs=self._read_numbers(block, columns.inputs),
                time_labels=times.labels,
                time_nanos=times.nanos,
                lines=block.lines,
                key_name=None if columns.key is None else layout.name(columns.key),
                keys=None if columns.key is None else self._read_keys(block, columns.key),
            )
            yield Ranked(table, times.ranks)

    def describe(self, order: str) -> str:
        layout, columns = self._layout, self._columns
        parts = [self._source.description]
        if layout.header is None:
            parts.append("no header")
        if len(layout.above) > (layout.header is not None):
            parts.append(f"data from line {layout.body[0].line}, below titles or notes")
        for role, chosen in (("values", columns.values), ("inputs", columns.inputs)):
            if chosen:
                parts.append(f"{role} {', '.join(map(self._describe_numbers, chosen.values()))}")
        if columns.key is not None:
            parts.append(f"by {layout.name(columns.key)!r}")
        if columns.time:
            parts.append(f"time {self._times.name!r} ({self._times.describe()}), {order}")
        else:
            parts.append("no time, so rows count from 1")
        return "; ".join(parts)

    def _describe_numbers(self, column: int) -> str:
        reader = self._numbers[column]
        unit = f" in {reader.unit}" if reader.unit else ""
        return f"{reader.name!r}{unit}{' with a decimal comma' * (reader.mark == ',')}"

    def _without_notes(self, block: Block) -> Block:
        """Drop totals and notes at the end. An empty row is a tick only if no row has a time."""
        keep = np.ones(len(block.lines), bool)
        for position in self._suspects(block):
            row = block.row(position)
            if not any(cell.strip() for cell in row.cells):
                keep[position] = not self._columns.time
            elif self._is_note(row):
                keep[position] = False
                self.notes = self.notes or [row]
        if self.notes and np.any(block.lines[keep] > self.notes[0].line):
            line, text = self.notes[0].line, " ".join(self.notes[0].cells).strip()
            raise TableError(f"line {line} ({quoted(text)}) has no time, yet more data follows it")
        return block if keep.all() else block.where(keep)

    def _suspects(self, block: Block) -> list[int]:
        """The rows whose time, or else whose first cell, does not start with a digit."""
        starts = pc.utf8_slice_codeunits(_text(block.columns[(self._columns.time or [0])[0]]), 0, 1)
        plain = pc.is_in(starts, pa.array(list("0123456789-")))
        return [int(row) for row in np.flatnonzero(~np.array(plain))]

    def _is_note(self, row: Row) -> bool:
        if not self._columns.time:
            return len(row.cells) > 1 and _TOTAL.fullmatch(row.cell(0)) is not None
        column = self._columns.time[0]
        cell = row.cell(column)
        if not cell or _TOTAL.fullmatch(cell):
            return True
        if cell[0].isdigit() or looks_like_date(cell):
            return False
        worded = self._layout.kinds[column] is Kind.TEXT or self._arguments.time_format
        return not worded or not any(row.cell(column) for column in self._numbers)

    def _read_times(self, block: Block) -> Times:
        time = self._columns.time
        if not time:
            first, self._count = self._count + 1, self._count + len(block.lines)
            labels = pa.array(np.arange(first, self._count + 1)).cast(pa.string())
            return Times(labels.to_pylist(), None, None)
        parts = [_text(block.columns[column]) for column in time]
        if len(parts) == 1:
            return self._times.read(parts[0], block.lines)
        joint = " " if self._layout.kinds[time[1]] is Kind.CLOCK else "-"
        if fold(self._layout.name(time[1])) in QUARTER_NAMES:
            parts[1], joint = pc.utf8_ltrim(parts[1], "Qq"), "Q"
        if joint != " ":
            parts = [pc.replace_substring_regex(part, r"\.0$", "") for part in parts]
        return self._times.read(pc.binary_join_element_wise(*parts, joint), block.lines)

    def _read_numbers(self, block: Block, chosen: dict[str, int]) -> NDArray[np.float64]:
        numbers = np.empty((len(block.lines), len(chosen)))
        for position, column in enumerate(chosen.values()):
            numbers[:, position] = self._numbers[column].read(block.columns[column], block.lines)
        return numbers

    def _read_keys(self, block: Block, column: int) -> list[str]:
        keys: list[str] = _text(block.columns[column]).to_pylist()
        if "" in keys:
            line, name = block.lines[keys.index("")], self._layout.name(column)
            raise TableError(f"line {line}, column {name!r}: the series has no name")
        return keys


def _refuse_long_table(layout: Layout, columns: Columns) -> None:
    """Several series under one another must not pass for one."""
    if not columns.time:
        return
    times = [tuple(row.cell(column) for column in columns.time) for row in layout.body]
    if len(set(times)) > 2 * len(times) / 3:
        return
    for column, kind in enumerate(layout.kinds):
        keys = [row.cell(column) for row in layout.body]
        recurs = len(set(keys)) < len(keys)
        if kind is Kind.TEXT and recurs and len(set(zip(times, keys, strict=True))) == len(times):
            raise TableError(
                f"each time comes once for each {layout.name(column)!r}, as in a long table; "
                f"give --by {layout.flag_value(column)}, or --order time if it is one series"
            )
