"""Where a command's results go."""

import os
import secrets
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO


@contextmanager
def output_file(name: str | Path | None, *, backup: bool = False) -> Iterator[IO[bytes]]:
    """Standard output (None or `-`), or a file that is replaced only by a whole new one.

    A `backup` is synced to disk, and only its owner can read it. Any other file keeps its mode.
    """
    if name is None or name == "-":
        yield sys.stdout.buffer
    elif (path := Path(name)).exists() and not path.is_file():  # a device or a pipe
        with path.open("wb") as file:
            yield file
    else:
        with _replacing(path, backup) as draft:
            yield draft


@contextmanager
def _replacing(path: Path, backup: bool) -> Iterator[IO[bytes]]:
    target = path.resolve()
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
    try:
        draft.touch(0o600 if backup else 0o666, exist_ok=False)
    except OSError as error:
        raise OSError(f"cannot write {path}: {error.strerror}") from None
    try:
        with draft.open("wb") as file:
            if target.exists() and not backup:
                shutil.copymode(target, draft)
            yield file
            if backup:
                file.flush()
                os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
