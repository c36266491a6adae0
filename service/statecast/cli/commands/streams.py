"""List a server's streams, show one, or delete some.

The list is a table in a terminal, and CSV otherwise.
"""

import argparse
import dataclasses
import sys
from collections.abc import Iterator
from itertools import islice
from typing import TYPE_CHECKING

from statecast.cli.connecting import add_server_arguments, connect
from statecast.cli.json_text import json_text, time_text

if TYPE_CHECKING:
    from statecast.client import Stream

EXAMPLE = """
statecast streams fx/
statecast streams --show fx/USDJPY
"""
_COLUMNS = ("stream", "kind", "ticks", "sequence", "time", "error")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    action = parser.add_mutually_exclusive_group()
    action.add_argument("prefix", nargs="?", metavar="PREFIX", help="of the ids to list")
    action.add_argument("--show", metavar="ID", help="its model, state and last answer, as JSON")
    action.add_argument(
        "--delete", metavar="ID", nargs="+", action="extend", help="with all that they have learned"
    )
    add_server_arguments(parser)


def execute(arguments: argparse.Namespace) -> int:
    with connect(arguments) as client:
        if arguments.delete is not None:
            for stream_id in dict.fromkeys(arguments.delete):
                client.delete_stream(stream_id)
        elif arguments.show is not None:
            stream = client.get_stream(arguments.show, include_state=True)
            fields = dataclasses.asdict(stream)
            del fields["error"]
            print(json_text(fields, indent=2))
        else:
            rows = map(_row, client.list_streams(arguments.prefix or ""))
            (_print_table if sys.stdout.isatty() else _print_csv)(rows)
    return 0


def _row(stream: "Stream") -> tuple[str, ...]:
    if stream.error:
        return stream.stream_id, "", "", "", "", stream.error.reason
    counts = str(stream.tick_count), str(stream.sequence)
    time = "" if stream.time is None else time_text(stream.time)
    return stream.stream_id, stream.model["kind"], *counts, time, ""


def _print_table(rows: Iterator[tuple[str, ...]]) -> None:
    table = [(*_COLUMNS[:-1], ""), *rows]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for row in table:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def _print_csv(rows: Iterator[tuple[str, ...]]) -> None:
    from statecast.cli.tables.writer import CsvWriter

    with CsvWriter() as writer:
        writer.write({name: [] for name in _COLUMNS})
        while page := list(islice(rows, 1000)):
            writer.write(dict(zip(_COLUMNS, zip(*page, strict=True), strict=True)))
