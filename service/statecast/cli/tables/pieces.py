"""The bytes of a file in large pieces, or of a pipe as they arrive."""

import os
import queue
import stat
import sys
import threading
import time
from collections.abc import Iterator

from statecast.cli.tables.table import TableError

PIECE_BYTES = 2 << 20
_QUIET_SECONDS = 0.1
_FIRST_PIECE_SECONDS = 0.5


def read_pieces(path: str) -> Iterator[bytes]:
    """Pieces that are never empty. `-` is standard input."""
    if path == "-" and sys.stdin is None:
        raise TableError("standard input is closed")
    with open(sys.stdin.fileno() if path == "-" else path, "rb", 0, closefd=path != "-") as file:
        if stat.S_ISREG(os.fstat(file.fileno()).st_mode):
            yield from iter(lambda: file.read(PIECE_BYTES), b"")
        else:
            yield from _read_pipe(os.dup(file.fileno()))


def _pump(descriptor: int, arrivals: "queue.Queue[bytes | OSError]") -> None:
    try:
        while data := os.read(descriptor, 1 << 16):
            arrivals.put(data)
        arrivals.put(b"")
    except OSError as error:
        arrivals.put(error)
    finally:
        os.close(descriptor)


def _read_pipe(descriptor: int) -> Iterator[bytes]:
    """Whatever has arrived. The first piece waits a moment, as it decides the file's format."""
    arrivals: queue.Queue[bytes | OSError] = queue.Queue(maxsize=64)
    threading.Thread(target=_pump, args=(descriptor, arrivals), daemon=True).start()
    patience = _FIRST_PIECE_SECONDS
    while True:
        piece, data = bytearray(), arrivals.get()
        deadline = time.monotonic() + patience
        while isinstance(data, bytes) and data:
            piece += data
            if len(piece) >= PIECE_BYTES:
                break
            try:
                wait = min(_QUIET_SECONDS, max(deadline - time.monotonic(), 0.0))
                data = arrivals.get(timeout=wait)
            except queue.Empty:
                break
        if piece:
            yield bytes(piece)
        if isinstance(data, OSError):
            raise data
        if not data:
            return
        patience = 0.0
