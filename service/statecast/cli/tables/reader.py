"""One reader for every command: any table in, arrays out, and a line saying what it was."""

import argparse
import sys
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from statecast.cli.tables.cells import Block, Source, quoted, trimmed
from statecast.cli.tables.columns import Columns, choose_columns
from statecast.cli.tables.formats import open_source
from statecast.cli.tables.layout import Kind, Layout, find_layout
from statecast.cli.tables.names import QUARTER_NAMES, fold
from statecast.cli.tables.notes import Notes, without_empty_end
from statecast.cli.tables.numbers import NumberReader, decimal_marks
from statecast.cli.tables.order import Ranked, oldest_first
from statecast.cli.tables.table import Table, TableError, concatenate
from statecast.cli.tables.times import TimeReader, Times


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
        for remark in reading.remarks():
            _say(file, remark)
    except (TableError, pa.ArrowException) as error:
        raise TableError(f"{file}: {error}") from None


def read_layout(arguments: argparse.Namespace) -> Layout:
    """The names and kinds of the file's columns."""
    try:
        return _await_layout(open_source(arguments), arguments.header_line)
    except (TableError, pa.ArrowException) as error:
        raise TableError(f"{arguments.file}: {error}") from None


def _say(file: str, message: str) -> None:
    print(f"{file}: {message}", file=sys.stderr, flush=True)


def _await_layout(source: Source, header_line: int | None) -> Layout:
    while (layout := find_layout(source.head, source.header_line or header_line)) is None:
        if not source.extend_head():
            shown = [row for row in source.head if any(row.cells)][1:2]
            example = f", such as {quoted(shown[0].text)}" if shown else ""
            raise TableError(f"there are no rows of numbers{', only text' * len(shown)}{example}")
    return layout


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
        time = columns.time[0] if columns.time else None
        worded = layout.kinds[time or 0] is Kind.TEXT or bool(arguments.time_format)
        self._notes = Notes(time, worded, self._numbers)
        self._first_empty_line: int | None = None

    def chunks(self) -> Iterator[Ranked]:
        layout, columns = self._layout, self._columns
        for block in self._blocks():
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
                zone=self._times.zone,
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

    def remarks(self) -> Iterator[str]:
        """What else was taken for granted, once the whole file is read."""
        if note := self._notes.first:
            yield f"took the end, from line {note.line} ({quoted(note.text)}), to be notes"
        if self._first_empty_line:
            yield f"took empty lines, such as line {self._first_empty_line}, to be missing values"

    def _blocks(self) -> Iterator[Block]:
        layout, source = self._layout, self._source
        blocks = map(self._notes.drop, source.blocks(layout.first_line, len(layout.names)))
        if self._columns.time or source.header_line is not None:
            yield from blocks
        elif len(layout.names) > 1:
            yield from without_empty_end(blocks)
        else:
            for block in blocks:
                for line in block.lines[~block.filled()][:1]:
                    self._first_empty_line = self._first_empty_line or int(line)
                yield block

    def _read_times(self, block: Block) -> Times:
        time = self._columns.time
        if not time:
            first, self._count = self._count + 1, self._count + len(block.lines)
            labels = pa.array(np.arange(first, self._count + 1)).cast(pa.string())
            return Times(labels.to_pylist(), None, None)
        parts = [trimmed(block.columns[column]) for column in time]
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
        keys: list[str] = trimmed(block.columns[column]).to_pylist()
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
