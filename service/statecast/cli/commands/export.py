"""Write a server's streams to a file: each one's model, state, sequence and kept ticks.

The server goes on serving. A damaged stream is named and left out, and the exit status is then 1.
"""

import argparse
import sys
from typing import TYPE_CHECKING

from statecast.cli.connecting import add_server_arguments, connect
from statecast.cli.output_file import output_file

if TYPE_CHECKING:
    from statecast.client import ExportedStream

EXAMPLE = """
statecast export streams.backup
statecast export --prefix fx/ | statecast import --server 127.0.0.1:50052
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", default="-", metavar="FILE", help="(default: -)")
    parser.add_argument("--prefix", default="", help="only the streams whose ids start so")
    add_server_arguments(parser)


def execute(arguments: argparse.Namespace) -> int:
    from statecast.cli.archive import write_archive

    if arguments.file == "-" and sys.stdout.isatty():
        raise ValueError("an export is not text: name a file, or pipe it")
    damaged = []

    def is_sound(stream: "ExportedStream") -> bool:
        if stream.error:
            damaged.append(stream.stream_id)
            print(f"statecast: {stream.error}", file=sys.stderr)
        return not stream.error

    with connect(arguments) as client, output_file(arguments.file, backup=True) as file:
        count = write_archive(file, filter(is_sound, client.export_streams(arguments.prefix)))
    print(f"streams exported: {count:,}; left out: {len(damaged):,}", file=sys.stderr)
    return 1 if damaged else 0
