"""Write a server's streams to a file: each one's model, state, sequence and kept ticks.

The server goes on serving. A damaged stream is named and left out, and the exit status is then 1.
"""

import argparse
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING

from statecast.cli.connecting import add_server_arguments, connect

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

    damaged = []

    def is_sound(stream: "ExportedStream") -> bool:
        if stream.error:
            damaged.append(stream.stream_id)
            print(f"statecast: {stream.error}", file=sys.stderr)
        return not stream.error

    with connect(arguments) as client, _output(arguments.file) as file:
        count = write_archive(file, filter(is_sound, client.export_streams(arguments.prefix)))
    print(f"streams exported: {count:,}; left out: {len(damaged):,}", file=sys.stderr)
    return 1 if damaged else 0


@contextmanager
def _output(name: str) -> Iterator[IO[bytes]]:
    """An earlier backup is replaced only by a whole new one, which only its owner can read."""
    if name == "-":
        if sys.stdout.isatty():
            raise ValueError("an export is not text: name a file, or pipe it")
        yield sys.stdout.buffer
        return
    if Path(name).exists() and not Path(name).is_file():  # a device or a pipe
        with open(name, "wb") as special:
            yield special
        return
    path = Path(name).resolve()
    try:
        descriptor, draft = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
    except OSError as error:
        raise OSError(f"cannot write {name}: {error.strerror}") from None
    try:
        with open(descriptor, "wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        Path(draft).unlink(missing_ok=True)
