"""List the recent incidents of a server's streams, in the order in which they began.

The list is a table in a terminal, and CSV otherwise. Incidents that opened together have a group,
which names what their streams share.

With --turn-on, streams that have incidents off get them, and keep all that they have learned.
"""

import argparse
from typing import TYPE_CHECKING

from statecast.cli.connecting import add_server_arguments, connect, say_if_no_streams
from statecast.cli.past_flags import moment_or_ago

if TYPE_CHECKING:
    from statecast.client import Client

EXAMPLE = """
statecast incidents prod/ --open
statecast incidents prod/ --since 12h
statecast incidents prod/ --turn-on
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("prefix", nargs="?", default="", metavar="PREFIX", help="of the ids")
    parser.add_argument(
        "--since",
        metavar="TIME",
        help="only those open then or later; ISO 8601, or 12h for so long ago",
    )
    parser.add_argument("--until", metavar="TIME", help="only those that had begun by then")
    parser.add_argument("--descending", action="store_true", help="the latest first")
    parser.add_argument("--limit", metavar="N", type=int, help="the most rows")
    action = parser.add_mutually_exclusive_group()
    action.add_argument("--open", action="store_true", help="only those that are open now")
    action.add_argument("--turn-on", action="store_true", help="and print the ids that changed")
    add_server_arguments(parser)


def execute(arguments: argparse.Namespace) -> int:
    from statecast.cli.row_output import print_rows

    with connect(arguments) as client:
        if arguments.turn_on:
            say_if_no_streams(client, arguments.prefix)
            _turn_on(client, arguments.prefix)
            return 0
        found = client.incidents(
            arguments.prefix,
            since=moment_or_ago(arguments.since),
            until=moment_or_ago(arguments.until),
            open=arguments.open or None,
            descending=arguments.descending,
            limit=arguments.limit,
        )
        if not found.total:
            say_if_no_streams(client, arguments.prefix)
    return print_rows(found, list(found.columns), "incidents")


def _turn_on(client: "Client", prefix: str) -> None:
    for stream in client.list_streams(prefix):
        if not stream.error and not stream.model.get("incidents"):
            client.update_stream(stream.stream_id, {**stream.model, "incidents": True})
            print(stream.stream_id)
