"""Tables in which time runs across the columns, turned so that it runs down."""

import argparse
import shlex
from itertools import combinations, pairwise

from statecast.analysis.tables import dates
from statecast.analysis.tables.names import INDEX_NAMES, TIME_NAMES, fold
from statecast.analysis.tables.time_columns import Kind, periods_across
from statecast.cli.tables.cells import Row, Source, looks_like_data
from statecast.cli.tables.held import HeldSource, all_rows
from statecast.cli.tables.layout import Layout, could_be_header, layout_under
from statecast.cli.tables.numbers import is_missing, looks_like_number
from statecast.cli.tables.table import TableError

_VALUE = "value"
_ROWS_TRIED = 40


def time_down(source: Source, arguments: argparse.Namespace, every: bool) -> Source | None:
    """None if time does not run across. With `every`, each series becomes a column."""
    for position, header in enumerate(source.head[:_ROWS_TRIED]):
        if arguments.header_line not in (None, header.line):
            continue
        body = source.head[position + 1 :]
        above = source.head[:position]
        header = _with_years(header, above[-1]) if above else header
        cells = [cell.strip() for cell in header.cells]
        if body and len(cells) > 2:
            periods, parts = periods_across(cells), _parts_across(cells)
            if periods and _are_values(periods, above, body[0]):
                break
            if periods or parts:
                layout = layout_under(header, body[: _second_header(header, body) or None])
                if periods:
                    return _of_periods(source, layout, periods, arguments, every)
                return _of_parts(source, layout, parts, arguments)
        numbers = sum(looks_like_number(cell, bare=True) for cell in cells)
        years = sum(dates.frequency_of(cell) == "year" for cell in cells)
        if 2 * numbers >= len(cells) > 2 and years < numbers:  # The data have begun.
            break
    return None


def _with_years(header: Row, above: Row) -> Row:
    """Quarters or months under a row of years, of which each may stand over several."""
    cells, year = list(header.cells), ""
    for column, cell in enumerate(cells):
        year = above.cell(column) or year
        part = None if cell.strip().isdigit() else dates.part_of_year(cell)
        if part and dates.frequency_of(year) == "year":
            cells[column] = year + part
    return Row(header.line, cells) if periods_across(cells) else header


def _are_values(periods: dict[int, str], above: list[Row], below: Row) -> bool:
    """Prices near 2000 pass for years, but have names above them or more such prices below."""
    if not all(map(str.isdigit, periods.values())):
        return False
    for row in above:
        names = {row.cell(column) for column in periods} - {""}
        if len(names) == len(periods) and not any(map(looks_like_data, names)):
            return True
    years = [int(period) for period in periods.values()]
    is_run = len(years) > 4 and {abs(b - a) for a, b in pairwise(years)} == {1}
    return not is_run and all(dates.frequency_of(below.cell(c)[:5].rstrip(".")) for c in periods)


def _second_header(header: Row, rows: list[Row]) -> int:
    """Where another table starts: at this header again, or at one below a title or a blank line."""
    for position, (above, row) in enumerate(pairwise([header, *rows])):
        words = [cell for cell in row.cells if not is_missing(cell)]
        is_set_apart = row.line > above.line + 1 or sum(map(bool, above.cells)) < 2
        is_header = len(words) > 2 and (could_be_header(row) or periods_across(words))
        if words == [*filter(None, header.cells)] or (position and is_set_apart and is_header):
            return position
    return len(rows)


def _data_rows(source: Source, layout: Layout, columns: list[int]) -> tuple[list[Row], list[str]]:
    """The rows that have values, down to any second header; and what to say of the rest."""
    every, rows, empty = all_rows(source, layout.body[0]), [], 0
    end = _second_header(layout.above[0], every)
    remarks = [
        f"left out a second table, which --header-line {row.line} reads" for row in every[end:][:1]
    ]
    for row in every[:end]:
        if any(looks_like_number(row.cell(column)) for column in columns):
            rows.append(row)
        else:
            empty += bool(row.text)
    if not rows:
        raise TableError("time runs across the columns, but no row has values")
    return rows, remarks + [f"left out {empty:,} rows that have no values"] * bool(empty)


def _parts_across(cells: list[str]) -> dict[int, str]:
    """The columns of the months or quarters of a year, or of the times of a day."""
    parts = {c: part for c, cell in enumerate(cells) if (part := dates.part_of_year(cell))}
    for mark, count in (("-", 12), ("Q", 4)):
        own = {column: part for column, part in parts.items() if part[0] == mark}
        # M1, M2 and M3 are more often money than months.
        is_counted = any(cells[column].lstrip("MTmt").isdigit() for column in own)
        if len(own) == len(set(own.values())) >= (count if is_counted else 3):
            has_year = any(fold(cell) in TIME_NAMES for cell in cells) and "13" not in cells
            return own if has_year or not is_counted else {}
    clocks = {column: f" {cell}" for column, cell in enumerate(cells) if dates.is_clock(cell)}
    return clocks if len(clocks) > 2 else {}


def _refuse_other_order(parts: list[str], place: str) -> None:
    if parts[0][0] != " " and parts not in (sorted(parts), sorted(parts, reverse=True)):
        raise TableError(
            f"the periods {place} are not in the order of the calendar, as in a fiscal year, so "
            "their dates are not known; give each its year, as in 2024-04"
        )


def _of_parts(
    source: Source, layout: Layout, parts: dict[int, str], arguments: argparse.Namespace
) -> Source | None:
    """A row for each year and a column for each month, or the like."""

    def holds_wholes(column: int) -> bool:
        if next(iter(parts.values()))[0] == " ":
            return layout.kinds[column] is Kind.DATE
        cells = layout.sample(column)
        return 2 * sum(
            dates.frequency_of(cell.removesuffix(".0")) == "year" for cell in cells
        ) > len(cells)

    labels = [column for column in range(len(layout.names)) if column not in parts]
    whole = next(filter(holds_wholes, labels), None)
    if whole is None or arguments.input or [*map(fold, arguments.column)] not in ([], [_VALUE]):
        return None
    _refuse_other_order(list(parts.values()), "across the top")
    rows, remarks = _data_rows(source, layout, list(parts))
    order = list(parts.items())
    if order[0][1][0] != " ":
        order.sort(key=lambda item: item[1])
    keys = _keys(layout, labels, arguments)
    series: dict[tuple[str, ...], list[Row]] = {}
    for row in rows:
        if row.cell(whole)[:1].isdigit() or dates.looks_like_date(row.cell(whole)):
            series.setdefault(tuple(row.cell(c) for c in keys if c != whole), []).append(row)
    melted = []
    for own in series.values():
        step = -1 if _runs_back(own[0].cell(whole), own[-1].cell(whole), arguments) else 1
        cells = [(row, part, row.cell(column)) for row in own[::step] for column, part in order]
        filled = [n for n, (_, _, cell) in enumerate(cells) if not is_missing(cell)]
        for row, part, cell in cells[filled[0] : filled[-1] + 1]:  # The last year is not over.
            shown = [
                row.cell(c).removesuffix(".0") + part if c == whole else row.cell(c) * (c in keys)
                for c in labels
            ]
            melted.append(Row(row.line, [*shown, cell]))
    if others := [c for c in labels if c not in keys and c != whole and layout.names[c]]:
        remarks.append(f"left out {layout.listing(others)}")
    names = [layout.names[c] or "time" * (c == whole) for c in labels]
    return _turned(source, [*names, _VALUE], melted, remarks)


def _runs_back(first: str, last: str, arguments: argparse.Namespace) -> bool:
    day_first = bool(arguments.day_first)
    return (dates.to_iso(first, day_first) or first) > (dates.to_iso(last, day_first) or last)


def _keys(layout: Layout, labels: list[int], arguments: argparse.Namespace) -> list[int]:
    """The columns that go on into the turned table. Any other numbers would pass for values."""
    named = {layout.find(name) for name in [*arguments.by, *(name for name, _ in arguments.where)]}
    return [column for column in labels if column in named or layout.kinds[column] is Kind.TEXT]


def _turned(source: Source, names: list[str], rows: list[Row], remarks: list[str]) -> Source:
    turned = HeldSource(source, [Row(-1, names), *rows], remarks)
    turned.description += ", with time across the columns"
    return turned


def _of_periods(
    source: Source,
    layout: Layout,
    periods: dict[int, str],
    arguments: argparse.Namespace,
    every: bool,
) -> Source | None:
    """A column for each period, and a row for each series."""
    labels = [column for column in range(len(layout.names)) if column not in periods]
    wanted, columns = [*arguments.column, *arguments.input], range(len(layout.names))
    if sum(layout.kinds[column] is Kind.NUMBER for column in periods) < 2:
        return None
    if 0 in labels and not wanted and (turned := _of_years(source, layout, periods, arguments)):
        return turned
    if arguments.time or (0 in labels and layout.kinds[0] in (Kind.DATE, Kind.CLOCK)):
        return None  # Time runs down too, as in a table of futures.
    counts = [c for c in labels if layout.kinds[c] is Kind.NUMBER]
    if any(fold(layout.names[c]) in TIME_NAMES - INDEX_NAMES for c in counts):
        return None
    if wanted and all(any(layout.is_named(c, name) for c in columns) for name in wanted):
        is_of_names = 0 in labels and layout.kinds[0] is Kind.TEXT and len(layout.body) > 1
        if not is_of_names or arguments.order or dates.part_of_year(layout.body[0].cell(0)):
            return None
        if not any(layout.is_named(column, name) for name in wanted for column in periods):
            return None
        rows = _data_rows(source, layout, list(periods))[0]  # One period of each is no series.
        advice = _advice(layout, rows, [], _distinguishing(layout, rows, labels, []), arguments)
        raise TableError(f"{advice}, in place of --column {shlex.quote(wanted[0])}")
    rows, remarks = _data_rows(source, layout, list(periods))
    for name, value in arguments.where:
        column = layout.find(name)
        rows = [row for row in rows if row.cell(column) == value]
    if not rows:
        raise TableError("no row is left by --where")
    by = [layout.find(name) for name in arguments.by]
    distinct = _distinguishing(layout, rows, labels, by)
    if every and not wanted and not by and len(distinct) == 1:
        wanted = [row.cell(distinct[0]) for row in rows]
    series: dict[tuple[str, ...], list[Row]] = {}
    for row in rows:
        series.setdefault(tuple(map(row.cell, by)), []).append(row)
    if [*map(fold, wanted)] in ([], [_VALUE]) and not _rows_named(rows, labels, _VALUE):
        if len(series) < len(rows):
            raise TableError(_advice(layout, rows, by, distinct, arguments))
        texts = [rows[0].cell(c) for c in labels if layout.kinds[c] is Kind.TEXT and not by]
        wanted, chosen = wanted or texts[:1] or [_VALUE], list(series.values())
    else:
        chosen = [[_only(own, labels, name) for name in wanted] for own in series.values()]
    keys = {*by, *(layout.find(name) for name, _ in arguments.where)}
    melted = [
        Row(own[0].line, [*shown, period, *(row.cell(column) for row in own)])
        for own in chosen
        for shown in [[own[0].cell(c) * (c in keys) for c in labels]]
        for column, period in periods.items()
    ]
    time = "year" if all(len(period) == 4 for period in periods.values()) else "date"
    names = [layout.names[c] * (c in keys) for c in labels]
    return _turned(source, [*names, time, *wanted], melted, remarks)


def _of_years(
    source: Source, layout: Layout, periods: dict[int, str], arguments: argparse.Namespace
) -> Source | None:
    """A column for each year, and a row for each month or quarter."""
    body = [row for row in layout.body if dates.part_of_year(row.cell(0))]
    parts = _parts_across([layout.names[0], *(row.cell(0) for row in body)])
    if not parts or len(parts) < len(body) or any(len(year) != 4 for year in periods.values()):
        return None
    _refuse_other_order(list(parts.values()), "down the side")
    cells = sorted(
        (year + part, body[n - 1].line, body[n - 1].cell(column))
        for column, year in periods.items()
        for n, part in parts.items()
    )
    filled = [n for n, (_, _, cell) in enumerate(cells) if not is_missing(cell)]
    rows = [Row(line, [time, cell]) for time, line, cell in cells[filled[0] : filled[-1] + 1]]
    return _turned(source, [layout.names[0] or "time", _VALUE], rows, [])


def _rows_named(rows: list[Row], labels: list[int], name: str) -> list[Row]:
    exact = [row for row in rows if name in map(row.cell, labels)]
    return exact or [row for row in rows if fold(name) in (fold(row.cell(c)) for c in labels)]


def _only(rows: list[Row], labels: list[int], name: str) -> Row:
    found = _rows_named(rows, labels, name)
    if len(found) > 1:
        raise TableError(
            f"time runs across the columns, and lines {found[0].line} and {found[1].line} are "
            f"both {name!r}; keep one with --where NAME=VALUE"
        )
    if not found:
        known = ", ".join(repr(row.cell(c)) for row in rows[:8] for c in labels[:1])
        raise TableError(
            f"time runs across the columns, so a name is that of a row, and none from line "
            f"{rows[0].line} is {name!r}; there are {known or 'no names'}"
        )
    return found[0]


def _distinguishing(layout: Layout, rows: list[Row], labels: list[int], by: list[int]) -> list[int]:
    """The fewest further columns by which all rows differ."""
    spare = [column for column in labels if column not in by]
    for pool in ([c for c in spare if layout.kinds[c] is Kind.TEXT], spare):
        for size in (1, 2, 3):
            for chosen in combinations(pool[:8], size):
                keys = {tuple(map(row.cell, [*by, *chosen])) for row in rows}
                if len(keys) == len(rows) and all(map(any, keys)):
                    return list(chosen)
    return []


def _advice(
    layout: Layout, rows: list[Row], by: list[int], more: list[int], arguments: argparse.Namespace
) -> str:
    cause = f"time runs across the columns, and each of the {len(rows):,} rows is a series"
    if not more:
        return f"{cause}, but no column names them apart; give each row a name"
    *others, last = keys = by + more
    one = [f"--where {layout.condition(c, rows[0].cell(c))}" for c in others]
    one.append(f"--column {shlex.quote(rows[0].cell(last))}")
    every = " ".join(f"--by {layout.flag_value(column)}" for column in keys)
    both = f"{every} for all of them, or " * arguments.takes_by
    return f"{cause}; give {both}{' '.join(one)} for one"
