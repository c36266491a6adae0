"""Streams in an SQLite file. A commit is one transaction, flushed to the disk."""

import asyncio
import os
import secrets
import shutil
import sqlite3
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from statecast.service.errors import ServiceError
from statecast.service.stores.interface import (
    CONFLICT,
    Append,
    Commit,
    Replace,
    Store,
    StoreError,
    Version,
    id_range,
)

Result = TypeVar("Result")

FILE_NAME = "streams.sqlite"

# SQLite's own waits for a lock grow to 0.1 s, and a busy process would then keep it for ever.
_LOCK_POLL_SECONDS = 0.002
_PROBE_BYTES = 1 << 20
# A commit that fails so has not written its last frame. After a failed flush it may have.
_REFUSALS = ("SQLITE_FULL", "SQLITE_BUSY", "SQLITE_IOERR_WRITE")

_SET_UP = """
PRAGMA journal_mode = WAL;
PRAGMA synchronous = FULL;
CREATE TABLE IF NOT EXISTS pages (id BLOB PRIMARY KEY, page BLOB NOT NULL);
CREATE TABLE IF NOT EXISTS history (
    position INTEGER PRIMARY KEY, id BLOB NOT NULL, entry BLOB NOT NULL
);
CREATE INDEX IF NOT EXISTS history_by_id ON history (id, position);
CREATE TABLE IF NOT EXISTS turns (id BLOB PRIMARY KEY, writer TEXT NOT NULL, until REAL NOT NULL);
CREATE TABLE IF NOT EXISTS probe (filler BLOB);
"""
_TRIM = """
DELETE FROM history WHERE position IN
    (SELECT position FROM history WHERE id = ? ORDER BY position DESC LIMIT -1 OFFSET ?)
"""


class SqliteStore(Store):
    """One thread of its own does all the work. Other processes may share the file."""

    _database: sqlite3.Connection

    def __init__(self, folder: Path, timeout: float) -> None:
        self._path = folder / FILE_NAME
        self._timeout = timeout
        self._thread = ThreadPoolExecutor(1, "statecast-sqlite")
        self._name = secrets.token_hex(8)
        self._write_failed = False
        self.description = f"sqlite:{self._path}"

    async def open(self) -> list[str]:
        def connect() -> None:
            self._path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._database = sqlite3.connect(self._path, _LOCK_POLL_SECONDS, isolation_level=None)

        try:
            await self._run(connect)
            await self._run(lambda: self._database.executescript(_SET_UP))
        except StoreError as error:
            raise OSError(f"cannot use {self._path}: {error.cause}") from None
        return []

    async def close(self) -> None:
        if hasattr(self, "_database"):
            await self._run(self._database.close)
        self._thread.shutdown()

    async def probe(self) -> None:
        def check() -> None:
            self._page("")
            if self._write_failed or shutil.disk_usage(self._path).free < _PROBE_BYTES:
                self._try_writing()

        await self._run(check)

    async def load(self, stream_ids: Sequence[str]) -> list[bytes | None]:
        def read() -> list[bytes | None]:
            with self._transaction("DEFERRED"):
                return list(map(self._page, stream_ids))

        return await self._run(read)

    async def load_with_history(self, stream_id: str) -> tuple[bytes, list[bytes]] | None:
        def read() -> tuple[bytes, list[bytes]] | None:
            query = "SELECT CAST(entry AS BLOB) FROM history WHERE id = ? ORDER BY position"
            with self._transaction("DEFERRED"):
                page = self._page(stream_id)
                rows = self._database.execute(query, (stream_id.encode(),))
                return None if page is None else (page, [entry for (entry,) in rows])

        return await self._run(read)

    async def changed(self, versions: Sequence[Version]) -> list[str]:
        def read() -> list[str]:
            with self._transaction("DEFERRED"):
                return [
                    stream_id
                    for stream_id, offset, expected in versions
                    if not (self._page(stream_id) or b"").startswith(expected, offset)
                ]

        return await self._run(read)

    async def commit(self, commit: Commit) -> dict[str, ServiceError]:
        stream_ids = [write[0] for writes in (commit.appends, commit.replaces) for write in writes]

        def write() -> list[str]:
            with self._transaction("IMMEDIATE"):
                taken = self._turns_of_others(stream_ids)
                return [
                    *(w[0] for w in commit.appends if w[0] in taken or not self._append(w)),
                    *(w[0] for w in commit.replaces if w[0] in taken or not self._replace(w)),
                ]

        try:
            return dict.fromkeys(await self._run(write), CONFLICT)
        except StoreError as error:
            return dict.fromkeys(stream_ids, error)

    async def reserve(self, stream_ids: Sequence[str], seconds: float) -> bool:
        def write() -> bool:
            with self._transaction("IMMEDIATE"):
                free = set(stream_ids) - self._turns_of_others(stream_ids)
                rows = [(name.encode(), self._name, time.time() + seconds) for name in free]
                self._database.executemany("INSERT INTO turns VALUES (?, ?, ?)", rows)
                return bool(free)

        return await self._run(write)

    async def count(self) -> int:
        query = "SELECT count(*) FROM pages"
        return await self._run(lambda: int(self._database.execute(query).fetchone()[0]))

    async def delete(self, stream_id: str, offset: int = 0, expected: bytes = b"") -> bool:
        def write() -> bool:
            key = (stream_id.encode(),)
            with self._transaction("IMMEDIATE"):
                if expected and not (self._page(stream_id) or b"").startswith(expected, offset):
                    return False
                self._database.execute("DELETE FROM history WHERE id = ?", key)
                return self._database.execute("DELETE FROM pages WHERE id = ?", key).rowcount > 0

        return await self._run(write)

    async def list_ids(self, prefix: str, after: str, count: int) -> list[str]:
        def read() -> list[str]:
            query = "SELECT id FROM pages WHERE id >= ? AND id < ? ORDER BY id LIMIT ?"
            rows = self._database.execute(query, (*id_range(prefix, after), count))
            return [name.decode(errors="replace") for (name,) in rows]

        return await self._run(read)

    async def _run(self, work: Callable[[], Result]) -> Result:
        deadline = time.monotonic() + self._timeout
        loop = asyncio.get_running_loop()
        return await loop.run_in_executor(self._thread, _when_unlocked, work, deadline)

    @contextmanager
    def _transaction(self, mode: str) -> Iterator[None]:
        self._database.execute(f"BEGIN {mode}")
        writing, committing = mode == "IMMEDIATE", False
        try:
            yield
            committing = True
            self._database.commit()
        except sqlite3.Error as error:
            self._write_failed |= writing
            in_doubt = writing and committing and _name_of(error) not in _REFUSALS
            raise StoreError(error, in_doubt=in_doubt) from None
        finally:
            self._database.rollback()

    def _try_writing(self) -> None:
        """Only a write shows that there is room. A checkpoint lets the log's own be used again."""
        with suppress(sqlite3.Error):
            self._database.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
        with self._transaction("IMMEDIATE"):
            self._database.execute("INSERT INTO probe VALUES (?)", (os.urandom(_PROBE_BYTES),))
        with self._transaction("IMMEDIATE"):
            self._database.execute("DELETE FROM probe")
        self._write_failed = False

    def _turns_of_others(self, stream_ids: Sequence[str]) -> set[str]:
        """Also ends the turns that are over, and this writer's own at these streams."""
        taken = set()
        turns = self._database.execute("SELECT id, writer, until FROM turns").fetchall()
        wanted, now = set(stream_ids if turns else ()), time.time()
        for key, writer, until in turns:
            if until <= now or (writer == self._name and key.decode() in wanted):
                self._database.execute("DELETE FROM turns WHERE id = ?", (key,))
            else:
                taken.add(key.decode())
        return taken

    def _page(self, stream_id: str) -> bytes | None:
        query = "SELECT CAST(page AS BLOB) FROM pages WHERE id = ?"
        row = self._database.execute(query, (stream_id.encode(),)).fetchone()
        return None if row is None else bytes(row[0])

    def _put(self, stream_id: str, page: bytes) -> None:
        statement = (
            "INSERT INTO pages VALUES (?, ?) ON CONFLICT (id) DO UPDATE SET page = excluded.page"
        )
        self._database.execute(statement, (stream_id.encode(), page))

    def _append(self, append: Append) -> bool:
        stream_id, offset, expected, data = append
        page = self._page(stream_id)
        if page is None or not page.startswith(expected, offset):
            return False
        if data:
            self._put(stream_id, page[:offset] + data + page[offset + len(data) :])
        return True

    def _replace(self, write: Replace) -> bool:
        page, key = self._page(write.stream_id), write.stream_id.encode()
        if write.expected:
            if page is None or not page.startswith(write.expected, write.offset):
                return False
        elif page is not None:
            return False
        entries = [*((page or b"")[start:end] for start, end in write.moved), *write.added]
        statement = "INSERT INTO history (id, entry) VALUES (?, ?)"
        self._database.executemany(statement, [(key, entry) for entry in entries])
        self._database.execute(_TRIM, (key, write.history_length))
        self._put(write.stream_id, write.page)
        return True


def _when_unlocked(work: Callable[[], Result], deadline: float) -> Result:
    while True:
        try:
            return work()
        except (sqlite3.Error, OSError) as error:
            if not _name_of(error).startswith("SQLITE_BUSY") or time.monotonic() > deadline:
                raise StoreError(error) from None


def _name_of(error: Exception) -> str:
    return getattr(error, "sqlite_errorname", "")
