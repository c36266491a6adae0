"""Take a stream as it is now for the new usual, which closes its open incident."""

import argparse

from statecast.cli.connecting import add_server_arguments, connect

EXAMPLE = """
statecast adopt prod/requests
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("stream", metavar="ID", help="of the stream")
    add_server_arguments(parser)


def execute(arguments: argparse.Namespace) -> int:
    with connect(arguments) as client:
        client.adopt(arguments.stream)
    return 0
