"""Put the streams of an export on a server.

The whole file is checked first. A stream that is there already and differs is named and left as it
is, and the exit status is then 1. An import that broke off can simply be run again.
"""

import argparse
import shutil
import sys
import tempfile
from contextlib import ExitStack

from statecast.cli.connecting import add_server_arguments, connect

EXAMPLE = "statecast import streams.backup"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", default="-", metavar="FILE", help="(default: -)")
    parser.add_argument("--prefix", default="", help="only the streams whose ids start so")
    parser.add_argument("--replace", action="store_true", help="overwrite streams that exist")
    add_server_arguments(parser)


def execute(arguments: argparse.Namespace) -> int:
    from statecast.cli.archive import read_archive

    piped, prefix = arguments.file == "-", arguments.prefix
    name = "standard input" if piped else arguments.file
    if piped and sys.stdin.isatty():
        raise ValueError("name the file to import, or pipe it in")
    with ExitStack() as stack:
        file = sys.stdin.buffer if piped else stack.enter_context(open(name, "rb"))
        if not file.seekable():
            source, file = file, stack.enter_context(tempfile.TemporaryFile())
            shutil.copyfileobj(source, file)
        file.seek(0)
        count = sum(stream.stream_id.startswith(prefix) for stream in read_archive(file, name))
        file.seek(0)
        chosen = (each for each in read_archive(file, name) if each.stream_id.startswith(prefix))
        with connect(arguments) as client:
            refused = client.import_streams(chosen, replace=arguments.replace)
    for error in refused.values():
        print(f"statecast: {error}", file=sys.stderr)
    print(f"streams imported: {count - len(refused):,}; refused: {len(refused):,}", file=sys.stderr)
    return 1 if refused else 0
