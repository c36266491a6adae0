"""Take a stream as it is now for the new usual, which closes its open incident."""

import argparse
import sys

from statecast.cli.connecting import add_server_arguments, connect, say_if_no_streams

EXAMPLE = """
statecast adopt 'prod/requests{service="api"}'
statecast adopt --prefix prod/requests
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    which = parser.add_mutually_exclusive_group(required=True)
    which.add_argument("stream", nargs="?", metavar="ID", help="of the stream")
    which.add_argument("--prefix", metavar="TEXT", help="every stream so named that has one open")
    add_server_arguments(parser)


def execute(arguments: argparse.Namespace) -> int:
    stream_id, prefix = arguments.stream, arguments.prefix
    with connect(arguments) as client:
        if stream_id is not None:
            client.get_stream(stream_id)  # Refuses an id that is unknown, or cannot be read.
        elif say_if_no_streams(client, prefix):
            return 1
        found = client.incidents(stream_id or prefix, open=True)
        chosen = [each for each in found if stream_id in (None, each.stream_id)]
        for each in chosen:
            client.adopt(each.stream_id)
            print(f"{each.stream_id!r}: incident {each.number} is closed", file=sys.stderr)
    errors = list(found.errors.values()) if stream_id is None else []
    for error in errors:
        print(f"statecast: {error}", file=sys.stderr)
    if not chosen:
        print("no incident is open there, so nothing changed", file=sys.stderr)
    return int(bool(errors))
