"""Show ticks and their answers as a server applies them, whichever replica takes them.

In a terminal it is a live table with a row for each stream, the most surprising first if they do
not all fit. Otherwise it is a line of JSON for each tick. It runs until it is interrupted.
"""

import argparse
import sys
from collections.abc import Iterator
from itertools import islice
from typing import TYPE_CHECKING

from statecast.cli.connecting import add_server_arguments, connect
from statecast.cli.past_flags import whole_number

if TYPE_CHECKING:
    from statecast.client import Client, WatchedTick

EXAMPLE = """
statecast watch fx/
statecast watch --stream fx/USDJPY | jq 'select(.anomaly_score > 3)'
"""
_RETRY_SECONDS = 60.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    which = parser.add_mutually_exclusive_group()
    which.add_argument("prefix", nargs="?", metavar="PREFIX", help="of the ids (default: all)")
    which.add_argument("--stream", metavar="ID", default="", help="this stream alone")
    parser.add_argument(
        "--past", type=whole_number, default=1, metavar="N", help="start N ticks back (default: 1)"
    )
    parser.add_argument("--count", type=whole_number, metavar="N", help="stop after N ticks")
    parser.add_argument("--json", action="store_true", help="JSON lines in a terminal too")
    parser.add_argument("--changes", action="store_true", help="in JSON, tell of amendments too")
    add_server_arguments(parser)


def execute(arguments: argparse.Namespace) -> int:
    from statecast.cli.watched import BAND, print_lines, show_table

    with connect(arguments) as client:
        ticks = client.watch(
            arguments.stream,
            prefix=arguments.prefix or "",
            past_ticks=arguments.past,
            quantiles=BAND,
            include_changes=arguments.changes,
        )
        as_json = arguments.json or arguments.changes or not sys.stdout.isatty()
        show = print_lines if as_json else show_table
        show(islice(_patient(client, ticks), arguments.count))
    return 0


def _patient(client: "Client", ticks: "Iterator[WatchedTick]") -> "Iterator[WatchedTick]":
    """A server that has answered once may well come back."""
    for tick in ticks:
        client.retry_for = _RETRY_SECONDS
        yield tick
