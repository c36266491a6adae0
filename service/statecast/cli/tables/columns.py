"""Decide which columns hold the values, the inputs, the time and the key."""

import argparse
from typing import NamedTuple

from statecast.analysis.tables import names
from statecast.analysis.tables.names import fold
from statecast.analysis.tables.time_columns import Kind, find_time, with_clock
from statecast.cli.tables.layout import Layout
from statecast.cli.tables.table import TableError


class Columns(NamedTuple):
    values: dict[str, int]
    """By the name that the user gave, or else the file's."""
    inputs: dict[str, int]
    time: list[int]
    """None, one, or the parts of a time: date and clock, or year, month and day."""
    keys: list[int]


def choose_columns(layout: Layout, arguments: argparse.Namespace) -> Columns:
    try:
        values = _named(layout, arguments.column, "--column")
    except TableError as error:
        raise TableError(f"{error}{_column_advice(layout, arguments)}") from None
    inputs = _named(layout, arguments.input, "--input")
    keys = list(dict.fromkeys(map(layout.find, arguments.by)))
    fixed = [layout.find(name) for name, _ in arguments.where]
    taken = {*values.values(), *inputs.values(), *keys, *fixed}
    free = [column for column in range(len(layout.kinds)) if column not in taken]
    if arguments.time:
        time = [layout.find(name) for name in arguments.time]
        if len(time) == 1 and layout.kinds[time[0]] is Kind.DATE:
            time = with_clock(layout, time[0], free)
    else:
        time = find_time(layout, free, needs_value=not values)
    if not values:
        column = _only_value(layout, [column for column in free if column not in time])
        values = {layout.name(column): column}
    return Columns(values, inputs, time, keys)


def value_columns(layout: Layout, arguments: argparse.Namespace) -> list[str]:
    """The names of all the columns that can hold values, for a model that takes any number."""
    named = [
        *arguments.input,
        *arguments.time,
        *arguments.by,
        *(name for name, _ in arguments.where),
    ]
    taken = {layout.find(name) for name in named}
    free = [column for column in range(len(layout.kinds)) if column not in taken]
    time = [] if arguments.time else find_time(layout, free, needs_value=True)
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
    like = [[c for c in numbers if fold(name) in fold(layout.name(c))] for name in wanted]
    rest = (column for column in numbers if [column] not in like)
    order = [found[0] if len(found) == 1 else next(rest, -1) for found in like]
    if sorted(order) != numbers:
        return advice
    return f"{advice}, as in {' '.join(f'--column {layout.flag_value(c)}' for c in order)}"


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
