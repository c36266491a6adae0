"""Decide which columns hold the values, the inputs, the time and the key."""

import argparse
from itertools import pairwise
from typing import NamedTuple

from statecast.cli.tables import names
from statecast.cli.tables.layout import Kind, Layout
from statecast.cli.tables.names import fold
from statecast.cli.tables.table import TableError
from statecast.cli.tables.times import detect_style


class Columns(NamedTuple):
    values: dict[str, int]
    """By the name that the user gave, or else the file's."""
    inputs: dict[str, int]
    time: list[int]
    """None, one, or the parts of a time: date and clock, or year, month and day."""
    key: int | None


def choose_columns(layout: Layout, arguments: argparse.Namespace) -> Columns:
    try:
        values = _named(layout, arguments.column, "--column")
    except TableError as error:
        raise TableError(f"{error}{_column_advice(layout, arguments)}") from None
    inputs = _named(layout, arguments.input, "--input")
    key = None if arguments.by is None else layout.find(arguments.by)
    taken = {*values.values(), *inputs.values(), key}
    free = [column for column in range(len(layout.kinds)) if column not in taken]
    if arguments.time:
        time = [layout.find(name) for name in arguments.time]
        if len(time) == 1 and layout.kinds[time[0]] is Kind.DATE:
            time = _with_clock(layout, time[0], free)
    else:
        time = _detect_time(layout, free, needs_value=not values)
    if not values:
        column = _only_value(layout, [column for column in free if column not in time])
        values = {layout.name(column): column}
    return Columns(values, inputs, time, key)


def value_columns(layout: Layout, arguments: argparse.Namespace) -> list[str]:
    """The names of all the columns that can hold values, for a model that takes any number."""
    named = [*arguments.input, *arguments.time, *filter(None, [arguments.by])]
    taken = {layout.find(name) for name in named}
    free = [column for column in range(len(layout.kinds)) if column not in taken]
    time = [] if arguments.time else _detect_time(layout, free, needs_value=True)
    return [
        layout.name(column)
        for column in free
        if column not in time
        and layout.kinds[column] in (Kind.NUMBER, Kind.EMPTY)  # A series may start late.
        and (layout.names[column] or not layout.header)
    ]


def _column_advice(layout: Layout, arguments: argparse.Namespace) -> str:
    """For a file that lacks the columns which the model, and not the user, named."""
    if not getattr(arguments, "columns_are_the_models", False):
        return ""
    wanted = arguments.column
    numbers = [
        column
        for column, kind in enumerate(layout.kinds)
        if kind is Kind.NUMBER and fold(layout.name(column)) not in names.TIME_NAMES
    ]
    advice = f". Give --column for each of {', '.join(wanted)}, in that order"
    if len(numbers) != len(wanted):
        return advice
    return f"{advice}, as in {' '.join(f'--column {layout.flag_value(c)}' for c in numbers)}"


def _named(layout: Layout, wanted: list[str], flag: str) -> dict[str, int]:
    chosen: dict[str, int] = {}
    for name in wanted:
        column = layout.find(name)
        if column in chosen.values():
            raise TableError(f"{flag} names {layout.name(column)!r} twice")
        if name == str(column + 1):
            name = layout.name(column)
        chosen[f"{name}_{column + 1}" if name in chosen else name] = column
    return chosen


def _only_value(layout: Layout, free: list[int]) -> int:
    numbers = [column for column in free if layout.kinds[column] is Kind.NUMBER]
    if len(numbers) > 1 and layout.header and numbers[0] == 0 and not layout.names[0]:
        del numbers[0]  # The row numbers that pandas and R write.
    if len(numbers) > 1:
        usual = ("adjclose", "close", "price", "value")
        likely = [c for name in usual for c in numbers if fold(layout.name(c)) == name]
        raise TableError(
            f"several columns hold numbers ({layout.listing(numbers)}); "
            f"choose, as in --column {layout.flag_value((likely or numbers)[0])}"
        )
    # The first rows of a pipe may be blank, or the only other column may hold a mistake.
    candidates = numbers or [column for column in free if layout.names[column]]
    if len(candidates) != 1:
        everything = layout.listing(list(range(len(layout.names))))
        raise TableError(f"no column of values was found among {everything}; give --column")
    return candidates[0]


def _with_clock(layout: Layout, date: int, free: list[int]) -> list[int]:
    clocks = [column for column in free if layout.kinds[column] is Kind.CLOCK]
    if not clocks or any(":" in cell for cell in layout.sample(date)[:5]):
        return [date]
    return [date, min(clocks, key=lambda column: abs(column - date - 0.5))]


def _detect_time(layout: Layout, free: list[int], needs_value: bool) -> list[int]:
    def named(known: frozenset[str]) -> list[int]:
        return [c for c in usable if fold(layout.names[c]) in known][:1]

    usable = [column for column in free if layout.kinds[column] is not Kind.EMPTY]
    if dated := [column for column in usable if layout.kinds[column] is Kind.DATE]:
        # Of several, one that varies: exports often carry the date on which they were made.
        varying = [column for column in dated if len(set(layout.sample(column))) > 1] or dated
        known = [column for column in varying if fold(layout.names[column]) in names.TIME_NAMES]
        return _with_clock(layout, (known or varying)[0], free)
    numbers = [column for column in usable if layout.kinds[column] is Kind.NUMBER]
    blank = [c for c in free if layout.kinds[c] is not Kind.NUMBER and layout.names[c]]
    if needs_value and len(numbers) == 1 and not (blank and numbers[0] < blank[-1]):
        usable.remove(numbers[0])
    if date := named(names.DATE_NAMES):
        return _with_clock(layout, date[0], free)
    if year := named(names.YEAR_NAMES):
        if month := named(names.MONTH_NAMES):
            return year + month + named(names.DAY_NAMES)
        return year + named(names.QUARTER_NAMES)
    clocks = [column for column in usable if layout.kinds[column] is Kind.CLOCK]
    first = [0] if 0 in usable and _is_unnamed_time(layout) else []
    return (
        named(names.TIME_NAMES - names.INDEX_NAMES)
        or named(names.INDEX_NAMES)
        or (_with_clock(layout, 0, free) if first else clocks[:1])
    )


def _is_unnamed_time(layout: Layout) -> bool:
    """Whether a first column of numbers, under no name that we know, counts or dates the rows."""
    if layout.kinds[0] is not Kind.NUMBER:
        return False
    cells = [cell for cell in layout.sample(0) if cell[0].isdigit()]
    try:
        steps = {b - a for a, b in pairwise(map(float, cells))}
    except ValueError:
        return False
    if not cells or (steps and min(steps) < 0 < max(steps)):
        return False
    style = detect_style("", cells)
    if not layout.names[0] and (layout.header or style != "index"):
        return True
    return len(cells) > 2 and (style == "dates" or steps in ({1}, {-1}))
