"""Rebuilding a damaged SQLite file from all that can still be read in it.

A stream whose page is gone gets an empty one. It is then a damaged record like any other: it is
listed, it fails by name, and it can be deleted or imported over.
"""

import logging
import mmap
import sqlite3
import time
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

from statecast.service.errors import quoted
from statecast.service.stores.sqlite_blocks import FREE_COUNT_AT, Blocks, Row

_BLOCK_SIZE = 4_096  # of every file that statecast has made
_HEADER_SIZE, _JOURNAL_AT, _LENGTH_AT = 100, 18, 28

_log = logging.getLogger(__name__)


def salvage(database: sqlite3.Connection, path: Path, schema: str, patience: float) -> None:
    """Nobody else may write meanwhile. The last step alone changes the file, in one transaction.

    Other processes keep it open throughout, so it is overwritten through SQLite, not replaced.
    """
    kept = path.with_name(f"{path.name}.damaged-{time.strftime('%Y%m%dT%H%M%S', time.gmtime())}")
    scratch = path.with_name(f"{path.name}.rebuilding")
    _log.error("%s is damaged, and is being rebuilt", path)
    scratch.unlink(missing_ok=True)
    try:
        with closing(sqlite3.connect(kept)) as copy:
            _overwrite(copy, database, patience)
        with closing(sqlite3.connect(scratch)) as fresh:
            [(size,)] = database.execute("PRAGMA page_size")
            fresh.executescript(f"PRAGMA page_size = {size}; PRAGMA synchronous = OFF; {schema}")
            roots = database.execute("SELECT rootpage, tbl_name FROM sqlite_master").fetchall()
            lost, cut = _copy_rows(kept, roots, fresh)
            _overwrite(database, fresh, patience)
    except BaseException:
        kept.unlink(missing_ok=True)
        raise
    finally:
        scratch.unlink(missing_ok=True)
    for streams, what in ((lost, "its record"), (cut - lost, "some of its kept ticks")):
        for key in sorted(streams):
            _log.error("stream %s has lost %s", quoted(key.decode(errors="replace")), what)
    message = "%s is rebuilt, with %d damaged streams; the old file is kept as %s"
    _log.warning(message, path, len(lost | cut), kept.name)


def mend_first_block(path: Path, schema: str, *, wal: bool) -> None:
    """If it is zeroed, put in that of an empty store. It holds no stream, only the schema.

    This process must have no connection to the file: closing it here would drop their locks.
    """
    with closing(sqlite3.connect(":memory:")) as empty, path.open("r+b") as file:
        opening = file.read(2 * _BLOCK_SIZE)
        if any(opening[:_HEADER_SIZE]) or not any(opening[_BLOCK_SIZE:]):
            return
        empty.executescript(f"PRAGMA page_size = {_BLOCK_SIZE}; {schema}")
        block = bytearray(empty.serialize()[:_BLOCK_SIZE])
        block[_JOURNAL_AT : _JOURNAL_AT + 2] = [1 + wal] * 2
        block[_LENGTH_AT : _LENGTH_AT + 4] = bytes(4)  # SQLite then goes by the file's own
        # The list of free blocks is lost. A count that does not match it marks it as damaged.
        block[FREE_COUNT_AT : FREE_COUNT_AT + 4] = (1).to_bytes(4, "big")
        file.seek(0)
        file.write(block)


def _overwrite(target: sqlite3.Connection, source: sqlite3.Connection, patience: float) -> None:
    """Left to itself, a backup waits for a lock for ever."""
    deadline = time.monotonic() + patience

    def check(status: int, _remaining: int, _total: int) -> None:
        if status != sqlite3.SQLITE_DONE and time.monotonic() > deadline:
            raise OSError("another program keeps it locked")

    source.backup(target, progress=check)


def _copy_rows(
    source: Path, roots: list[tuple[int, str]], fresh: sqlite3.Connection
) -> tuple[set[bytes], set[bytes]]:
    """Returns the streams that have lost their pages, and those that have lost some history."""
    with source.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as image:
        blocks = Blocks(image)
        ours = blocks.tree(root for root, table in roots if table in ("pages", "history"))
        reached = blocks.tree(root for root, _ in roots)
        with fresh:
            return _insert(blocks.rows(ours | blocks.orphans(reached)), fresh)


def _insert(
    rows: Iterable[tuple[int | None, Row]], fresh: sqlite3.Connection
) -> tuple[set[bytes], set[bytes]]:
    """An orphaned block does not name its table, so each row is known by its shape."""
    fresh.execute("CREATE TEMP TABLE named (id BLOB, position INTEGER)")
    for rowid, row in rows:
        match rowid, row:
            case int(), [bytes(key), bytes(page)]:
                fresh.execute("INSERT OR IGNORE INTO pages VALUES (?, ?)", (key, page))
            case int(), [None, bytes(key), bytes(entry)]:
                fresh.execute("INSERT OR IGNORE INTO history VALUES (?, ?, ?)", (rowid, key, entry))
            case None, [bytes(key), int(position), int()]:
                fresh.execute("INSERT INTO named VALUES (?, ?)", (key, position))
            case None, [bytes(key), int()]:
                fresh.execute("INSERT INTO named VALUES (?, NULL)", (key,))
    pageless = "SELECT id FROM named UNION SELECT id FROM history EXCEPT SELECT id FROM pages"
    lost = {key for (key,) in fresh.execute(pageless)}
    fresh.executemany("INSERT INTO pages VALUES (?, x'')", zip(lost))
    gaps = "SELECT id FROM named WHERE position NOT IN (SELECT position FROM history)"
    return lost, {key for (key,) in fresh.execute(f"{gaps} AND position IS NOT NULL")}
