"""One reader for every command: any table in, arrays out, and a line saying what it was."""

import argparse
import sys
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from statecast.analysis.tables.names import YEAR_NAMES, fold
from statecast.analysis.tables.time_columns import Kind, joint_of
from statecast.cli.tables.across import time_down
from statecast.cli.tables.cells import Block, Source, quoted, trimmed
from statecast.cli.tables.columns import choose_columns
from statecast.cli.tables.formats import open_source
from statecast.cli.tables.frequencies import WHOLE_YEAR, of_one_frequency
from statecast.cli.tables.held import HeldSource
from statecast.cli.tables.keys import read_keys, refuse_long_table, spare_columns
from statecast.cli.tables.layout import Layout, find_layout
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
        reading = _Reading(*_opened(arguments), arguments)
        yield from oldest_first(
            reading.chunks(),
            arguments.order,
            lambda order: _say(file, reading.describe(order)),
            reading.hint(),
        )
        for remark in reading.remarks():
            _say(file, remark)
    except (TableError, pa.ArrowException) as error:
        raise TableError(f"{file}: {error}") from None


def read_layout(arguments: argparse.Namespace) -> Layout:
    """The names and kinds of the file's columns."""
    try:
        return _opened(arguments, every=True)[1]
    except (TableError, pa.ArrowException) as error:
        raise TableError(f"{arguments.file}: {error}") from None


def _say(file: str, message: str) -> None:
    print(f"{file}: {message}", file=sys.stderr, flush=True)


def _opened(arguments: argparse.Namespace, every: bool = False) -> tuple[Source, Layout]:
    """The file with its time running down, in periods of one length."""
    source = open_source(arguments)
    layout = _await_layout(source, arguments.header_line)
    if turned := time_down(source, arguments, every):
        source, layout = turned, _await_layout(turned, None)
    if filtered := of_one_frequency(source, layout, arguments):
        source, layout = filtered, _await_layout(filtered, arguments.header_line)
    return source, layout


def _await_layout(source: Source, header_line: int | None) -> Layout:
    while (layout := find_layout(source.head, source.header_line or header_line)) is None:
        if not source.extend_head():
            shown = [row for row in source.head if any(row.cells)][1:2]
            example = f", such as {quoted(shown[0].text)}" if shown else ""
            raise TableError(f"there are no rows of numbers{', only text' * len(shown)}{example}")
    return layout


class _Reading:
    """One pass over one file."""

    def __init__(self, source: Source, layout: Layout, arguments: argparse.Namespace) -> None:
        self._source, self._layout, self._arguments = source, layout, arguments
        self._columns = columns = choose_columns(layout, arguments)
        numbers = [c for c, kind in enumerate(layout.kinds) if kind is Kind.NUMBER]
        hints = decimal_marks(cell for column in numbers[:50] for cell in layout.sample(column))
        mark = {"point": ".", "comma": ",", None: None}[arguments.decimal]
        self._numbers = {
            column: NumberReader(
                layout.name(column), mark, hints, source.separator, arguments.missing
            )
            for column in [*columns.values.values(), *columns.inputs.values()]
        }
        self._times = TimeReader(" ".join(map(layout.name, columns.time)), arguments)
        self._count = self._whole_years = 0
        time = columns.time[0] if columns.time else None
        worded = layout.kinds[time or 0] is Kind.TEXT or bool(arguments.time_format)
        self._notes = Notes(
            layout, time, worded, self._numbers, bool(columns.keys or arguments.where)
        )
        self._first_empty_line: int | None = None

    def chunks(self) -> Iterator[Ranked]:
        layout, columns = self._layout, self._columns
        is_first = True
        for block in self._chosen(self._blocks()):
            times = self._read_times(block)
            if is_first and times.ranks is not None and self._arguments.order is None:
                refuse_long_table(block, times.ranks, layout, columns, self._arguments)
            is_first = False
            table = Table(
                value_names=tuple(columns.values),
                input_names=tuple(columns.inputs),
                values=self._read_numbers(block, columns.values),
                inputs=self._read_numbers(block, columns.inputs),
                time_labels=times.labels,
                time_nanos=times.nanos,
                lines=block.lines,
                key_names=tuple(map(layout.name, columns.keys)),
                keys=read_keys(block, layout, columns.keys) if columns.keys else None,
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
        if columns.keys:
            parts.append(f"by {layout.listing(columns.keys)}")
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
        yield from self._source.remarks if isinstance(self._source, HeldSource) else ()
        yield from self._notes.remarks()
        if self._whole_years:
            yield f"left out the rows of whole years ({self._whole_years:,})"
        for reader in self._numbers.values():
            yield from reader.remarks()
        if self._first_empty_line:
            yield f"took empty lines, such as line {self._first_empty_line}, to be missing values"

    def hint(self) -> str:
        """For times that go back further down than a long table is looked for."""
        layout, flag = self._layout, "--by {}" if self._arguments.takes_by else "--where {}=VALUE"
        for column in spare_columns(layout, self._columns)[:1]:
            return (
                f". If another series starts there, give {flag.format(layout.flag_value(column))}"
            )
        return ""

    def _chosen(self, blocks: Iterator[Block]) -> Iterator[Block]:
        """The rows that --where and --last-line leave, less annual totals. No block is empty."""
        conditions = [(self._layout.find(name), value) for name, value in self._arguments.where]
        last, time, is_any = self._arguments.last_line, self._columns.time, False
        for block in blocks:
            if last is not None:
                block = block.where(block.lines <= last)
            for column, value in conditions:
                block = block.where(np.array(pc.equal(trimmed(block.columns[column]), value)))
            if time[1:] and fold(self._layout.name(time[0])) in YEAR_NAMES:
                parts = trimmed(block.columns[time[1]])
                is_whole = np.array(pc.match_substring_regex(parts, f"(?i)^({WHOLE_YEAR})$"))
                self._whole_years += int(is_whole.sum())
                block = block.where(~is_whole)
            if len(block.lines):
                is_any = True
                yield block
        if conditions and not is_any:
            first = self._layout.body[0]
            example = " ".join(
                f"--where {self._layout.condition(c, first.cell(c))}" for c, _ in conditions
            )
            raise TableError(f"no row is left by --where; the first has {example}")

    def _blocks(self) -> Iterator[Block]:
        layout, source = self._layout, self._source
        blocks = self._notes.dropped_from(source.blocks(layout.first_line, len(layout.names)))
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
        if (joint := joint_of(self._layout, time)) == "Q":
            parts[1] = pc.utf8_ltrim(parts[1], "Qq0")
        if joint != " ":
            parts = [pc.replace_substring_regex(part, r"\.0$", "") for part in parts]
        return self._times.read(pc.binary_join_element_wise(*parts, joint), block.lines)

    def _read_numbers(self, block: Block, chosen: dict[str, int]) -> NDArray[np.float64]:
        numbers = np.empty((len(block.lines), len(chosen)))
        for position, column in enumerate(chosen.values()):
            numbers[:, position] = self._numbers[column].read(block.columns[column], block.lines)
        return numbers
