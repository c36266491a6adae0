"""A table that has years, quarters and months under one another."""

import argparse
import re
from collections import Counter

from statecast.analysis.tables.dates import FREQUENCIES, frequency_of, to_iso
from statecast.analysis.tables.time_columns import Kind
from statecast.cli.tables.cells import Row, Source
from statecast.cli.tables.held import HeldSource, all_rows
from statecast.cli.tables.layout import Layout, first_table
from statecast.cli.tables.numbers import looks_like_number
from statecast.cli.tables.table import TableError

WHOLE_YEAR = "total|annual|year|average|M?13|A"
"""What stands in the place of a month, in the row of a whole year."""
_WHOLE_YEAR = re.compile(rf"(?i)(\d{{4}})[- ]?(?:{WHOLE_YEAR})")
_COLUMNS_TRIED = 12
_PLURALS = {"year": "years", "half": "half-years", "quarter": "quarters", "month": "months"}


def _period(row: Row, column: int) -> str:
    whole = _WHOLE_YEAR.fullmatch(cell := row.cell(column))
    if whole and not re.fullmatch(r"\d{4}[- ]13", cell):  # which is more likely a mistake
        return whole[1]
    return f"{cell[:4]}-{cell[4:]}" if re.fullmatch(r"(19|20)\d\d(0\d|1[012])", cell) else cell


def _is_mixed(rows: list[Row], column: int) -> bool:
    dated = [(row, name) for row in rows if (name := frequency_of(_period(row, column)))]
    if 2 * len(dated) < len(rows) or len({name for _, name in dated}) < 2:
        return False
    with_values = {
        name
        for row, name in dated
        if any(looks_like_number(cell) for n, cell in enumerate(row.cells) if n != column)
    }
    return len(with_values) > 1


def of_one_frequency(
    source: Source, layout: Layout, arguments: argparse.Namespace
) -> HeldSource | None:
    """Each series' rows of --frequency, or else of its shortest periods. None if they are alike."""
    if arguments.time_format or len(arguments.time) > 1:
        return None
    tried = range(min(len(layout.names), _COLUMNS_TRIED))
    columns = [c for c in tried if all(layout.is_named(c, name) for name in arguments.time)]
    # Beside dates, numbers such as 2020 and 202013 are values.
    columns = [c for c in columns if layout.kinds[c] is Kind.DATE] or columns
    columns = [c for c in columns if not any(layout.is_named(c, n) for n in arguments.column)]
    top = sum(row.line <= (arguments.header_line or 0) for row in source.head)
    head = first_table(source.head[top:], None, shortest=2)
    if (column := next((c for c in columns if _is_mixed(head, c)), None)) is None:
        return None
    start = next(n for n, row in enumerate(head, top) if frequency_of(_period(row, column)))
    rows = all_rows(source, source.head[start])
    named = [*arguments.by, *(name for name, _ in arguments.where)]
    keys = [layout.find(name) for name in named]
    series = [tuple(map(row.cell, keys)) for row in rows]
    known = {period: frequency_of(period) for period in {_period(row, column) for row in rows}}
    found = [known[_period(row, column)] for row in rows]
    counts = Counter(name for name in found if name)
    listing = ", ".join(
        f"{counts[name]:,} {_PLURALS[name]}" for name in FREQUENCIES if counts[name]
    )
    if arguments.frequency and not counts[arguments.frequency]:
        raise TableError(f"--frequency {arguments.frequency}: the table has only {listing}")
    years: dict[tuple[str, ...], dict[str, set[str]]] = {}
    for row, key, name in zip(rows, series, found, strict=True):
        if name:
            period = _period(row, column)
            year = period if name == "year" else str(to_iso(period, True))[:4]
            years.setdefault(key, {}).setdefault(name, set()).add(year)
    wanted = {key: _wanted(own, arguments.frequency) for key, own in years.items()}
    taken = set().union(*wanted.values())
    kept = []
    for row, key, name in zip(rows, series, found, strict=True):
        if name is None or name in wanted[key]:
            if name == "year":
                row.cells[column] = _period(row, column) + "-01-01"
            kept.append(row)
    remarks = []
    if len(kept) < len(rows) and not arguments.frequency:
        names = " and ".join(_PLURALS[name] for name in FREQUENCIES if name in taken)
        other = next(name for name in FREQUENCIES if counts[name])
        remarks.append(
            f"it has {listing}; took the {names} (for others, as in --frequency {other})"
        )
    return HeldSource(source, source.head[:start] + kept, remarks)


def _wanted(years: dict[str, set[str]], asked: str | None) -> set[str]:
    """`years` are those that each frequency covers. If none is shared, one series changes pace."""
    if asked:
        return {asked}
    if sum(map(len, years.values())) == len(set().union(*years.values())):
        return set(years)
    return {max(years, key=FREQUENCIES.index)}
