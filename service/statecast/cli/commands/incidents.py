"""List the recent incidents of a server's streams, as CSV.

With --turn-on, streams that have incidents off get them, and keep all that they have learned.
"""

import argparse
from typing import TYPE_CHECKING, Any

from statecast.cli.connecting import add_server_arguments, connect
from statecast.cli.json_text import time_text

if TYPE_CHECKING:
    from statecast.client import Client

EXAMPLE = """
statecast incidents prod/ --open
statecast incidents prod/ --since 2026-01-05T09:00Z
statecast incidents prod/ --turn-on
"""
_COLUMNS = (
    *("stream_id", "number", "start", "end", "direction", "peak_score", "value", "usual", "group"),
    "open",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("prefix", nargs="?", default="", metavar="PREFIX", help="of the ids")
    parser.add_argument("--since", metavar="TIME", help="only those open then or later (ISO 8601)")
    parser.add_argument("--until", metavar="TIME", help="only those that had begun by then")
    action = parser.add_mutually_exclusive_group()
    action.add_argument("--open", action="store_true", help="only those that are open now")
    action.add_argument("--turn-on", action="store_true", help="and print the ids that changed")
    add_server_arguments(parser)


def execute(arguments: argparse.Namespace) -> int:
    import numpy as np

    from statecast.cli.tables.writer import CsvWriter

    with connect(arguments) as client:
        if arguments.turn_on:
            _turn_on(client, arguments.prefix)
            return 0
        since, until, only_open = arguments.since, arguments.until, arguments.open or None
        found = client.incidents(arguments.prefix, since=since, until=until, open=only_open)
    columns: dict[str, Any] = {
        name: [_text(getattr(one, name)) for one in found] for name in _COLUMNS
    }
    for name in ("peak_score", "value", "usual"):
        columns[name] = np.array([getattr(one, name) for one in found], np.float64)
    with CsvWriter() as writer:
        writer.write(columns)
    return 0


def _text(cell: Any) -> str:
    if cell is None:
        return ""
    return str(cell) if isinstance(cell, str | int | float) else time_text(cell)


def _turn_on(client: "Client", prefix: str) -> None:
    for stream in client.list_streams(prefix):
        if not stream.error and not stream.model.get("incidents"):
            client.update_stream(stream.stream_id, {**stream.model, "incidents": True})
            print(stream.stream_id)
